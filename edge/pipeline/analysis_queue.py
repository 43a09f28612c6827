"""Holds a monitor's closed episodes until each has been analysed, and the analysis's state."""

from collections.abc import Callable, Iterable, Iterator

import msgspec
from msgspec import Struct, field
from msgspec.structs import replace

from edge.pipeline.jobs import Analyse, ClosedEpisode, Job, Join, Result
from edge.pipeline.settings import MonitorSettings
from models.observation import ForecastInput
from models.stress import StressCounter, StressTotals

MAX_WAITING_EPISODES = 500


class AnalysisError(RuntimeError):
    """A step of the analysis failed on one episode. The monitor goes on without that step."""


class _Analysed(Struct):
    state: bytes | None = None
    waiting: list[ClosedEpisode] = []


class _CountedStress(Struct):
    """The one part of the `Analyst`'s state that can be read without numpy."""

    stress: StressCounter = field(default_factory=StressCounter)


def saved_stress(saved: bytes) -> StressTotals:
    """From what `AnalysisQueue.save` gave."""
    state = msgspec.msgpack.decode(saved, type=_Analysed).state
    counted = msgspec.msgpack.decode(state, type=_CountedStress) if state else _CountedStress()
    return counted.stress.totals


class AnalysisQueue:
    def __init__(
        self,
        settings: MonitorSettings,
        analyse: Analyse,
        saved: bytes | None,
        history: Callable[[], Iterable[ForecastInput]],
        on_failure: Callable[[Exception], None],
        on_drop: Callable[[str], None],
    ) -> None:
        self._settings, self._analyse, self._history = settings, analyse, history
        self._on_failure, self._on_drop = on_failure, on_drop
        self._analysed = msgspec.msgpack.decode(saved, type=_Analysed) if saved else _Analysed()
        self._packed = saved

    def __len__(self) -> int:
        return len(self._analysed.waiting)

    def add(self, closed: ClosedEpisode) -> None:
        self._analysed.waiting.append(closed)
        self._packed = None
        if len(self) > MAX_WAITING_EPISODES:
            del self._analysed.waiting[0]
            self._on_drop("episode that waited too long for its analysis")

    def results(self) -> Iterator[tuple[ClosedEpisode, Result]]:
        """Of the waiting episodes in turn, until a call fails."""
        while waiting := self._analysed.waiting:
            try:
                result = self._call(waiting[0])
            except Exception as error:
                self._on_failure(error)
                return
            if result.fault is not None:
                self._on_drop("episode on which the analysis failed")
                self._on_failure(AnalysisError(result.fault))
            self._analysed.state, self._packed = result.state, None
            yield waiting.pop(0), result

    def follow(self, earlier: "AnalysisQueue", settings: MonitorSettings, join: Join) -> None:
        self._analysed.state = join(settings, earlier._analysed.state, self._analysed.state)
        self._packed = None

    def save(self) -> bytes:
        """The same object until an episode changes it."""
        if self._packed is None:
            self._packed = msgspec.msgpack.encode(self._analysed)
        return self._packed

    def _call(self, closed: ClosedEpisode) -> Result:
        settings = self._settings.as_of(closed.time_s)
        job = Job(settings=settings, state=self._analysed.state, closed=closed)
        result = self._analyse(job)
        if result.wants_history:
            result = self._analyse(replace(job, history=list(self._history())))
        return result
