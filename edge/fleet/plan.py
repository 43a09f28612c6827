"""Which batteries fall due first, and how many in each coming quarter, from their forecasts."""

import math
from collections.abc import Sequence
from datetime import date, timedelta

import numpy as np
from msgspec import Struct

from edge.pipeline.messages import Health
from firmware_bridge.sample import is_unix_time
from models.demand import DEMAND, DueCount, RemainingDays, falling_due
from models.units import DAY_S, day_start_s

DEFAULT_QUARTERS = 12
SILENT_DAYS = 90
"""A battery that has said nothing for this long may have been taken out of service."""


class Quarter(Struct, frozen=True):
    name: str
    start: date
    end: date
    """The first day after it."""
    due: DueCount
    total: DueCount
    """From the plan's start to this quarter's end."""


class DueBattery(Struct, frozen=True):
    """A date is None where the forecast gives none."""

    gateway: str
    battery: str
    status: str
    soh_pct: float | None
    eol_date: date | None
    earliest: date | None
    latest: date | None
    last_heard: date | None


class Plan(Struct, frozen=True):
    start: date
    ended: int
    """Batteries that have reached their end already. They are in no quarter."""
    undated: int
    """Batteries whose forecast has no date yet. They are in no quarter either."""
    silent: int
    quarters: list[Quarter]
    batteries: list[DueBattery]
    """The soonest first."""


def plan_start(latest: Sequence[Health], now_s: float) -> date:
    """The day of the fleet's newest message, so that an old record is planned as it then stood."""
    return _day(min(max(filter(None, map(_time_s, latest)), default=now_s), now_s))


def heard_lately(health: Health, day: date) -> bool:
    time_s = _time_s(health)
    return time_s is None or (day - _day(time_s)).days <= SILENT_DAYS


def make_plan(latest: Sequence[Health], start: date, quarters: int) -> Plan:
    """From each battery's newest `health`. A bank is left out, since its packs are counted."""
    packs = (health for health in latest if health.bank_packs is None)
    latest = sorted(packs, key=lambda health: (health.gateway, health.battery))
    start_s = day_start_s(start)
    running = [health for health in latest if health.status != "end_of_life"]
    rows = [
        (*days, (start_s - time_s) / DAY_S)
        for health in running
        if (time_s := _time_s(health)) and (days := _remaining_days(health))
    ]
    ends = _quarter_ends(start, quarters)
    counts = falling_due(
        RemainingDays(*np.reshape(rows, (-1, 4)).T), np.array([(end - start).days for end in ends])
    )
    batteries = sorted(map(_due_battery, latest), key=_urgency)
    return Plan(
        start=start,
        ended=len(latest) - len(running),
        undated=len(running) - len(rows),
        silent=sum(not heard_lately(health, start) for health in latest),
        quarters=[
            Quarter(f"{first.year} Q{(first.month + 2) // 3}", first, end, due, total)
            for first, end, due, total in zip([start, *ends[:-1]], ends, *counts, strict=True)
        ],
        batteries=batteries,
    )


def _quarter_ends(start: date, count: int) -> list[date]:
    first = 4 * start.year + (start.month - 1) // 3 + 1
    return [date(each // 4, 3 * (each % 4) + 1, 1) for each in range(first, first + count)]


def _remaining_days(health: Health) -> list[float] | None:
    """The low bound, the median and the high bound."""
    days = (health.rul_low_days, health.rul_days, health.rul_high_days)
    if health.status != "beyond_horizon" and health.rul_days is None:
        return None
    return sorted(math.inf if each is None else each for each in days)


def _due_battery(health: Health) -> DueBattery:
    time_s = _time_s(health)

    def after(days: float | None) -> date | None:
        if time_s is None or days is None or not 0 <= days <= DEMAND.horizon_days:
            return None
        return _day(time_s + days * DAY_S)

    return DueBattery(
        gateway=health.gateway,
        battery=health.battery,
        status=health.status,
        soh_pct=health.soh_pct,
        eol_date=after(health.rul_days),
        earliest=after(health.rul_low_days),
        latest=after(health.rul_high_days),
        last_heard=after(0),
    )


def _urgency(battery: DueBattery) -> tuple[bool, date, date]:
    ended = battery.status == "end_of_life"
    return not ended, battery.eol_date or date.max, battery.earliest or date.max


def _time_s(health: Health) -> float | None:
    return health.time if health.time is not None and is_unix_time(health.time) else None


def _day(time_s: float) -> date:
    return date(1970, 1, 1) + timedelta(seconds=time_s)
