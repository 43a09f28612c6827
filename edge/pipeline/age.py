"""A battery's time in service."""

from collections.abc import Iterable, Sequence

from msgspec.structs import replace

from edge.pipeline.settings import MonitorSettings
from firmware_bridge.sample import is_unix_time
from models.battery import Battery
from models.observation import ForecastInput
from models.rating import rescaled
from models.units import DAY_S


def service_start_s(battery: Battery, first_s: float, clock_offset_s: float = 0.0) -> float:
    """When it entered service, on the clock of its first reading.

    `installed` can be placed only on a clock that the offset turns into Unix time.
    """
    if battery.installed_s is None or not is_unix_time(first_s + clock_offset_s):
        return first_s
    return battery.installed_s - clock_offset_s


def implied_start_s(battery: Battery, step: ForecastInput, clock_offset_s: float) -> float:
    """As `service_start_s`, for a record whose first reading is known only by a step's age."""
    first_s = (step.time_s or 0.0) - (step.age_days or 0.0) * DAY_S
    return service_start_s(battery, first_s, clock_offset_s)


def restated_as_of(
    history: Sequence[ForecastInput], settings: MonitorSettings, time_s: float
) -> list[ForecastInput]:
    """As `restated`, given the time of the message that went with the last step."""
    offset_s = time_s - (history[-1].time_s or 0.0)
    start_s = implied_start_s(settings.battery, history[0], offset_s)
    return restated(history, settings, start_s, offset_s)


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
