"""Works out what a foreign log does not state.

- Time: `time_choice` judges the candidates by their values, `time_column` reads one, and `clock`
  makes one time in seconds of them all.
- Sign: `sign` goes by a state column or the `voltage_response`; `unsigned` does so run by run.
- Values: `units` goes by their size where a name has no unit. `probes` and `missing` drop what
  stands for no reading.
- Batteries: `instances` picks one, where several take turns in the rows.

Each step says what it assumed, and refuses where the evidence is too weak.
"""
