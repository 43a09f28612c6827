"""Decodes the text that can-utils' candump prints, away from any bus."""

import re
from collections.abc import Iterable

from firmware_bridge.bms_fields import BmsFields
from firmware_bridge.can.device import CAN_PROTOCOLS
from firmware_bridge.can.frame import Frame, Talker
from firmware_bridge.errors import BridgeError

# "can0  356   [6]  84 13 F1 FF 37 00", or the log form "(1788287819.38) can0 356#8413F1FF3700".
_FRAME = re.compile(
    r"(?<!\w)(?P<id>[0-9A-F]{3}|[0-9A-F]{8})"
    r"(?:#(?P<packed>(?:[0-9A-F]{2}){0,8})(?!\S)"
    r"|\s+\[0?(?P<size>[0-8])\](?P<spaced>(?:\s+[0-9A-F]{2}(?!\S)){0,8}))",
    re.IGNORECASE,
)


def parse_frame(line: str) -> Frame | None:
    if not (found := _FRAME.search(line)):
        return None
    data = bytes.fromhex(found["packed"] or "".join((found["spaced"] or "").split()))
    if found["size"] and len(data) != int(found["size"]):
        return None
    return Frame(int(found["id"], 16), data, is_extended=len(found["id"]) == 8)


def decode_candump(protocol: str, lines: Iterable[str]) -> list[tuple[Talker, BmsFields]]:
    """Each battery's state after all of the lines. The one that would be read comes last."""
    decoder, count = CAN_PROTOCOLS[protocol].decoder(), 0
    for frame in filter(None, map(parse_frame, lines)):
        decoder.feed(frame)
        count += 1
    if not count:
        raise BridgeError("no CAN frame is in this text: give candump's lines as it prints them")
    if not (state := decoder.state()):
        raise BridgeError(f"none of these {count} frames is one of {protocol}'s battery frames")

    def rank(talker: Talker) -> tuple[bool, Talker]:
        return not state[talker].voltage_v or state[talker].current_a is None, talker

    return [(talker, state[talker]) for talker in sorted(state, key=rank, reverse=True)]
