"""Reads recorded logs as samples, and tables of capacities as rows; writes clean logs.

A file goes through three layers:

1. `parsing` unpacks and decodes it, finds its header, and turns cells into numbers and dates.
2. `inference` works out what the file leaves unsaid: which column is which, the units, the
   clock, and the sign of the current.
3. `formats` puts the two together, once for each kind of file.

`reader.read_logs` and `formats.capacity_table.read_capacity_table` are the ways in. A flag in
`LogOptions` overrides what is inferred. A file that stays ambiguous is refused with a `FileError`
that names the cause and the flag that settles it.
"""
