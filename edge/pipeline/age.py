"""A battery's time in service."""

from collections.abc import Iterable

from msgspec.structs import replace

from edge.pipeline.jobs import MonitorSettings
from firmware_bridge.sample import is_unix_time
from models.battery import Battery
from models.cycles.stress import DAY_S
from models.observation import ForecastInput
from models.rating import rescaled


def service_start_s(battery: Battery, first_s: float, clock_offset_s: float = 0.0) -> float:
    """When it entered service, on the clock of its first reading.

    `installed` can be placed only on a clock that the offset turns into Unix time.
    """
    if battery.installed_s is None or not is_unix_time(first_s + clock_offset_s):
        return first_s
    return battery.installed_s - clock_offset_s


def restated(
    history: Iterable[ForecastInput],
    settings: MonitorSettings,
    start_s: float,
    clock_offset_s: float,
) -> list[ForecastInput]:
    """A history by today's settings: `installed` or a change may have been recorded since."""
    return [
        replace(
            rescaled(step, settings.changes, clock_offset_s),
            age_days=age_days(step.time_s, start_s),
        )
        for step in history
    ]


def age_days(time_s: float | None, start_s: float | None) -> float | None:
    return None if time_s is None or start_s is None else max(time_s - start_s, 0.0) / DAY_S
