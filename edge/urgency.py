"""The order in which batteries need attention."""

import math

from edge.messages import Health


def urgency(health: Health | None) -> tuple[int, float, float]:
    """A sort key, least for the worst: worn out, then by life left, then those not yet judged."""
    if health is None or health.soh_pct is None:
        return 4, 0.0, 0.0
    rank = ("end_of_life", "ok", "beyond_horizon", "learning").index(health.status)
    # A record with no clock is ranked as if it were cycled once a day.
    left = health.rul_cycles if health.rul_days is None else health.rul_days
    return rank, math.inf if left is None else left, health.soh_pct
