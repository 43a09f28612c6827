"""Where a battery stands against its warranty.

A warranty ends at the first of its limits: years, cycles or energy delivered. Until then it
promises a share of the rated capacity. The present rate of use says which limit comes first, and
the forecast gives the chance that capacity is below the promise by then.
"""

import math
from collections.abc import Callable
from typing import Literal, Self

from msgspec import Struct
from msgspec.structs import asdict, astuple, replace

from models.errors import ModelError
from models.units import YEAR_DAYS

WarrantyVerdict = Literal["holds", "at_risk", "claim", "expired", "unknown"]
LimitKind = Literal["years", "cycles", "throughput_kwh"]

ChanceBelow = Callable[[float, float | None, float | None], float | None]
"""Takes a capacity in Ah and how far ahead to look: days, or else cycles. None is unknown."""

_LARGEST_TERMS = {"years": 100, "cycles": 1e7, "throughput_kwh": 1e12, "retained_pct": 100}


class WarrantyParameters(Struct, frozen=True):
    claim_chance: float = 0.9
    """A claim costs the owner a maker's test, so it should seldom be raised in vain."""
    risk_chance: float = 0.25
    """From here on it is worth keeping evidence, though the promise will more likely hold."""


WARRANTY = WarrantyParameters()


class WarrantyTerms(Struct, frozen=True, kw_only=True):
    """A term that the maker does not state is None."""

    years: float | None = None
    cycles: float | None = None
    throughput_kwh: float | None = None
    retained_pct: float | None = None

    def checked(self) -> Self | None:
        """None if there is no term. Raises `ModelError` for one that cannot be right."""
        for name, value in asdict(self).items():
            if value is not None and not 0 < value <= _LARGEST_TERMS[name]:
                raise ModelError(
                    f"the warranty's {name} must be above 0 and at most "
                    f"{_LARGEST_TERMS[name]:,.0f}, not {value:g}"
                )
        if self.retained_pct is not None and self.retained_pct <= 1:
            raise ModelError("the warranty's retained_pct is in percent: 70, not 0.7")
        return self if any(astuple(self)) else None


class ServiceUse(Struct, frozen=True, kw_only=True):
    """Since the battery entered service. None is unknown."""

    days: float | None
    cycles: float
    throughput_kwh: float | None
    cycles_a_day: float | None
    kwh_a_cycle: float | None


class WarrantyLimit(Struct, frozen=True):
    kind: LimitKind
    limit: float
    used: float | None
    days_left: float | None
    cycles_left: float | None


class WarrantyStanding(Struct, frozen=True, kw_only=True):
    verdict: WarrantyVerdict = "unknown"
    limits: list[WarrantyLimit] = []
    first_limit: LimitKind | None = None
    days_left: float | None = None
    cycles_left: float | None = None
    """Until the first limit; 0 once it has passed."""
    promised_ah: float | None = None
    chance_below_pct: float | None = None
    """That capacity falls below `promised_ah` before the warranty ends."""


def assess_warranty(
    terms: WarrantyTerms, rated_ah: float, use: ServiceUse, chance_below: ChanceBelow
) -> WarrantyStanding:
    limits = _limits(terms, use)
    promised_ah = None if terms.retained_pct is None else rated_ah * terms.retained_pct / 100
    standing = WarrantyStanding(limits=limits, promised_ah=promised_ah)
    known = [limit for limit in limits if (limit.days_left, limit.cycles_left) != (None, None)]
    first = min(known, key=_time_left, default=None)
    if first is not None:
        standing = replace(
            standing,
            first_limit=first.kind,
            days_left=first.days_left,
            cycles_left=first.cycles_left,
        )
        if first.used is not None and first.used >= first.limit:
            return replace(standing, verdict="expired")
    if promised_ah is None or (now := chance_below(promised_ah, 0.0, 0.0)) is None:
        return standing

    by_the_end = chance_below(promised_ah, first.days_left, first.cycles_left) if first else None
    # Capacity that is below the promise now has fallen below it in time, whatever comes after.
    chance = None if by_the_end is None else max(by_the_end, now)
    verdict: WarrantyVerdict = "unknown"
    if now >= WARRANTY.claim_chance:
        verdict = "claim"
    elif (chance or now) >= WARRANTY.risk_chance:
        verdict = "at_risk"
    elif chance is not None or not limits:
        verdict = "holds"
    chance_pct = None if chance is None else round(100 * chance, 1)
    return replace(standing, verdict=verdict, chance_below_pct=chance_pct)


def _limits(terms: WarrantyTerms, use: ServiceUse) -> list[WarrantyLimit]:
    def by_use(kind: LimitKind, limit: float, used: float | None, a_cycle: float | None) -> None:
        cycles = None if used is None or not a_cycle else max(limit - used, 0.0) / a_cycle
        days = cycles / use.cycles_a_day if cycles and use.cycles_a_day else None
        limits.append(WarrantyLimit(kind, limit, used, 0.0 if cycles == 0 else days, cycles))

    limits: list[WarrantyLimit] = []
    if terms.years is not None:
        years = days = cycles = None
        if use.days is not None:
            years, days = use.days / YEAR_DAYS, max(terms.years * YEAR_DAYS - use.days, 0.0)
            cycles = None if use.cycles_a_day is None else days * use.cycles_a_day
        limits.append(WarrantyLimit("years", terms.years, years, days, cycles))
    if terms.cycles is not None:
        by_use("cycles", terms.cycles, use.cycles, 1.0)
    if terms.throughput_kwh is not None:
        by_use("throughput_kwh", terms.throughput_kwh, use.throughput_kwh, use.kwh_a_cycle)
    return limits


def _time_left(limit: WarrantyLimit) -> tuple[float, float]:
    """Days decide; a record with no clock has only cycles."""
    days, cycles = limit.days_left, limit.cycles_left
    return math.inf if days is None else days, math.inf if cycles is None else cycles
