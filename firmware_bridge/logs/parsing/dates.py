"""Dates and durations as text. A date that names no time zone is taken as UTC."""

import math
import re
import unicodedata
from collections.abc import Sequence
from datetime import UTC, datetime
from functools import lru_cache
from itertools import pairwise

from firmware_bridge.logs.faults import FileError, quoted

DAY_S = 86400.0

# How their names start in English, German, French, Spanish, Italian and Dutch.
_MONTHS = (
    *("jan|ene|gen", "fe[bv]", "mar|mrz|mrt|maa", "a[pvb]r", "ma[yig]|mei", "jun|juin|giu"),
    *("jul|juil|lug", "aug|aou|ago", "se[pt]", "o[ckt]t", "nov", "de[cz]|dic"),
)
_ZONES = {"wet": 0, "west": 1, "bst": 1, "cet": 1, "mez": 1, "cest": 2, "mesz": 2, "eet": 2}
_ZONES |= {"eest": 3, "edt": -4, "est": -5, "cdt": -5, "cst": -6, "mdt": -6, "mst": -7}
_ZONES |= {"pdt": -7, "pst": -8, "aest": 10, "aedt": 11}
_DURATION = re.compile(
    r"(?:(\d{1,5})(?: ?d(?:ays?)?,? *|[-. ]|:(?=\d+:\d+:\d\d?(?!\d))))?"
    r"(\d{1,6}):(\d\d?)(?::(\d\d?(?:[.,]\d+|:\d{3})?))? ?([ap]m)?"
)
_DATE = re.compile(
    r"(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*,? )?"
    r"(\d{1,4}|[a-z]{3,9})([-/. ]) ?(\d{1,2}|[a-z]{3,9})(?:[-/. ]|, ) ?(\d{4}|\d\d?)"
    r"(?:[ t,_]+(\d\d?:[\d:.,]+(?: ?[ap]m)?) ?(?:z|utc|gmt)?(?:([+-]\d\d):?(\d\d)?)?)?"
)
_PACKED = re.compile(r"(20\d\d)([01]\d)([0-3]\d)(?:[t_ -]?(\d\d)(\d\d)(\d\d)(\.\d+)?z?)?")
_CLOCK = r"\d\d?:\d\d[\d:.]*(?: ?[ap]m)?"
_RESPELLINGS = (
    (re.compile(r"([ap])\. ?m\.?"), r"\1m"),
    (re.compile(r"(?<=[a-z])\.|(?<=\d)(?:st|nd|rd|th)\b| at\b| uhr"), ""),
    (re.compile(r"(?<=\d[ t_])(\d\d?)([-.])(\d\d)\2(\d\d)\b"), r"\1:\3:\4"),
    (re.compile(rf"^({_CLOCK}),? (.*)"), r"\2 \1"),
    (re.compile(rf" ({_CLOCK}(?: [a-z]{{3,4}})?) (\d{{4}})$"), r" \2 \1"),
)
"""Each brings a rarer way to write a date nearer to `_DATE`."""


def is_packed_date(cell: str, *, with_time: bool) -> bool:
    """`20240304223000`, which looks like a number."""
    packed = _PACKED.fullmatch(cell.strip().lower())
    return bool(packed and (packed[4] or not with_time))


def duration_s(cell: str) -> float:
    """`1d 02:03:04.5`, `46:35:56`, or a time of day such as `3:56 PM`."""
    text = cell.strip().lower()
    match = _DURATION.fullmatch(text) or _DURATION.fullmatch(_respelt(text))
    if not match:
        return math.nan
    days, hours, minutes, seconds, half = match.groups()
    hour = int(hours) % 12 + 12 * (half == "pm") if half else int(hours)
    whole = int(days or 0) * DAY_S + hour * 3600 + int(minutes) * 60
    return whole + float((seconds or "0").replace(",", ".").replace(":", "."))


def _respelt(text: str) -> str:
    letters = unicodedata.normalize("NFKD", text[:60])
    text = " ".join("".join(char for char in letters if not unicodedata.combining(char)).split())
    for pattern, replacement in _RESPELLINGS:
        text = pattern.sub(replacement, text)
    before, _, zone = text.rpartition(" ")
    return f"{before}{_ZONES[zone]:+03}" if zone in _ZONES else text


class DateParser:
    """Reads a column of dates, and then settles which of two numbers was the day."""

    def __init__(self) -> None:
        self._proven: set[str] = set()
        self._ambiguous: str | None = None

    def __call__(self, cells: Sequence[str]) -> list[float]:
        """Unix times; a date that can be read both ways is read day first, until `settle`."""
        return list(map(self.read, cells))

    def read(self, cell: str) -> float:
        text = cell.strip().lower()
        if packed := _PACKED.fullmatch(text):
            text = packed.expand(r"\1-\2-\3 \4:\5:\6\7" if packed[4] else r"\1-\2-\3")
        match = _DATE.fullmatch(text) or _DATE.fullmatch(_respelt(text))
        if not match:
            return math.nan
        first, mark, second, third, clock, zone_hours, zone_minutes = match.groups()
        midnight_s, order = _midnight_s(first, second, third)
        if order == "either":
            # Nobody writes the month first with points.
            self._proven.update(["dmy"] if mark == "." else [])
            self._ambiguous = self._ambiguous or cell
        elif order:
            self._proven.add(order)
        zone_s = 0.0
        if zone_hours:
            zone_s = int(zone_hours) * 3600 + int(zone_hours[0] + (zone_minutes or "0")) * 60
        return midnight_s + (duration_s(clock) if clock else 0.0) - zone_s

    def settle(
        self,
        times_s: Sequence[float],
        flag: str | None,
        habit: str | None = None,
        time_of_day_s: Sequence[float] | None = None,
    ) -> Sequence[float]:
        """The true times. `habit` is the order to use where the file itself shows none."""
        if len(self._proven) > 1:
            raise FileError("some dates have the day first and some the month: write them one way")
        if flag and self._proven - {flag}:
            raise FileError(f"--date-order {flag} does not fit the dates in this file")
        order = flag or next(iter(self._proven), None)
        readings = {"dmy": times_s}
        if self._ambiguous and order != "dmy":
            readings["mdy"] = [_swap_day_and_month(time_s) for time_s in times_s]
        if time_of_day_s:
            for name, days_s in readings.items():
                readings[name] = [a + b for a, b in zip(days_s, time_of_day_s, strict=True)]
        if not self._ambiguous:
            return readings["dmy"]
        order = order or _order_shown_by(readings["dmy"], readings["mdy"]) or habit
        if order is None:
            raise FileError(
                f"{quoted(self._ambiguous)} could have the day or the month first: "
                "give --date-order dmy or --date-order mdy"
            )
        return readings[order]


def _order_shown_by(day_first: Sequence[float], month_first: Sequence[float]) -> str | None:
    """The order in which the record runs on through midnight, or else keeps one direction."""
    steps = {
        name: [later - earlier for earlier, later in pairwise(filter(math.isfinite, times_s))]
        for name, times_s in (("dmy", day_first), ("mdy", month_first))
    }
    differing = [(a, b) for a, b in zip(steps["dmy"], steps["mdy"], strict=True) if abs(a - b) > 1]
    unbroken = {
        name
        for place, name in enumerate(steps)
        if any(abs(pair[place]) < DAY_S / 2 for pair in differing)
    }
    one_way = {
        name
        for name, step in steps.items()
        if min(step, default=0) > -DAY_S or max(step, default=0) < DAY_S
    }
    return next((shown.pop() for shown in (unbroken, one_way) if len(shown) == 1), None)


@lru_cache(maxsize=64)
def _midnight_s(first: str, second: str, third: str) -> tuple[float, str | None]:
    """The start of a day, and the order that its numbers show: dmy, mdy, either or none."""
    order = None
    if len(first) == 4 and first.isdigit():
        year, month, day = first, second, third
    elif first.isalpha():
        month, day, year = first, second, third
    elif second.isalpha() or first.lstrip("0") == second.lstrip("0"):
        day, month, year = first, second, third
    elif int(second) > 12:
        month, day, year, order = first, second, third, "mdy"
    else:
        day, month, year, order = first, second, third, "dmy" if int(first) > 12 else "either"
    try:
        named = (place for place, starts in enumerate(_MONTHS, 1) if re.match(starts, month))
        number = next(named, 0) if month.isalpha() else int(month)
        century = 0 if len(year) == 4 else 2000 if int(year) < 70 else 1900
        return datetime(century + int(year), number, int(day), tzinfo=UTC).timestamp(), order
    except ValueError:
        return math.nan, None


def _swap_day_and_month(time_s: float) -> float:
    return time_s + _swap_shift_s(time_s // DAY_S) if math.isfinite(time_s) else time_s


@lru_cache(maxsize=64)
def _swap_shift_s(day_number: float) -> float:
    try:
        day = datetime.fromtimestamp(day_number * DAY_S, UTC)
        return (day.replace(month=day.day, day=day.month) - day).total_seconds()
    except ValueError:
        return 0.0
