"""Progress and warnings, on standard error."""

import sys
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager
from importlib.util import find_spec

from edge.text import one_line
from firmware_bridge.logs.options import Progress, ignore


def warn(text: str) -> None:
    print(f"fadewatch: {one_line(text)}", file=sys.stderr)


def warn_of_left_out(left_out: Counter[str]) -> None:
    if left_out:
        counts = ", ".join(f"{reason} ({count:,})" for reason, count in left_out.most_common())
        warn(f"left out: {counts}")


@contextmanager
def progress_bar(
    label: str, *, prints_meanwhile: bool = False, or_lines: bool = False
) -> Iterator[Progress]:
    """A bar on a terminal, unless results are scrolling by on it; elsewhere nothing, or lines."""
    scrolling = prints_meanwhile and sys.stdout.isatty()
    if scrolling or not sys.stderr.isatty() or find_spec("rich") is None:
        yield _progress_lines(label) if or_lines else ignore
        return

    from rich.console import Console
    from rich.markup import escape
    from rich.progress import Progress as Bar

    # It draws only when told, since a fork could copy a lock that its own thread held.
    console = Console(stderr=True)
    with Bar(console=console, auto_refresh=False, transient=True, redirect_stdout=False) as bar:
        task = bar.add_task(escape(one_line(label)), total=1.0)
        yield lambda done: bar.update(task, completed=done, refresh=True)


def _progress_lines(label: str) -> Progress:
    """A line for each tenth of the work."""
    shown = 0

    def report(done: float) -> None:
        nonlocal shown
        if (tenths := int(10 * done)) != shown and tenths:
            print(f"{label}: {10 * tenths} %", file=sys.stderr, flush=True)
        shown = tenths

    return report
