"""Constants for changing units."""

HOUR_S = 3600.0
DAY_S = 24 * HOUR_S
YEAR_S = 365.25 * DAY_S
ZERO_C_IN_K = 273.15
