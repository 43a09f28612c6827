"""A file's bytes and text, whatever its compression and encoding, within stated limits."""

import gzip
import io
import re
import stat
import tempfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from pathlib import Path
from typing import IO, Literal, cast

from firmware_bridge.encoding import WITH_CHINESE, encoding_of
from firmware_bridge.logs.errors import FileError
from firmware_bridge.logs.options import Progress, ignore

MAX_LINE_CHARS = 100_000
MAX_TEXT_BYTES = 32 << 30
MAX_WHOLE_BYTES = 1 << 30
"""For what is not read as a stream: a workbook, a .mat file, a pipe."""
MAX_EXPANSION = 200
"""Real logs shrink 3 to 30 times."""

_FREE_EXPANSION_BYTES = 8 << 20
_CHUNK = 1 << 16
_CHUNKS_ABOVE_HEADER = 16
_ROW_IN_ONE_CELL = re.compile(r'^"([^"\n]*)"$', re.MULTILINE)
"""As a spreadsheet saves a file whose separator it did not know."""
_CONTROL_CHARACTER = re.compile("[\x01-\x08\x0e-\x1a]")
_MAX_CONTROL_SHARE = 0.02
"""Random bytes have 8 %."""

Kind = Literal["text", "workbook", "matlab"]

_NOT_READ = {
    b"BIO-LOGIC MODULAR": "a BioLogic .mpr file: export it as text (.mpt) from EC-Lab or BT-Lab",
    b"NEWARE": "a Neware .nda file: export it as CSV or xlsx from BTSDA",
    b"\0\1\0\0Standard Jet": "an Arbin .res file: export it as CSV or xlsx from MITS Pro",
    b"ULog\1\x125": "a PX4 .ulg file: export battery_status as CSV with pyulog's ulog2csv",
    b"\xa3\x95\x80": "an ArduPilot .bin file: export it with mavlogdump --format csv --types BAT",
    b"PAR1": "a Parquet file: save it as CSV",
    b"SQLite format 3": "a database, not a log or a table",
}


def kind_of(path: Path) -> Kind:
    with _open(path) as (stream, _):
        head = stream.read(128)
    if head.startswith((b"PK\3\4", b"\xd0\xcf\x11\xe0")):
        return "workbook"
    if head.startswith(b"MATLAB") and b"MAT-file" in head:
        return "matlab"
    for magic, what in _NOT_READ.items():
        if head.startswith(magic) and b"\0" in head:
            raise FileError(f"this is {what}")
    return "text"


def check_expansion(packed_bytes: int, unpacked_bytes: int, limit_bytes: int) -> None:
    if unpacked_bytes > limit_bytes:
        raise FileError(f"larger than the limit of {limit_bytes >> 30} GiB: split it")
    if unpacked_bytes > max(_FREE_EXPANSION_BYTES, MAX_EXPANSION * packed_bytes):
        raise FileError(f"expands more than {MAX_EXPANSION} times, which no real log does")


def whole_bytes(path: Path) -> bytes:
    whole = io.BytesIO()
    with _open(path) as (stream, raw):
        check_expansion(_size(raw), _size(raw), MAX_WHOLE_BYTES)
        while chunk := stream.read(_CHUNK):
            whole.write(chunk)
            check_expansion(raw.tell(), whole.tell(), MAX_WHOLE_BYTES)
    return whole.getvalue()


def text_chunks(path: Path, progress: Progress = ignore) -> Iterator[tuple[int, str]]:
    """Runs of whole lines, each ending in a line feed, with the number of the first."""
    with _open(path) as (stream, raw):
        size = _size(raw)
        check_expansion(size, size, MAX_TEXT_BYTES)
        head = stream.read(_CHUNK) + stream.readline(MAX_LINE_CHARS)
        # A line feed's second byte, if this is UTF-16.
        encoding = encoding_of(head + b"\0" * (len(head) % 2), WITH_CHINESE)
        stream.seek(0)
        with io.TextIOWrapper(stream, encoding, errors="replace") as text:
            line = 1
            while chunk := text.read(_CHUNK):
                chunk = _complete(chunk, text, line)
                check_expansion(raw.tell(), stream.tell(), MAX_TEXT_BYTES)
                # A power cut leaves runs of NULs in a file that was being written.
                chunk = chunk.removeprefix("\ufeff").replace("\0", "")
                yield line, _ROW_IN_ONE_CELL.sub(r"\1", chunk) if '"' in chunk else chunk
                line += chunk.count("\n")
                progress(min(raw.tell() / max(size, 1), 1.0))


def first_lines(path: Path, count: int) -> list[str]:
    """Fewer where they are very long."""
    lines: list[str] = []
    for chunks, (_, chunk) in enumerate(text_chunks(path), 1):
        lines += chunk[:-1].split("\n")
        if len(lines) >= count or chunks >= _CHUNKS_ABOVE_HEADER:
            break
    text = "".join(lines[:count])
    if not any(map(str.strip, lines)):
        raise FileError("the file is empty")
    if len(_CONTROL_CHARACTER.findall(text)) > _MAX_CONTROL_SHARE * len(text):
        raise FileError("not text, a workbook or a .mat file")
    return lines[:count]


def _complete(chunk: str, text: IO[str], first_line: int) -> str:
    """Read on to the end of the line, and of a quoted field that spans a few."""
    for _ in range(10):
        start = chunk.rfind("\n") + 1
        chunk += text.readline(MAX_LINE_CHARS + 1)
        if len(chunk) - start > MAX_LINE_CHARS + 1:
            cause = f"longer than the limit of {MAX_LINE_CHARS:,} characters a line"
            cause += ": write JSON as an object a line" * chunk.startswith(("[{", '{"'))
            raise FileError(cause, first_line + chunk.count("\n", 0, start))
        if chunk.count('"') % 2 == 0:
            break
    return chunk if chunk.endswith("\n") else chunk + "\n"


@contextmanager
def _open(path: Path) -> Iterator[tuple[IO[bytes], IO[bytes]]]:
    """The unpacked bytes, and the file under them."""
    if stat.S_ISFIFO(path.stat().st_mode):
        path = Path(_copy_of_pipe(path).name)
    elif not path.is_file():
        raise FileError("a folder, not a file" if path.is_dir() else "not an ordinary file")
    with path.open("rb") as raw:
        try:
            packed = raw.peek(2).startswith(b"\x1f\x8b")
            yield cast(IO[bytes], gzip.GzipFile(fileobj=raw)) if packed else raw, raw
        except (EOFError, zlib.error, gzip.BadGzipFile):
            raise FileError("the gzip data is damaged or cut short") from None


@cache
def _copy_of_pipe(path: Path) -> IO[bytes]:
    """A file is read more than once, which a pipe cannot be. The copy goes at exit."""
    copy = tempfile.NamedTemporaryFile(prefix="fadewatch-")  # noqa: SIM115
    with path.open("rb") as pipe:
        while chunk := pipe.read(_CHUNK):
            copy.write(chunk)
            check_expansion(copy.tell(), copy.tell(), MAX_WHOLE_BYTES)
    copy.flush()
    return copy


def _size(raw: IO[bytes]) -> int:
    return Path(raw.name).stat().st_size
