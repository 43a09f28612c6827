"""One HTML file that says how each battery is, when to replace it, and what its owner can do.

`sources` reads a battery's messages from the store, a collected fleet, logs or a capacity table,
and condenses them into a `BatteryReport`, which `restatement` brings up to today's settings.
A message holds only the best advice, so `restatement` also makes the last forecast again.
`answers` and `warranty_answer` put that into words, and `plots` draws it with `chart`. `page` lays
out the fleet's table and each `battery_section`, with its `evidence_sheet`; `findings` gives the
same as JSON. All HTML is built by `markup`, which escapes every plain string.
"""
