"""Which way the current flows, from a state column or from how the voltage answers it."""

import math
import re
from array import array
from collections.abc import Callable, Sequence
from functools import lru_cache
from itertools import accumulate, pairwise, starmap
from operator import sub

from firmware_bridge.logs.faults import FileError
from firmware_bridge.logs.formats.makers import Maker
from firmware_bridge.logs.inference.names import key_of
from firmware_bridge.logs.options import Warn

_DIRECTIONS = (
    (0.0, re.compile("r|rest.*|idle|pau(?:se)?|ocv|standby|notcharging|搁置|静置")),
    (
        -1.0,
        re.compile(
            "d(?:c[cvpr]|rate)?|dis|dch|dsg|.*(?:dchg|disch|dsch|dsg|decharg|descarg|entlad|放电).*"
        ),
    ),
    (1.0, re.compile("c(?:c[cvp]|rate)?|ch|cha|.*(?:chg|charg|carga|laden|充电).*")),
)

# Shares of the usual current.
_STEP = 0.2
_STEADY = 0.05
# Shares of the voltage. The cap keeps one wild reading from outvoting the rest.
_SMALLEST_CHANGE = 3e-4
_CHANGE_TO_REVERSE = 4e-3
_PLAIN_CHANGE = 0.015
_LARGEST_CHANGE = 0.05

_LONG_RUN = 0.03
"""Of all the charge."""
_CLEAR_AGREEMENT = 0.6
_MANY_STEPS = 10
_STEPS_AGAINST = 0.02
"""Of all the steps' weight. Braking in an unsigned drive makes 0.04, a true one-way load 0.002."""
_ENOUGH_FOR_A_SIGNED_CURRENT = 0.3

# For an unsigned current that is read run by run.
_AT_REST = 0.005
"""Of the usual current: below the end of a charge's taper."""
_CLEAR_RUN = 0.8
_TURN = 0.3
"""A voltage that goes back by this share of its travel may have changed direction."""
_UNCLEAR_SHARE = 0.02
"""Of all the charge. Such rows take the direction of the run before them."""

_BOTH_WAYS = "the current never changes sign, yet the voltage both rises and falls under it"


@lru_cache(maxsize=256)
def direction_of(state: str) -> float | None:
    """1 for a word that means charge, -1 for discharge, 0 for rest."""
    key = key_of(state)
    return next((direction for direction, words in _DIRECTIONS if words.fullmatch(key)), None)


def directions(cells: Sequence[str]) -> list[float]:
    return [math.nan if (way := direction_of(cell)) is None else way for cell in cells]


def usual_current(current: Sequence[float]) -> float:
    """The size of current at which most of the charge flows, however long the rests are."""
    total = sum(map(abs, current))
    return sum(value * value for value in current) / total if total else 0.0


def signed_by_state(current: Sequence[float], states: Sequence[float]) -> list[float] | None:
    """The current with its states' signs, or None if they leave much of it unexplained."""
    net = {1.0: 0.0, -1.0: 0.0}
    for value, state in zip(current, states, strict=True):
        if state in net:
            net[state] += value
    if abs(net[1]) + abs(net[-1]) <= 0.8 * sum(map(abs, current)):
        return None
    factors = {1.0: -1.0 if net[1] < 0 else 1.0, -1.0: -1.0 if net[-1] > 0 else 1.0}
    factors[0.0] = max(factors.values())
    signed, factor = [], factors[0]
    for value, state in zip(current, states, strict=True):
        # A row such as Maccor's end of test belongs to the step before it.
        factor = factors.get(state, factor)
        signed.append(value * factor + 0.0)
    return signed


class VoltageResponse:
    """Charging raises the voltage twice: at once when the current steps, slowly while it holds."""

    def __init__(self, voltage: Sequence[float], current: Sequence[float]) -> None:
        self._voltage, self._current = voltage, current
        self._usual = usual_current(current)
        # Each is a current, or its change, with the voltage's relative change and a row count.
        self._steps: list[tuple[float, float, int]] = []
        self._drifts: list[tuple[float, float, int]] = []
        start = steady_to = 0
        for index in range(1, len(current)):
            change = abs(current[index] - current[start])
            if change <= _STEADY * self._usual:
                steady_to = index
            elif change > _STEP * self._usual:
                self._note_drift(start, steady_to)
                self._note_step(steady_to, index)
                start = steady_to = index
            elif steady_to == start and abs(current[index] - current[index - 1]) < change / 100:
                start = steady_to = index  # The run began on a ramp, and has now settled.
        self._note_drift(start, steady_to)

    def agreement(self) -> float | None:
        """From 1, when positive current plainly charges, to -1; None when nothing shows."""
        shares = []
        for responses in filter(None, (self._steps, self._drifts)):
            votes = [a * math.copysign(min(abs(v), _LARGEST_CHANGE), v) for a, v, _ in responses]
            shares.append(sum(votes) / (sum(map(abs, votes)) or 1.0))
        largest = max((abs(change) for _, change, _ in self._steps + self._drifts), default=0.0)
        if not shares or (sum(shares) < 0 and largest < _CHANGE_TO_REVERSE):
            return None
        return sum(shares) / len(shares)

    def has_long_run_against(self, sign: float) -> bool:
        against = sum(
            abs(amperes) * rows
            for amperes, change, rows in self._drifts
            if sign * amperes * change < 0 and abs(change) > _PLAIN_CHANGE
        )
        return against > _LONG_RUN * sum(map(abs, self._current))

    def has_many_steps_against(self, sign: float) -> bool:
        votes = [amperes * change for amperes, change, _ in self._steps]
        against = [abs(vote) for vote in votes if sign * vote < 0]
        return len(against) >= _MANY_STEPS and sum(against) > _STEPS_AGAINST * sum(map(abs, votes))

    def _note_drift(self, start: int, end: int) -> None:
        if abs(self._current[start]) > _STEADY * self._usual:
            self._note(self._drifts, self._current[start], start, end)

    def _note_step(self, steady_to: int, index: int) -> None:
        current, step = self._current, _STEP * self._usual
        before = index - 1 if abs(current[index] - current[index - 1]) > step / 2 else steady_to
        # Some loggers read the voltage just before they set the current.
        holds = index + 1 < len(current) and abs(current[index + 1] - current[index]) <= step
        self._note(self._steps, current[index] - current[before], before, index + holds)

    def _note(
        self, responses: list[tuple[float, float, int]], amperes: float, start: int, end: int
    ) -> None:
        from_v, to_v = self._voltage[start], self._voltage[end]
        if min(from_v, to_v) > 0 and abs(to_v / from_v - 1) > _SMALLEST_CHANGE:
            responses.append((amperes, to_v / from_v - 1, end - start))

    def goes_both_ways(self) -> bool:
        """For a current that never changes sign: whether some of it charges and some discharges."""
        score = self.agreement()
        return score is not None and (
            abs(score) < _CLEAR_AGREEMENT
            or self.has_long_run_against(score)
            or self.has_many_steps_against(score)
        )


def check_stated_sign(voltage: Sequence[float], current: Sequence[float], warn: Warn) -> None:
    """For a sign that a format or flag fixes: it is kept, but not in silence if it looks wrong."""
    response = VoltageResponse(voltage, current)
    if (response.agreement() or 0.0) < -_CLEAR_AGREEMENT:
        warn(
            "the voltage falls while the current, as read, charges the battery: "
            "its sign may be reversed (see --current-sign)"
        )
    elif is_one_signed(current) and response.has_long_run_against(1.0):
        warn(f"{_BOTH_WAYS}, so some of it may be read the wrong way (see --state-column)")


def is_one_signed(current: Sequence[float]) -> bool:
    floor = _STEADY * usual_current(current)
    return (max(current) > floor) != (min(current) < -floor)


def signed_by_voltage(
    voltage: Sequence[float],
    current: Sequence[float],
    maker: Maker | None,
    flag: float | None,
    warn: Warn,
) -> Sequence[float]:
    """The current, positive when charging. `flag` is the factor that the user gave."""
    one_signed = is_one_signed(current)
    may_be_unsigned = one_signed and (not maker or (maker.may_be_unsigned and max(current) > 0))
    response = VoltageResponse(voltage, current)
    if may_be_unsigned and response.goes_both_ways():
        if signed := _signed_run_by_run(voltage, current):
            warn(f"{_BOTH_WAYS}, so each run's direction was taken from the voltage")
            return signed
        if not flag:
            raise FileError(
                f"{_BOTH_WAYS}: name a charge/discharge column with --state-column, or, only if "
                "it all flows one way, give --current-sign"
            )
        warn(f"{_BOTH_WAYS}, so --current-sign may read some of it the wrong way")
        return _times(current, flag)
    score = response.agreement()
    if flag or (maker and (not may_be_unsigned or score is None)) or not any(current):
        signed = _times(current, flag or (maker.sign if maker else 1.0))
        check_stated_sign(voltage, signed, warn)
        return signed
    if score is None or abs(score) < _ENOUGH_FOR_A_SIGNED_CURRENT:
        raise FileError(
            "the voltage does not show the sign of the current: "
            "give --current-sign charge-positive or discharge-positive"
        )
    if score < 0:
        warn("the voltage shows that positive current discharges, so its sign was reversed")
    return _times(current, math.copysign(1.0, score))


def _times(current: Sequence[float], sign: float) -> Sequence[float]:
    return current if sign > 0 else array("d", (0.0 - value for value in current))


def _signed_run_by_run(voltage: Sequence[float], current: Sequence[float]) -> Sequence[float]:
    """For a tester that logs only the current's size. Nothing, unless nearly every run is clear."""
    sizes = array("d", map(abs, current))
    usual = usual_current(sizes)
    signed, unclear, sign = array("d", sizes), 0.0, -1.0
    for rest_to_rest in _runs(sizes, lambda a, b: (a > _AT_REST * usual) != (b > _AT_REST * usual)):
        if sizes[rest_to_rest.start] <= _AT_REST * usual:
            found = [(rest_to_rest, sign)]
        elif way := _direction(voltage, sizes, rest_to_rest, with_edges=True):
            found = [(rest_to_rest, way)]
        else:  # A charge may follow a discharge with no rest between them.
            parts = _runs(sizes, lambda a, b: abs(a - b) > _STEP * usual, rest_to_rest)
            found = [(part, _direction(voltage, sizes, part, with_edges=False)) for part in parts]
        for rows, way in found:
            sign = way or sign
            unclear += 0.0 if way else sum(sizes[rows])
            signed[rows] = array("d", _times(sizes[rows], sign))
    return signed if unclear <= _UNCLEAR_SHARE * sum(sizes) else ()


def _runs(
    sizes: Sequence[float], is_edge: Callable[[float, float], bool], rows: slice = slice(0, None)
) -> list[slice]:
    some = sizes[rows]
    edges = (at for at, pair in enumerate(pairwise(some), rows.start + 1) if is_edge(*pair))
    return list(starmap(slice, pairwise([rows.start, *edges, rows.start + len(some)])))


def _direction(
    voltage: Sequence[float], sizes: Sequence[float], rows: slice, *, with_edges: bool
) -> float:
    """1 or -1, and 0 where the voltage does not show one direction for all of these rows."""
    volts = voltage[rows]
    rise, fall = (
        max(map(sub, volts, accumulate(volts, min))),
        max(map(sub, accumulate(volts, max), volts)),
    )
    plain = _PLAIN_CHANGE * abs(volts[0])
    if not with_edges:
        is_clear = len(volts) >= _MANY_STEPS and min(rise, fall) < plain < max(rise, fall)
        return math.copysign(1.0, rise - fall) if is_clear else 0.0
    around = slice(max(rows.start - 1, 0), rows.stop + 1)
    response = VoltageResponse(voltage[around], sizes[around])
    score = response.agreement() or 0.0
    turns = min(rise, fall) > max(2 * plain, _TURN * max(rise, fall))
    is_clear = abs(score) >= _CLEAR_RUN and not turns and not response.goes_both_ways()
    return math.copysign(1.0, score) if is_clear else 0.0
