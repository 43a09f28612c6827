"""`fadewatch decode`: prints what a captured frame holds."""

import argparse
import io
import json
import re
import sys
from collections.abc import Iterable, Iterator

import msgspec

from edge.errors import UsageError
from firmware_bridge.can.candump import decode_candump
from firmware_bridge.can.device import CAN_PROTOCOLS
from firmware_bridge.protocols.decoding import decode_capture
from firmware_bridge.protocols.registry import FAMILIES

EXAMPLE = """fadewatch decode --protocol daly a501900800850000756202ee8a
candump -n 50 can0 | fadewatch decode --protocol lv-can -"""

_MAIN_KEYS = (
    *("voltage_v", "current_a", "soc_pct", "remaining_ah", "rated_ah", "cycles"),
    *("cell_v", "temperature_c"),
)
_MAX_CHARACTERS = 1 << 20
"""Of one reply, or of one of candump's lines."""


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add(
        "hex", nargs="+", metavar="HEX", help="the reply's bytes, or candump's lines; - reads stdin"
    )
    add(
        "--protocol",
        type=str.lower,
        choices=[*FAMILIES, *CAN_PROTOCOLS],
        required=True,
        metavar="P",
        help="%(choices)s",
    )
    add("--request", metavar="HEX", help="what was asked, where the reply alone does not show it")
    add("--all", action="store_true", help="also faults, the learned capacity, the model and so on")


def run(args: argparse.Namespace) -> int:
    from_stdin = args.hex == ["-"]
    if from_stdin and isinstance(sys.stdin, io.TextIOWrapper):
        sys.stdin.reconfigure(errors="replace")
    if args.protocol in CAN_PROTOCOLS:
        _print_can(args.protocol, _stdin_lines() if from_stdin else args.hex, args.all)
        return 0
    request = _bytes(args.request, "--request") if args.request else None
    reply = _bytes(_whole_stdin() if from_stdin else " ".join(args.hex), "the frame")
    for pack in decode_capture(FAMILIES[args.protocol], reply, request):
        held = msgspec.to_builtins(pack)
        print(json.dumps(held if args.all else {k: held[k] for k in _MAIN_KEYS if k in held}))
    return 0


def _print_can(protocol: str, lines: Iterable[str], everything: bool) -> None:
    """With the keys of the telemetry message, and null for what the frames did not hold."""
    for talker, pack in decode_candump(protocol, lines):
        held = (
            {}
            if talker.instance is None
            else {"instance": talker.instance, "address": talker.address}
        )
        state = {
            "voltage_v": pack.voltage_v,
            "current_a": pack.current_a,
            "temperature_c": pack.temperature_c and pack.temperature_c[0],
            "bms_soc_pct": pack.soc_pct,
            "cell_min_v": pack.cell_min_v,
            "cell_max_v": pack.cell_max_v,
        }
        more = {"rated_ah": pack.rated_ah, "faults": pack.faults, "model": pack.model}
        print(json.dumps({**held, **state, **(more if everything else {})}))


def _stdin_lines() -> Iterator[str]:
    while line := sys.stdin.readline(_MAX_CHARACTERS):
        yield line


def _whole_stdin() -> str:
    text = sys.stdin.read(_MAX_CHARACTERS + 1)
    if len(text) > _MAX_CHARACTERS:
        raise UsageError(f"too long for one reply; the limit is {_MAX_CHARACTERS >> 20} MB")
    return text


def _bytes(text: str, what: str) -> bytes:
    """Hex as logs and terminals print it, or a frame that is text itself, without its CR."""
    if text.lstrip().startswith(("~", "$")):
        return text.strip().removesuffix("\\r").encode(errors="replace") + b"\r"
    digits = re.sub(r"\b0x|\\x|[\s:,.-]", "", text, flags=re.IGNORECASE)
    if stray := re.search(r"[^0-9A-Fa-f]", digits):
        raise UsageError(f"{what} must be hex, but holds {stray[0]!r}")
    if len(digits) % 2:
        raise UsageError(f"{what} has an odd number of hex digits, {len(digits)}")
    return bytes.fromhex(digits)
