"""How a battery has been treated: its time by temperature and charge state, and cycles by depth."""

from bisect import bisect_right
from collections.abc import Iterable, Sequence
from itertools import pairwise
from typing import Self

from msgspec import Struct

from edge.pipeline.messages import Health
from models.stress import DEPTH_EDGES_PCT, SOC_EDGES_PCT, TEMPERATURE_EDGES_C, StressTotals


class Band(Struct, frozen=True):
    """From `low` up to `high`; None is open."""

    low: float | None
    high: float | None
    amount: float


class Treatment(Struct, frozen=True, kw_only=True):
    """A list is empty where nothing is known."""

    counted: bool
    """From every reading. Otherwise from the means that the messages give, which hide the peaks."""
    hours_by_temperature_c: list[Band]
    hours_by_soc_pct: list[Band]
    cycles_by_depth_pct: list[Band]
    charged_kwh: float | None = None
    discharged_kwh: float | None = None
    cold_charged_ah: float | None = None

    @classmethod
    def from_totals(cls, totals: StressTotals) -> Self:
        by_soc = map(sum, zip(*totals.hours, strict=True))
        return cls(
            counted=True,
            hours_by_temperature_c=_bands(TEMPERATURE_EDGES_C, map(sum, totals.hours)),
            hours_by_soc_pct=_bands(SOC_EDGES_PCT, by_soc),
            cycles_by_depth_pct=_bands(DEPTH_EDGES_PCT, totals.cycles_by_depth),
            charged_kwh=round(totals.charged_kwh, 3),
            discharged_kwh=round(totals.discharged_kwh, 3),
            cold_charged_ah=round(totals.cold_charged_ah, 3),
        )

    @classmethod
    def from_messages(cls, healths: Sequence[Health]) -> Self:
        hours = [
            (after, max(after.time - before.time, 0.0) / 3600)
            for before, after in pairwise(healths)
            if before.time is not None and after.time is not None
        ]
        cycles = [
            (after.depth_pct, 100 * (after.cycle - before.cycle) / after.depth_pct)
            for before, after in pairwise(healths)
            if after.depth_pct
        ]
        return cls(
            counted=False,
            hours_by_temperature_c=_sorted(
                TEMPERATURE_EDGES_C, ((each.temperature_c, n) for each, n in hours)
            ),
            hours_by_soc_pct=_sorted(SOC_EDGES_PCT, ((each.mean_soc_pct, n) for each, n in hours)),
            cycles_by_depth_pct=_sorted(DEPTH_EDGES_PCT, cycles),
        )


def _sorted(edges: Sequence[float], amounts: Iterable[tuple[float | None, float]]) -> list[Band]:
    """Add each amount to the band in which its value lies."""
    sums = [0.0] * (len(edges) + 1)
    for value, amount in amounts:
        if value is not None:
            sums[bisect_right(edges, value)] += amount
    return _bands(edges, sums)


def _bands(edges: Sequence[float], amounts: Iterable[float]) -> list[Band]:
    """An amount past the last band is the part that is unknown, and is left out."""
    limits = pairwise([None, *edges, None])
    bands = [Band(low, high, round(n, 1)) for (low, high), n in zip(limits, amounts, strict=False)]
    return bands if any(band.amount for band in bands) else []
