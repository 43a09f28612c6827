"""Everything that a report says about one battery."""

from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from itertools import groupby
from typing import Self, TypeVar

from msgspec import Struct

from edge.pipeline.messages import Alarm, Health, Message

_MOST_POINTS = 600
_MOST_ALARMS = 12

T = TypeVar("T")


class Point(Struct, frozen=True, gc=False):
    """What the plots need of a `health` message."""

    cycle: float
    capacity_ah: float | None
    """None unless it is a new estimate."""
    life: float | None
    """The cycle at which the life was then forecast to end; also its bounds."""
    life_low: float | None
    life_high: float | None
    cell_spread_v: float | None
    resistance_ohm: float | None

    @classmethod
    def of(cls, health: Health) -> Self:
        def cycle_after(left: float | None) -> float | None:
            return None if left is None or health.status == "end_of_life" else health.cycle + left

        return cls(
            health.cycle,
            health.capacity_ah if health.capacity_source else None,
            cycle_after(health.rul_cycles),
            cycle_after(health.rul_low_cycles),
            cycle_after(health.rul_high_cycles),
            health.cell_spread_v,
            health.resistance_ohm,
        )


@dataclass(frozen=True)
class BatteryReport:
    """Its size is bounded however long the history is, so that a thousand fit in memory."""

    name: str
    source: str
    """Where the record came from, in words that follow "in"."""
    latest: Health | None
    first_time: float | None
    estimates: int
    """How many messages brought a new capacity estimate."""
    methods: Mapping[str, int]
    """Those, by `capacity_source`."""
    points: Sequence[Point]
    set_aside: Sequence[tuple[float, float]]
    """The cycle and charge of discharges that were measured but are no evidence of fade."""
    regenerations: Sequence[tuple[float, float]]
    """The first and last cycle of each."""
    active_alarms: Sequence[Alarm]
    recent_alarms: Sequence[Alarm]
    """The latest starts of every kind but regeneration, which the plot shows."""
    left_out: Mapping[str, int]
    """Rows and samples, by the code of their reason."""
    without_estimate: Mapping[str, int]
    """Messages that brought no estimate, by their reason."""
    notes: Sequence[str]

    @classmethod
    def of(
        cls,
        name: str,
        source: str,
        messages: Iterable[Message],
        left_out: Mapping[str, int],
        notes: Sequence[str] = (),
    ) -> Self:
        """`left_out` and `notes` may be filled while `messages` is read."""
        everything = list(messages)
        healths = [each for each in everything if isinstance(each, Health)]
        alarms = [each for each in everything if isinstance(each, Alarm)]
        estimates = [each for each in healths if each.capacity_source]
        others = [each for each in healths if not each.capacity_source]
        starts = [alarm for alarm in alarms if alarm.active and alarm.kind != "regeneration"]
        return cls(
            name=name,
            source=source,
            latest=healths[-1] if healths else None,
            first_time=healths[0].time if healths else None,
            estimates=len(estimates),
            methods=Counter(str(each.capacity_source) for each in estimates),
            points=list(map(Point.of, _worth_plotting(healths))),
            set_aside=thinned(
                [(each.cycle, each.measured_ah) for each in others if each.measured_ah is not None],
                _MOST_POINTS,
            ),
            regenerations=_regenerations(healths),
            active_alarms=[last for last in {a.kind: a for a in alarms}.values() if last.active],
            recent_alarms=starts[-_MOST_ALARMS:],
            left_out=dict(left_out),
            without_estimate=Counter(_first_sentence(each.reason) for each in others),
            notes=list(notes),
        )


def thinned(items: Sequence[T], most: int) -> list[T]:
    """Evenly spaced items, with the first and the last."""
    if len(items) <= most:
        return list(items)
    return [items[round(place * (len(items) - 1) / (most - 1))] for place in range(most)]


def _worth_plotting(healths: Sequence[Health]) -> list[Health]:
    """Rare estimates must not be thinned away among the daily messages."""
    kinds = (
        [place for place, each in enumerate(healths) if bool(each.capacity_source) == new]
        for new in (True, False)
    )
    places = sorted(place for kind in kinds for place in thinned(kind, _MOST_POINTS))
    return [healths[place] for place in places]


def _regenerations(healths: Sequence[Health]) -> list[tuple[float, float]]:
    runs = (list(run) for on, run in groupby(healths, lambda each: each.regenerating) if on)
    return [(run[0].cycle, run[-1].cycle) for run in runs]


def _first_sentence(reason: str | None) -> str:
    return (reason or "No reason was given").partition(". ")[0].removesuffix(".") + "."
