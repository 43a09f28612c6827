"""What a monitor is told of its battery, and of the dated changes to it."""

from msgspec import Struct
from msgspec.structs import replace

from models.battery import Battery
from models.bundle import DEFAULT_MODEL
from models.forecast.registry import DEFAULT_METHOD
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
