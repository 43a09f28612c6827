"""What a user can say about a file that the file does not say itself."""

from collections.abc import Callable
from dataclasses import dataclass
from datetime import tzinfo

Warn = Callable[[str], None]
Progress = Callable[[float], None]
"""Takes the share of the input that has been read, from 0 to 1."""


def ignore(_value: object) -> None:
    """The `Warn` or `Progress` of a caller that does not want to know."""


@dataclass(frozen=True, kw_only=True)
class LogOptions:
    """A field is None when the file's own evidence is to decide. Each is a flag of that name."""

    time_column: str | None = None
    voltage_column: str | None = None
    current_column: str | None = None
    power_column: str | None = None
    temperature_column: str | None = None
    state_column: str | None = None
    cycle_column: str | None = None
    capacity_column: str | None = None
    time_unit: str | None = None
    voltage_unit: str | None = None
    current_unit: str | None = None
    power_unit: str | None = None
    temperature_unit: str | None = None
    capacity_unit: str | None = None
    current_sign: str | None = None
    """`charge-positive` or `discharge-positive`."""
    date_order: str | None = None
    """`dmy`, `mdy` or `ymd`."""
    time_format: str | None = None
    """As `strptime` takes it."""
    time_zone: tzinfo | None = None
    """Of the dates that name none."""
    instance: str | None = None
    """Which battery, in a log whose rows are of several in turn."""
    decimal: str | None = None
    """`point` or `comma`."""
    sheet: str | None = None
    rated_ah: float | None = None
    """Evidence for a unit that the file leaves out."""

    def column(self, role: str) -> str | None:
        return getattr(self, f"{role}_column", None)

    def unit(self, quantity: str) -> str | None:
        return getattr(self, f"{quantity}_unit", None)


AS_WRITTEN = LogOptions()
