"""The one connection that writes. While the disk refuses, it works on a copy in memory."""

import logging
import os
import sqlite3
import threading
from collections.abc import Callable, Sequence
from contextlib import closing, suppress
from pathlib import Path
from typing import Any

from edge.errors import UsageError
from edge.store.folder import StateFolder, open_for_reading, refuse_newer_untouched
from edge.store.parameters import STORE
from edge.store.schema import DamageError, current_format, format_of, is_disk_trouble, migrate

log = logging.getLogger(__name__)


class Database:
    """Any thread may use it. Damage found after the start raises `DamageError`."""

    def __init__(self, state_dir: Path) -> None:
        self.folder = StateFolder(state_dir)
        self.trouble: str | None = None
        """Why nothing is being saved; None while all is well."""
        self.is_from_backup = False
        self._lock = threading.RLock()
        self._folder_lock = self.folder.lock()
        self._damaged: list[Path] = []
        try:
            self._connection = self._open()
        except BaseException:
            os.close(self._folder_lock)
            raise
        self._inodes = self.folder.inodes()

    def query(self, sql: str, *values: object) -> list[Any]:
        with self._lock:
            try:
                return self._connection.execute(sql, values).fetchall()
            except sqlite3.DatabaseError as error:
                raise DamageError(str(error)) from error

    def transact(self, work: Callable[[sqlite3.Connection], object]) -> None:
        """Do all of `work` or none. It is called a second time if the disk refuses the first."""
        with self._lock:
            if not self.trouble:
                self.resume_saving()
            try:
                _transact(self._connection, work)
            except sqlite3.DatabaseError as error:
                if self.trouble or not is_disk_trouble(error):
                    raise DamageError(str(error)) from error
                self._report(error)
                self._go_on_in_memory()
                _transact(self._connection, work)
            else:
                self._empty_a_long_log()

    def resume_saving(self) -> None:
        """See that the files are still there, and try to put a copy in memory back on the disk."""
        with self._lock:
            self._check_files()
            if not self.trouble:
                return
            try:
                self._lock_folder_if_new()
                disk = self._write_out(self._connection)
            except (sqlite3.Error, OSError, UsageError):
                return
            self._connection.close()
            self._connection, self.trouble = disk, None
            self._inodes = self.folder.inodes()
            log.info("saving to %s has resumed, and nothing was lost", self.folder.store)

    def back_up(self) -> bool:
        if self.trouble:
            return False
        try:
            self.folder.back_up()
        except (sqlite3.Error, OSError) as error:
            if isinstance(error, sqlite3.Error) and not is_disk_trouble(error):
                raise DamageError(str(error)) from error
            log.warning("cannot back up %s: %s", self.folder.store, error)
            return False
        return True

    def close(self) -> None:
        with self._lock:
            self.resume_saving()
            if self.trouble:
                log.error("what came since saving stopped is lost: %s", self.trouble)
            self._connection.close()
            os.close(self._folder_lock)

    def _check_files(self) -> None:
        """SQLite would go on writing to a file that has been deleted or replaced."""
        with suppress(OSError):
            if not self.trouble and self.folder.inodes() != self._inodes:
                self.trouble = "the store was deleted or replaced"
                log.error("%s was deleted or replaced, and is written anew", self.folder.store)
                self._go_on_in_memory()
                self._damaged = [self.folder.store]

    def _go_on_in_memory(self) -> None:
        with closing(self._connection) as disk:
            self._connection = _copy_to_memory(disk)

    def _lock_folder_if_new(self) -> None:
        if self.folder.inodes()[0] != os.fstat(self._folder_lock).st_ino:
            old, self._folder_lock = self._folder_lock, self.folder.lock()
            os.close(old)

    def _empty_a_long_log(self) -> None:
        """SQLite would leave the log in place once copied, and a cut would then undo a part."""
        with suppress(OSError, sqlite3.OperationalError):
            if Path(f"{self.folder.store}-wal").stat().st_size > STORE.log_bytes:
                self._connection.execute("PRAGMA wal_checkpoint(TRUNCATE)")

    def _open(self) -> sqlite3.Connection:
        store = self.folder.store
        refuse_newer_untouched(store)
        source = self.folder.sound_file()
        if source == store:
            try:
                return self._open_sound_store()
            except (sqlite3.Error, OSError) as error:
                self._report(error)
                return _load(store)

        files = [store, *self.folder.backups]
        self._damaged = files[: files.index(source)] if source else files
        if source:
            self.is_from_backup = True
            log.error("going on from the backup %s", source)
        elif store.exists():
            log.error("there is no sound backup, so every history starts afresh")
        with closing(_load(source)) as memory:
            try:
                return self._write_out(memory)
            except (sqlite3.Error, OSError) as error:
                self._report(error)
                return _copy_to_memory(memory)

    def _open_sound_store(self) -> sqlite3.Connection:
        disk = _connect(self.folder.store)
        try:
            if (found := format_of(disk)) < current_format():
                self.folder.back_up()
                self.folder.keep_old_format(found)
                migrate(disk)
        except BaseException:
            disk.close()
            raise
        return disk

    def _write_out(self, memory: sqlite3.Connection) -> sqlite3.Connection:
        while self._damaged:
            self.folder.set_aside(self._damaged[0])
            del self._damaged[0]
        if not self.folder.store.exists():
            self.folder.install(memory)
            return _connect(self.folder.store)
        disk = _connect(self.folder.store)
        try:
            _copy(memory, disk)
        except BaseException:
            disk.close()
            raise
        return disk

    def _report(self, error: Exception) -> None:
        self.trouble = str(error)
        log.error(
            "cannot save to %s (%s): is the disk full or read-only? Monitoring goes on in memory",
            self.folder.store,
            error,
        )


def _connect(path: Path) -> sqlite3.Connection:
    connection = sqlite3.connect(path, isolation_level=None, check_same_thread=False)
    settings: Sequence[str] = (
        "journal_mode = WAL",
        # A message is published only once it would outlast a power cut.
        "synchronous = FULL",
        "wal_autocheckpoint = 0",
        "cache_size = -512",
        "temp_store = MEMORY",
        # Debian's build would write zeros over every freed page, which wears the card.
        "secure_delete = OFF",
    )
    try:
        for setting in settings:
            connection.execute(f"PRAGMA {setting}")
        # Makes the write-ahead log, and fails on a file that can only be read.
        connection.executescript("BEGIN IMMEDIATE; COMMIT")
    except BaseException:
        connection.close()
        raise
    return connection


def _transact(connection: sqlite3.Connection, work: Callable[[sqlite3.Connection], object]) -> None:
    with connection:
        connection.execute("BEGIN IMMEDIATE")
        work(connection)


def _load(path: Path | None) -> sqlite3.Connection:
    """An up-to-date copy in memory of a file, or an empty store."""
    with closing(open_for_reading(path) if path else sqlite3.connect(":memory:")) as source:
        memory = _copy_to_memory(source)
    migrate(memory)
    return memory


def _copy_to_memory(source: sqlite3.Connection) -> sqlite3.Connection:
    memory = sqlite3.connect(":memory:", isolation_level=None, check_same_thread=False)
    memory.execute("PRAGMA temp_store = MEMORY")
    try:
        _copy(source, memory)
    except sqlite3.Error as error:
        raise DamageError(str(error)) from error
    return memory


def _copy(source: sqlite3.Connection, target: sqlite3.Connection) -> None:
    def give_up_if_busy(status: int, _remaining: int, _total: int) -> None:
        # Python would otherwise wait for ever on another program's lock.
        if status in (sqlite3.SQLITE_BUSY, sqlite3.SQLITE_LOCKED):
            raise sqlite3.OperationalError("database is locked")

    source.backup(target, progress=give_up_if_busy)
