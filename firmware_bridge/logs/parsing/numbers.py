"""Numbers as people write them. NaN stands for a cell that holds none."""

import math
import re
import unicodedata
from collections import Counter
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass

import msgspec

from firmware_bridge.logs.errors import FileError, quoted
from firmware_bridge.logs.options import LogOptions
from firmware_bridge.logs.parsing.columns import Column
from firmware_bridge.logs.parsing.names import SCALES, unit_named

_NO_VALUE = re.compile(
    r"|-+|[+-]?(?:nan|inf|infinity)|n/?a|null|none|unknown|unavailable|#.*[!?a]", re.IGNORECASE
)
_WITH_POINT = re.compile(r"\d*(?:\.\d*)?(?:[eE][+-]?\d+)?|[1-9]\d{0,2}(?:,\d{3})+(?:\.\d*)?")
_WITH_COMMA = re.compile(r"\d*(?:,\d*)?(?:[eE][+-]?\d+)?|[1-9]\d{0,2}(?:\.\d{3})+(?:,\d*)?")
_GROUP_SPACE = re.compile(r"(?<=\d)[ '\u2019](?=\d{3}(?!\d))")
_TYPED_UNIT = re.compile(r"(?<=[\d)-]) ?([mu\u03bc]?(?:V|A|Ah|s)|min|h|°?[CFK]|%)$", re.IGNORECASE)


def is_blank(cell: str) -> bool:
    """Empty, or one of the ways to say so."""
    return bool(_NO_VALUE.fullmatch(cell.strip()))


def is_number(cell: str) -> bool:
    return any(map(math.isfinite, _readings(cell, typed_unit(cell))))


def typed_unit(cell: str) -> str:
    """The unit in a cell such as `3.7 V`."""
    match = _TYPED_UNIT.search(unicodedata.normalize("NFKC", cell).strip())
    return match[1] if match else ""


@dataclass(frozen=True)
class NumberParser:
    decimal_comma: bool
    """Settles only cells such as `1,234`, which can be read both ways."""
    unit: str = ""
    """The unit that may be typed after a number, with or without a prefix such as milli."""

    def __call__(self, cells: Sequence[str]) -> list[float]:
        with suppress(ValueError):
            if not self.decimal_comma:
                return _floats(cells)
            joined = "\0".join(cells)
            if "." not in joined:
                return _floats(joined.replace(",", ".").split("\0"))
        return list(map(self._one, cells))

    def _one(self, cell: str) -> float:
        if not cell:
            return math.nan
        if not self.decimal_comma:
            try:
                return float(cell)
            except ValueError:
                pass
        unit, factor = self._unit_of(cell)
        usual, other = _readings(cell, unit)[:: -1 if self.decimal_comma else 1]
        return factor * (other if math.isnan(usual) else usual)

    def _unit_of(self, cell: str) -> tuple[str, float]:
        """A cell's own unit, as in Grafana's `950 mA` above `1.2 A`, and its size in ours."""
        typed = typed_unit(cell) if self.unit else ""
        for quantity in ("voltage", "current", "capacity") if typed != self.unit else ():
            own, ours = unit_named(typed, quantity), unit_named(self.unit, quantity)
            if own and ours:
                return typed, SCALES[own] / SCALES[ours]
        return self.unit, 1.0


PLAIN_NUMBERS = NumberParser(decimal_comma=False)


def uses_decimal_comma(
    samples: Sequence[tuple[Column, Sequence[str]]], delimiter: str, options: LogOptions
) -> bool:
    """Whether `1,234` is a fraction, going by the first cells of each column of numbers."""
    if options.decimal:
        return options.decimal == "comma"
    if delimiter != ";" and not any("," in "".join(cells) for _, cells in samples):
        return False
    votes: Counter[bool] = Counter()
    ambiguous = []
    for column, cells in samples:
        read = [(cell, *_readings(cell, typed_unit(cell))) for cell in cells]
        votes.update(math.isnan(a) for _, a, b in read if math.isnan(a) != math.isnan(b))
        if example := next((cell for cell, a, b in read if abs(a - b) > 0), None):
            ambiguous.append(
                (column, example, any(100 <= abs(a) < 1000 and a == b for _, a, b in read))
            )
    if votes:
        return votes[True] > votes[False]
    return (
        _settle_ambiguous(ambiguous, delimiter, options.rated_ah) if ambiguous else delimiter == ";"
    )


def _settle_ambiguous(
    ambiguous: Sequence[tuple[Column, str, bool]], delimiter: str, rated_ah: float | None
) -> bool:
    """Every mark has three digits after it. Each entry says if its column has plain hundreds."""
    for _, cell, has_hundreds in ambiguous:
        if has_hundreds:
            return "." in cell
    for column, cell, _ in ambiguous:
        if column.unit == "mAh" and rated_ah:
            with_point, with_comma = _readings(cell, typed_unit(cell))
            # The two are a thousand times apart, and the rating is near one of them.
            return (abs(with_comma) > abs(with_point)) == (
                with_point * with_comma < (1000 * rated_ah) ** 2
            )
        # No battery has thousands of volts, amperes or ampere-hours; and semicolons are for commas.
        if column.unit in ("V", "A", "Ah") or (delimiter == ";" and "," in cell):
            return "," in cell
    column, cell, _ = ambiguous[0]
    raise FileError(
        f"{quoted(cell)} under {quoted(column.name)} could be a fraction or thousands: "
        "give --decimal comma or --decimal point"
    )


def _readings(cell: str, unit: str) -> tuple[float, float]:
    """A cell's value if the decimal mark is a point, and if it is a comma."""
    text = unicodedata.normalize("NFKC", cell[:100]).replace("\u2212", "-").strip()
    text = _GROUP_SPACE.sub("", text.removesuffix(unit).strip())
    sign = 1.0
    if negative := re.fullmatch(r"-(.*)|(.*)-|\((.*)\)", text):
        sign, text = -1.0, negative[negative.lastindex or 0]
    text = text.removeprefix("+")
    with_point = text.replace(",", "") if _WITH_POINT.fullmatch(text) else ""
    with_comma = text.replace(".", "").replace(",", ".") if _WITH_COMMA.fullmatch(text) else ""
    return sign * _float(with_point), sign * _float(with_comma)


def _floats(cells: Sequence[str]) -> list[float]:
    """msgspec is five times as fast as `float`, but takes only JSON's forms: not ` 1` or `.5`."""
    try:
        return msgspec.convert(cells, list[float], strict=False)
    except msgspec.ValidationError:
        return list(map(float, cells))


def _float(text: str) -> float:
    try:
        return float(text)
    except ValueError:
        return math.nan
