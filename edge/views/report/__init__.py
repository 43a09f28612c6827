"""One HTML file that says how each battery is, and when to replace it.

`sources` reads a battery's messages from the store, logs or a capacity table, and condenses them
into a `BatteryReport`. `answers` puts that into words, `plots` draws it with `chart`, and `page`
lays out both. All HTML is built by `markup`, which escapes every plain string.
"""
