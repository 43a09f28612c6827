"""Turns episodes into capacity reports: runs the filter, gathers readings, and counts cycles."""

import math

import msgspec
import numpy as np
from msgspec import Struct

from models.battery import Battery
from models.bundle import Model
from models.capacity import reasons, states
from models.capacity.cell_model import CellModel
from models.capacity.conditions import CONDITIONS, Condition
from models.capacity.counting import COUNT, Count
from models.capacity.fusion import Fusion, Outcome
from models.capacity.health_factors import charge_factors, landmark_factors
from models.capacity.layout import PART, CapacityModel, ChemistryModel
from models.capacity.narx import Narx
from models.capacity.ocv import OcvTable
from models.capacity.parameters import FILTER, SocFilterParameters
from models.capacity.report import CapacityReport
from models.capacity.saved import EstimatorState, from_format_1, meaning_of
from models.capacity.segments import CycleSegment, CycleSegmenter
from models.capacity.soc_filter import SENSOR, SocFilter
from models.capacity.trace import Trace, Vector, steps
from models.cycles.episode import CUT_OFF, REST_C_RATE, Episode
from models.cycles.stress import UsePoint
from models.observation import Observation
from models.reason import Reason
from models.state import State


class EstimatorParameters(Struct, frozen=True):
    gain_sd: float = 0.004
    """The current sensor's gain error, which no reading can reveal."""
    ordinary_imbalance: float = 0.03
    largest_imbalance: float = 0.11
    imbalance_blame: float = 0.4
    """A larger imbalance is not the battery's own loss, and either direction may be misread."""
    resistance_memory: float = 0.7
    """Of the load steps before, with each episode."""
    resistance_sd: float = 0.3
    """Of the resistance that load steps show, as a reading of the filter's."""
    one_cycle_recharge: float = 0.25
    """A discharge from full to empty with less charging on the way is exactly one cycle."""
    known_soc_sd: float = 0.2
    """A less sure state of charge is left out of the stress counts."""
    calibration_sd: float = 0.02
    """A first figure less sure than this moves by calibration, as well as by fade."""
    above_rated: float = 1.1
    """No new battery holds more of its rating than this."""


ESTIMATOR = EstimatorParameters()


class CapacityEstimator:
    def __init__(
        self, battery: Battery, model: Model, parameters: SocFilterParameters = FILTER
    ) -> None:
        known = model.data(PART, CapacityModel) or CapacityModel({})
        self._known = known.chemistries.get(battery.chemistry or "", ChemistryModel())
        self._battery, self._parameters = battery, parameters
        self._ocv = OcvTable(self._known.curve, battery)
        self._cell = CellModel(battery, parameters, self._ocv)
        self._narx = Narx(battery, model, self._known)
        self._state = EstimatorState(meaning_of(battery))
        self._segmenter = CycleSegmenter(battery, Trace.blank())
        self._fusion = Fusion(self._prior())
        self.segment: CycleSegment | None = None
        """What the last episode closed, which training cuts its examples from."""
        self.path: list[UsePoint] = []
        """The last episode's points, for counting stress."""

    @property
    def notes(self) -> list[str]:
        """Why the model's networks are not used, if they are not."""
        return self._narx.notes

    @property
    def cell_ohm(self) -> float | None:
        state = self._state
        return state.step_va / state.step_a2 / self._battery.cells if state.step_a2 else None

    def save(self) -> State:
        fusion = self._fusion
        self._state.narx_ah, self._state.fusion = self._narx.previous_ah, fusion.state
        return {
            "state": msgspec.to_builtins(self._state),
            "filters": [vars(fusion.steady), vars(fusion.probe)],
            "trace": self._segmenter.trace.columns(),
        }

    def restore(self, saved: State) -> None:
        """The battery's settings may have changed since; what still holds is kept."""
        if "memory" in saved:
            saved = from_format_1(saved, self._prior())
        state = msgspec.convert(saved["state"], EstimatorState)
        self._segmenter.trace = Trace(**saved["trace"])
        if state.meaning != self._state.meaning:
            self._state.cycle, self._state.earlier_out_ah = state.cycle, state.earlier_out_ah
            return
        self._state, self._narx.previous_ah = state, state.narx_ah
        steady, *probe = (SocFilter(**each).copy() for each in saved["filters"])
        self._fusion = Fusion(steady, next(iter(probe), None), state.fusion)

    def forget_capacity(self) -> None:
        """The battery has been changed. The cycle count and the sensor's calibration are kept."""
        prior = self._prior()
        prior.adopt(self._fusion.steady, SENSOR)
        self._fusion, self._narx.previous_ah = Fusion(prior), None
        self._state.observed = self._state.since_full.count = None

    def follow(self, earlier: "CapacityEstimator") -> None:
        """Count on from an estimator of this battery's older logs, and take it over if surer."""
        state, before = self._state, earlier._state
        state.cycle += before.cycle
        state.since_full.cycle += before.cycle
        state.earlier_out_ah += earlier._throughput_ah
        steady = earlier._fusion.steady.copy()
        days = abs((state.time_s or 0.0) - (before.time_s or 0.0)) / 86400
        steady.widen(self._parameters.fade_sd_a_day * math.sqrt(days))
        if before.meaning == state.meaning and steady.capacity_sd < self._fusion.steady.capacity_sd:
            steady.lost = 1.0
            self._fusion = Fusion(steady, None, earlier._fusion.state)
            state.observed, state.conditions = before.observed, before.conditions

    def update(self, episode: Episode, *, trusted: bool = True) -> CapacityReport | None:
        """Readings that are not `trusted` count cycles, and teach nothing."""
        state, battery = self._state, self._battery
        self.segment, self.path = None, []
        if not episode.points.marks and not len(self._segmenter.trace):
            return None
        new = self._segmenter.add(episode.points)
        state.time_s = episode.time_s
        if trusted:
            path = self._run_filter(new, episode)
        else:
            path = np.full((len(new) - 1, 2), np.inf)
            self._fusion.steady.lost = self._fusion.probe.lost = 1.0
        self.path = self._use_points(new, path, episode.time_s)
        if episode.ended == "overflow":
            return None
        if episode.discharging:
            return self._report(Outcome(), self._segmenter.trace)

        discharged = episode.ended in ("empty", "discharge")
        use = self._segmenter.trace
        self.segment = segment = self._segmenter.cut(discharged=discharged)
        just_counted = state.cycle == state.emptied_cycle
        count = self._count_cycles(segment)
        if count:
            state.emptied_cycle = state.cycle
        if not trusted:
            state.since_full.count = None
            return self._report(Outcome(), use)
        if segment.charge:
            state.factors |= charge_factors(segment.charge, battery)
        if just_counted and not discharged:
            # The charge after a count adds nothing, and a cycled battery has one message a cycle.
            return None if episode.ended == "end" else self._report(Outcome(), use)
        end_soc = float(path[-1, 0]) if len(path) and new.marks[-1] & CUT_OFF else 0.0
        report = self._weigh(segment, episode, use, count, end_soc)
        return report if report.capacity_source or episode.ended != "end" else None

    def _prior(self) -> SocFilter:
        return SocFilter.prior(self._battery, self._parameters, self._ocv)

    @property
    def _throughput_ah(self) -> float:
        return self._state.earlier_out_ah + float(self._segmenter.trace.out_ah.max(initial=0.0))

    def _run_filter(self, new: Trace, episode: Episode) -> Vector:
        state, fusion = self._state, self._fusion
        if episode.step_a2:
            state.step_va = ESTIMATOR.resistance_memory * state.step_va + episode.step_va
            state.step_a2 = ESTIMATOR.resistance_memory * state.step_a2 + episode.step_a2
            ohm = episode.step_va / episode.step_a2 / self._battery.cells
            ohm /= float(self._cell.coldness(new.temperature_c).mean())
            for each in (fusion.steady, fusion.probe):
                each.measure(states.RESISTANCE, ohm, ESTIMATOR.resistance_sd * ohm)
        for run in new.runs() if np.isfinite(new.bms_soc_pct).any() else ():
            state.bms.add(run)
        state.factors |= state.round_trip.follow(new, self._battery.rated_ah)
        days = float(np.ptp(new.elapsed_s + new.gap_s)) / 86400
        return fusion.run(self._cell.steps(new, state.cell, fusion.steady), self._cell.curve, days)

    def _use_points(self, new: Trace, path: Vector, end_s: float) -> list[UsePoint]:
        clock_s = new.elapsed_s + new.gap_s
        soc = np.clip(path[:, 0] / self._fusion.steady.full_soc, 0, 1)
        columns = (
            clock_s[1:] + (end_s - clock_s[-1]),
            np.where(path[:, 1] < ESTIMATOR.known_soc_sd, soc, None),
            np.where(np.isnan(new.temperature_c[1:]), None, new.temperature_c[1:]),
            steps(new.net_ah + new.out_ah),
            steps(new.out_ah),
            new.segments[0] * self._battery.cells,
        )
        return list(map(UsePoint, *(column.tolist() for column in columns)))

    def _count_cycles(self, segment: CycleSegment) -> Count | None:
        """Gives the count from full, if the segment ends empty and has one."""
        state, since_full, before = self._state, self._state.since_full, self._state.cycle
        for run in segment.runs:
            full = since_full.follow(run, self._battery)
            if full is not None:
                since_full.cycle = state.cycle + self._cycles_in(run[: full + 1])
            state.cycle += self._cycles_in(run)
        count = since_full.count if segment.discharge and segment.discharge.ends_empty else None
        if count and count.in_ah <= -ESTIMATOR.one_cycle_recharge * count.net_ah:
            state.cycle = max(before, since_full.cycle + 1)
        return count

    def _cycles_in(self, run: Trace) -> float:
        """Less a sensor's drift at rest, and the dregs that are drawn below empty."""
        battery, known = self._battery, self._fusion.steady
        volts, amps = run.segments
        loaded = (amps < -REST_C_RATE * battery.rated_ah) & (volts > battery.empty_v)
        true_a = amps - known.mean[states.OFFSET]
        cycles = float(-(true_a * steps(run.elapsed_s)) @ loaded) / 3600
        cycles /= self._fusion.state.capacity_ah or battery.rated_ah
        return cycles if cycles >= 0.02 else 0.0

    def _weigh(
        self,
        segment: CycleSegment,
        episode: Episode,
        use: Trace,
        count: Count | None,
        end_soc: float,
    ) -> CapacityReport:
        state, fusion, battery, leg = self._state, self._fusion, self._battery, segment.discharge
        if segment.sprang_back is not None:
            fusion.state.gate.sprang_back = segment.sprang_back
        self._follow_top()
        network = self._narx.read(segment.charge, leg, episode, fusion.steady, self.cell_ohm)
        narx_ah = network and network.capacity_ah
        if self._known.simulated and fusion.state.capacity_ah:
            network = None  # It knows no more of a real cell than the filter does by now.
        if not (leg and leg.ends_empty):
            return self._report(fusion.take_partial(network, state.cycle), use, narx_ah)

        # Cold and load cut short only a discharge that ends under load at empty.
        condition = Condition(leg.mean_load_a() / battery.rated_ah, leg.coldest_c())
        factor, sd = state.conditions.correction(condition, float(leg.elapsed_s[-1]))
        usual = sd <= CONDITIONS.usual_sd
        counted = count and state.since_full.measurement(fusion.steady, self._ocv, battery, end_soc)
        top_v = self._ocv.volts_at(fusion.steady.full_soc)
        if counted and self._ocv.shows_top and state.since_full.top_v > top_v + COUNT.overcharged_v:
            outcome = fusion.discard_episode("overcharged")
        elif counted:
            reading = counted.scaled(factor, sd)
            outcome = fusion.take_count(reading, state.cycle, battery.rated_ah, usual=usual)
            if outcome.source:
                state.conditions.learn(condition, counted.capacity_ah, state.cycle)
        elif usual:
            outcome = fusion.take_partial(network and network.scaled(factor, sd), state.cycle)
        else:
            outcome = fusion.discard_episode("conditions")
        cause = None
        if outcome.shortfall == "conditions":
            cause = reasons.unusual(condition, state.conditions.usual, battery)
        report = self._report(outcome, use, narx_ah, cause)
        if not (count and counted):
            return report
        # Under other conditions the battery delivers another charge, which the sd must allow for.
        off_usual_ah = (
            0.0
            if usual or not outcome.source
            else (counted.capacity_ah - (report.capacity_ah or 0)) / 2
        )
        sd_ah = report.capacity_sd_ah and math.hypot(report.capacity_sd_ah, off_usual_ah)
        return msgspec.structs.replace(report, measured_ah=-count.net_ah, capacity_sd_ah=sd_ah)

    def _follow_top(self) -> None:
        """Two charges in a row past the nominal top make that the battery's full."""
        state, fusion = self._state, self._fusion
        top_v = state.since_full.top_v
        if top_v == state.last_top_v or not self._ocv.shows_top:
            return
        usual_v, state.last_top_v = min(top_v, state.last_top_v or top_v), top_v
        if usual_v > self._ocv.volts_at(fusion.steady.full_soc) + 2 * COUNT.same_top_v:
            before_ah = fusion.steady.capacity_ah
            fusion.raise_full(self._ocv.soc_at(usual_v))
            state.recalibrated *= fusion.steady.capacity_ah / before_ah

    def _report(
        self, outcome: Outcome, use: Trace, narx_ah: float | None = None, cause: str | None = None
    ) -> CapacityReport:
        state, battery, steady = self._state, self._battery, self._fusion.steady
        capacity_ah = self._fusion.state.capacity_ah
        life = self._segmenter.trace[-1:]
        offset_ah = steady.mean[states.OFFSET] * (life.elapsed_s[0] - life.zero_s[0]) / 3600
        excess = steady.mean[states.IMBALANCE] + offset_ah / (life.out_ah[0] + battery.rated_ah)
        beyond = min(
            max(abs(excess) - ESTIMATOR.ordinary_imbalance, 0.0), ESTIMATOR.largest_imbalance
        )
        sd = math.hypot(steady.capacity_sd, ESTIMATOR.gain_sd, ESTIMATOR.imbalance_blame * beyond)

        found = []
        if capacity_ah and capacity_ah * (1 - 2 * sd) > ESTIMATOR.above_rated * battery.rated_ah:
            found.append(reasons.above_rated(capacity_ah, battery))
        if not outcome.source:
            shortfall = outcome.shortfall
            if shortfall is None:
                shortfall, cause = reasons.diagnose(use, battery)
            found.append(reasons.explain(shortfall, cause, battery, self._ocv))
        if narx_ah is None:
            found += [Reason("no_network", note) for note in self.notes]

        factors, state.factors = state.factors, {}
        if outcome.source and battery.profile.has_plateau:
            factors |= landmark_factors(steady)
        resistance_ohm = self.cell_ohm and self.cell_ohm * battery.cells
        if resistance_ohm:
            factors["resistance_ohm"] = resistance_ohm
        return CapacityReport(
            cycle=state.cycle,
            capacity_ah=capacity_ah,
            capacity_sd_ah=capacity_ah and capacity_ah * sd,
            capacity_source=outcome.source,
            narx_capacity_ah=narx_ah,
            throughput_ah=self._throughput_ah,
            resistance_ohm=resistance_ohm,
            bms_implied_capacity_ah=state.bms.capacity_ah,
            factors=factors,
            reason=Reason(found[0].code, " ".join(each.text for each in found)) if found else None,
            observation=self._observation(outcome, sd, factors),
        )

    def _observation(
        self, outcome: Outcome, sd: float, factors: dict[str, float]
    ) -> Observation | None:
        reading, state, steady = outcome.for_trend, self._state, self._fusion.steady
        if reading is None:
            return None
        recalibrated, state.recalibrated = state.recalibrated, 1.0
        if state.observed and state.observed[1] > ESTIMATOR.calibration_sd and not outcome.stepped:
            # The share of the change that came with the shrinking of the sd is no news of fade.
            before_ah, before_sd = state.observed
            learnt = max(before_sd**2 - steady.capacity_sd**2, 0.0)
            share = learnt / (learnt + ESTIMATOR.calibration_sd**2)
            recalibrated *= (steady.capacity_ah / before_ah / recalibrated) ** share
        state.observed = steady.capacity_ah, steady.capacity_sd
        noise_sd = math.hypot(reading.noise_sd, state.conditions.seasonal_sd)
        return Observation(
            cycle=state.cycle,
            capacity_ah=reading.capacity_ah,
            sd_ah=noise_sd * reading.capacity_ah,
            time_s=state.time_s,
            factors=factors,
            shared_sd_ah=sd * reading.capacity_ah,
            recalibrated=recalibrated,
        )
