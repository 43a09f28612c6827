"""A whole life of capacities in fixed memory, summed into bins that widen with age."""

import math

import msgspec
import numpy as np
from msgspec import Struct

from models.battery import Battery
from models.degradation.trend import progress_of
from models.forecast.fleet.bins import add_to_bin, read_bins
from models.forecast.fleet.factors import FactorHistory
from models.forecast.fleet.moment import GROUP_LEVEL, GROUP_WEIGHT, BatteryMoment, FadeSummary
from models.forecast.fleet.use_record import Clocks, StressLaw, UseRecord
from models.observation import ForecastInput, Observation
from models.state import State
from models.stats import clamp

_BINS = 1024
_BIN_GROWTH = 0.01
"""A bin is one cycle wide plus this share of the history, so they last 2.8 million cycles."""
_KINK_OF_NOISE = 0.579
"""The mean of `_NoiseMeter`'s measure on white noise of sd 1."""


class RecordParameters(Struct, frozen=True, kw_only=True):
    """All are levels, but for the counts."""

    good_sd: float = 0.002
    """An estimate with this error counts half as much as an exact one."""
    least_noise: float = 2e-4
    first_noise: float = 0.002
    """Assumed until the estimates show their own."""
    shared_share: float = 0.45
    shared_share_count: float = 15.0
    """The error that neighbours are assumed to share, over their sd, and its worth in bins."""
    least_shared_share: float = 0.15
    most_shared_share: float = 2.0
    least_own_level: float = 0.9
    """A record that began below this, and then jumped up, was of a part of the rated battery."""


_RECORD = RecordParameters()


class _NoiseMeter(Struct, gc=False):
    """Measures how estimates zigzag. A curve that merely bends between sparse ones does not."""

    last: tuple[float, float] | None = None
    before: tuple[float, float] | None = None
    last_kink: float | None = None
    count: int = 0
    mean_zigzag: float = 0.0

    @property
    def noise(self) -> float:
        assumed = 0.6**self.count
        return assumed * _RECORD.first_noise + (1 - assumed) * self.mean_zigzag

    def add(self, progress: float, level: float, weight: float) -> None:
        if self.last and self.before:
            span = progress - self.before[0]
            along = (self.last[0] - self.before[0]) / span if span > 0 else 0.5
            kink = self.last[1] - self.before[1] - along * (level - self.before[1])
            if self.last_kink is not None:
                zigzag = min(abs(kink), abs(self.last_kink)) if kink * self.last_kink < 0 else 0.0
                zigzag *= math.sqrt(weight) / _KINK_OF_NOISE
                self.count += 1
                if self.count > 7:
                    zigzag = min(zigzag, 6 * self.noise + _RECORD.least_noise)
                self.mean_zigzag += (zigzag - self.mean_zigzag) / self.count
            self.last_kink = kink
        self.before, self.last = self.last, (progress, level)

    def rescale(self, ratio: float) -> None:
        self.before, self.last = (p and (p[0], p[1] * ratio) for p in (self.before, self.last))


class _Tally(Struct, gc=False):
    size_ah: float
    use: UseRecord
    meter: _NoiseMeter
    count: int = 0
    regenerating_count: int = 0
    first_cycle: float = 0.0
    last: Clocks = Clocks()
    progress: float = 0.0
    stated_variance: float = 0.0
    common_sd: float = 0.0
    step_progress: float = 0.0
    step_sd: float = 0.0
    bins_used: int = 0
    newest_slot: int = -1
    factors: FactorHistory = msgspec.field(default_factory=FactorHistory)


class BatteryHistory:
    def __init__(self, battery: Battery, law: StressLaw) -> None:
        self._initial_cycles, self._law = battery.initial_cycles, law
        self._bins = np.zeros((GROUP_WEIGHT + 1, _BINS))
        self._tally = _Tally(battery.rated_ah, UseRecord(), _NoiseMeter())

    def __len__(self) -> int:
        return self._tally.count

    @property
    def use(self) -> UseRecord:
        return self._tally.use

    @property
    def last_cycles(self) -> float:
        """From the start of the record to the last estimate."""
        return self._tally.last.cycles

    def note_use(self, step: ForecastInput) -> None:
        self._tally.use.note(step, self._law)

    def add(self, observation: Observation, regained_ah: float) -> None:
        tally, use, cycle = self._tally, self._tally.use, float(observation.cycle)
        if use.first_cycle is None or cycle - use.first_cycle > use.now.cycles:
            self.note_use(ForecastInput(observation.time_s, cycle, None))
        clocks = use.clocks_at(cycle, observation.time_s)
        if tally.count:
            tally.progress += self._progress_to(clocks)
        else:
            tally.first_cycle = cycle
        level = float(observation.capacity_ah - regained_ah) / tally.size_ah
        sd = float(observation.sd_ah or 0.0) / tally.size_ah
        weight = 1.0 / (1.0 + (sd / _RECORD.good_sd) ** 2)
        tally.count += 1
        tally.regenerating_count += int(regained_ah > 0)
        tally.last, tally.common_sd = clocks, observation.shared_sd_ah / tally.size_ah
        tally.stated_variance += (weight * sd * sd - tally.stated_variance) / tally.count
        tally.meter.add(tally.progress, level, weight)
        tally.factors.add(tally.progress, observation.factors)

        slot = round(math.log1p(tally.progress * _BIN_GROWTH) / _BIN_GROWTH)
        if slot > tally.newest_slot and tally.bins_used < _BINS:
            tally.newest_slot, tally.bins_used = slot, tally.bins_used + 1
        values = (clocks.days, clocks.calendar, clocks.cycling, tally.progress, level, 1.0)
        add_to_bin(self._bins, tally.bins_used - 1, weight, values)

    def shift(self, step_ah: float) -> None:
        """Scale all that went before, so that a lasting jump is not read as fade."""
        tally, summary = self._tally, self.moment().summary
        if summary is None:
            return
        before_ah = max(float(summary.levels[-1]), 0.01) * tally.size_ah
        ratio = max(1 + step_ah / before_ah, 0.01)
        # The battery's size jumps too, unless its rating is already that of the larger battery.
        grown = ratio * min(float(summary.levels[0]) / _RECORD.least_own_level, 1.0)
        grown = ratio if ratio < 1 else max(grown, 1.0)
        tally.size_ah *= grown
        self.rescale(ratio / grown)
        tally.step_progress, tally.step_sd = tally.progress, summary.sd

    def rescale(self, ratio: float) -> None:
        self._bins[GROUP_LEVEL] *= ratio
        self._tally.meter.rescale(ratio)

    def forget_estimates(self) -> None:
        self._bins[:] = 0.0
        self._tally = _Tally(self._tally.size_ah, self._tally.use, _NoiseMeter())

    def moment(self) -> BatteryMoment:
        tally = self._tally
        use = tally.use.past_use(self._initial_cycles, self._law)
        if not tally.count:
            return BatteryMoment(
                use, None, np.zeros((7, 0)), 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, tally.size_ah, 0.0
            )
        measured = tally.meter.noise + _RECORD.least_noise
        noise = max(measured, math.sqrt(tally.stated_variance))
        levels, groups, scatter, weight, excess = read_bins(
            self._bins, tally.bins_used, tally.progress, noise, measured
        )
        last_cycle = (tally.use.first_cycle or 0.0) + tally.last.cycles
        summary = FadeSummary(
            levels=levels,
            first_age=max(tally.first_cycle + self._initial_cycles, 0.0),
            last_age=max(last_cycle + self._initial_cycles, 0.0),
            estimates=tally.count,
            noise=noise,
            scatter=scatter,
            error=noise / math.sqrt(weight),
        )
        return BatteryMoment(
            use=use,
            summary=summary,
            groups=groups,
            progress=tally.progress + self._progress_to(Clocks(*tally.use.now[:4])),
            unmeasured_cycles=tally.use.now.cycles - tally.last.cycles,
            neighbour_sd=_neighbour_sd(summary.sd, excess, tally.bins_used),
            common_sd=tally.common_sd,
            step_progress=tally.step_progress,
            step_sd=tally.step_sd,
            size_ah=tally.size_ah,
            regenerating_share=tally.regenerating_count / tally.count,
            factors=tally.factors.features(tally.progress),
        )

    def save(self) -> State:
        bins = self._bins[:, : self._tally.bins_used].copy()
        return {"tally": msgspec.to_builtins(self._tally), "bins": bins}

    def restore(self, state: State) -> None:
        self._tally = msgspec.convert(state["tally"], _Tally)
        self._bins[:] = 0.0
        self._bins[:, : self._tally.bins_used] = state["bins"]

    def _progress_to(self, clocks: Clocks) -> float:
        last = self._tally.last
        return progress_of(clocks.cycles - last.cycles, clocks.days - last.days)


def _neighbour_sd(sd: float, excess_variance: float, bins: int) -> float:
    """From how much more the bins stray than independent errors would make them."""
    seen = clamp(excess_variance / sd**2, 0.0, _RECORD.most_shared_share**2)
    assumed, worth = _RECORD.shared_share**2, _RECORD.shared_share_count
    share = math.sqrt((bins * seen + worth * assumed) / (bins + worth))
    return sd * max(share, _RECORD.least_shared_share)
