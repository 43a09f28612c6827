"""Everything that a report says about one battery."""

from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from itertools import groupby
from typing import Self, TypeVar

from msgspec import Struct

from edge.pipeline.bank.monitor import PackShare
from edge.pipeline.messages import Alarm, Health, Message, is_above_rating
from edge.pipeline.settings import MonitorSettings
from edge.views.report.treatment import Treatment
from edge.views.verdict import LifeVerdict, judge
from edge.views.wording import moment
from models.advice import Advice
from models.incremental_capacity import IncrementalCurve
from models.units import DAY_S
from models.warranty import WarrantyStanding, WarrantyVerdict

_MOST_POINTS = 600
_MOST_ALARMS = 12
_MOST_MEASUREMENTS = 24
"""As many as fit on the evidence sheet."""
_LATEST_MEASUREMENTS = 8

T = TypeVar("T")


class Point(Struct, frozen=True, gc=False):
    """What the plots need of a `health` message. Places on the x axis are times, or else cycles."""

    x: float
    cycle: float
    capacity_ah: float | None
    """None unless it is a new estimate."""
    sd_ah: float | None
    set_aside_ah: float | None
    """A discharge that was measured, but is no evidence of fade."""
    rated_ah: float
    eol_ah: float
    bms_ah: float | None
    bms_implied_ah: float | None
    end: float | None
    """Where the life was then forecast to end; also its bounds."""
    end_low: float | None
    end_high: float | None
    cell_spread_v: float | None
    resistance_ohm: float | None

    @classmethod
    def of(cls, health: Health, is_dated: bool) -> Self:
        x, step = place_of(health, is_dated), DAY_S if is_dated else 1.0

        def end(days: float | None, cycles: float | None) -> float | None:
            left = days if is_dated else cycles
            return None if left is None or health.status == "end_of_life" else x + step * left

        return cls(
            x,
            health.cycle,
            health.capacity_ah if health.capacity_source else None,
            health.capacity_sd_ah,
            None if health.capacity_source else health.measured_ah,
            health.rated_ah,
            health.eol_ah,
            health.bms_capacity_ah,
            health.bms_implied_capacity_ah,
            end(health.rul_days, health.rul_cycles),
            end(health.rul_low_days, health.rul_low_cycles),
            end(health.rul_high_days, health.rul_high_cycles),
            health.cell_spread_v,
            health.resistance_ohm,
        )


@dataclass(frozen=True)
class BatteryReport:
    """Its size is bounded however long the history is, so that a thousand fit in memory.

    `of` fills in what the messages tell. A source that knows more adds the fields with defaults.
    """

    name: str
    source: str
    """Where the record came from, in words that follow "in"."""
    latest: Health | None
    first_time: float | None
    is_dated: bool
    methods: Mapping[str, int]
    """How many messages brought a new capacity estimate, by `capacity_source`."""
    points: Sequence[Point]
    measurements: Sequence[Health]
    """The latest estimates, and a selection of the earlier ones."""
    regenerations: Sequence[tuple[float, float]]
    """Where each began and ended."""
    active_alarms: Sequence[Alarm]
    recent_alarms: Sequence[Alarm]
    """The latest starts of every kind but regeneration, which the plot shows."""
    left_out: Mapping[str, int]
    """Rows and samples, by the code of their reason."""
    without_estimate: Sequence[tuple[str, int]]
    """Messages that brought no estimate: the latest reason of each code, and how many had it."""
    notes: Sequence[str]
    treatment: Treatment

    settings: MonitorSettings | None = None
    advice: Sequence[Advice] = ()
    warranty: WarrantyStanding = field(default_factory=WarrantyStanding)
    curves: Sequence[IncrementalCurve] = ()
    packs: Sequence[PackShare] = ()
    """Of a bank."""
    pack_warranties: Mapping[str, WarrantyVerdict] = field(default_factory=dict)

    @classmethod
    def of(
        cls,
        name: str,
        source: str,
        messages: Iterable[Message],
        left_out: Mapping[str, int] | None = None,
        notes: Sequence[str] = (),
    ) -> Self:
        """`left_out` and `notes` may be filled while `messages` is read."""
        everything = list(messages)
        healths = [each for each in everything if isinstance(each, Health)]
        alarms = [each for each in everything if isinstance(each, Alarm)]
        estimates = [each for each in healths if each.capacity_source]
        starts = [alarm for alarm in alarms if alarm.active and alarm.kind != "regeneration"]
        is_dated = bool(healths) and all(moment(each.time) for each in healths)
        earlier, latest = estimates[:-_LATEST_MEASUREMENTS], estimates[-_LATEST_MEASUREMENTS:]
        return cls(
            name=name,
            source=source,
            latest=healths[-1] if healths else None,
            first_time=healths[0].time if healths else None,
            is_dated=is_dated,
            methods=Counter(str(each.capacity_source) for each in estimates),
            points=[Point.of(each, is_dated) for each in _worth_plotting(healths)],
            measurements=thinned(earlier, _MOST_MEASUREMENTS - _LATEST_MEASUREMENTS) + latest,
            regenerations=_regenerations(healths, is_dated),
            active_alarms=[last for last in {a.kind: a for a in alarms}.values() if last.active],
            recent_alarms=starts[-_MOST_ALARMS:],
            left_out=dict(left_out or {}),
            without_estimate=_reasons([each for each in healths if not each.capacity_source]),
            notes=list(notes),
            treatment=Treatment.from_messages(healths),
            warranty=_published_warranty(healths[-1]) if healths else WarrantyStanding(),
        )

    @cached_property
    def verdict(self) -> LifeVerdict:
        return judge(self.latest, [alarm.kind for alarm in self.active_alarms])

    def alarm(self, kind: str) -> Alarm | None:
        """The active one of that kind."""
        return next((alarm for alarm in self.active_alarms if alarm.kind == kind), None)

    @property
    def is_bank(self) -> bool:
        return bool(self.packs or (self.latest and self.latest.bank_packs))

    @property
    def has_warranty(self) -> bool:
        if self.settings is not None:
            return self.settings.warranty is not None
        return self.latest is not None and self.latest.warranty_verdict is not None

    @property
    def has_sensor_fault(self) -> bool:
        return self.alarm("sensor_fault") is not None

    @property
    def is_trusted(self) -> bool:
        """Neither the readings nor the settings are in doubt."""
        return not (self.has_sensor_fault or (self.latest and is_above_rating(self.latest)))

    @property
    def shows_forecast(self) -> bool:
        return self.is_trusted and self.latest is not None and self.latest.status != "end_of_life"


def place_of(message: Message, is_dated: bool) -> float:
    """On the plots' x axis."""
    return (message.time or 0.0) if is_dated else message.cycle


def thinned(items: Sequence[T], most: int) -> list[T]:
    """Evenly spaced items, with the first and the last."""
    if len(items) <= most:
        return list(items)
    return [items[round(place * (len(items) - 1) / (most - 1))] for place in range(most)]


def _published_warranty(health: Health) -> WarrantyStanding:
    verdict = health.warranty_verdict or "unknown"
    return WarrantyStanding(verdict=verdict, chance_below_pct=health.warranty_risk_pct)


def _worth_plotting(healths: Sequence[Health]) -> list[Health]:
    """Rare estimates must not be thinned away among the daily messages."""
    kinds = (
        [place for place, each in enumerate(healths) if bool(each.capacity_source) == new]
        for new in (True, False)
    )
    places = sorted(place for kind in kinds for place in thinned(kind, _MOST_POINTS))
    return [healths[place] for place in places]


def _regenerations(healths: Sequence[Health], is_dated: bool) -> list[tuple[float, float]]:
    runs = (list(run) for on, run in groupby(healths, lambda each: each.regenerating) if on)
    return [(place_of(run[0], is_dated), place_of(run[-1], is_dated)) for run in runs]


def _reasons(healths: Sequence[Health]) -> list[tuple[str, int]]:
    """The most frequent first."""
    latest = {each.reason_code: each.reason for each in healths if each.reason}
    counts = Counter(each.reason_code for each in healths if each.reason)
    return [(latest[code], n) for code, n in counts.most_common()]
