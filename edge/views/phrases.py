"""Messages as lines for people."""

from collections.abc import Iterable, Iterator

from edge.pipeline.messages import Alarm, Health, Message, encode_message
from edge.text import one_line
from edge.views.verdict import judge
from edge.views.wording import interval, moment, rough
from models.units import DAY_S, YEAR_DAYS

HEADING = (
    f"{'cycle':>8}  {'date':<10}  {'capacity':<20}{'NARX':>6}  {'health':>7}  "
    "cycles left (95 % interval)"
)


class Narrator:
    """Puts one battery's messages under `HEADING`, and gives a reason only when it changes."""

    def __init__(self) -> None:
        self._reason: str | None = None
        self._latest: Health | None = None
        self._alarms: dict[str, Alarm] = {}

    def note(self, message: Message) -> None:
        """Let a message count toward the conclusion. `line` does this too."""
        if isinstance(message, Health):
            self._latest = message
        elif message.active:
            self._alarms[message.kind] = message
        else:
            self._alarms.pop(message.kind, None)

    def line(self, message: Message) -> str:
        self.note(message)
        start = f"{message.cycle:8.1f}  {_date(message.time):<10}  "
        if isinstance(message, Alarm):
            return start + one_line(alarm_text(message))
        health = "" if message.soh_pct is None else f"{message.soh_pct:.1f} %"
        narx = "" if message.narx_capacity_ah is None else _ah(message.narx_capacity_ah)
        text = f"{start}{_capacity(message):<20}{narx:>6}  {health:>7}  {_life(message)}"
        if message.reason and message.reason != self._reason:
            text += f"\n{'':22}{one_line(message.reason)}"
        self._reason = message.reason
        return text

    def conclusion(self) -> str | None:
        """How the battery stands after the messages so far, on one line."""
        health, verdict = self._latest, judge(self._latest, self._alarms)
        if fault := self._alarms.get("sensor_fault"):
            return one_line(
                f"{fault.battery}: no verdict, because of a sensor fault: {fault.message}"
            )
        if health is None:
            return None
        if health.capacity_ah is None:
            state = "no capacity estimate."
        else:
            state = f"{_capacity(health)}, {health.soh_pct:.0f} % of rated. {verdict.headline}."
        sentences = (f"{health.battery}: {state}", verdict.detail, health.advice)
        return one_line(" ".join(filter(None, sentences)))


def alarm_text(alarm: Alarm) -> str:
    return f"{'ALARM' if alarm.active else 'ended'} {alarm.kind}: {alarm.message}"


def _date(time_s: float | None) -> str:
    if time_s is None:
        return ""
    when = moment(time_s)
    return when.date().isoformat() if when else f"day {time_s / DAY_S:.1f}"


def _capacity(health: Health) -> str:
    if health.capacity_ah is None:
        return "unknown"
    spread = "" if health.capacity_sd_ah is None else f" +- {health.capacity_sd_ah:.2g}"
    return f"{_ah(health.capacity_ah)}{spread} Ah"


def _ah(number: float) -> str:
    return f"{number:.0f}" if number >= 1000 else f"{number:#.4g}"


def _life(health: Health) -> str:
    if health.status == "end_of_life":
        return "end of life"
    if health.rul_cycles is None:
        return health.status.replace("_", " ")
    learning = ", learning" if health.status == "learning" else ""
    bounds = interval(health.rul_low_cycles, health.rul_high_cycles)
    return f"{rough(health.rul_cycles)} ({bounds}){learning or _years(health)}"


def _years(health: Health) -> str:
    """The interval as dates, for a battery that has years left."""
    if health.time is None or not moment(health.time) or (health.rul_days or 0.0) < YEAR_DAYS:
        return ""
    early, late = (
        None if days is None else moment(health.time + days * DAY_S)
        for days in (health.rul_low_days, health.rul_high_days)
    )
    return f": {interval(early.year, late.year if late else None, str)}" if early else ""


def message_lines(messages: Iterable[Message], *, as_json: bool) -> Iterator[str]:
    """One battery's, for people or as JSON."""
    if as_json:
        yield from (encode_message(message).decode() for message in messages)
        return
    narrator = Narrator()
    for place, message in enumerate(messages):
        if place == 0:
            yield HEADING
        yield narrator.line(message)
    if conclusion := narrator.conclusion():
        yield f"\n{conclusion}\n"
