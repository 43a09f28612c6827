"""A battery's time in service."""

from firmware_bridge.sample import is_unix_time
from models.battery import Battery
from models.cycles.stress import DAY_S


def service_start_s(battery: Battery, first_s: float, clock_offset_s: float = 0.0) -> float:
    """When it entered service, on the clock of its first reading.

    `installed` can be placed only on a clock that the offset turns into Unix time.
    """
    if battery.installed_s is None or not is_unix_time(first_s + clock_offset_s):
        return first_s
    return battery.installed_s - clock_offset_s


def age_days(time_s: float | None, start_s: float | None) -> float | None:
    return None if time_s is None or start_s is None else max(time_s - start_s, 0.0) / DAY_S
