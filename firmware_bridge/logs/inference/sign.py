"""Which way the current flows, from a state column or from how the voltage answers it."""

import math
import re
from collections.abc import Sequence
from functools import lru_cache

from firmware_bridge.logs.faults import FileError
from firmware_bridge.logs.formats.makers import Maker
from firmware_bridge.logs.inference.columns import key_of
from firmware_bridge.logs.options import Warn

_DIRECTIONS = (
    (0.0, re.compile("r|rest.*|idle|pau(?:se)?|ocv|standby|notcharging|搁置|静置")),
    (
        -1.0,
        re.compile(
            "d(?:c[cvpr]|rate)?|dis|dch|dsg|.*(?:dchg|disch|dsch|decharg|descarg|entlad|放电).*"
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


def check_stated_sign(voltage: Sequence[float], current: Sequence[float], warn: Warn) -> None:
    """For a format that fixes the sign: it is kept, but not in silence if it looks wrong."""
    if (VoltageResponse(voltage, current).agreement() or 0.0) < -_CLEAR_AGREEMENT:
        warn(
            "the voltage falls under positive current, which this format defines as charging: "
            "if the sign is reversed, give --current-sign discharge-positive"
        )


def sign_from_voltage(
    voltage: Sequence[float], current: Sequence[float], maker: Maker | None, warn: Warn
) -> float:
    """The factor that makes the current positive when charging."""
    floor = _STEADY * usual_current(current)
    positive, negative = max(current) > floor, min(current) < -floor
    if not positive and not negative:
        return 1.0
    if maker and (negative or not maker.may_be_unsigned):
        check_stated_sign(voltage, current, warn)
        return 1.0
    response = VoltageResponse(voltage, current)
    score = response.agreement()
    if score is None and maker:
        return 1.0
    flags = "--current-sign charge-positive or discharge-positive"
    if score is None or (positive and negative and abs(score) < _ENOUGH_FOR_A_SIGNED_CURRENT):
        raise FileError(f"the voltage does not show the sign of the current: give {flags}")
    if positive != negative and (
        abs(score) < _CLEAR_AGREEMENT
        or response.has_long_run_against(score)
        or response.has_many_steps_against(score)
    ):
        raise FileError(
            "the current never changes sign, yet the voltage both rises and falls under it: "
            f"name a charge/discharge column with --state-column, or give {flags}"
        )
    if score < 0:
        warn("the voltage shows that positive current discharges, so its sign was reversed")
    return math.copysign(1.0, score)
