"""One line an event on standard error, with journald's priorities, and no floods."""

import logging
import os
import sys
import time
from collections.abc import Callable
from dataclasses import dataclass

from edge.pipeline.messages import Alarm, Message
from edge.text import one_line

log = logging.getLogger(__name__)

WINDOW_S = 600.0
BURST = 20
"""Lines of one kind, about one battery or port, in a window."""

_MAX_CHARACTERS = 1000
_MAX_KINDS = 10_000
_PRIORITIES = {logging.INFO: 6, logging.WARNING: 4, logging.ERROR: 3}


@dataclass
class _Window:
    start_s: float
    count: int = 0


class RateLimitedHandler(logging.Handler):
    """A line's kind is its template with its first argument. What is left out is counted."""

    def __init__(self, journal: bool, clock: Callable[[], float] = time.monotonic) -> None:
        super().__init__(logging.INFO)
        self._journal = journal
        self._clock = clock
        self._windows: dict[tuple[object, str], _Window] = {}

    def emit(self, record: logging.LogRecord) -> None:
        if len(self._windows) > _MAX_KINDS:
            self._windows.clear()
        subject = record.args[0] if isinstance(record.args, tuple) and record.args else ""
        now_s = self._clock()
        window = self._windows.setdefault((record.msg, str(subject)), _Window(now_s))
        text = one_line(record.getMessage()[:_MAX_CHARACTERS])
        if now_s - window.start_s >= WINDOW_S:
            if window.count > BURST:
                text += f" ({window.count - BURST} lines like this were left out)"
            window.start_s, window.count = now_s, 0
        window.count += 1
        if window.count == BURST:
            text += f" (more lines like this are left out for up to {WINDOW_S / 60:g} minutes)"
        if window.count <= BURST:
            self._write(record.levelno, text)

    def _write(self, level: int, text: str) -> None:
        if self._journal:
            prefix = f"<{_PRIORITIES.get(level, 3)}>"
        else:
            label = "" if level == logging.INFO else f"{logging.getLevelName(level).lower()}: "
            prefix = f"{time.strftime('%Y-%m-%d %H:%M:%S')} {label}"
        try:
            os.write(sys.stderr.fileno(), f"{prefix}{text}\n".encode())
        except OSError:
            # A log on a full disk must not stop the monitoring.
            return


def start_logging() -> None:
    logging.basicConfig(level=logging.INFO, handlers=[RateLimitedHandler(_writes_to_journal())])


def describe_fault(error: BaseException) -> str:
    """An error that nobody foresaw, and where it arose, in one line."""
    trace = error.__traceback__
    while trace and trace.tb_next:
        trace = trace.tb_next
    place = f" in {trace.tb_frame.f_globals['__name__']}, line {trace.tb_lineno}" if trace else ""
    return f"{type(error).__name__}: {error}{place}"


def log_message(message: Message) -> None:
    if isinstance(message, Alarm) and message.active:
        log.warning("%s: alarm %s: %s", message.battery, message.kind, message.message)
    elif isinstance(message, Alarm):
        log.info("%s: alarm %s has ended", message.battery, message.kind)
    else:
        capacity = "unknown" if message.capacity_ah is None else f"{message.capacity_ah:.4g} Ah"
        name, status = message.battery, message.status
        log.info("%s: cycle %.1f, capacity %s, %s", name, message.cycle, capacity, status)


def _writes_to_journal() -> bool:
    """The variable is inherited, so it counts only if it names this very stream."""
    stream = os.fstat(sys.stderr.fileno())
    return os.environ.get("JOURNAL_STREAM") == f"{stream.st_dev}:{stream.st_ino}"
