"""`fadewatch watch`: every battery on a broker, worst first."""

import argparse
import os
import select
import sys
from collections.abc import Callable
from contextlib import closing
from importlib.util import find_spec

from edge.cli.flags.broker import add_broker_flags, broker_from
from edge.cli.terminal import warn
from edge.config.mqtt import MqttConfig
from edge.views.watch import fields
from edge.views.watch.board import BoardRow
from edge.views.watch.feed import Feed

EXAMPLE = """fadewatch watch --host broker.local
fadewatch watch --config /etc/fadewatch/fadewatch.toml --once garage"""

_LOST = "the connection to the broker is lost; trying again"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "name", nargs="?", default="", help="show only those whose gateway/battery contains this"
    )
    parser.add_argument("--once", action="store_true", help="print every battery once, and end")
    form = parser.add_mutually_exclusive_group()
    form.add_argument("--json", action="store_true", help="print an object for each, one a line")
    form.add_argument("--csv", action="store_true", help="print a row for each")
    add_broker_flags(parser)


def run(args: argparse.Namespace) -> int:
    mqtt = broker_from(args)
    if args.json:
        _print_lines(mqtt, args.name, args.once, fields.json_line)
    elif args.csv:
        _print_lines(mqtt, args.name, args.once, fields.csv_row, ",".join(fields.RECORD_KEYS))
    elif sys.stdout.isatty() and os.environ.get("TERM") != "dumb" and find_spec("rich"):
        _show_table(mqtt, args.name, args.once)
    else:
        _print_lines(mqtt, args.name, args.once, fields.plain_line)
    return 0


def _print_lines(
    mqtt: MqttConfig, name: str, once: bool, line_of: Callable[[BoardRow], str], heading: str = ""
) -> None:
    """Every battery's line, and then each line that changes."""
    feed = Feed(mqtt)
    printed: dict[str, str] | None = None
    was_connected = True
    with closing(feed.follow()) as rounds:
        for _ in rounds:
            rows = feed.board.rows(name)
            lines = {row.name: line_of(row) for row in rows}
            if printed is None:
                warn(fields.summary(rows, feed.board.ignored))
                printed = {}
                if heading:
                    print(heading)
            for key, line in lines.items():
                if printed.get(key) != line:
                    print(line)
            sys.stdout.flush()
            if once or _reader_has_gone():
                return
            if was_connected != feed.is_connected:
                warn(_LOST if was_connected else "connected again")
            printed, was_connected = lines, feed.is_connected


def _reader_has_gone() -> bool:
    """As after `| head`. A write would show it, but a quiet fleet may change nothing for a day."""
    output = select.poll()
    output.register(sys.stdout, 0)
    return bool(output.poll(0))


def _show_table(mqtt: MqttConfig, name: str, once: bool) -> None:
    from rich.console import Console, Group
    from rich.live import Live

    from edge.views.watch.screen import draw

    console = Console()
    feed = Feed(mqtt, with_telemetry=not once)

    def table() -> Group:
        rows = feed.board.rows(name)
        title = fields.summary(rows, feed.board.ignored) if feed.is_connected else _LOST
        return draw(title, rows, console.width, None if once else console.height)

    with closing(feed.follow()) as rounds:
        next(rounds)
        if once:
            console.print(table())
            return
        # Given a table, Live draws it on entry, where Ctrl-C would leave the screen unrestored.
        with Live(console=console, screen=True, auto_refresh=False) as live:
            live.update(table(), refresh=True)
            for _ in rounds:
                live.update(table(), refresh=True)
