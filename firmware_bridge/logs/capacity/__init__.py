"""Tables of capacities: a row a measurement, for one battery or many.

`columns` finds a table's columns and gathers each battery's cells. `reader` puts them in order and
in common units, as the types of `rows`; `export` does so for what `fadewatch export` wrote.
"""
