"""How the voltage answers the current, which shows whether that current charges or discharges."""

import math
from collections.abc import Sequence

# Shares of the usual current.
STEP = 0.2
STEADY = 0.05
# Shares of the voltage. The cap keeps one wild reading from outvoting the rest.
_SMALLEST_CHANGE = 3e-4
_CHANGE_TO_REVERSE = 4e-3
PLAIN_CHANGE = 0.015
_LARGEST_CHANGE = 0.05

_LONG_RUN = 0.03
"""Of all the charge."""
CLEAR_AGREEMENT = 0.6
MANY_STEPS = 10
_STEPS_AGAINST = 0.02
"""Of all the steps' weight. Braking in an unsigned drive makes 0.04, a true one-way load 0.002."""


def usual_current(current: Sequence[float]) -> float:
    """The size of current at which most of the charge flows, however long the rests are."""
    total = sum(map(abs, current))
    return sum(value * value for value in current) / total if total else 0.0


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
            if change <= STEADY * self._usual:
                steady_to = index
            elif change > STEP * self._usual:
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
            if sign * amperes * change < 0 and abs(change) > PLAIN_CHANGE
        )
        return against > _LONG_RUN * sum(map(abs, self._current))

    def has_many_steps_against(self, sign: float) -> bool:
        votes = [amperes * change for amperes, change, _ in self._steps]
        against = [abs(vote) for vote in votes if sign * vote < 0]
        return len(against) >= MANY_STEPS and sum(against) > _STEPS_AGAINST * sum(map(abs, votes))

    def _note_drift(self, start: int, end: int) -> None:
        if abs(self._current[start]) > STEADY * self._usual:
            self._note(self._drifts, self._current[start], start, end)

    def _note_step(self, steady_to: int, index: int) -> None:
        current, step = self._current, STEP * self._usual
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
            abs(score) < CLEAR_AGREEMENT
            or self.has_long_run_against(score)
            or self.has_many_steps_against(score)
        )
