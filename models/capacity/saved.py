"""What the capacity estimator remembers between episodes, and how format 1's memory maps to it."""

import math

import msgspec
import numpy as np
from msgspec import Struct, field

from models.battery import Battery
from models.capacity import states
from models.capacity.bms_capacity import BmsImpliedCapacity
from models.capacity.cell_model import CellMemory
from models.capacity.conditions import UsualConditions
from models.capacity.coulomb_counting import Count, FullToEmpty
from models.capacity.cycle_count import CycleCount
from models.capacity.fusion import FusionState
from models.capacity.health_factors import RoundTrip
from models.capacity.soc_filter import SocFilter
from models.capacity.trend_feed import TrendFeed
from models.state import State


class EstimatorState(Struct):
    meaning: str
    """The settings that say what capacity is. What was learnt under others does not hold."""
    cycles: CycleCount = field(default_factory=CycleCount)
    time_s: float = 0.0
    earlier_out_ah: float = 0.0
    """Taken out in logs that were imported."""
    fusion: FusionState = field(default_factory=FusionState)
    cell: CellMemory = field(default_factory=CellMemory)
    since_full: FullToEmpty = field(default_factory=FullToEmpty)
    conditions: UsualConditions = field(default_factory=UsualConditions)
    narx_ah: float | None = None
    step_va: float = 0.0
    step_a2: float = 0.0
    bms: BmsImpliedCapacity = field(default_factory=BmsImpliedCapacity)
    round_trip: RoundTrip = field(default_factory=RoundTrip)
    factors: dict[str, float] = {}
    """Health factors that wait for the next report."""
    trend: TrendFeed = field(default_factory=TrendFeed)


def meaning_of(battery: Battery) -> str:
    return f"{battery.cells} {battery.chemistry} {battery.empty_v} {battery.full_v}"


def from_format_1(saved: State, prior: SocFilter) -> State:
    """Keeps the cycles, the capacity, the sensor's errors, the conditions and any open count."""
    old, trace = saved["memory"], dict(saved["trace"])
    gate, sensor = old["scales"], old["sensor"]
    state = EstimatorState(
        old["meaning"],
        CycleCount(old["cycle"], old["cycle_at_full"]),
        old["time_s"] or 0.0,
        conditions=msgspec.convert(gate["conditions"], UsualConditions),
        **{key: old[key] for key in ("narx_ah", "step_va", "step_a2")},
    )
    errors, units = [states.OFFSET, states.IMBALANCE], np.array([sensor["rated_ah"], 1.0])
    prior.mean[errors] = sensor["errors"]["mean"] * units
    prior.covariance[np.ix_(errors, errors)] = sensor["errors"]["covariance"] * np.outer(
        units, units
    )

    state.fusion.counted_cycle = gate["counted_cycle"]
    if gate["fusion"]["log_ah"] is not None:
        capacity_ah, sd = math.exp(gate["fusion"]["log_ah"]), math.sqrt(gate["fusion"]["variance"])
        prior.set_capacity(capacity_ah, sd)
        state.fusion.capacity_ah = capacity_ah
        state.trend = TrendFeed(capacity_ah, sd)

    full, empty = old["fixes"].get("full"), old["fixes"].get("empty")
    if full and not (empty and empty["elapsed_s"] >= full["elapsed_s"]):
        seconds, net_ah, out_ah, variance = (
            float(trace[key][0]) - full[key]
            for key in ("elapsed_s", "net_ah", "out_ah", "doubt_ah2")
        )
        count = Count(net_ah - full["drawn_ah"], net_ah + out_ah, seconds / 3600, 0.0, variance)
        state.since_full = FullToEmpty(count)

    zeros = np.zeros(len(trace["marks"]))
    trace |= {"gap_s": zeros, "zero_s": zeros, "bms_soc_pct": zeros + np.nan}
    return {"state": msgspec.to_builtins(state), "filters": [vars(prior)], "trace": trace}
