"""What a user can say about a file that the file does not say itself."""

from collections.abc import Callable
from dataclasses import dataclass

Warn = Callable[[str], None]
Progress = Callable[[float], None]
"""Takes the share of the input that has been read, from 0 to 1."""


def ignore(_value: object) -> None:
    """The `Warn` or `Progress` of a caller that does not want to know."""


@dataclass(frozen=True, kw_only=True)
class LogOptions:
    """Each field is None when the file's own evidence is to decide."""

    time_column: str | None = None
    voltage_column: str | None = None
    current_column: str | None = None
    temperature_column: str | None = None


AS_WRITTEN = LogOptions()
