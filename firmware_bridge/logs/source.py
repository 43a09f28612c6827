"""Opens a text file, gzipped or not."""

import gzip
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TextIO

from firmware_bridge.errors import BridgeError


@contextmanager
def open_text(path: Path) -> Iterator[TextIO]:
    try:
        with path.open("rb") as raw:
            opener = gzip.open if raw.read(2) == b"\x1f\x8b" else open
        with opener(path, "rt", encoding="utf-8-sig", errors="replace", newline="") as text:
            yield text
    except (OSError, EOFError, zlib.error) as error:
        raise BridgeError(f"{path}: {getattr(error, 'strerror', None) or error}") from None
