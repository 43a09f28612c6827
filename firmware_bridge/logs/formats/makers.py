"""Tells a cycler's export by its column names, which are there even when its banner is not."""

import re
from dataclasses import dataclass

from firmware_bridge.logs.inference.columns import Header


@dataclass(frozen=True)
class Maker:
    name: str
    marks: str
    """Column names, as keys, that only this maker writes."""
    bare_units_are_si: bool = False
    """A column with no unit is in seconds, volts or amperes."""
    may_be_unsigned: bool = False
    date_order: str | None = None
    """Set where the software ignores the computer's locale."""


BDF = Maker("Battery Data Format", "testtimesecond|currentampere")
NEWARE = Maker(
    "Neware",
    "steptype|record(?:id|index|number)|realtime.*|dchgcap.*|cumulativetime|relativetimehmin.*",
    may_be_unsigned=True,
)
BIOLOGIC = Maker("BioLogic", "ecellv|ewev|nschanges|oxred", date_order="mdy")
MACCOR = Maker("Maccor", "dpttime|m?amphr|cyc|cyclep", bare_units_are_si=True, may_be_unsigned=True)
ARBIN = Maker("Arbin", "datapoint|stepindex|isfcdata", bare_units_are_si=True)


def maker_of(header: Header) -> Maker | None:
    if {"Test Time / s", "Current / A"} <= set(header.names):
        return BDF
    for maker in (BDF, NEWARE, BIOLOGIC, MACCOR, ARBIN):
        if any(re.fullmatch(maker.marks, key) for key in header.keys):
            return maker
    return None
