"""The serial source: a local port, or one behind a serial-to-Ethernet adapter.

`SerialSource` opens a `Link`. On an open link a `Session` finds which of the possible `Setup`s
answers (device.py), then either listens to a device that streams or starts a `Poller`. The poller
sends each request through an `Exchange`, which picks its reply out of echoes and other traffic.

With `listen_only`, a `ListeningSession` takes the session's place: it sends nothing, and pairs
another master's requests with their replies (pairing.py).
"""
