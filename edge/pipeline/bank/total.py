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
from models.forecast.interface import Prognosis
from models.reason import Reason

_DAY_S = 86_400.0


class BankParameters(Struct, frozen=True, kw_only=True):
    verdict_sd: float = 2.0
    """How far below its threshold the total must be for `end_of_life`, as for a 95 % interval."""
    least_margin_share: float = 0.03
    """Nearer its end than this, a pack's margin over its remaining life is noise over noise."""


BANK_DEFAULTS = BankParameters()


class _Fade(NamedTuple):
    """One pack's way to its end, in cycles or in days."""

    rated_ah: float
    margin_ah: float
    sd_ah: float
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
    packs: Mapping[str, Health], time_s: float, was_worn_out: bool, tuning: BankParameters
) -> Prognosis:
    """Every pack must have a capacity."""
    healths = list(packs.values())
    total_ah = sum(health.capacity_ah or 0.0 for health in healths)
    margin_ah = total_ah - sum(health.eol_ah for health in healths)
    doubt_ah = tuning.verdict_sd * sum(health.capacity_sd_ah or 0.0 for health in healths)
    # The verdict starts two sd below the threshold and ends two above, so noise cannot flip it.
    worn_out = margin_ah < (doubt_ah if was_worn_out else -doubt_ah)
    if worn_out or all(health.status == "end_of_life" for health in healths):
        cycles = days = [0.0, 0.0, 0.0]
    elif waiting := [
        n for n, each in packs.items() if each.status == "learning" or has_run_out(each)
    ]:
        text = f"There is no date, because there is no forecast for {', '.join(waiting)}."
        return Prognosis(status="learning", reason=Reason("pack_not_forecast", text))
    else:
        days_since = [(time_s - (health.time or time_s)) / _DAY_S for health in healths]
        cycles = _interval(healths, _cycles_left, [0.0] * len(healths), tuning)
        days = _interval(healths, _days_left, days_since, tuning)
        # A pack that has cycles left but no days has no clock, and is not immortal.
        if any(each.rul_low_days is None and each.rul_low_cycles is not None for each in healths):
            days = [math.inf] * 3
        return _prognosis(healths, total_ah, cycles, days, worn_out=False)
    return _prognosis(healths, total_ah, cycles, days, worn_out=True)


def rated_mean(healths: Sequence[Health], value: Callable[[Health], float | None]) -> float | None:
    """Over the packs that have the value, by their rated capacity."""
    pairs = [(each.rated_ah, number) for each in healths if (number := value(each)) is not None]
    return sum(ah * n for ah, n in pairs) / sum(ah for ah, _ in pairs) if pairs else None


def _prognosis(
    healths: list[Health], total_ah: float, cycles: list[float], days: list[float], worn_out: bool
) -> Prognosis:
    low_cycles, rul_cycles, high_cycles, low_days, rul_days, high_days = (
        each if each < math.inf else None for each in (*cycles, *days)
    )
    has_end = rul_cycles is not None or rul_days is not None
    on_own_trend = all(health.rul_basis != "fleet_prior" for health in healths)
    return Prognosis(
        status="end_of_life" if worn_out else "ok" if has_end else "beyond_horizon",
        rul_cycles=rul_cycles,
        rul_low_cycles=low_cycles,
        rul_high_cycles=high_cycles,
        rul_days=rul_days,
        rul_low_days=low_days,
        rul_high_days=high_days,
        rul_basis="own_trend" if on_own_trend else "fleet_prior",
        trend_ah=total_ah,
    )


def _cycles_left(health: Health) -> tuple[float | None, ...]:
    return health.rul_low_cycles, health.rul_cycles, health.rul_high_cycles


def _days_left(health: Health) -> tuple[float | None, ...]:
    return health.rul_low_days, health.rul_days, health.rul_high_days


def _interval(
    healths: list[Health],
    left: Callable[[Health], tuple[float | None, ...]],
    elapsed: list[float],
    tuning: BankParameters,
) -> list[float]:
    """The low end from every pack's low end, and so for the median and the high end."""
    ends = []
    for index, side in enumerate((-1, 0, 1)):
        fades = [
            _Fade(
                health.rated_ah,
                (health.capacity_ah or 0.0) - health.eol_ah,
                health.capacity_sd_ah or 0.0,
                math.inf if (own := left(health)[index]) is None else own,
                since,
            )
            for health, since in zip(healths, elapsed, strict=True)
        ]
        ends.append(max(_time_to_end(fades, side * tuning.verdict_sd, tuning), 0.0))
    return sorted(ends)


def _time_to_end(fades: list[_Fade], error_sd: float, tuning: BankParameters) -> float:
    """The total margin over the total pace of fade."""
    paces = {
        index: fade.margin_ah / fade.left
        for index, fade in enumerate(fades)
        if fade.margin_ah > tuning.least_margin_share * fade.rated_ah and fade.left > 0
    }
    if not paces:
        rated_ah = sum(fade.rated_ah for fade in fades)
        return sum(fade.rated_ah * (fade.left - fade.elapsed) for fade in fades) / rated_ah
    # A pack at or past its end has no pace of its own, and is given that of the others.
    usual = sum(paces.values()) / sum(fades[index].rated_ah for index in paces)
    margin_ah = total_pace = 0.0
    for index, fade in enumerate(fades):
        pace = paces.get(index, usual * fade.rated_ah)
        error_ah = 0.0 if index in paces else error_sd * fade.sd_ah
        margin_ah += fade.margin_ah + error_ah - pace * fade.elapsed
        total_pace += pace
    return margin_ah / total_pace if total_pace else math.inf


def total(numbers: Iterable[float | None]) -> float | None:
    """None unless all are known."""
    listed = list(numbers)
    return sum(filter(None, listed)) if listed and None not in listed else None
