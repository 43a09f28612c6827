"""The one narrow call for the once-a-cycle work. It imports no numpy, so the daemon can make it."""

from collections.abc import Callable

from msgspec import Struct

from edge.pipeline.messages import Health
from edge.pipeline.settings import MonitorSettings
from firmware_bridge.sample import BmsReport
from models.cycles.episode import Episode
from models.diagnostics.cell_balance import CellDiagnosis
from models.finding import Finding
from models.observation import ForecastInput


class Snapshot(Struct, frozen=True, kw_only=True):
    """What the sample path adds to a `health` message."""

    time_s: float | None
    """As the message will give it."""
    bms: BmsReport = BmsReport()
    cell_spread_v: float | None = None
    cells: CellDiagnosis = CellDiagnosis()
    sensor_fault: bool = False


class ClosedEpisode(Snapshot, frozen=True, kw_only=True):
    """An episode, with the snapshot taken as it closed."""

    time_s: float
    episode: Episode


class Job(Struct, frozen=True, kw_only=True, tag=True):
    settings: MonitorSettings
    state: bytes | None
    """The last result's; None for a new battery."""
    closed: ClosedEpisode
    history: list[ForecastInput] | None = None


class Restatement(Struct, frozen=True, kw_only=True, tag=True):
    """Asks for a battery's newest `health` again, under settings with another model."""

    settings: MonitorSettings
    history: list[ForecastInput]
    latest: Health | None


class Result(Struct, frozen=True, kw_only=True):
    state: bytes | None
    health: Health | None = None
    forecast_input: ForecastInput | None = None
    findings: list[Finding] = []
    notes: list[str] = []
    """What a user should know about the set-up, such as a network that does not fit."""
    wants_history: bool = False
    """Nothing was done: the forecast must be rebuilt, so send the job again with the history."""
    fault: str | None = None
    """The traceback of a step that failed on this episode, and would fail again."""


Analyse = Callable[[Job], Result]
"""The result depends on the job alone, so a call that raised can be made again."""

Join = Callable[[MonitorSettings, bytes | None, bytes | None], bytes]
"""Makes one state from those of an earlier and a later stretch of a battery's life."""
