"""Times in a `strptime` format: one that a flag gives, or a date packed into a number."""

import math
import re
from collections.abc import Sequence
from datetime import UTC, datetime
from itertools import pairwise, takewhile
from statistics import median

from firmware_bridge.logs.errors import FileError, quoted
from firmware_bridge.logs.parsing.dates import DateParser
from firmware_bridge.units import DAY_S

_PACKED_FORMATS = (
    *("%H%M", "%H%M%S", "%d%H%M%S", "%m%d%H%M%S", "%y%m%d%H%M%S", "%Y%m%d%H%M", "%y%m%d%H%M"),
    *("%d%m%y%H%M%S", "%d%m%Y%H%M%S", "%m%d%Y%H%M%S", "%Y%m%d%H%M%S%f"),
)
_WHOLE_NUMBER = re.compile(r"(\d{1,19}|\d{1,3}(?:[,.\s']\d{3}){2,5})(?:[.,]0+)?")
_LEAST_ROWS = 10
_LEAP_YEAR = datetime(2000, 1, 1, tzinfo=UTC)


class FormatParser(DateParser):
    """With no year in the format, times count from the start of the first row's year or day."""

    def __init__(self, time_format: str) -> None:
        super().__init__()
        self._may_be_year_first = False
        self.time_format = time_format
        self.has_year = bool(re.search("%[yYGcx]", time_format))
        self.has_zones = "%z" in time_format or not self.has_year
        self._period_s = 366 * DAY_S if re.search("%[mbBj]", time_format) else DAY_S
        self._last_s: float | None = None
        try:
            example = _LEAP_YEAR.strftime(time_format)
            datetime.strptime(example, time_format)
        except (ValueError, re.error):
            cause = f"--time-format {quoted(time_format)} is no format such as '%d.%m.%Y %H:%M:%S'"
            raise FileError(cause) from None
        self._width = len(example.removesuffix("000000") if "%f" in time_format else example)

    def read(self, cell: str) -> float:
        digits = _digits(cell)
        text = digits.zfill(self._width) if digits else cell.strip()  # Numbers lose leading zeros.
        try:
            if self.has_year:
                moment = datetime.strptime(text, self.time_format)
                return moment.replace(tzinfo=moment.tzinfo or UTC).timestamp()
            moment = datetime.strptime(f"2000 {text}", f"%Y {self.time_format}")
        except (ValueError, OverflowError):
            return math.nan
        time_s = (moment.replace(tzinfo=moment.tzinfo or UTC) - _LEAP_YEAR).total_seconds()
        if self._last_s is not None and (self._period_s > DAY_S or "%d" not in self.time_format):
            time_s += self._period_s * round((self._last_s - time_s) / self._period_s)
        self._last_s = time_s
        return time_s


def packed_format(cells: Sequence[str]) -> str | None:
    """The format of numbers such as 603095950, 603100000, which skip from 60 to 100.

    The evidence is that every number fits it, and that it makes their steps more even.
    """
    rows, cells = len(cells), list(filter(None, map(_digits, cells)))
    if len(cells) < max(_LEAST_ROWS, 0.9 * rows):
        return None
    uneven = _unevenness(list(map(int, cells)))
    gains = {}
    for time_format in _PACKED_FORMATS if uneven else ():
        times_s = list(takewhile(math.isfinite, map(FormatParser(time_format).read, cells)))
        if len(times_s) == len(cells):
            gains[time_format] = round(uneven - _unevenness(times_s), 3)
    best = max(gains, key=gains.__getitem__, default=None)
    # A short count of seconds with one gap in it can pass for a time of day.
    return best if best and gains[best] > (0.5 if len(cells[0]) > 6 else 1.5) else None


def _digits(cell: str) -> str:
    """Those of a whole number, also as a spreadsheet shows it; nothing for any other cell."""
    whole = _WHOLE_NUMBER.fullmatch(cell.strip())
    return re.sub(r"\D", "", whole[1]) if whole else ""


def _unevenness(times: Sequence[float]) -> float:
    """About how many steps are unlike the usual one."""
    steps = [abs(later - earlier) for earlier, later in pairwise(times) if later != earlier]
    usual = median(steps) if steps else 1.0
    return sum(min(abs(step / usual - 1), 1.0) for step in steps)
