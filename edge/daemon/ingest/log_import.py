"""Puts old logs into a battery's history.

A history covers a span of time, and rows within it are left out, so importing twice changes
nothing. The other rows go to one of two monitors:

    after the span, if the daemon has read nothing yet    the history's own, which the daemon
                                                          resumes as after a restart
    before the span                                       a new one, spliced on at the front

All is held in memory until one transaction at the end, so an interrupted import leaves no trace.
"""

import hashlib
import math
import time
from collections import Counter, deque
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from itertools import pairwise
from statistics import median

import msgspec
from msgspec.structs import replace

from edge.config.battery import BatteryConfig
from edge.daemon.ingest.parameters import INGEST
from edge.daemon.ingest.recent_lines import RecentLines
from edge.daemon.ingest.session import SavedBattery, Span
from edge.daemon.ingest.timeline import IMPORTED, imported_position
from edge.errors import UsageError
from edge.pipeline.analysis import Analyst
from edge.pipeline.messages import Entry, Health, Origin
from edge.pipeline.monitor import Monitor
from edge.pipeline.splice import restate_after
from edge.store.records import History, StateKind
from edge.store.store import Checkpoint, Store
from firmware_bridge.sample import Sample, is_unix_time

ReadLogs = Callable[[], Iterable[list[Sample]]]
"""Reads the logs from their start, each time that it is called."""


@dataclass
class ImportSummary:
    rows: int = 0
    covered_rows: int = 0
    """Left out, since the history already covers their time."""
    first_s: float = math.inf
    last_s: float = -math.inf
    period_s: float = 0.0
    """The usual time between rows."""
    dated: bool = True
    restated: int = 0
    """Messages that were in the history before, and now count on from the logs."""
    left_out: Counter[str] = field(default_factory=Counter)
    notes: list[str] = field(default_factory=list)


class LogImport:
    def __init__(self, store: Store, gateway: str, battery: BatteryConfig) -> None:
        self.history = history = _history_of(store, battery)
        self.summary = ImportSummary()
        self._store = store
        self._settings = battery.monitor_settings()
        self._stored = store.entries(history)
        self._saved = store.state("battery", battery.name, SavedBattery) or SavedBattery()
        self._span = _span_of(store, history, self._stored)
        self._analyst = Analyst()
        origin = Origin(
            gateway=gateway, battery=battery.name, pack_id=history.pack_id, history_id=history.id
        )
        self._own = Monitor(
            self._settings,
            origin,
            self._analyst.analyse,
            store.saved_monitor(history),
            lambda: store.forecast_inputs(history),
        )
        self._earlier = Monitor(self._settings, origin, self._analyst.analyse)
        self._before: list[Entry] = []
        self._after: list[Entry] = []
        self._last_rows: deque[Sample] = deque(maxlen=INGEST.repeat_lines)
        """Of those after the span, which a device may send again."""

    def run(self, read: ReadLogs) -> None:
        span, to_unix_s, digest = self._span, 0.0, None
        first = next(iter(read()))[0]
        if not is_unix_time(first.time_s):
            self.summary.dated = False
            count, last_s, digest = _survey(read)
            if span and digest in span.undated_logs:
                self.summary.covered_rows = count
                return
            to_unix_s = round((span.first_s if span else time.time()) - last_s) - 1
        offset_s = span.offset_s if span else to_unix_s
        self._replay(read(), to_unix_s, offset_s)
        if not self.summary.rows:
            return

        first_s = min(self.summary.first_s, span.first_s if span else math.inf)
        digests = [*(span.undated_logs if span else ()), *filter(None, [digest])]
        self._commit(Span(first_s, offset_s, digests))

    def _replay(self, blocks: Iterable[list[Sample]], to_unix_s: float, offset_s: float) -> None:
        """The monitors get the history's own clock, which is Unix time less `offset_s`."""
        summary, periods_s = self.summary, []
        begins_s, ends_s = (each - offset_s for each in self._covered_s())
        self._own.clock_offset_s = self._earlier.clock_offset_s = offset_s
        for block in (_shifted(each, to_unix_s - offset_s) for each in blocks):
            before = [each for each in block if each.time_s < begins_s]
            after = [each for each in block if each.time_s > ends_s]
            self._before += self._earlier.feed(before)
            self._after += self._own.feed(after) if after else []
            self._last_rows += after
            times_s = [each.time_s + offset_s for each in before + after]
            summary.rows += len(times_s)
            summary.covered_rows += len(block) - len(times_s)
            if times_s:
                summary.first_s = min(summary.first_s, *times_s)
                summary.last_s = max(summary.last_s, *times_s)
                periods_s += [later - sooner for sooner, later in pairwise(times_s[:50])]
        summary.period_s = median(periods_s or [0.0])

    def _covered_s(self) -> tuple[float, float]:
        """The Unix times between which the history takes no rows."""
        position = self._saved.position
        if self._span is None:
            return -math.inf, -math.inf
        may_go_on = position.boot == IMPORTED and is_unix_time(position.clock_s)
        return self._span.first_s, position.clock_s if may_go_on else math.inf

    def _commit(self, span: Span) -> None:
        history, summary, entries, restated = self.history, self.summary, self._after, []
        summary.left_out.update(self._earlier.rejected)
        if self._last_rows:
            summary.left_out.update(self._own.rejected)
        summary.notes = list(dict.fromkeys(self._earlier.notes + self._own.notes))
        if self._span and span.first_s < self._span.first_s:
            entries = self._before + self._earlier.finish()
            entries += self._earlier.end_alarms(self._span.first_s, "The imported logs end here.")
            later = self._stored + self._after
            restated = restate_after(entries, later, self._settings, span.offset_s)
            self._own.follow(self._earlier, self._analyst.join)
            summary.restated = len(self._stored)

        recent = RecentLines(tuple)
        if rows := self._last_rows:
            step_s = rows[-1].time_s - rows[-2].time_s if len(rows) > 1 else 0.0
            self._saved.position = imported_position(
                rows[-1].time_s, step_s, span.offset_s, history.pack_id
            )
            for row in rows if summary.dated else ():
                recent.add(row, history.pack_id)
        line_count, lines = recent.take_unsaved()
        saved = self._own.save()
        states: dict[tuple[StateKind, str], bytes] = {
            ("live", history.id): saved.live,
            ("analysis", history.id): saved.analysis,
            ("span", history.id): msgspec.msgpack.encode(span),
            ("battery", history.battery): msgspec.msgpack.encode(self._saved),
        }
        if self._last_rows:
            states["rejected", history.id] = msgspec.msgpack.encode(self._own.rejected)
        checkpoint = Checkpoint(
            history=history,
            states=states,
            line_count=line_count,
            lines=lines,
            lines_kept=INGEST.repeat_lines,
        )
        if restated:
            self._store.database.back_up()
        self._store.commit_import(checkpoint, entries, restated)
        if trouble := self._store.database.trouble:
            raise UsageError(f"nothing was imported: the store cannot be changed ({trouble})")


def _history_of(store: Store, battery: BatteryConfig) -> History:
    """The one that the daemon will open."""
    history = store.attached(battery.name) or store.new_history(battery.name)
    if battery.pack_id is None or battery.pack_id == history.pack_id:
        return history
    is_known = any(
        each.pack_id == battery.pack_id and each.standing != "reset" for each in store.histories()
    )
    if history.pack_id or is_known:
        raise UsageError(
            f"the pack_id of {battery.name} has changed since the daemon last ran: "
            "start and stop the daemon once, so that it changes over to that pack"
        )
    return replace(history, pack_id=battery.pack_id)


def _span_of(store: Store, history: History, entries: list[Entry]) -> Span | None:
    """A history from store format 1 has no span saved, so its first message must serve."""
    span = store.state("span", history.id, Span)
    for entry in entries:
        message, step = entry.message, entry.forecast_input
        if isinstance(message, Health) and message.time and step and step.time_s is not None:
            if span is None or message.time < span.first_s:
                return Span(message.time, round(message.time - step.time_s))
            break
    return span


def _shifted(block: list[Sample], shift_s: float) -> list[Sample]:
    return [replace(each, time_s=each.time_s + shift_s) for each in block] if shift_s else block


def _survey(read: ReadLogs) -> tuple[int, float, str]:
    """The count of rows, the latest time, and a digest by which logs without dates are known."""
    count, last_s, digest = 0, -math.inf, hashlib.sha256()
    for block in read():
        count += len(block)
        last_s = max(last_s, *(each.time_s for each in block))
        for each in block:
            digest.update(msgspec.msgpack.encode((each.time_s, each.voltage_v, each.current_a)))
    return count, last_s, digest.hexdigest()
