"""One cell under test: its truth, a paper's way to start a filter on it, and the blind way."""

import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from models.battery import Battery, describe_battery
from models.bundle import Model
from models.cycles.reading import Reading
from models.errors import ModelError
from models.evaluation.papers.results import Panel, PaperRow, PlotLine, rmse, row
from models.finding import Finding
from models.forecast.interface import Forecaster
from models.forecast.papers.crossing import NoForecastError, ThresholdCrossing
from models.forecast.papers.fade_start import FadeStart, start_from_law
from models.forecast.papers.history import CapacitySeries, HistoryMethod
from models.forecast.predictor import RulPredictor
from models.forecast.registry import forecaster_factory
from models.kernels.jit import Floats
from models.observation import ForecastInput, Observation
from models.training.cells import FadeCurve
from models.training.fade_prior import train_fade_prior

NASA_CELLS = ("B0005", "B0006", "B0007", "B0018")
NASA_RATED_AH = 2.0
CALCE_CELLS = ("A12", "A8", "A5", "A3")
LOGGED_CELLS = ("B0005", "B0006", "B0007")
_ROWS = dict(zip(NASA_CELLS + CALCE_CELLS, (168, 168, 168, 132, 311, 163, 223, 85), strict=True))

LookAhead = Callable[[CapacitySeries, FadeStart, float, np.random.Generator], ThresholdCrossing]


@dataclass(frozen=True)
class PaperData:
    capacity_ah: Mapping[str, Floats]
    """By cell. The papers number cycles by row, from 1."""
    read_log: Callable[[str], Sequence[Reading]]

    def __post_init__(self) -> None:
        for name, rows in _ROWS.items():
            if (found := len(self.capacity_ah[name])) != rows:
                raise ModelError(f"{name}'s table has {found} rows, but the papers' has {rows}")


class NoiseSettings(NamedTuple):
    """What a paper leaves out. The first two are factors on what the product would use."""

    prior_factor: float
    process_factor: float
    measurement_sd_ah: float


class LifeEstimate(NamedTuple):
    """The cycles at which life is forecast to end (inf for none), and the curve behind them."""

    end: float
    earliest: float
    latest: float
    crossing: ThresholdCrossing | None = None

    @classmethod
    def of(cls, crossing: ThresholdCrossing) -> "LifeEstimate":
        return cls(crossing.end, crossing.earliest, crossing.latest, crossing)


@dataclass(frozen=True, eq=False)
class PaperTrial:
    name: str
    capacity_ah: Floats
    battery: Battery
    training_cells: Mapping[str, Floats]
    """The cells that a blind forecast may learn from."""

    @cached_property
    def cycles(self) -> Floats:
        return np.arange(1.0, len(self.capacity_ah) + 1)

    @property
    def threshold(self) -> float:
        return self.battery.eol_ah / self.battery.rated_ah

    @cached_property
    def life(self) -> int:
        """The first cycle below the threshold."""
        below = np.flatnonzero(self.capacity_ah < self.battery.eol_ah)
        if not len(below):
            raise ModelError(f"{self.name} never falls below {self.battery.eol_ah:g} Ah")
        return int(below[0]) + 1

    @property
    def extent(self) -> int:
        """A little past the end of life: as far as a curve is fitted or drawn."""
        return round(1.15 * self.life)

    @cached_property
    def blind_model(self) -> Model:
        curves = [
            FadeCurve(name, self.battery, np.arange(1.0, len(capacity) + 1), capacity)
            for name, capacity in self.training_cells.items()
        ]
        return Model("blind", train_fade_prior(curves, None, 0))

    def seen(self, cycle: int) -> CapacitySeries:
        return CapacitySeries(self.cycles[:cycle], self.capacity_ah[:cycle] / self.battery.rated_ah)

    def start(
        self, law_ah: Sequence[float] | Floats, cycle: int, noises: NoiseSettings
    ) -> FadeStart:
        rated_ah = self.battery.rated_ah
        law = np.divide(law_ah, [rated_ah, 1.0, rated_ah, 1.0])
        usual = start_from_law(law, self.seen(cycle), self.threshold)
        return FadeStart(
            law,
            noises.prior_factor * usual.prior_sd,
            noises.process_factor * usual.process_sd,
            noises.measurement_sd_ah / rated_ah,
        )

    def blind(
        self, method: str, seed: int, starts: Iterable[int], curves: bool = True
    ) -> list[LifeEstimate]:
        """What the daemon would say at each start, with a model of the training cells alone."""
        made: list[Forecaster] = []

        def make(battery: Battery, model: Model, seed: int) -> Forecaster:
            made.append(forecaster_factory(method)(battery, model, seed))
            return made[-1]

        predictor = RulPredictor(self.battery, self.blind_model, make, seed)
        estimates, fed = [], 0
        for start in starts:
            for cycle in range(fed + 1, start + 1):
                self._feed(predictor, cycle)
            fed, said = start, predictor.prognosis()
            end, earliest, latest = (
                math.inf if left is None else start + left
                for left in (said.rul_cycles, said.rul_low_cycles, said.rul_high_cycles)
            )
            estimates.append(
                LifeEstimate(end, earliest, latest, _crossing_of(made[-1]) if curves else None)
            )
        return estimates

    def blind_regenerations(self, seed: int) -> tuple[set[int], set[int]]:
        """The cycles at which the daemon would raise its regeneration alarm, and have it on."""
        predictor = RulPredictor(self.battery, self.blind_model, "pf", seed)
        raised, active = set(), set()
        for cycle in range(1, len(self.cycles) + 1):
            if any(f.kind == "regeneration" and f.active for f in self._feed(predictor, cycle)):
                raised.add(cycle)
            if predictor.prognosis().regenerating:
                active.add(cycle)
        return raised, active

    def miss(self, estimate: LifeEstimate) -> float:
        """Forecast less true life. The papers count whole cycles: the first one below."""
        return float(np.ceil(estimate.end)) - self.life

    def errors(self, estimates: Iterable[LifeEstimate]) -> list[float]:
        return [abs(self.miss(estimate)) for estimate in estimates]

    def capacity_errors(self, estimates: Iterable[LifeEstimate], start: int) -> list[float]:
        """The RMSE in Ah from the start to the end of life, of each estimate that has a curve."""
        ahead = slice(start, self.life)
        return [
            rmse(self._expected_ah(estimate.crossing)[ahead] - self.capacity_ah[ahead])
            for estimate in estimates
            if estimate.crossing is not None
        ]

    def interval_rows(
        self,
        label: str,
        start: int,
        published: Sequence[float | None],
        *columns: Sequence[LifeEstimate],
    ) -> list[PaperRow]:
        lows = ([estimate.earliest - start for estimate in column] for column in columns)
        highs = ([estimate.latest - start for estimate in column] for column in columns)
        return [
            row(f"{label}: 95 % low", published[0], *lows, better=0),
            row(f"{label}: 95 % high", published[1], *highs, better=0),
        ]

    def panel(
        self, paper: str, method: str, own: LifeEstimate, blind: LifeEstimate, start: int
    ) -> Panel:
        lines = [PlotLine("measured", self.cycles[: self.extent], self.capacity_ah[: self.extent])]
        ahead = slice(start - 1, self.extent)
        for label, estimate in ((f"{method}, own set-up", own), (f"{method}, blind", blind)):
            if estimate.crossing is not None:
                expected_ah = self._expected_ah(estimate.crossing)
                lines.append(PlotLine(label, self.cycles[ahead], expected_ah[ahead]))
        title = f"{paper}: {self.name} from cycle {start}"
        return Panel(title, "cycle", "capacity (Ah)", lines, threshold=self.battery.eol_ah)

    def _feed(self, predictor: RulPredictor, cycle: int) -> list[Finding]:
        predictor.note_use(ForecastInput(None, float(cycle), None))
        return predictor.observe(Observation(float(cycle), float(self.capacity_ah[cycle - 1])))

    def _expected_ah(self, crossing: ThresholdCrossing) -> Floats:
        return self.battery.rated_ah * np.interp(self.cycles, crossing.cycles, crossing.soh)


def nasa_trial(data: PaperData, name: str, eol_ah: float) -> PaperTrial:
    battery = describe_battery(NASA_RATED_AH, eol_ah=eol_ah, chemistry="lco")
    training_cells = {other: data.capacity_ah[other] for other in NASA_CELLS if other != name}
    return PaperTrial(name, data.capacity_ah[name], battery, training_cells)


def _crossing_of(forecaster: Forecaster) -> ThresholdCrossing | None:
    try:
        return forecaster.crossing() if isinstance(forecaster, HistoryMethod) else None
    except NoForecastError:
        return None
