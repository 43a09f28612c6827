"""Virtual batteries, and the devices that play them on a pty.

A `Scenario` names a cell type, a duty, a way of ageing and a sensor, and `VirtualBattery` lives it.
The `Duty` drives a `Pack` (an equivalent circuit on an open-circuit curve) for a day or a cycle,
and the `SensorReader` turns what happened into samples. Then `AgeingState` wears the cells, and a
check-up on a copy of the pack records the true capacity.

`player` and `bms/` put those samples on a `terminal`, in the protocol of a real device.
`bank` puts packs in parallel, for the tests and the accuracy tools.
"""
