"""Prints one battery's messages: for people, as JSON lines or as CSV."""

import argparse
from collections.abc import Iterable, Iterator

from edge.pipeline.messages import Alarm, Health, Message, encode_message
from edge.views.phrases import HEADING, Narrator
from edge.views.tables import csv_line


def add_json_flag(parser: argparse._ActionsContainer) -> None:
    parser.add_argument(
        "--json", action="store_true", help="print the health and alarm messages, one a line"
    )


def lines(messages: Iterable[Message], *, as_json: bool) -> Iterator[str]:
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


def csv_lines(messages: Iterable[Message], layout: type[Health | Alarm]) -> Iterator[str]:
    """The messages of one type, under a line of their keys."""
    keys = layout.__struct_fields__
    for place, message in enumerate(messages):
        if place == 0:
            yield csv_line(keys)
        if isinstance(message, layout):
            yield csv_line(getattr(message, key) for key in keys)
