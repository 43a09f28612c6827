"""Incremental-capacity (dQ/dV) curves of a cell's constant-current discharges, through its life.

Each peak is a phase change of an electrode. Peaks that shrink show lost lithium or lost electrode,
and peaks that shift show rising resistance. Charge is summed in fixed bands of voltage, which needs
no derivative of a noisy signal. A battery in service has no steady discharges, and gives no curves.
"""

import math
from collections import defaultdict
from collections.abc import Iterable, Iterator

from msgspec import Struct

from models.battery import Battery
from models.cycles.reading import Reading


class CurveParameters(Struct, frozen=True):
    band_v: float = 0.02
    plateau_band_v: float = 0.005
    """LFP's peaks are only some tens of mV apart."""
    steady_share: float = 0.03
    """A cycler holds its current this well, and a real load does not."""
    least_depth: float = 0.4
    """Of the rating. A worn cell still delivers this; a pulse or a partial step does not."""
    least_readings: int = 30
    longest_gap_s: float = 900.0
    most_curves: int = 6
    """More cannot be told apart in one plot."""


CURVES = CurveParameters()


class IncrementalCurve(Struct, frozen=True):
    cycle: float
    """Equivalent full cycles before it."""
    current_a: float
    points: list[tuple[float, float]]
    """One cell's voltage, and the Ah delivered for each volt there."""


class CurveRecorder:
    """Keeps evenly spaced curves, with the first and the last, in bounded memory."""

    def __init__(self, battery: Battery) -> None:
        self._battery = battery
        flat = battery.profile.has_plateau
        self._band_v = CURVES.plateau_band_v if flat else CURVES.band_v
        self._kept: list[IncrementalCurve] = []
        self._latest: list[IncrementalCurve] = []
        self._count, self._stride = 0, 1
        self._discharged_ah = 0.0
        self._last: Reading | None = None
        self._start_run(0.0)

    def feed(self, readings: Iterable[Reading]) -> None:
        for reading in readings:
            before, self._last = self._last or reading, reading
            seconds = reading.time_s - before.time_s
            follows_on = 0 <= seconds <= CURVES.longest_gap_s
            ah = max(-reading.current_a, 0.0) * seconds / 3600 if follows_on else 0.0
            self._discharged_ah += ah
            strayed_a = abs(reading.current_a - self._run_a)
            if follows_on and strayed_a < -CURVES.steady_share * self._run_a:
                self._add_step(before.voltage_v, reading.voltage_v, ah)
            else:
                self._end_run()
                self._start_run(reading.current_a)

    def finish(self) -> list[IncrementalCurve]:
        """The curves, oldest first."""
        self._end_run()
        self._start_run(0.0)
        earlier = [curve for curve in self._kept if curve not in self._latest]
        return earlier + self._latest

    def _start_run(self, current_a: float) -> None:
        self._run_a = current_a
        self._run_cycle = self._discharged_ah / self._battery.rated_ah
        self._run_ah: defaultdict[int, float] = defaultdict(float)
        self._run_readings = 0

    def _add_step(self, from_v: float, to_v: float, ah: float) -> None:
        cell_vs = sorted(volts / self._battery.cells for volts in (from_v, to_v))
        if cell_vs[0] > 0 and cell_vs[1] < self._battery.profile.highest_v:
            self._run_readings += 1
            for band, share in _shares(cell_vs[0] / self._band_v, cell_vs[1] / self._band_v):
                self._run_ah[band] += share * ah

    def _end_run(self) -> None:
        if self._run_readings < CURVES.least_readings:
            return
        if sum(self._run_ah.values()) < CURVES.least_depth * self._battery.rated_ah:
            return
        # A curve moves with the current, so only those at the first one's can be compared.
        if self._kept and not math.isclose(self._run_a, self._kept[0].current_a, rel_tol=0.1):
            return
        bands = sorted(self._run_ah.items())
        points = [((band + 0.5) * self._band_v, ah / self._band_v) for band, ah in bands]
        self._latest = [IncrementalCurve(self._run_cycle, self._run_a, points)]
        if self._count % self._stride == 0:
            self._kept += self._latest
            if len(self._kept) >= CURVES.most_curves:
                self._kept, self._stride = self._kept[::2], 2 * self._stride
        self._count += 1


def _shares(low: float, high: float) -> Iterator[tuple[int, float]]:
    """How a step from `low` to `high`, counted in bands, divides among those that it crosses."""
    for band in range(math.floor(low), math.floor(high) + 1):
        yield band, (min(high, band + 1) - max(low, band)) / (high - low) if high > low else 1.0
