"""Messages as lines for people."""

from datetime import UTC, datetime

from edge.pipeline.messages import Alarm, Health, Message, has_run_out
from edge.text import one_line
from edge.views.wording import interval
from firmware_bridge.sample import is_unix_time

HEADING = (
    f"{'cycle':>8}  {'date':<10}  {'capacity':<20}{'NARX':>6}  {'health':>7}  "
    "cycles left (95 % interval)"
)


class Narrator:
    """Puts one battery's messages under `HEADING`, and gives a reason only when it changes."""

    def __init__(self) -> None:
        self._reason: str | None = None

    def line(self, message: Message) -> str:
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


def alarm_text(alarm: Alarm) -> str:
    return f"{'ALARM' if alarm.active else 'ended'} {alarm.kind}: {alarm.message}"


def verdict(health: Health) -> str:
    """The latest `health` message in a sentence or two."""
    if health.capacity_ah is None:
        return one_line(f"{health.battery}: no capacity estimate. {health.reason or ''}".strip())
    state = f"{health.battery}: {_capacity(health)}, {health.soh_pct:.0f} % of rated."
    if health.status == "end_of_life":
        life = f"It has reached its end of life, {health.eol_ah:g} Ah."
    elif health.rul_cycles is None or has_run_out(health):
        life = health.reason or ""
    else:
        life = (
            f"It reaches {health.eol_ah:g} Ah in about {health.rul_cycles:,.0f} cycles "
            f"(95 %: {_interval(health)})"
            + (f", around {health.eol_date}" if health.eol_date else "")
            + (", judged by other batteries so far." if health.rul_basis == "fleet_prior" else ".")
        )
    return one_line(f"{state} {life}".strip())


def _date(time_s: float | None) -> str:
    if time_s is None:
        return ""
    if is_unix_time(time_s):
        return datetime.fromtimestamp(time_s, UTC).date().isoformat()
    return f"day {time_s / 86400:.1f}"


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
    return f"{health.rul_cycles:,.0f} ({_interval(health)}){learning}"


def _interval(health: Health) -> str:
    return interval(health.rul_low_cycles, health.rul_high_cycles)
