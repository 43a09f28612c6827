"""One reader for each kind of file.

`clean` streams the project's own log, whose names, units and sign are fixed. `foreign` reads any
other table of time, voltage and current, and holds it whole so that every row is evidence when
`measured` settles its units and sign; `makers` lists the habits of known loggers and cyclers.
`home_assistant` and `nasa` read two layouts that are not a row a sample. `capacity_table` reads
a row a measurement, from the columns that `capacity_columns` finds, into `capacity_rows`; `export`
does so for the table that the daemon's store gives.
"""
