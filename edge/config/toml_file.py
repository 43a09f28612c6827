"""From the bytes of a settings file to its TOML tables."""

import re
import tomllib
from pathlib import Path
from typing import Any

from edge.config.hints import explain_syntax
from edge.errors import UsageError
from firmware_bridge.encoding import decoded

MAX_FILE_BYTES = 1 << 20
MAX_DOTS = 50_000
"""Each can make a table, which costs tomllib 600 bytes."""
MAX_KEY_PARTS = 16
"""tomllib's time and memory grow with the square of a dotted key's parts. Ours have at most 4."""

_KEY_PART = r"""[ \t]*+(?:[\w-]++|"(?:[^"\\\n]|\\.)*+"|'[^'\n]*+')[ \t]*+"""
# A key starts a line or a table's heading, or follows the { or , of an inline table.
_LONG_KEY = re.compile(rf"(?:^|[\[{{,])(?:{_KEY_PART}\.){{{MAX_KEY_PARTS}}}", re.MULTILINE)
_LONG_NUMBER = re.compile(r"[=\[,]\s*+0[xob]\w{65}")
"""Python reads a number of any length in these bases, but then cannot print it."""


def read_text(path: Path) -> str:
    try:
        with path.open("rb") as file:
            content = file.read(MAX_FILE_BYTES + 1)
    except OSError as error:
        raise UsageError(f"cannot read the settings: {error.strerror}") from error
    if len(content) > MAX_FILE_BYTES:
        raise UsageError(f"too large for a settings file; the limit is {MAX_FILE_BYTES >> 20} MB")
    text = decoded(content)
    # Text that is copied from a web page brings no-break spaces.
    return text.replace("\r\n", "\n").replace("\r", "\n").replace("\xa0", " ")


def parse_toml(text: str) -> dict[str, Any]:
    _check_limits(text)
    try:
        return tomllib.loads(text)
    except (ValueError, RecursionError) as error:
        raise UsageError(f"not valid TOML: {explain_syntax(text, str(error))}") from error


def _check_limits(text: str) -> None:
    for pattern, fault in (
        (_LONG_KEY, f"a dotted key is too long; the limit is {MAX_KEY_PARTS} parts"),
        (_LONG_NUMBER, "a number is too long; the limit is 64 digits"),
    ):
        if found := pattern.search(text):
            line = text.count("\n", 0, found.end()) + 1
            raise UsageError(f"line {line}: {fault}")
    if text.count(".") > MAX_DOTS:
        raise UsageError(f"too many dotted keys; the limit is {MAX_DOTS:,} dots in the file")
