"""The encoding of a file as an editor, a spreadsheet or an instrument saves it."""

import math

from charset_normalizer import from_bytes

WESTERN = ("utf_8", "utf_16", "cp1252", "latin_1")
"""Latin-1 takes any bytes, so that a stray one does not spoil a file."""
WITH_CHINESE = (*WESTERN, "gb2312")
"""For Neware's Chinese edition. Its superset GB 18030 would also take Windows-1252's `°C`."""


def encoding_of(data: bytes, encodings: tuple[str, ...] = WESTERN) -> str:
    """One of `encodings` in which all of `data` is valid: UTF-8, if it can be."""
    matches = from_bytes(data, threshold=math.inf, cp_isolation=list(encodings))
    # They are ranked as prose, which names and numbers are not. Valid UTF-8 is no accident.
    return min(matches, key=lambda match: match.encoding != "utf_8").encoding


def decoded(data: bytes) -> str:
    """A whole file's text, without a byte-order mark."""
    return data.decode(encoding_of(data)).removeprefix("\ufeff")
