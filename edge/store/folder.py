"""The state folder: its lock, the store's file, the backups, and damaged files set aside."""

import fcntl
import logging
import os
import shutil
import sqlite3
import struct
from contextlib import closing, suppress
from itertools import count
from pathlib import Path

from edge.errors import UsageError
from edge.store.schema import DamageError, check_format, format_of, is_disk_trouble, verify

log = logging.getLogger(__name__)

_MAGIC = b"SQLite format 3\0"
_HEADER = struct.Struct(">18xB41xi4xi")
"""SQLite's write version, `user_version` and `application_id`."""


class StateFolder:
    def __init__(self, path: Path) -> None:
        self.path = path
        self.store = path / "fadewatch.db"
        self.backups = [path / "backups" / f"fadewatch.{age}.bak" for age in (1, 2)]
        """The newest first."""

    def lock(self) -> int:
        """Claim the folder, until the descriptor is closed or the process ends."""
        try:
            self.path.mkdir(parents=True, exist_ok=True)
            # Locking the folder itself works on a full or read-only disk too.
            descriptor = os.open(self.path, os.O_RDONLY | os.O_DIRECTORY)
        except OSError as error:
            raise UsageError(f"cannot use state_dir {self.path}: {error.strerror}") from error
        try:
            fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            os.close(descriptor)
            raise UsageError(
                f"{self.path} is in use by a fadewatch that is already running: stop that first"
            ) from None
        return descriptor

    def inodes(self) -> list[int | None]:
        """Of the folder, the store and its write-ahead log; None for one that is gone."""
        found: list[int | None] = []
        for path in (self.path, self.store, Path(f"{self.store}-wal")):
            try:
                found.append(path.stat().st_ino)
            except FileNotFoundError:
                found.append(None)
        return found

    def sound_file(self) -> Path | None:
        """The store if it passes its check, else the newest backup that does, else None."""
        for path in (self.store, *self.backups):
            if not path.exists():
                continue
            try:
                _check_header(path)
                with closing(open_for_reading(path)) as connection:
                    verify(connection)
            except DamageError as damage:
                log.error("%s is damaged: %s", path, damage)
            except sqlite3.Error as error:
                raise UsageError(f"cannot read {path}: {error}") from error
            else:
                return path
        return None

    def set_aside(self, path: Path) -> None:
        """Move a damaged file, with its write-ahead log, to a name that nothing else has."""
        parts = [part for part in (Path(f"{path}-wal"), Path(f"{path}-shm"), path) if part.exists()]
        if not parts:
            return
        names = (f"{path.name}.damaged-{number}" for number in count(1))
        name = next(name for name in names if not any(path.parent.glob(f"{name}*")))
        for part in parts:
            part.rename(part.with_name(name + part.name.removeprefix(path.name)))
        log.error("the damaged file is set aside as %s", path.with_name(name))

    def install(self, source: sqlite3.Connection) -> None:
        """Make the store's file, where there is none. It appears whole or not at all."""
        self.set_aside(self.store)  # A log that was left behind would be applied to the new file.
        _move(_draft_copy(source, self.store), self.store)

    def back_up(self) -> None:
        """Copy the store while it is in use. A damaged copy never displaces a good one."""
        newest, older = self.backups
        newest.parent.mkdir(exist_ok=True)
        with closing(open_for_reading(self.store)) as source:
            draft = _draft_copy(source, newest)
        if newest.exists():
            newest.replace(older)
        _move(draft, newest)

    def keep_old_format(self, number: int) -> None:
        """A copy that no later backup displaces, for going back to the release that wrote it."""
        target = self.backups[0].with_name(f"fadewatch.format-{number}.bak")
        shutil.copyfile(self.backups[0], target)
        sync_to_disk(target)


def open_for_reading(path: Path) -> sqlite3.Connection:
    """Open a store without changing it. Refuses a newer release's."""
    for options in _ways_to_read(path):
        connection = sqlite3.connect(f"{path.absolute().as_uri()}?{options}", uri=True)
        try:
            if "vfs" in options:
                connection.execute("PRAGMA locking_mode = EXCLUSIVE")
            (application_id,) = connection.execute("PRAGMA application_id").fetchone()
            check_format(path, format_of(connection), application_id)
        except UsageError:
            connection.close()
            raise
        except sqlite3.Error as error:
            connection.close()
            if not is_disk_trouble(error):
                raise DamageError(str(error)) from error
            trouble = error
        else:
            return connection
    raise UsageError(f"cannot read {path}: {trouble}")


def _ways_to_read(path: Path) -> list[str]:
    """The usual way makes an index file, which a full or read-only disk does not allow."""
    log_file = Path(f"{path}-wal")
    if log_file.exists() and log_file.stat().st_size:
        # With no locks and in exclusive mode, SQLite keeps the log's index in memory.
        return ["mode=ro", "mode=ro&vfs=unix-none"]
    return ["mode=ro", "immutable=1"]


def refuse_newer_untouched(path: Path) -> None:
    """Read the format from the header, since even a reader makes files beside a store.

    Call it before any connection is open: closing a file drops the process's locks on it.
    """
    if path.exists():
        with suppress(DamageError):
            _check_header(path)


def _check_header(path: Path) -> None:
    with path.open("rb") as file:
        header = file.read(_HEADER.size)
    if len(header) == _HEADER.size and header.startswith(_MAGIC):
        write_version, claimed, application_id = _HEADER.unpack(header)
        check_format(path, claimed, application_id)
        if write_version not in (1, 2):
            raise DamageError("its header would have SQLite refuse every write")


def _draft_copy(source: sqlite3.Connection, target: Path) -> Path:
    draft = target.with_name(f"{target.name}.new")
    for leftover in (draft, Path(f"{draft}-journal")):
        leftover.unlink(missing_ok=True)
    try:
        source.execute("VACUUM INTO ?", (str(draft),))
        with closing(open_for_reading(draft)) as copy:
            verify(copy)
        sync_to_disk(draft)
    except BaseException:
        draft.unlink(missing_ok=True)
        raise
    return draft


def _move(draft: Path, target: Path) -> None:
    draft.replace(target)
    sync_to_disk(target.parent)


def sync_to_disk(path: Path) -> None:
    descriptor = os.open(path, os.O_RDONLY)
    try:
        os.fsync(descriptor)
    finally:
        os.close(descriptor)
