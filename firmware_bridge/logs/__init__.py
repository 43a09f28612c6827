"""Reads recorded logs as samples, and tables of capacities as rows; writes clean logs.

A file goes through three layers:

1. `parsing` unpacks and decodes it, finds its header, tells which column is which, and turns
   cells into numbers and dates.
2. `inference` works out what the file leaves unsaid: the units, the clock, and the current's sign.
3. `formats` puts the two together for each kind of log, and `capacity` for tables of capacities.

`reader.read_logs` and `capacity.reader.read_capacity_tables` are the ways in. A flag in
`LogOptions` overrides what is inferred. A file that stays ambiguous is refused with a `FileError`
that names the cause and the flag that settles it.
"""
