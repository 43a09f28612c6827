"""Bytes, messages and files in, samples out. Internal: it knows nothing of health.

| Folder | Reads |
|---|---|
| serial/, with protocols/ | A BMS on a serial port, polled or overheard |
| mqtt/, can/, bluetooth/ | The other live sources |
| logs/ | Recorded logs and capacity tables |
| simulator/ | Nothing: it plays a virtual battery as any of the sources |

Each live source is a `Source` (source.py), and registry.py says which one a port names.
Every source gives `Sample`s (sample.py). Most first decode what a BMS says into `BmsFields`
(bms_fields.py), with its flags in the words of faults.py.
"""
