"""Turns episodes into capacity reports.

Each episode's points go through the filter at once. When the episode closes a discharge, or a day
is up, the use since the last such time is cut off as a `CycleSegment`, its cycles are counted, and
the best reading in it is weighed: a count from full to empty, a network's, or the voltages'.
"""

import math
from dataclasses import replace

import msgspec

from models.battery import Battery
from models.bundle import Model
from models.capacity import reasons, states
from models.capacity.cell_model import CellModel, coldness
from models.capacity.conditions import CONDITIONS, Condition
from models.capacity.coulomb_counting import Count
from models.capacity.fusion import Fusion, Outcome
from models.capacity.health_factors import charge_factors, landmark_factors
from models.capacity.layout import PART, CapacityModel, ChemistryModel
from models.capacity.measurement import CapacityMeasurement
from models.capacity.narx import Narx
from models.capacity.ocv import OcvTable
from models.capacity.parameters import FILTER
from models.capacity.report import CapacityReport
from models.capacity.saved import EstimatorState, from_format_1, meaning_of
from models.capacity.segments import CycleSegment, CycleSegmenter
from models.capacity.sensor_gain import gain_sd
from models.capacity.soc_filter import SENSOR, SocFilter
from models.capacity.trace import Trace, Vector
from models.capacity.trend_feed import TrendFeed
from models.capacity.use_path import use_points
from models.cycles.episode import CUT_OFF, Episode
from models.observation import Observation
from models.reason import Reason
from models.state import State
from models.stress import UsePoint
from models.units import DAY_S


class CapacityEstimator:
    def __init__(self, battery: Battery, model: Model) -> None:
        part = model.data(PART, CapacityModel) or CapacityModel({})
        self._chemistry = part.chemistries.get(battery.chemistry or "", ChemistryModel())
        self._battery = battery
        self._ocv = OcvTable(self._chemistry.curve, battery)
        self._cell = CellModel(battery, self._ocv)
        self._narx = Narx(battery, model, self._chemistry)
        self._state = EstimatorState(meaning_of(battery))
        self._segmenter = CycleSegmenter(battery, Trace.blank())
        self._fusion = Fusion(SocFilter.prior(battery, self._ocv))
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

    @property
    def throughput_ah(self) -> float:
        return self._state.earlier_out_ah + float(self._segmenter.trace.out_ah.max(initial=0.0))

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
            saved = from_format_1(saved, SocFilter.prior(self._battery, self._ocv))
        state = msgspec.convert(saved["state"], EstimatorState)
        self._segmenter.trace = Trace(**saved["trace"])
        if state.meaning != self._state.meaning:
            self._state.cycles, self._state.earlier_out_ah = state.cycles, state.earlier_out_ah
            return
        self._state, self._narx.previous_ah = state, state.narx_ah
        filters = (SocFilter(**each).copy() for each in saved["filters"])
        self._fusion = Fusion(next(filters), next(filters, None), state.fusion)

    def forget_capacity(self) -> None:
        """The battery has been changed. The cycle count and the sensor's calibration are kept."""
        prior = SocFilter.prior(self._battery, self._ocv)
        prior.adopt(self._fusion.steady, SENSOR)
        self._fusion, self._narx.previous_ah = Fusion(prior), None
        self._state.trend, self._state.since_full.count = TrendFeed(), None

    def follow(self, earlier: "CapacityEstimator") -> None:
        """Count on from an estimator of this battery's older logs, and take it over if surer."""
        state, before = self._state, earlier._state
        state.cycles.total += before.cycles.total
        state.cycles.at_full += before.cycles.total
        state.earlier_out_ah += earlier.throughput_ah
        steady = earlier._fusion.steady.copy()
        steady.widen(FILTER.fade_sd_a_day * math.sqrt(abs(state.time_s - before.time_s) / DAY_S))
        if before.meaning == state.meaning and steady.capacity_sd < self._fusion.steady.capacity_sd:
            steady.lost = 1.0
            self._fusion = Fusion(steady, None, earlier._fusion.state)
            state.trend, state.conditions = before.trend, before.conditions

    def update(self, episode: Episode, *, trusted: bool = True) -> CapacityReport | None:
        """Readings that are not `trusted` count cycles, and teach nothing."""
        state, steady = self._state, self._fusion.steady
        self.segment, self.path = None, []
        new = self._segmenter.add(episode.points)
        if not len(new):
            return None
        state.time_s = episode.time_s
        path = self._run_filter(new, episode) if trusted else self._fusion.skip(len(new) - 1)
        self.path = use_points(new, path, steady.full_soc, self._battery.cells, episode.time_s)
        if episode.ended == "overflow":
            return None

        use, outcome = self._segmenter.trace, Outcome()
        if not episode.discharging:
            discharged = episode.ended in ("empty", "discharge")
            self.segment = self._segmenter.cut(discharged=discharged)
            # The charge after a count adds nothing, and a cycled battery has one message a cycle.
            is_stale = state.cycles.just_emptied and not discharged
            count = state.cycles.add(self.segment, state.since_full, self._battery, steady)
            if not trusted:
                state.since_full.count = None
            elif not is_stale:
                end_soc = float(path[-1, 0]) if new.marks[1:][-1:].sum() & CUT_OFF else 0.0
                outcome = self._weigh(self.segment, episode, count, end_soc)
            if self.segment.charge:
                state.factors |= charge_factors(self.segment.charge, self._battery)
        return self._report(outcome, use) if outcome.source or episode.ended != "end" else None

    def _run_filter(self, new: Trace, episode: Episode) -> Vector:
        state, fusion = self._state, self._fusion
        if episode.step_a2:
            state.step_va = FILTER.step_memory * state.step_va + episode.step_va
            state.step_a2 = FILTER.step_memory * state.step_a2 + episode.step_a2
            ohm = episode.step_va / episode.step_a2 / self._battery.cells / coldness(new).mean()
            for each in (fusion.steady, fusion.probe):
                each.measure(states.RESISTANCE, ohm, FILTER.cell_sd * ohm)
        state.bms.add(new)
        state.factors |= state.round_trip.follow(new, self._battery.rated_ah)
        days = float(new.clock_s[-1] - new.clock_s[0]) / DAY_S
        return fusion.run(self._cell.steps(new, state.cell, fusion.steady), self._cell.curve, days)

    def _weigh(
        self, segment: CycleSegment, episode: Episode, count: Count | None, end_soc: float
    ) -> Outcome:
        state, fusion, leg = self._state, self._fusion, segment.discharge
        if segment.sprang_back is not None:
            fusion.state.gate.sprang_back = segment.sprang_back
        full_soc = state.since_full.usual_full_soc(fusion.steady.full_soc, self._ocv)
        state.trend.redefined *= fusion.move_full(full_soc)
        network = self._narx.read(segment.charge, leg, episode, fusion.steady, self.cell_ohm)
        narx_ah = network.capacity_ah if network else None
        if self._chemistry.simulated and fusion.state.capacity_ah:
            network = None  # It knows no more of a real cell than the filter does by now.
        if leg and leg.ends_empty:
            outcome = self._weigh_emptying(leg, count, network, end_soc)
        else:
            outcome = fusion.take_partial(network, state.cycles.total)
        return replace(outcome, narx_ah=narx_ah)

    def _weigh_emptying(
        self, leg: Trace, count: Count | None, network: CapacityMeasurement | None, end_soc: float
    ) -> Outcome:
        """Cold and load cut short only a discharge that ends under load at empty."""
        state, fusion, battery = self._state, self._fusion, self._battery
        cycle, since_full = state.cycles.total, state.since_full
        condition = Condition(leg.mean_load_a() / battery.rated_ah, leg.coldest_c())
        factor, sd = state.conditions.correction(condition, float(leg.elapsed_s[-1]))
        cause = reasons.unusual(condition, state.conditions.usual, battery)
        counted = count and since_full.measurement(fusion.steady, self._ocv, battery, end_soc)
        if not (count and counted):
            if sd > CONDITIONS.partial_sd:
                return replace(fusion.discard_episode("conditions"), cause=cause)
            return fusion.take_partial(network and network.scaled(factor, sd), cycle)
        if fusion.state.capacity_ah and since_full.is_overcharged(
            fusion.steady.full_soc, self._ocv
        ):
            return replace(fusion.discard_episode("overcharged"), measured_ah=-count.net_ah)

        usual = sd <= CONDITIONS.usual_sd
        outcome = fusion.take_count(counted.scaled(factor, sd), cycle, battery, usual=usual)
        if outcome.source:
            state.conditions.learn(condition, counted.capacity_ah, cycle)
        # Under other conditions the battery delivers another charge, which the sd must allow for.
        off_usual = bool(outcome.source) and not usual
        off_usual_sd = off_usual * (counted.capacity_ah / fusion.steady.capacity_ah - 1) / 2
        return replace(outcome, cause=cause, measured_ah=-count.net_ah, off_usual_sd=off_usual_sd)

    def _report(self, outcome: Outcome, use: Trace) -> CapacityReport:
        state, battery, steady = self._state, self._battery, self._fusion.steady
        capacity_ah = self._fusion.state.capacity_ah
        sd = math.hypot(steady.capacity_sd, gain_sd(steady, use, battery.rated_ah))
        resistance_ohm = self.cell_ohm and self.cell_ohm * battery.cells
        factors, state.factors = state.factors, {}
        if outcome.source and battery.profile.has_plateau:
            factors |= landmark_factors(steady)
        if resistance_ohm:
            factors["resistance_ohm"] = resistance_ohm
        return CapacityReport(
            cycle=state.cycles.total,
            capacity_ah=capacity_ah,
            capacity_sd_ah=capacity_ah and capacity_ah * math.hypot(sd, outcome.off_usual_sd),
            capacity_source=outcome.source,
            narx_capacity_ah=outcome.narx_ah,
            measured_ah=outcome.measured_ah,
            throughput_ah=self.throughput_ah,
            resistance_ohm=resistance_ohm,
            bms_implied_capacity_ah=state.bms.capacity_ah,
            factors=factors,
            reason=self._reason(outcome, use, sd),
            observation=self._observation(outcome, sd, factors),
        )

    def _reason(self, outcome: Outcome, use: Trace, sd: float) -> Reason | None:
        battery = self._battery
        found = reasons.above_rated(self._fusion.state.capacity_ah or 0.0, sd, battery)
        if not outcome.source:
            found.append(reasons.explain(outcome.shortfall, outcome.cause, use, battery, self._ocv))
        if outcome.narx_ah is None:
            found += [Reason("no_network", note) for note in self.notes]
        return Reason(found[0].code, " ".join(each.text for each in found)) if found else None

    def _observation(
        self, outcome: Outcome, sd: float, factors: dict[str, float]
    ) -> Observation | None:
        reading, state = outcome.for_trend, self._state
        if reading is None:
            return None
        return Observation(
            cycle=state.cycles.total,
            capacity_ah=reading.capacity_ah,
            sd_ah=math.hypot(reading.noise_sd, state.conditions.seasonal_sd) * reading.capacity_ah,
            time_s=state.time_s,
            factors=factors,
            shared_sd_ah=sd * reading.capacity_ah,
            recalibrated=state.trend.recalibration(self._fusion.steady, stepped=outcome.stepped),
            # Counts are sure enough for the trend to judge, and it waits out a run of short ones.
            stepped=outcome.stepped and outcome.source == "voltage",
        )
