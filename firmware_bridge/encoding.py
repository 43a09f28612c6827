"""The encoding of a file as an editor, a spreadsheet or an instrument saves it."""

import math

from charset_normalizer import from_bytes

WESTERN = ("utf_8", "utf_16", "cp1252", "latin_1")
"""Latin-1 takes any bytes, so that a stray one does not spoil a file."""
WITH_CHINESE = (*WESTERN, "gb2312")
"""For Neware's Chinese edition. Its superset GB 18030 would also take Windows-1252's `°C`."""


def encoding_of(data: bytes, encodings: tuple[str, ...] = WESTERN) -> str:
    """One of `encodings` in which all of `data` is valid: UTF-8, if it can be."""
    # A chunk of one character turns off the scoring as prose, which misjudges names and numbers.
    return from_bytes(
        data, steps=1, chunk_size=1, threshold=math.inf, cp_isolation=list(encodings)
    )[0].encoding
