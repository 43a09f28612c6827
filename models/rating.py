"""A battery's rating through time: a module added, or a cell replaced, on a known date.

From that date the battery is judged against its new rating. What was measured before it is scaled
to that rating, so the forecast keeps what it has learnt of the rate of fade.
"""

from collections.abc import Iterable, Sequence
from datetime import date

from msgspec import Struct
from msgspec.structs import replace

from models.battery import Battery, describe_battery
from models.errors import ModelError
from models.observation import ForecastInput
from models.units import day_start_s

MAX_CHANGES = 100


class RatingChange(Struct, frozen=True):
    time_s: float
    """The start of its day, in Unix time."""
    before_ah: float
    rated_ah: float
    note: str = ""


def describe_changes(
    battery: Battery, changes: Iterable[tuple[date, float, str]]
) -> tuple[RatingChange, ...]:
    """From each one's day, new rating and note, in any order. Raises `ModelError`."""
    described: list[RatingChange] = []
    for day, rated_ah, note in sorted(changes):
        time_s = day_start_s(day)
        try:
            describe_battery(rated_ah)
        except ModelError as error:
            raise ModelError(f"the change of {day}: {error}") from error
        if battery.installed_s is not None and time_s < battery.installed_s:
            raise ModelError(f"the change of {day} comes before the battery was installed")
        if described and described[-1].time_s == time_s:
            raise ModelError(f"two changes are dated {day}: give the rating after both, once")
        if len(described) == MAX_CHANGES:
            raise ModelError(f"too many changes; the limit is {MAX_CHANGES}")
        before_ah = described[-1].rated_ah if described else battery.rated_ah
        described.append(RatingChange(time_s, before_ah, float(rated_ah), note))
    return tuple(described)


def rerated(battery: Battery, rated_ah: float) -> Battery:
    """End of life stays at the same share of the rating."""
    return replace(battery, rated_ah=rated_ah, eol_ah=battery.eol_ah * rated_ah / battery.rated_ah)


def rescaled(
    step: ForecastInput, changes: Sequence[RatingChange], clock_offset_s: float = 0.0
) -> ForecastInput:
    """As if the battery had had the last change's rating all along."""
    seen, time_s = step.observation, (step.time_s or 0.0) + clock_offset_s
    later = [change for change in changes if change.time_s > time_s]
    if seen is None or not later:
        return step
    factor = later[-1].rated_ah / later[0].before_ah
    scaled = replace(
        seen,
        capacity_ah=seen.capacity_ah * factor,
        sd_ah=seen.sd_ah and seen.sd_ah * factor,
        shared_sd_ah=seen.shared_sd_ah * factor,
    )
    return replace(step, observation=scaled)
