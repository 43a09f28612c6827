"""One reader for each kind of log.

`clean` streams the project's own log, whose names, units and sign are fixed. `foreign` reads any
other table of time, voltage and current, and holds it whole so that every row is evidence when
`measured` settles its units and sign. `home_assistant` and `nasa` read two layouts that are not
a row a sample.
"""
