"""fadewatch decode: prints what a captured frame holds."""

import argparse
import json
import re

import msgspec

from edge.errors import UsageError
from firmware_bridge.protocols.decoding import decode_capture
from firmware_bridge.protocols.registry import FAMILIES

EXAMPLE = "fadewatch decode --protocol daly a501900800850000756202ee8a"

_MAIN_KEYS = (
    *("voltage_v", "current_a", "soc_pct", "remaining_ah", "rated_ah", "cycles"),
    *("cell_v", "temperature_c"),
)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("hex", nargs="+", metavar="HEX", help="the reply's bytes; spaces and colons are fine")
    add(
        "--protocol",
        type=str.lower,
        choices=FAMILIES,
        required=True,
        metavar="P",
        help="%(choices)s",
    )
    add("--request", metavar="HEX", help="what was asked, where the reply alone does not show it")
    add("--all", action="store_true", help="also faults, the learned capacity, the model and so on")


def run(args: argparse.Namespace) -> int:
    request = _bytes(args.request, "--request") if args.request else None
    reply = _bytes(" ".join(args.hex), "the frame")
    for pack in decode_capture(FAMILIES[args.protocol], reply, request):
        held = msgspec.to_builtins(pack)
        print(json.dumps(held if args.all else {k: held[k] for k in _MAIN_KEYS if k in held}))
    return 0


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
