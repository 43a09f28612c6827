"""The order in which batteries need attention."""

import math
from typing import Protocol

_WORST_FIRST = ("end_of_life", "ok", "beyond_horizon", "learning")


class RemainingLife(Protocol):
    """The part of a `health` message that ranks it."""

    @property
    def status(self) -> str | None: ...
    @property
    def soh_pct(self) -> float | None: ...
    @property
    def rul_days(self) -> float | None: ...
    @property
    def rul_cycles(self) -> float | None: ...


def urgency(health: RemainingLife | None) -> tuple[int, float, float]:
    """A sort key, least for the worst: worn out, then by life left, then those not yet judged."""
    if health is None or health.status not in _WORST_FIRST:
        return len(_WORST_FIRST), 0.0, 0.0
    # A record with no clock is ranked as if it were cycled once a day.
    left = health.rul_cycles if health.rul_days is None else health.rul_days
    return (
        _WORST_FIRST.index(health.status),
        math.inf if left is None else left,
        math.inf if health.soh_pct is None else health.soh_pct,
    )
