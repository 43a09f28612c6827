"""Works out what a foreign log does not state.

`columns` ranks the header's names for each role. `clock` makes one time in seconds from dates,
test times and step times. `units` goes by the size of the values where a name has no unit.
`sign` finds the current's direction from a state column, or from how the voltage responds.
Each step says what it assumed, and refuses where the evidence is too weak.
"""
