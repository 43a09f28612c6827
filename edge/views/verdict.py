"""The answer to "when do I replace it?", never surer than the forecast's interval.

A doubt about the input comes first: a sensor fault, or a rating that cannot be right. Then comes
the battery's status, and last the interval, as dates where the record has them, else as cycles.
"""

from collections.abc import Collection
from typing import Literal, NamedTuple

from edge.pipeline.messages import Health, has_run_out, is_above_rating
from edge.views.wording import date_within, interval, moment, rough, span
from models.units import DAY_S

Tone = Literal["bad", "near", "check", "good", "unknown"]

_TOO_EARLY = "Too early to tell when to replace it"
_HARMLESS = {"regeneration", "telemetry_lost"}
"""Any other alarm takes the green from a headline."""
_WIDEST_RATIO = 6.0
"""Of the interval's high end to its low end. A wider one is of no use for planning, unless it is
shorter than the battery's age, as near the end, where the low end nears 0."""
_TELLING_SHARE = 0.1
"""Of the median. "At least six days" of a likely fifteen years would only alarm."""


class LifeVerdict(NamedTuple):
    tone: Tone
    headline: str
    detail: str = ""
    when: str = ""
    """The headline's range alone, for a table."""


def judge(health: Health | None, alarms: Collection[str]) -> LifeVerdict:
    """`alarms` are the kinds that are active."""
    if "sensor_fault" in alarms:
        detail = "The readings cannot be right, so nothing is said of its health or its life."
        return LifeVerdict("check", "Mend the sensor fault", detail)
    if health is None or health.capacity_ah is None:
        return LifeVerdict("unknown", "No capacity estimate yet", (health and health.reason) or "")
    if is_above_rating(health):
        detail = (
            f"It holds far more than the {health.rated_ah:g} Ah in the settings. Correct rated_ah, "
            "or record a module that was added, before trusting a forecast."
        )
        return LifeVerdict("check", "Check the rated capacity", detail)
    if health.status == "end_of_life":
        detail = f"It has reached its end of life, {health.eol_ah:g} Ah."
        return LifeVerdict("bad", "Replace it now", detail, "now")
    if has_run_out(health):
        return LifeVerdict("near", "Measure its capacity", health.reason or "")
    is_due = health.rul_cycles is not None and health.rul_cycles < 1
    # With cycles still forecast, only an estimate that is clearly below the limit is worth a test.
    if health.capacity_ah + (0.0 if is_due else 2 * (health.capacity_sd_ah or 0.0)) < health.eol_ah:
        detail = f"The last estimate is below {health.eol_ah:g} Ah, but more must confirm it."
        return LifeVerdict("near", "Measure its capacity", detail)
    tone: Tone = "check" if set(alarms) - _HARMLESS else "good"
    tone = "near" if "end_of_life_near" in alarms else tone
    if health.status == "beyond_horizon":
        return LifeVerdict(tone, "No end of life in sight")
    if health.status == "learning" or health.rul_cycles is None:
        return LifeVerdict("unknown", _TOO_EARLY, health.reason or "")
    return _from_interval(_LifeLeft.of(health), health, tone)


class _LifeLeft(NamedTuple):
    """In days from `start_s` if that is a date, else in cycles."""

    low: float
    median: float
    high: float | None
    age: float
    start_s: float | None

    @classmethod
    def of(cls, health: Health) -> "_LifeLeft":
        if health.rul_days is None or moment(health.time) is None:
            low, median = health.rul_low_cycles or 0.0, health.rul_cycles or 0.0
            return cls(low, median, health.rul_high_cycles, health.cycle, None)
        low, age = health.rul_low_days or 0.0, health.age_days or 0.0
        return cls(low, health.rul_days, health.rul_high_days, age, health.time)

    def date(self, days: float | None) -> str | None:
        if self.start_s is None or days is None:
            return None
        width = float("inf") if self.high is None else self.high - self.low
        return date_within(self.start_s + days * DAY_S, width)

    @property
    def is_too_wide(self) -> bool:
        if self.high is None:
            return True
        return self.high > max(_WIDEST_RATIO * self.low, self.low + self.age)


def _from_interval(left: _LifeLeft, health: Health, tone: Tone) -> LifeVerdict:
    early, late = left.date(left.low), left.date(left.high)
    detail = _detail(left, health)
    if left.is_too_wide or (early and not late):
        if tone == "near":
            return LifeVerdict("near", "Plan a replacement", detail)
        return LifeVerdict("unknown", _TOO_EARLY, _first_guess(left))
    when = f"in {interval(left.low, left.high)} cycles"
    if early and late:
        start = early.removesuffix(f" {late.split()[-1]}")  # A year that both share is said once.
        when = f"around {late}" if early == late else f"between {start} and {late}"
    return LifeVerdict(tone, f"Replace {when}", detail, when)


def _first_guess(left: _LifeLeft) -> str:
    guess = left.date(left.median) or f"{rough(left.median)} more cycles"
    text = f"A first guess is {guess}, but its interval is too wide to plan by."
    if left.low < max(_TELLING_SHARE * left.median, 1.0):
        return text
    least = f"{rough(left.low)} cycles" if left.start_s is None else span(left.low)
    return f"{text} It should last at least {least} more."


def _detail(left: _LifeLeft, health: Health) -> str:
    cycles = f"about {rough(health.rul_cycles or 0.0)} cycles"
    if likeliest := left.date(left.median):
        ahead = f"around {likeliest}, after {cycles}"
    else:
        ahead = f"in {cycles}"
    basis = ", judged by other batteries so far" * (health.rul_basis == "fleet_prior")
    return f"Best guess: it falls to {health.eol_ah:g} Ah {ahead}{basis}."
