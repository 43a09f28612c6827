"""Dates and durations as text. A date that names no time zone is read as if in UTC."""

import math
import re
from collections.abc import Sequence
from datetime import UTC, datetime
from functools import lru_cache
from itertools import pairwise

from firmware_bridge.logs.errors import FileError, quoted
from firmware_bridge.logs.parsing.names import without_accents
from firmware_bridge.logs.parsing.zones import HOURS_EAST
from firmware_bridge.units import DAY_S

# How their names start in English, German, French, Spanish, Italian and Dutch.
_MONTHS = (
    *("jan|ene|gen", "fe[bv]", "mar|mrz|mrt|maa", "a[pvb]r", "ma[yig]|mei", "jun|juin|giu"),
    *("jul|juil|lug", "aug|aou|ago", "se[pt]", "o[ckt]t", "nov", "de[cz]|dic"),
)
_DURATION = re.compile(
    r"(?:(\d{1,5})(?: ?d(?:ays?)?,? *|[-. ]|:(?=\d+:\d+:\d\d?(?!\d))))?"
    r"(\d{1,6}):(\d\d?)(?::(\d\d?(?:[.,]\d+|:\d{3})?))? ?([ap]m)?"
)
_DATE = re.compile(
    r"(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*,? )?"
    r"(\d{1,4}|[a-z]{3,9})([-/. ]) ?(\d{1,2}|[a-z]{3,9})(?:[-/. ]|, ) ?(\d{4}|\d\d?)"
    r"(?:[ t,_:-]+(\d\d?:[\d:.,]+(?: ?[ap]m)?) ?(z|utc|gmt)?(?:([+-]\d\d?):?(\d\d)?)?)?"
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
    text = " ".join(without_accents(text[:60]).split())
    for pattern, replacement in _RESPELLINGS:
        text = pattern.sub(replacement, text)
    before, _, zone = text.rpartition(" ")
    return f"{before}{HOURS_EAST[zone]:+03}" if zone in HOURS_EAST else text


class DateParser:
    """Reads a column of dates, and then settles which of two numbers was the day."""

    def __init__(self) -> None:
        self.has_zones = False
        self._may_be_year_first = True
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
        first, mark, second, third, clock, utc, zone_hours, zone_minutes = match.groups()
        self.has_zones |= bool(utc or zone_hours)
        self._may_be_year_first &= len(first) == len(third) == 2 and mark != "."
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
        orders = set(self._proven or (["dmy", "mdy"] if self._ambiguous else ["dmy"]))
        if self._may_be_year_first and "dmy" in orders:
            orders.add("ymd")
        if flag and flag not in orders:
            if self._proven or self._ambiguous:
                raise FileError(f"--date-order {flag} does not fit the dates in this file")
            flag = None
        readings = {}
        for order in [flag] if flag else sorted(orders):
            # Without an ambiguous date, those with the month first were read so.
            is_as_read = order == "dmy" or (order == "mdy" and not self._ambiguous)
            days_s = times_s if is_as_read else [_reordered(each, order) for each in times_s]
            if time_of_day_s:
                days_s = [a + b for a, b in zip(days_s, time_of_day_s, strict=True)]
            readings[order] = days_s
        likely = _orders_shown_by(readings) if len(readings) > 1 else set(readings)
        if habit in likely:
            return readings[habit]
        # Few write a year of two digits first, so that needs evidence.
        likely = likely - {"ymd"} or likely
        if len(likely) > 1:
            raise FileError(
                f"{quoted(self._ambiguous or '')} could have the day or the month first: "
                "give --date-order dmy or --date-order mdy"
            )
        return readings[likely.pop()]


def _orders_shown_by(readings: dict[str, Sequence[float]]) -> set[str]:
    """The orders in which the record runs on through midnight, or else keeps one direction."""
    steps = {
        order: [later - earlier for earlier, later in pairwise(filter(math.isfinite, times_s))]
        for order, times_s in readings.items()
    }
    differing = [each for each in zip(*steps.values(), strict=True) if max(each) - min(each) > 1]
    unbroken = {
        order
        for place, order in enumerate(steps)
        if any(abs(each[place]) < DAY_S / 2 for each in differing)
    }
    one_way = {
        order
        for order, step in steps.items()
        if min(step, default=0) > -DAY_S or max(step, default=0) < DAY_S
    }
    return unbroken & one_way or unbroken or one_way or set(steps)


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


def _reordered(day_first_s: float, order: str) -> float:
    is_date = 0 < day_first_s < 1e11
    return day_first_s + _reordering_s(day_first_s // DAY_S, order) if is_date else day_first_s


@lru_cache(maxsize=64)
def _reordering_s(day_number: float, order: str) -> float:
    day = datetime.fromtimestamp(day_number * DAY_S, UTC)
    try:
        if order == "ymd":
            return (day.replace(year=2000 + day.day, day=day.year % 100) - day).total_seconds()
        return (day.replace(month=day.day, day=day.month) - day).total_seconds()
    except ValueError:
        return 0.0
