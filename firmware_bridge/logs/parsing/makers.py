"""Tells a maker's export by its column names, which are there even when its banner is not.

A new logger is one row. Names here are keys: letters and digits only, in lower case.
"""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field


@dataclass(frozen=True)
class Maker:
    name: str
    marks: str
    """Column names that only this maker writes."""
    means: Mapping[str, str] = field(default_factory=dict)
    """Its own names, each with the common name and unit that it stands for."""
    sign: float = 1.0
    """-1 where positive current discharges."""
    bare_units_are_si: bool = False
    """A column with no unit is in seconds, volts or amperes."""
    may_be_unsigned: bool = False
    date_order: str | None = None
    """Set where the software ignores the computer's locale."""
    has_bare_decimal_commas: bool = False
    """In some locales it writes three decimals after a comma, and also separates by commas."""

    def common_key(self, key: str) -> str:
        return next((ours for own, ours in self.means.items() if re.fullmatch(own, key)), key)


BDF = Maker("Battery Data Format", "testtimesecond|currentampere")
NEWARE = Maker(
    "Neware",
    "steptype|record(?:id|index|number)|realtime.*|dchgcap.*|cumulativetime|relativetimehmin.*",
    may_be_unsigned=True,
)
BIOLOGIC = Maker("BioLogic", "ecellv|ewev|nschanges|oxred", date_order="mdy")
MAKERS = (
    BDF,
    Maker("PEC", "loadontime.*|positionstarttime"),
    NEWARE,
    BIOLOGIC,
    Maker("Maccor", "dpttime|m?amphr|cyc|cyclep", bare_units_are_si=True, may_be_unsigned=True),
    Maker("Arbin", "datapoint|stepindex|isfcdata", bare_units_are_si=True),
    Maker(
        "ArduPilot",
        "(?:bat)?(?:currtot|voltr|enrgtot)|battimeus",
        {"(?:bat)?timeus": "timeus", "(?:bat)?curr": "currenta", "(?:bat)?rempct": "socpct"}
        | {"batinst(?:ance)?": "instance"},
        sign=-1,
    ),
    Maker(
        "PX4",
        "voltagefilteredv|voltagecellv0|currentaveragea|currentfiltereda|dischargedmah",
        {"timestamp": "timeus", "remaining": "soc"},
        sign=-1,
    ),
    Maker(
        "Betaflight",
        "vbatlatest.*",
        {"vbatlatestv": "voltagev", "amperagelatesta": "currenta"},
        sign=-1,
    ),
    Maker(
        "VESC",
        "mstoday|vescid|avg(?:motor|input)current|erpm",
        {"mstoday": "timems", "(?:input|inp)voltage|vin": "voltagev"}
        | {"currentin|(?:avg)?inputcurrent": "currenta"},
        sign=-1,
    ),
    Maker(
        "Pylontech's history and console",
        "basest(?:ate)?",
        {"vo(?:mv)?|volt": "voltagemv", "cu(?:ma)?|curr": "currentma", "tempr": "temperaturemc"}
        | {"b?vlow": "cellminv", "b?vhigh": "cellmaxv", "perpct|coulomb": "socpct"}
        | {"basest(?:ate)?": "state"},
        date_order="ymd",
    ),
    Maker(
        "Pylontech's scan log", "basicstate", {"basicstate": "state"}, has_bare_decimal_commas=True
    ),
)


def maker_of(names: Sequence[str], keys: Sequence[str]) -> Maker | None:
    if {"Test Time / s", "Current / A"} <= set(names):
        return BDF
    lines = "\n".join(keys)
    return next((m for m in MAKERS if re.search(f"^(?:{m.marks})$", lines, re.MULTILINE)), None)
