"""BMS wire protocols, one file each, with no I/O.

Each file defines a `FAMILY`, listed in `registry`: a `PolledProtocol` for a BMS that answers
requests, or a `StreamingProtocol` for a device that sends unasked. Bytes take this path:

    framing.Framer (checksummed frames) -> the family's decode (tables of `fields` and `faults`)
        -> BmsFields (one pack, common units) -> as_sample -> Sample

`modbus` and `ascii_family` hold what several makers share. Every request that can be sent is a
`Query` of some family, and all of them only read.
"""
