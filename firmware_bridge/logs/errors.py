"""What is wrong with a file: refusals, and the count of rows left out."""

from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from firmware_bridge.errors import BridgeError
from firmware_bridge.logs.options import Warn

INCOMPLETE = "incomplete_row"
UNREADABLE = "unreadable_row"
OVERLAPPING = "overlapping_row"

_MAX_DAMAGED_SHARE = 0.05


class FileError(Exception):
    """Why a file cannot be used. `errors_naming` adds which file."""

    def __init__(self, cause: str, line: int | None = None) -> None:
        super().__init__(cause)
        self.line = line


@contextmanager
def errors_naming(path: Path) -> Iterator[None]:
    try:
        yield
    except FileError as error:
        where = path if error.line is None else f"{path}, line {error.line}"
        raise BridgeError(f"{where}: {error}") from None
    except OSError as error:
        raise BridgeError(f"{path}: {error.strerror or error}") from None


def quoted(text: str) -> str:
    text = text.strip()
    return repr(text if len(text) <= 40 else f"{text[:40]}...")


class RowCounter:
    """Counts a log's rows. A few bad ones are left out; many mean that it is being misread."""

    def __init__(self, left_out: Counter[str]) -> None:
        self.left_out = left_out
        self.kept = 0
        self._unreadable = 0
        self._damaged = 0
        self._first: FileError | None = None
        self._first_damage: FileError | None = None

    def text_row(self, fault: FileError) -> None:
        """A row with no reading in it, such as a comment or a second header."""
        self.left_out[UNREADABLE] += 1
        self._unreadable += 1
        self._first = self._first or fault

    def damaged_row(self, fault: FileError) -> None:
        self.text_row(fault)
        self._damaged += 1
        self._first_damage = self._first_damage or fault

    def check(self) -> None:
        if self._first_damage and self._damaged > _MAX_DAMAGED_SHARE * (self.kept + self._damaged):
            raise self._first_damage

    def finish(self, warn: Warn) -> None:
        if not self.kept:
            raise self._first or FileError("no row has a time, a voltage and a current")
        if self._first:
            warn(
                f"left out {self._unreadable} unreadable row(s), "
                f"first on line {self._first.line}: {self._first}"
            )
