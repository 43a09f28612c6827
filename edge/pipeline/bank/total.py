"""A bank's capacity and remaining life, from its packs' `health` messages.

The bank's end comes when the total falls below the sum of the packs' `eol_ah`. Each pack is taken
to fade in a straight line through its own forecast end, so a worn pack is offset by the margin of
the others. The packs share a place, a load and an estimator, so their errors are added in full.
"""

import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import NamedTuple

from msgspec import Struct

from edge.pipeline.messages import Health, has_run_out
from models.capacity.report import CapacityReport
from models.forecast.interface import Prognosis, Status
from models.reason import Reason
from models.units import DAY_S


class BankParameters(Struct, frozen=True, kw_only=True):
    verdict_sd: float = 2.0
    """How far below its threshold the total must be for `end_of_life`, as for a 95 % interval."""
    least_margin_share: float = 0.03
    """Nearer its end than this, a pack's margin over its remaining life is noise over noise."""


_BANK = BankParameters()


class _RulInterval(NamedTuple):
    """In cycles or in days. None is beyond the horizon."""

    low: float | None
    median: float | None
    high: float | None


_NOTHING_LEFT = _RulInterval(0.0, 0.0, 0.0)
_TOO_SLOW = Reason("packs_fade_too_slowly", "The packs fade too slowly for an end to be in sight.")


class _Fade(NamedTuple):
    """One pack's way to its end, in cycles or in days."""

    rated_ah: float
    margin_ah: float
    error_ah: float
    """What this end of the interval adds to the margin, if the forecast has not allowed for it."""
    left: float
    elapsed: float
    """Since the message that said so, which may be long for a silent pack."""


def total_capacity(packs: Mapping[str, Health | None], newest: Health | None) -> CapacityReport:
    """A pack with no estimate leaves the total unknown: it is never counted as zero."""
    known = [health for health in packs.values() if health]
    cycle = rated_mean(known, lambda health: health.cycle) or 0.0
    throughput_ah = total(health.throughput_ah for health in known)
    if missing := [name for name, each in packs.items() if not each or each.capacity_ah is None]:
        text = f"There is no total, because there is no capacity for {', '.join(missing)}."
        reason = Reason("pack_not_measured", text)
        return CapacityReport(cycle=cycle, throughput_ah=throughput_ah, reason=reason)
    siemens = total(1 / each.resistance_ohm if each.resistance_ohm else None for each in known)
    return CapacityReport(
        cycle=cycle,
        capacity_ah=total(health.capacity_ah for health in known),
        capacity_sd_ah=total(health.capacity_sd_ah for health in known),
        capacity_source=newest.capacity_source if newest else None,
        throughput_ah=throughput_ah,
        resistance_ohm=1 / siemens if siemens else None,
    )


def total_prognosis(
    packs: Mapping[str, Health],
    time_s: float,
    was_worn_out: bool,
) -> Prognosis:
    """Every pack must have a capacity."""
    healths = list(packs.values())
    total_ah = sum(health.capacity_ah or 0.0 for health in healths)
    margin_ah = total_ah - sum(health.eol_ah for health in healths)
    error_ah = _BANK.verdict_sd * sum(health.capacity_sd_ah or 0.0 for health in healths)
    # The verdict starts two sd below the threshold and ends two above, so noise cannot flip it.
    worn_out = margin_ah < (error_ah if was_worn_out else -error_ah)
    worn_out = worn_out or all(health.status == "end_of_life" for health in healths)
    waiting = [n for n, each in packs.items() if not _has_forecast(each)]
    if waiting and not worn_out:
        text = f"There is no date yet, because the forecast is not ready for {', '.join(waiting)}."
        return Prognosis(status="learning", reason=Reason("pack_not_forecast", text))

    cycles = days = _NOTHING_LEFT
    if not worn_out:
        cycles = _interval([_fades(each, _cycles_left(each), 0) for each in healths])
        days = _interval([_fades(h, _days_left(h), _days_since(h, time_s)) for h in healths])
    status: Status
    status, reason = ("end_of_life", None) if worn_out else _status(packs, cycles, days)
    on_own_trend = all(health.rul_basis != "fleet_prior" for health in healths)
    return Prognosis(
        status=status,
        reason=reason,
        rul_cycles=cycles.median,
        rul_low_cycles=cycles.low,
        rul_high_cycles=cycles.high,
        rul_days=days.median,
        rul_low_days=days.low,
        rul_high_days=days.high,
        calendar_share_pct=rated_mean(healths, lambda health: health.calendar_share_pct),
        rul_basis="own_trend" if on_own_trend else "fleet_prior",
        trend_ah=total_ah,
    )


def rated_mean(healths: Sequence[Health], value: Callable[[Health], float | None]) -> float | None:
    """Over the packs that have the value, by their rated capacity."""
    pairs = [(each.rated_ah, number) for each in healths if (number := value(each)) is not None]
    return sum(ah * n for ah, n in pairs) / sum(ah for ah, _ in pairs) if pairs else None


def _has_forecast(health: Health) -> bool:
    is_blank = health.status == "learning" and health.rul_cycles is None and health.rul_days is None
    return not is_blank and not has_run_out(health)


def _status(
    packs: Mapping[str, Health], cycles: _RulInterval, days: _RulInterval
) -> tuple[Status, Reason | None]:
    if learning := [name for name, health in packs.items() if health.status == "learning"]:
        text = f"The date is a first guess: there are few estimates of {', '.join(learning)}."
        return "learning", Reason("pack_learning", text)
    if cycles.median is None and days.median is None:
        return "beyond_horizon", _TOO_SLOW
    return "ok", None


def _cycles_left(health: Health) -> _RulInterval:
    return _RulInterval(health.rul_low_cycles, health.rul_cycles, health.rul_high_cycles)


def _days_left(health: Health) -> _RulInterval:
    return _RulInterval(health.rul_low_days, health.rul_days, health.rul_high_days)


def _days_since(health: Health, time_s: float) -> float:
    return (time_s - (health.time or time_s)) / DAY_S


def _fades(health: Health, life: _RulInterval, elapsed: float) -> list[_Fade]:
    """The pack at the low end of its interval, at the median and at the high end."""
    margin_ah = (health.capacity_ah or 0.0) - health.eol_ah
    error_ah = _BANK.verdict_sd * (health.capacity_sd_ah or 0.0)
    life = _NOTHING_LEFT if health.status == "end_of_life" else life
    return [
        _Fade(
            health.rated_ah, margin_ah, side * error_ah, math.inf if left is None else left, elapsed
        )
        for side, left in zip((-1, 0, 1), life, strict=True)
    ]


def _interval(packs: list[list[_Fade]]) -> _RulInterval:
    """The low end from every pack's low end, and so for the median and the high end."""
    ends = sorted(max(_time_to_end(fades), 0.0) for fades in zip(*packs, strict=True))
    return _RulInterval(*(end if end < math.inf else None for end in ends))


def _time_to_end(fades: Sequence[_Fade]) -> float:
    """The total margin over the total pace of fade."""
    paces = {
        index: fade.margin_ah / fade.left
        for index, fade in enumerate(fades)
        if fade.margin_ah > _BANK.least_margin_share * fade.rated_ah and fade.left > 0
    }
    if not paces:
        rated_ah = sum(fade.rated_ah for fade in fades)
        return sum(fade.rated_ah * (fade.left - fade.elapsed) for fade in fades) / rated_ah
    # A pack at or past its end has no pace of its own, and is given that of the others.
    usual = sum(paces.values()) / sum(fades[index].rated_ah for index in paces)
    margin_ah = total_pace = 0.0
    for index, fade in enumerate(fades):
        pace = paces.get(index, usual * fade.rated_ah)
        error_ah = 0.0 if index in paces else fade.error_ah
        margin_ah += fade.margin_ah + error_ah - pace * fade.elapsed
        total_pace += pace
    return margin_ah / total_pace if total_pace else math.inf


def total(numbers: Iterable[float | None]) -> float | None:
    """None unless all are known."""
    listed = list(numbers)
    return sum(filter(None, listed)) if listed and None not in listed else None
