"""The serial source: a local port, or one behind a serial-to-Ethernet adapter.

`PortReader` (reader.py) opens a `Link` and reopens it whenever it is lost. On an open link a
`Session` finds which of the possible `Setup`s answers (device.py), then either listens to a device
that streams or starts a `Poller`. The poller sends each request through an `Exchange`, which picks
its reply out of echoes and other traffic.

Nothing here has a thread. Whatever waits is a generator (`Steps`) that yields after each read, so
the caller keeps control, and tests run the same code on a simulated clock.
"""
