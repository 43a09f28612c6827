"""Prints one battery's messages, for people or as JSON lines."""

import argparse
from collections.abc import Iterable, Iterator

from edge.pipeline.messages import Health, Message, encode_message
from edge.views.phrases import HEADING, Narrator, verdict


def add_json_flag(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--json", action="store_true", help="print the health and alarm messages, one a line"
    )


def lines(messages: Iterable[Message], *, as_json: bool) -> Iterator[str]:
    if as_json:
        yield from (encode_message(message).decode() for message in messages)
        return
    narrator = Narrator()
    latest = None
    for place, message in enumerate(messages):
        if place == 0:
            yield HEADING
        yield narrator.line(message)
        if isinstance(message, Health):
            latest = message
    if latest is not None:
        yield f"\n{verdict(latest)}\n"
