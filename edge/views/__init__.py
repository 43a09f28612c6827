"""What people read. The views present `health` and `alarm` messages, and measure nothing.

`report/` makes an HTML page from a battery's history, `watch/` a live table from a broker,
and `phrases` the lines of `replay`, `forecast` and the demo. `checkup` words `fadewatch check`,
`plan` the plan of spares, and `export` writes the messages as CSV.
They share `wording`, the `verdict` on when to replace, and `urgency`, the order of attention.
"""
