"""Reads the store without changing it, also while the daemon runs."""

import sqlite3
from collections.abc import Iterator
from contextlib import closing, contextmanager
from pathlib import Path

import msgspec

from edge.errors import UsageError
from edge.store.folder import StateFolder, open_for_reading, refuse_newer_untouched
from edge.store.records import Records
from edge.store.schema import DamageError, current_format, format_of, migrate, verify
from firmware_bridge.events import Detected


@contextmanager
def read_store(state_dir: Path) -> Iterator[Records]:
    """Raises `UsageError` for a store that is absent, damaged or from a newer release."""
    path = StateFolder(state_dir).store
    if not path.exists():
        raise UsageError(f"there is no store in {state_dir}: `fadewatch run` has not run there")
    refuse_newer_untouched(path)
    try:
        with closing(open_for_reading(path)) as file:
            verify(file)
            with closing(_up_to_date(file)) as connection:
                yield Records(lambda sql, *values: connection.execute(sql, values).fetchall())
    except (DamageError, sqlite3.Error, msgspec.DecodeError) as error:
        raise UsageError(
            f"{path} is damaged ({error}): restart the daemon, which goes on from its backup"
        ) from error


def remembered_protocol(state_dir: Path, port: str) -> Detected | None:
    """What the daemon last found on the port, if its store can be read."""
    try:
        with read_store(state_dir) as records:
            return records.state("port", port, Detected)
    except (UsageError, OSError):
        return None


def _up_to_date(connection: sqlite3.Connection) -> sqlite3.Connection:
    """An older store is migrated in memory, since only the daemon may change the file."""
    if format_of(connection) == current_format():
        return connection
    copy = sqlite3.connect(":memory:")
    connection.backup(copy)
    migrate(copy)
    return copy
