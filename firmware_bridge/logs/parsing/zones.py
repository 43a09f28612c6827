"""Time zones, as a flag or a header names them."""

import re
from array import array
from collections.abc import Sequence
from datetime import UTC, datetime, timedelta, timezone, tzinfo
from functools import lru_cache
from zoneinfo import ZoneInfo

HOURS_EAST = {"wet": 0, "west": 1, "bst": 1, "cet": 1, "mez": 1, "cest": 2, "mesz": 2, "eet": 2}
HOURS_EAST |= {"eest": 3, "edt": -4, "est": -5, "cdt": -5, "cst": -6, "mdt": -6, "mst": -7}
HOURS_EAST |= {"pdt": -7, "pst": -8, "aest": 10, "aedt": 11, "jst": 9, "nzst": 12, "nzdt": 13}

_AREAS = "Africa|America|Antarctica|Arctic|Asia|Atlantic|Australia|Europe|Indian|Pacific|US|Etc"
_ZONE = re.compile(
    rf"\b(?P<place>(?:{_AREAS})/[A-Z][\w/+-]*)"
    r"|(?:\b(?:UTC|GMT) ?|(?<![\w:]))(?P<sign>[+\u2212-])(?P<hours>0?\d|1[0-4])"
    r"(?::?(?P<minutes>[0-5]\d))?(?![\w:])"
    rf"|(?<![a-z])(?P<letters>{'|'.join(HOURS_EAST)}|utc|gmt)(?![a-z])(?! ?[+\u2212-]\d)",
    re.IGNORECASE,
)
_QUARTER_HOUR_S = 900


def zone_in(text: str) -> tzinfo | None:
    """The first that is known of `Europe/Helsinki`, `UTC+2`, `+03:00` or `CET`."""
    for match in _ZONE.finditer(text[:200]):
        if match["place"]:
            for spelling in (match["place"], match["place"].title()):
                try:
                    return ZoneInfo(spelling)
                except (KeyError, ValueError, OSError):
                    continue
        elif match["letters"]:
            return timezone(timedelta(hours=HOURS_EAST.get(match["letters"].lower(), 0)))
        else:
            offset = timedelta(hours=int(match["hours"]), minutes=int(match["minutes"] or 0))
            return timezone(offset if match["sign"] == "+" else -offset)
    return None


def without_zone(name: str) -> str:
    return _ZONE.sub("", name)


def from_local(local_s: Sequence[float], zone: tzinfo) -> Sequence[float]:
    """Unix times. An hour that comes twice is the second one once the clock has stepped back."""
    unix_s = array("d")
    for time_s in local_s:
        if abs(time_s) < 1e11:
            first, second = _offsets_s(zone, time_s // _QUARTER_HOUR_S)
            is_again = first > second and bool(unix_s) and time_s - first < unix_s[-1]
            time_s -= second if is_again else first
        unix_s.append(time_s)
    return unix_s


@lru_cache(maxsize=16)
def _offsets_s(zone: tzinfo, quarter_hour: float) -> tuple[float, ...]:
    local = datetime.fromtimestamp(max(quarter_hour, 0) * _QUARTER_HOUR_S, UTC)
    offsets = (local.replace(tzinfo=zone, fold=fold).utcoffset() for fold in (0, 1))
    return tuple(offset.total_seconds() if offset else 0.0 for offset in offsets)
