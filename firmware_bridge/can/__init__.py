"""The CAN source, which only listens.

`Receiver` (receiver.py) wraps python-can, and has no way to send. A decoder for each protocol
(low_voltage.py, nmea2000.py) turns frames into `BmsFields`; `CanSource` gives each battery its
own. candump.py reads the same frames from text, for `fadewatch decode`.
"""
