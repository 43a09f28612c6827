"""Prints one battery's messages: for people or as JSON lines."""

import argparse
from collections.abc import Iterable, Iterator

from edge.pipeline.messages import Message, encode_message
from edge.views.phrases import HEADING, Narrator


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
