"""The filter's state vector: the place of each unknown. Saved filters depend on this order."""

SOC = 0
"""The state of charge, as a position on the OCV curve."""
TOP = 1
"""State of charge per Ah above the curve's step: the inverse of the capacity that the top shows."""
BOTTOM = 2
"""The same below the step."""
JUMP = 3
"""The share by which both have changed since a probe was split off. Zero in the steady filter."""

# The current sensor. True charge = counted charge - each of these times its regressor.
OFFSET = 4
"""Amperes, while the sensor reads anything but zero."""
DEAD_BAND = 5
"""Amperes, while it reads exactly zero."""
IMBALANCE = 6
"""The share of the charge put in that does not come out again."""
GAP_USE = 7
"""How far the load around a gap goes on within it: 0 for a parked vehicle, 1 for a lost link."""

# The cell. Voltage = OCV + each of these times its regressor.
RESISTANCE = 8
POLARISATION = 9
"""A second resistance, to the current of the last quarter of an hour."""
HYSTERESIS = 10
OCV_PER_K = 11
DIFFUSION = 12
"""How far the particles' surface runs ahead of the state of charge while charging."""

METER = 13
"""Volts that are in every reading: the voltmeter's error, and this make's own level."""

# Errors that last for a while, at unit variance. They keep neighbouring readings from counting
# as independent.
VOLTAGE_ERROR = 14
SOC_ERROR = 15

# Errors that no number of readings of their own kind can reveal.
CURVE_BIAS = 16
"""The logarithm of the true capacity over the one that fits the model's OCV curve."""
NETWORK_BIAS = 17
"""The networks' error on this battery, in units of `CapacityMeasurement.model_sd`."""

SIZE = 18
