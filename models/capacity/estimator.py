"""Turns episodes into capacity reports: weighs the evidence, fuses it, and counts cycles."""

import math
from dataclasses import dataclass

import msgspec
from msgspec import Struct, field

from models.battery import Battery
from models.bundle import Model
from models.capacity import narx
from models.capacity.conditions import Condition, Conditions
from models.capacity.curve import Refinement, SocCurve
from models.capacity.evidence import Evidence, Fusion
from models.capacity.factors import full_factors, window_of
from models.capacity.journal import Journal, Passage
from models.capacity.layout import PART, CapacityModel, ChemistryModel, WindowNetwork
from models.capacity.ledger import Findings, Fix, Ledger
from models.capacity.reasons import Shortfall, explain
from models.capacity.report import CapacityReport
from models.capacity.screen import CountScreen
from models.capacity.sensor import Count, Sensor
from models.capacity.trace import Trace
from models.forecast.interface import Observation, State
from models.health.episode import FULL, Episode

_DAY_S = 86400.0
_DAILY_S = _DAY_S - 1800
_WEEK_S = 7 * _DAY_S
_LONGEST_ABSENCE_DAYS = 3650.0

_WEAKEST_SD = 0.15
_WEAKEST_NARX_SD = 0.3
_USUAL_SD = 0.012
_USUAL_FOR_PARTIAL_SD = 0.03
_EXACT_SD = 0.02
_COUNT_RULES_CYCLES = 10.0
_LARGEST_RECHARGE = 0.25
_OVERCHARGED_V = 0.13
_STEP_MEMORY = 0.7


class _Memory(Struct):
    sensor: Sensor
    fusion: Fusion = field(default_factory=Fusion)
    conditions: Conditions = field(default_factory=Conditions)
    screen: CountScreen = field(default_factory=CountScreen)
    refinement: Refinement = field(default_factory=Refinement)
    fixes: dict[str, Fix] = {}
    cycle: float = 0.0
    cycle_at_full: float = 0.0
    counted_cycle: float | None = None
    """When a count last entered the trend."""
    narx_ah: float | None = None
    step_va: float = 0.0
    step_a2: float = 0.0
    time_s: float | None = None
    discharged_time_s: float | None = None
    reported_s: float = 0.0
    """In time of operation."""
    notes: list[str] = []


@dataclass
class _Outcome:
    """What one passage gave."""

    evidence: list[Evidence]
    narx_ah: float | None = None
    measured_ah: float | None = None
    observation: Observation | None = None
    shortfall: Shortfall = "shallow"


class CapacityEstimator:
    def __init__(self, battery: Battery, model: Model) -> None:
        self._battery, self._model = battery, model
        known = model.data(PART, CapacityModel) or CapacityModel({})
        self._known = known.chemistries.get(battery.chemistry or "", ChemistryModel())
        self.passage: Passage | None = None
        """What the last episode closed, which training cuts its examples from."""
        self._adopt(_Memory(Sensor(battery.rated_ah)), None)
        if self._known.full is None and self._known.discharge is None:
            self._note(f"The model {model.name} has no network for {battery.chemistry}")

    @property
    def notes(self) -> list[str]:
        """Why the model's networks are not used, if they are not."""
        return self._memory.notes

    @property
    def cell_ohm(self) -> float | None:
        memory = self._memory
        return memory.step_va / memory.step_a2 / self._battery.cells if memory.step_a2 else None

    def save(self) -> State:
        return {"memory": msgspec.to_builtins(self._memory), "trace": self._journal.trace.columns()}

    def restore(self, state: State) -> None:
        # The model may have changed since, so its notes are found afresh.
        memory = msgspec.structs.replace(
            msgspec.convert(state["memory"], _Memory), notes=self.notes
        )
        self._adopt(memory, Trace(**state["trace"]))

    def update(self, episode: Episode) -> CapacityReport | None:
        memory = self._memory
        self._journal.add(episode.points)
        self._note_time_and_steps(episode)
        self.passage = None
        if not len(self._journal.trace):
            return None
        elapsed_s = float(self._journal.trace.elapsed_s[-1])
        out_ah = float(self._journal.trace.out_ah[-1])
        discharged = episode.ended in ("empty", "discharge")
        day_is_up = episode.ended != "overflow" and elapsed_s - memory.reported_s >= _DAILY_S
        idle = episode.time_s - (memory.discharged_time_s or 0.0) >= _WEEK_S
        outcome = _Outcome([], shortfall="no_discharge")
        if discharged or (day_is_up and idle and not episode.discharging):
            self.passage = self._journal.cut(discharged=discharged)
            outcome = self._weigh(self.passage, episode)
        if discharged:
            memory.discharged_time_s = episode.time_s
        if not (outcome.evidence or outcome.measured_ah or episode.ended == "empty" or day_is_up):
            return None
        memory.reported_s = elapsed_s
        return self._report(outcome, out_ah)

    def _adopt(self, memory: _Memory, trace: Trace | None) -> None:
        battery, shipped = self._battery, self._known.curve
        self._memory = memory
        self._journal = Journal(battery, trace)
        self._curve = SocCurve(shipped, battery, memory.refinement) if shipped else None
        self._ledger = Ledger(battery, self._curve, memory.sensor, memory.fixes)

    def _note(self, cause: str) -> None:
        note = f"{cause}, so capacity falls back on counting charge."
        if note not in self.notes:
            self.notes.append(note)

    def _note_time_and_steps(self, episode: Episode) -> None:
        memory = self._memory
        if memory.time_s is None or episode.time_s < memory.time_s:
            memory.time_s = memory.discharged_time_s = episode.time_s
        memory.fusion.age(
            0.0, min((episode.time_s - memory.time_s) / _DAY_S, _LONGEST_ABSENCE_DAYS)
        )
        memory.time_s = episode.time_s
        if episode.step_a2:
            memory.step_va = _STEP_MEMORY * memory.step_va + episode.step_va
            memory.step_a2 = _STEP_MEMORY * memory.step_a2 + episode.step_a2

    def _weigh(self, passage: Passage, episode: Episode) -> _Outcome:
        memory, leg = self._memory, passage.discharge
        present_ah = memory.fusion.capacity_ah or self._battery.rated_ah
        if passage.sprang_back is not None:
            memory.screen.sprang_back = passage.sprang_back
        found = [self._ledger.enter(run, present_ah, self.cell_ohm) for run in passage.runs]
        count = found[-1].discharged if leg and episode.ended == "empty" else None
        if leg:
            self._count_cycles(leg, count, present_ah, bool((passage.runs[-1].marks & FULL).any()))
        from_charge = self._read_window(self._known.charge, passage.charge)
        from_discharge = self._read_discharge(leg, episode) if leg else None
        reading = from_discharge or from_charge
        if reading:
            memory.narx_ah = reading.capacity_ah
        counted = self._ledger.counted(count) if count else None
        if leg and count and counted:
            outcome = self._take_count(counted, from_discharge, leg)
            outcome.measured_ah = -count.net_ah
        else:
            outcome = self._take_partial(found, from_charge, from_discharge, leg)
        outcome.narx_ah = reading.capacity_ah if reading else None
        return outcome

    def _count_cycles(
        self, leg: Trace, count: Count | None, present_ah: float, was_full: bool
    ) -> None:
        memory, before = self._memory, self._memory.cycle
        if was_full:
            memory.cycle_at_full = before
        if count and count.in_ah <= -_LARGEST_RECHARGE * count.net_ah:
            memory.cycle = max(before, memory.cycle_at_full + 1)
        else:
            drawn_ah = max(-memory.sensor.corrected_ah(Count.over(leg)), 0.0)
            memory.cycle += drawn_ah / present_ah
        memory.fusion.age(memory.cycle - before, 0.0)

    def _read_discharge(self, leg: Trace, episode: Episode) -> Evidence | None:
        layout, rated_ah = self._known.full, self._battery.rated_ah
        if layout and "to_hottest" in layout.factors and leg.coldest_c() is None:
            self._note(f"The model {self._model.name} needs a temperature sensor")
            if leg.starts_full and leg.ends_empty:
                return None
        factors = full_factors(leg, episode, self._battery) if layout else None
        if layout and factors:
            return narx.read_full(self._model, layout, factors, rated_ah, self._memory.narx_ah)
        return self._read_window(self._known.discharge, leg)

    def _read_window(self, layout: WindowNetwork | None, leg: Trace | None) -> Evidence | None:
        if layout is None or leg is None:
            return None
        sensor, rated_ah, count = self._memory.sensor, self._battery.rated_ah, Count.over(leg)
        window = window_of(leg, sensor.corrected_ah(count), self.cell_ohm, rated_ah)
        reading = window and narx.read_window(
            self._model, layout, window, rated_ah, self._memory.narx_ah
        )
        if not window or not reading or reading.sd > _WEAKEST_NARX_SD:
            return None
        return reading.scaled(1.0, math.sqrt(sensor.variance_ah2(count)) / window.moved_ah)

    def _correct(self, leg: Trace, usual_sd: float) -> tuple[Condition, float, float, bool]:
        """The leg's conditions, the factor and sd that correct for them, and if they are usual."""
        conditions = self._memory.conditions
        condition = Condition(leg.mean_load_a() / self._battery.rated_ah, leg.coldest_c())
        conditions.note(condition)
        factor, sd = conditions.correction(condition)
        return condition, factor, sd, sd <= usual_sd

    def _take_count(self, counted: Evidence, network: Evidence | None, leg: Trace) -> _Outcome:
        memory, fusion, battery = self._memory, self._memory.fusion, self._battery
        condition, factor, sd, usual = self._correct(leg, _USUAL_SD)
        if leg.voltage_v[0] > battery.full_v + _OVERCHARGED_V and battery.chemistry != "lfp":
            return _Outcome([], shortfall="overcharged")
        spread = math.hypot(math.sqrt(fusion.variance), sd, counted.sd)
        lowest_ah = fusion.capacity_ah and fusion.capacity_ah * math.exp(-2 * spread)
        verdict = memory.screen.judge(
            counted.capacity_ah * factor, lowest_ah, battery.rated_ah, usual
        )
        if memory.conditions.have_moved(usual, float(leg.elapsed_s[-1])):
            fusion.forget()
        if verdict == "cut_short":
            return _Outcome([], shortfall="cut_short" if usual else "conditions")
        if verdict == "sound":
            memory.conditions.learn(condition, counted.capacity_ah, memory.cycle)
        evidence = [each.scaled(factor, sd) for each in (counted, network) if each]
        if evidence[0].sd <= _EXACT_SD:
            fusion.forget()  # Regeneration moves capacity faster than any average could follow.
        for each in evidence:
            fusion.add(each)
        outcome = _Outcome(evidence)
        if usual and verdict == "sound" and fusion.capacity_ah:
            memory.counted_cycle = memory.cycle
            noise_ah = math.hypot(counted.noise_sd, sd) * fusion.capacity_ah
            outcome.observation = Observation(memory.cycle, fusion.capacity_ah, noise_ah)
        return outcome

    def _take_partial(
        self,
        found: list[Findings],
        from_charge: Evidence | None,
        from_discharge: Evidence | None,
        leg: Trace | None,
    ) -> _Outcome:
        memory, fusion = self._memory, self._memory.fusion
        voltage = min((each.voltage for each in found if each.voltage), key=_sd, default=None)
        readings = [*(each.charged for each in found), voltage, from_charge, from_discharge]
        evidence = [each for each in readings if each and each.sd <= _WEAKEST_SD]
        if not evidence:
            return _Outcome([], shortfall="gap" if len(found) > 1 else "shallow")
        usual = True
        if leg:
            _, factor, sd, usual = self._correct(leg, _USUAL_FOR_PARTIAL_SD)
            memory.conditions.have_moved(usual, float(leg.elapsed_s[-1]))
            # Only a reading that ends under load at empty is cut short by cold or a heavy load.
            evidence = [each.scaled(factor if leg.ends_empty else 1.0, sd) for each in evidence]
        for each in sorted(evidence, key=_sd):
            fusion.add(each)
        outcome = _Outcome(evidence)
        counted_cycle = memory.counted_cycle
        counts_rule = (
            counted_cycle is not None and memory.cycle - counted_cycle < _COUNT_RULES_CYCLES
        )
        doubted = memory.screen.doubted_ah is not None or (
            leg
            and leg.ends_empty
            and not memory.screen.trusted
            and (fusion.capacity_ah or 0) < 0.75 * self._battery.rated_ah
        )
        if usual and not counts_rule and not doubted and fusion.capacity_ah:
            outcome.observation = Observation(memory.cycle, fusion.capacity_ah, self._sd_ah())
        return outcome

    def _sd_ah(self) -> float | None:
        fusion = self._memory.fusion
        sd = math.hypot(math.sqrt(fusion.variance), self._memory.sensor.gain_sd)
        return fusion.capacity_ah and fusion.capacity_ah * sd

    def _report(self, outcome: _Outcome, out_ah: float) -> CapacityReport:
        memory, battery = self._memory, self._battery
        reasons = [] if outcome.evidence else [explain(outcome.shortfall, battery, self._curve)]
        if outcome.narx_ah is None:
            reasons += self.notes
        return CapacityReport(
            cycle=memory.cycle,
            capacity_ah=memory.fusion.capacity_ah,
            capacity_sd_ah=self._sd_ah(),
            capacity_source=min(outcome.evidence, key=_sd).source if outcome.evidence else None,
            narx_capacity_ah=outcome.narx_ah,
            measured_ah=outcome.measured_ah,
            throughput_ah=out_ah,
            resistance_ohm=self.cell_ohm and self.cell_ohm * battery.cells,
            reason=" ".join(reasons) or None,
            observation=outcome.observation,
        )


def _sd(evidence: Evidence) -> float:
    return evidence.sd
