"""The one narrow call for the once-a-cycle work. It imports no numpy, so the daemon can make it."""

from collections.abc import Callable

from msgspec import Struct
from msgspec.structs import replace

from edge.pipeline.messages import Health
from firmware_bridge.sample import BmsReport
from models.battery import Battery
from models.bundle import DEFAULT_MODEL
from models.cycles.episode import Episode
from models.diagnostics.cell_balance import CellDiagnosis
from models.finding import Finding
from models.forecast.registry import DEFAULT_METHOD
from models.observation import ForecastInput as ForecastInput
from models.rating import RatingChange, rerated
from models.warranty import WarrantyTerms


class MonitorSettings(Struct, frozen=True, kw_only=True, omit_defaults=True):
    battery: Battery
    model: str = DEFAULT_MODEL
    method: str = DEFAULT_METHOD
    seed: int = 0
    warranty: WarrantyTerms | None = None
    changes: tuple[RatingChange, ...] = ()
    """In order of time. `battery` has the rating from before them, until `as_of` applies them."""

    def changes_by(self, time_s: float | None) -> int:
        """How many have been made by this time of a message."""
        return sum(time_s is not None and change.time_s <= time_s for change in self.changes)

    def after(self, count: int) -> "MonitorSettings":
        """With the first `count` changes applied, and the later ones dropped."""
        made = self.changes[:count]
        battery = rerated(self.battery, made[-1].rated_ah) if made else self.battery
        return replace(self, battery=battery, changes=made)

    def as_of(self, time_s: float | None) -> "MonitorSettings":
        return self.after(self.changes_by(time_s)) if self.changes else self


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
