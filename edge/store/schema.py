"""The store's tables, its format number, and the check of its soundness."""

import sqlite3
import zlib
from collections.abc import Callable, Sequence
from pathlib import Path

import msgspec

from edge.errors import UsageError

MIGRATIONS: Sequence[str] = (
    """
    -- One pack's record, from its first sample until a reset.
    CREATE TABLE histories (
        id TEXT PRIMARY KEY,
        battery TEXT NOT NULL,
        pack_id TEXT,
        started_s REAL NOT NULL,
        standing TEXT NOT NULL
    );
    -- `data` is the JSON that was published, and `evidence` what the forecast took from it.
    CREATE TABLE messages (
        number INTEGER PRIMARY KEY,
        history TEXT NOT NULL,
        battery TEXT NOT NULL,
        type TEXT NOT NULL,
        data BLOB NOT NULL,
        evidence BLOB,
        checksum INTEGER NOT NULL
    );
    CREATE INDEX messages_of_history ON messages (history);
    CREATE INDEX messages_of_battery ON messages (battery, type);
    -- Messages that the broker has yet to acknowledge.
    CREATE TABLE outbox (number INTEGER PRIMARY KEY, battery TEXT NOT NULL, type TEXT NOT NULL);
    CREATE TABLE dropped (total INTEGER NOT NULL);
    INSERT INTO dropped VALUES (0);
    -- MessagePack with named fields, which belongs to a history, a battery or a port.
    CREATE TABLE states (
        kind TEXT NOT NULL,
        owner TEXT NOT NULL,
        checksum INTEGER NOT NULL,
        data BLOB NOT NULL,
        PRIMARY KEY (kind, owner)
    );
    -- Fingerprints of a device's latest lines; `reach` counts its lines up to the row's last.
    CREATE TABLE lines (
        battery TEXT NOT NULL,
        reach INTEGER NOT NULL,
        checksum INTEGER NOT NULL,
        data BLOB NOT NULL,
        PRIMARY KEY (battery, reach)
    );
    """,
    # From here on `evidence` is compressed, and saved states have layouts that format 1's reader
    # would misread. Rows from format 1 stay as they are, since their readers know both.
    """
    ALTER TABLE histories ADD COLUMN checksum INTEGER NOT NULL DEFAULT 0;
    UPDATE histories SET checksum = row_checksum(id, battery, pack_id, started_s, standing);
    """,
)
"""Script n takes format n to n + 1. A released script never changes: add another."""

_SEAL = int.from_bytes(b"FW\0\0")
"""From format 2 on, `application_id` is this plus the format, which thus stands there twice."""


class DamageError(UsageError):
    """The file is not a sound store."""


def current_format() -> int:
    return len(MIGRATIONS)


def format_of(connection: sqlite3.Connection) -> int:
    return connection.execute("PRAGMA user_version").fetchone()[0]


def check_format(path: Path, claimed: int, application_id: int) -> None:
    """Raise `UsageError` for a newer release's store, and `DamageError` for a damaged header."""
    sealed = application_id - _SEAL if application_id else 1
    if claimed == 0:
        raise DamageError("it is empty")
    if (claimed ^ sealed).bit_count() == 1:
        raise DamageError("a bit in its header has changed")
    if not 0 < claimed <= current_format():
        raise UsageError(
            f"{path} is from a newer release: it has format {claimed}, and this release reads up "
            f"to {current_format()}. Upgrade fadewatch, or choose another state_dir. If no newer "
            "release has run here, the file is damaged: move it away, and a backup is used"
        )


def migrate(connection: sqlite3.Connection) -> None:
    """Bring a store, or an empty database, up to date. Each step is whole or not at all."""
    connection.create_function("row_checksum", -1, row_checksum)
    for number in range(format_of(connection) + 1, current_format() + 1):
        seal = _SEAL + number if number > 1 else 0
        connection.executescript(
            f"BEGIN; {MIGRATIONS[number - 1]}; "
            f"PRAGMA user_version = {number}; PRAGMA application_id = {seal}; COMMIT"
        )


def checksum(data: bytes, more: bytes | None = None) -> int:
    return zlib.crc32(more or b"", zlib.crc32(data))


def row_checksum(*values: str | float | None) -> int:
    # SQLite may give a whole REAL back as an integer, or the reverse.
    return checksum(msgspec.msgpack.encode([float(v) if isinstance(v, int) else v for v in values]))


def verify(connection: sqlite3.Connection) -> None:
    """Raise `DamageError`, also for a changed byte within a value, which SQLite does not see."""
    try:
        verdict = connection.execute("PRAGMA integrity_check(1)").fetchone()[0]
        if verdict != "ok":
            raise DamageError(verdict.splitlines()[-1])
        histories = "id, battery, pack_id, started_s, standing"
        connection.execute(f"SELECT {histories} FROM histories")
        connection.execute("SELECT number, battery, type, total FROM outbox, dropped")
        checks: list[tuple[str, str, Callable[..., int]]] = [
            ("messages", "data, evidence", checksum),
            ("states", "data", checksum),
            ("lines", "data", checksum),
        ]
        if format_of(connection) >= 2:
            checks.append(("histories", histories, row_checksum))
        for table, columns, expected in checks:
            for stored, *values in connection.execute(f"SELECT checksum, {columns} FROM {table}"):
                if stored != expected(*values):
                    raise DamageError(f"a row of its {table} fails its checksum")
    except (TypeError, UnicodeError) as error:
        raise DamageError("it holds a value of the wrong kind") from error
    except sqlite3.Error as error:
        if is_disk_trouble(error):
            raise
        raise DamageError(str(error)) from error


def is_disk_trouble(error: sqlite3.Error) -> bool:
    """Whether the error may pass, as opposed to lying in the file's content."""
    return getattr(error, "sqlite_errorcode", 0) & 0xFF in (
        sqlite3.SQLITE_BUSY,
        sqlite3.SQLITE_CANTOPEN,
        sqlite3.SQLITE_FULL,
        sqlite3.SQLITE_IOERR,
        sqlite3.SQLITE_LOCKED,
        sqlite3.SQLITE_PERM,
        sqlite3.SQLITE_PROTOCOL,
        sqlite3.SQLITE_READONLY,
    )
