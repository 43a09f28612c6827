"""Works out what a foreign log does not state.

`names` is the vocabulary, by which `columns` ranks a header's names for each role. `time_columns`
judges the candidates for the time by their values, and `clock` makes one time in seconds of them.
`units` goes by the size of the values where a name has no unit. `sign` finds the current's
direction from a state column, or from how the voltage responds. `probes` and `missing` drop what
stands for no reading. Each step says what it assumed, and refuses where the evidence is too weak.
"""
