"""Turns episodes into capacity reports: gathers the evidence, has it weighed, and counts cycles."""

import math
from dataclasses import dataclass

import msgspec
from msgspec import Struct, field

from models.battery import Battery
from models.bundle import Model
from models.capacity.conditions import Conditions
from models.capacity.coulomb_counting import CoulombCounter, SocAnchor
from models.capacity.current_calibration import Count, CurrentCalibration
from models.capacity.fusion import surest
from models.capacity.layout import PART, CapacityModel, ChemistryModel
from models.capacity.measurement_gate import GatedMeasurement, MeasurementGate
from models.capacity.narx import Narx
from models.capacity.ocv import Refinement, SocCurve
from models.capacity.reasons import Shortfall, explain
from models.capacity.report import CapacityReport
from models.capacity.segments import CycleSegment, CycleSegmenter
from models.capacity.trace import Trace
from models.cycles.episode import FULL, Episode
from models.reason import Reason
from models.state import State

_DAY_S = 86400.0
_DAILY_S = _DAY_S - 900
_WEEK_S = 7 * _DAY_S
# A clock that is set right jumps by years, during which the battery did not age.
_LONGEST_ABSENCE_S = 365 * _DAY_S
_LARGEST_RECHARGE = 0.25
_STEP_MEMORY = 0.7


class _EstimatorState(Struct):
    sensor: CurrentCalibration
    meaning: str
    """The settings that say what capacity is. What was learnt under others does not hold."""
    scales: MeasurementGate = field(default_factory=MeasurementGate)
    refinement: Refinement = field(default_factory=Refinement)
    fixes: dict[str, SocAnchor] = {}
    cycle: float = 0.0
    cycle_at_full: float = 0.0
    earlier_cycles: float = 0.0
    earlier_out_ah: float = 0.0
    """Of an imported stretch of life, before the samples that this has seen."""
    narx_ah: float | None = None
    step_va: float = 0.0
    step_a2: float = 0.0
    time_s: float | None = None
    idle_s: float = 0.0
    """On the calendar, since the last discharge."""
    reported_s: float = 0.0
    """In time of operation."""


@dataclass(frozen=True)
class _Outcome:
    weighed: GatedMeasurement
    shortfall: Shortfall | None
    narx_ah: float | None = None
    measured_ah: float | None = None


_NOTHING_NEW = _Outcome(GatedMeasurement(), "no_discharge")


class CapacityEstimator:
    def __init__(self, battery: Battery, model: Model) -> None:
        known = model.data(PART, CapacityModel) or CapacityModel({})
        self._battery = battery
        self._known = known.chemistries.get(battery.chemistry or "", ChemistryModel())
        self._narx = Narx(battery, model, self._known)
        self.passage: CycleSegment | None = None
        """What the last episode closed, which training cuts its examples from."""
        self._adopt(self._fresh_memory(), Trace.blank())

    @property
    def notes(self) -> list[str]:
        """Why the model's networks are not used, if they are not."""
        return self._narx.notes

    @property
    def cell_ohm(self) -> float | None:
        memory = self._memory
        return memory.step_va / memory.step_a2 / self._battery.cells if memory.step_a2 else None

    def save(self) -> State:
        self._memory.narx_ah = self._narx.previous_ah
        return {"memory": msgspec.to_builtins(self._memory), "trace": self._journal.trace.columns()}

    def restore(self, state: State) -> None:
        """The battery's settings may have changed since; what still holds is kept."""
        memory, fresh = msgspec.convert(state["memory"], _EstimatorState), self._fresh_memory()
        if memory.meaning != fresh.meaning:
            fresh.cycle = fresh.cycle_at_full = memory.cycle
            fresh.reported_s, memory = memory.reported_s, fresh
        elif memory.sensor.rated_ah != self._battery.rated_ah:
            memory.sensor, memory.scales.conditions = fresh.sensor, Conditions()
        self._adopt(memory, Trace(**state["trace"]))

    def follow(self, earlier: "CapacityEstimator") -> None:
        """Count on from an earlier stretch of the same battery's life."""
        ours, theirs, out_ah = self._memory, earlier._memory, earlier._journal.trace.out_ah
        ours.earlier_cycles += theirs.earlier_cycles + theirs.cycle
        ours.earlier_out_ah += theirs.earlier_out_ah + (float(out_ah[-1]) if len(out_ah) else 0.0)

    def update(self, episode: Episode) -> CapacityReport | None:
        memory, journal = self._memory, self._journal
        journal.add(episode.points)
        self._note_time(episode.time_s)
        if episode.step_a2:
            memory.step_va = _STEP_MEMORY * memory.step_va + episode.step_va
            memory.step_a2 = _STEP_MEMORY * memory.step_a2 + episode.step_a2
        self.passage = None
        if not len(journal.trace):
            return None
        elapsed_s, out_ah = float(journal.trace.elapsed_s[-1]), float(journal.trace.out_ah[-1])
        day_is_up = episode.ended == "watch" and elapsed_s - memory.reported_s >= _DAILY_S
        discharged = episode.ended in ("empty", "discharge")
        outcome = _NOTHING_NEW
        if discharged or (day_is_up and memory.idle_s >= _WEEK_S and not episode.discharging):
            self.passage = journal.cut(discharged=discharged)
            outcome = self._weigh(self.passage, episode)
        if discharged:
            memory.idle_s = 0.0
        if not (day_is_up or episode.ended == "empty" or outcome.shortfall in (None, "outlier")):
            return None
        memory.reported_s = elapsed_s
        return self._report(outcome, out_ah)

    def _fresh_memory(self) -> _EstimatorState:
        battery = self._battery
        meaning = f"{battery.cells} {battery.chemistry} {battery.empty_v} {battery.full_v}"
        return _EstimatorState(CurrentCalibration(battery.rated_ah), meaning)

    def _adopt(self, memory: _EstimatorState, trace: Trace) -> None:
        battery, shipped = self._battery, self._known.curve
        self._memory = memory
        self._narx.previous_ah = memory.narx_ah
        self._journal = CycleSegmenter(battery, trace)
        self._curve = SocCurve(shipped, battery, memory.refinement) if shipped else None
        self._ledger = CoulombCounter(battery, self._curve, memory.sensor, memory.fixes)

    def _note_time(self, time_s: float) -> None:
        memory = self._memory
        passed_s = 0.0 if memory.time_s is None else time_s - memory.time_s
        passed_s = min(max(passed_s, 0.0), _LONGEST_ABSENCE_S)
        memory.time_s = time_s
        memory.idle_s += passed_s
        memory.scales.fusion.age(0.0, passed_s / _DAY_S)

    def _weigh(self, passage: CycleSegment, episode: Episode) -> _Outcome:
        memory, scales, leg = self._memory, self._memory.scales, passage.discharge
        present_ah = scales.fusion.capacity_ah or self._battery.rated_ah
        if passage.sprang_back is not None:
            scales.screen.sprang_back = passage.sprang_back
        found = [self._ledger.enter(run, present_ah, self.cell_ohm) for run in passage.runs]
        count = found[-1].discharged if leg else None
        self._count_cycles(passage, count, present_ah)
        from_charge, from_discharge = self._narx.read(
            passage.charge, leg, episode, memory.sensor, self.cell_ohm
        )
        network = from_discharge or from_charge
        narx_ah = network.capacity_ah if network else None

        if leg and count and (counted := self._ledger.counted(count)):
            readings = [counted, from_discharge] if from_discharge else [counted]
            weighed = scales.take_count(readings, leg, memory.cycle, self._battery)
            return _Outcome(weighed, weighed.shortfall, narx_ah, abs(count.net_ah))
        by_voltage = [each.voltage for each in found if each.voltage]
        others = [from_charge, from_discharge, *(each.charged for each in found)]
        readings = [*filter(None, others), *([surest(by_voltage)] if by_voltage else [])]
        weighed = scales.take_partial(readings, leg, memory.cycle, self._battery)
        shortfall = weighed.shortfall
        if shortfall == "shallow" and (not leg or len(found) > 1):
            shortfall = "gap" if leg else "no_discharge"
        return _Outcome(weighed, shortfall, narx_ah)

    def _count_cycles(self, passage: CycleSegment, count: Count | None, present_ah: float) -> None:
        memory, before = self._memory, self._memory.cycle
        if (passage.runs[-1].marks & FULL).any():
            memory.cycle_at_full = before
        if count and count.in_ah <= -_LARGEST_RECHARGE * count.net_ah:
            memory.cycle = max(before, memory.cycle_at_full + 1)
        elif passage.discharge:
            drawn_ah = -memory.sensor.corrected_ah(Count.over(passage.discharge))
            memory.cycle += max(drawn_ah, 0.0) / present_ah
        memory.scales.fusion.age(memory.cycle - before, 0.0)

    def _report(self, outcome: _Outcome, out_ah: float) -> CapacityReport:
        memory, fusion, weighed = self._memory, self._memory.scales.fusion, outcome.weighed
        reasons = (
            [explain(outcome.shortfall, self._battery, self._curve)] if outcome.shortfall else []
        )
        if outcome.narx_ah is None:
            reasons += [Reason("no_network", note) for note in self.notes]
        seen = weighed.observation
        sd = math.hypot(math.sqrt(fusion.variance), memory.sensor.gain_sd, weighed.off_usual_sd)
        return CapacityReport(
            cycle=memory.cycle + memory.earlier_cycles,
            capacity_ah=fusion.capacity_ah,
            capacity_sd_ah=fusion.capacity_ah and fusion.capacity_ah * sd,
            capacity_source=weighed.source,
            narx_capacity_ah=outcome.narx_ah,
            measured_ah=outcome.measured_ah,
            throughput_ah=out_ah + memory.earlier_out_ah,
            resistance_ohm=self.cell_ohm and self.cell_ohm * self._battery.cells,
            reason=Reason(reasons[0].code, " ".join(r.text for r in reasons)) if reasons else None,
            observation=seen
            and msgspec.structs.replace(seen, cycle=seen.cycle + memory.earlier_cycles),
        )
