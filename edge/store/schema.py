"""The store's tables, its format number, and the check of its soundness."""

import sqlite3
import zlib
from collections.abc import Sequence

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
)
"""Script n takes format n to n + 1. A released script never changes: add another."""


class DamageError(UsageError):
    """The file is not a sound store."""


def current_format() -> int:
    return len(MIGRATIONS)


def format_of(connection: sqlite3.Connection) -> int:
    return connection.execute("PRAGMA user_version").fetchone()[0]


def migrate(connection: sqlite3.Connection) -> None:
    """Bring a store, or an empty database, up to date. Each step is whole or not at all."""
    for number in range(format_of(connection), current_format()):
        connection.executescript(
            f"BEGIN; {MIGRATIONS[number]}; PRAGMA user_version = {number + 1}; COMMIT"
        )


def checksum(data: bytes, more: bytes | None = None) -> int:
    return zlib.crc32(more or b"", zlib.crc32(data))


def verify(connection: sqlite3.Connection) -> None:
    """Raise `DamageError`, also for a changed byte within a value, which SQLite does not see."""
    try:
        verdict = connection.execute("PRAGMA integrity_check(1)").fetchone()[0]
        if verdict != "ok":
            raise DamageError(verdict.splitlines()[-1])
        connection.execute("SELECT id, battery, pack_id, started_s, standing FROM histories")
        connection.execute("SELECT number, battery, type, total FROM outbox, dropped")
        for table, more in (("messages", "evidence"), ("states", "NULL"), ("lines", "NULL")):
            for stored, *values in connection.execute(
                f"SELECT checksum, data, {more} FROM {table}"
            ):
                if stored != checksum(*values):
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
