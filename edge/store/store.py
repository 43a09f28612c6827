"""The daemon's store. State, history and outbox change together, in one transaction."""

import sqlite3
import time
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from itertools import count
from pathlib import Path

import msgspec
from msgspec.structs import astuple

from edge.pipeline.messages import Entry, Health, encode_message
from edge.store.database import Database
from edge.store.outbox import Outbox, enforce_bound
from edge.store.records import History, Records, StateKind, pack_input
from edge.store.schema import checksum, row_checksum


@dataclass(frozen=True, kw_only=True)
class Checkpoint:
    """All that a battery has done since its last one."""

    history: History
    states: Mapping[tuple[StateKind, str], bytes] = field(default_factory=dict)
    entries: Sequence[Entry] = ()
    line_count: int = 0
    lines: bytes = b""
    """The fingerprints of the `line_count` new lines."""
    lines_kept: int = 0


class Store(Records):
    """Holds the folder's lock until it is closed."""

    def __init__(self, state_dir: Path) -> None:
        self.database = Database(state_dir)
        self.outbox = Outbox(self.database)
        super().__init__(self.database.query)

    def close(self) -> None:
        self.database.close()

    def new_history(self, battery: str) -> History:
        """Its id goes into each message's. A reset changes it, and a lost commit does not."""
        taken = {history.id for history in self.histories()}
        name = next(name for number in count(1) if (name := f"{battery}/{number}") not in taken)
        return History(name, battery, None, round(time.time()), "attached")

    def commit(self, checkpoint: Checkpoint) -> None:
        self.database.transact(lambda db: _put_checkpoint(db, checkpoint))

    def commit_import(
        self, checkpoint: Checkpoint, imported: Sequence[Entry], restated: Sequence[Entry]
    ) -> None:
        """Add messages that are not to be published.

        `restated` follow them, and take the places of the history's present messages, in order.
        """
        history = checkpoint.history

        def work(db: sqlite3.Connection) -> None:
            _put_checkpoint(db, checkpoint)
            present = db.execute(
                "SELECT number FROM messages WHERE history = ? ORDER BY number", (history.id,)
            ).fetchall()
            for entry in imported:
                _add_message(db, history, entry)
            numbers = [_add_message(db, history, entry) for entry in restated]
            for (old,), new in zip(present, numbers, strict=False):
                db.execute("UPDATE outbox SET number = ? WHERE number = ?", (new, old))
                db.execute("DELETE FROM messages WHERE number = ?", (old,))

        self.database.transact(work)

    def save_history(self, history: History) -> None:
        self.database.transact(lambda db: _put_history(db, history))

    def save_state(self, kind: StateKind, owner: str, state: object) -> None:
        data = msgspec.msgpack.encode(state)
        self.database.transact(lambda db: _put_state(db, kind, owner, data))

    def lines(self, battery: str) -> list[bytes]:
        rows = self._query("SELECT data FROM lines WHERE battery = ? ORDER BY reach", battery)
        return [data for (data,) in rows]

    def reset(self, history: History) -> None:
        """Close a history for good, and forget its battery's clock. Its messages stay."""

        def work(db: sqlite3.Connection) -> None:
            _put_history(db, msgspec.structs.replace(history, standing="reset"))
            db.execute("DELETE FROM lines WHERE battery = ?", (history.battery,))
            db.execute(
                "DELETE FROM states WHERE kind = 'battery' AND owner = ?", (history.battery,)
            )

        self.database.transact(work)


def _put_checkpoint(db: sqlite3.Connection, checkpoint: Checkpoint) -> None:
    history = checkpoint.history
    _put_history(db, history)
    for (kind, owner), data in checkpoint.states.items():
        _put_state(db, kind, owner, data)
    for entry in checkpoint.entries:
        _add_to_outbox(db, _add_message(db, history, entry))
    if checkpoint.entries:
        enforce_bound(db, history.battery)
    if checkpoint.line_count:
        _add_lines(db, checkpoint)


def _put_history(db: sqlite3.Connection, history: History) -> None:
    if history.standing == "attached":
        others = db.execute(
            "SELECT id, battery, pack_id, started_s FROM histories "
            "WHERE battery = ? AND standing = 'attached' AND id != ?",
            (history.battery, history.id),
        )
        for other_id, battery, pack_id, started_s in others.fetchall():
            _put_history(db, History(other_id, battery, pack_id, started_s, "away"))
    db.execute(
        "INSERT INTO histories VALUES (?, ?, ?, ?, ?, ?) ON CONFLICT (id) DO UPDATE SET "
        "battery = excluded.battery, pack_id = excluded.pack_id, started_s = excluded.started_s, "
        "standing = excluded.standing, checksum = excluded.checksum",
        (*astuple(history), row_checksum(*astuple(history))),
    )


def _put_state(db: sqlite3.Connection, kind: StateKind, owner: str, data: bytes) -> None:
    db.execute(
        "INSERT INTO states VALUES (?, ?, ?, ?) ON CONFLICT (kind, owner) DO UPDATE SET "
        "checksum = excluded.checksum, data = excluded.data WHERE data != excluded.data",
        (kind, owner, checksum(data), data),
    )


def _add_message(db: sqlite3.Connection, history: History, entry: Entry) -> int | None:
    """Returns its number."""
    data = encode_message(entry.message)
    packed = pack_input(entry.forecast_input, data)
    kind = "health" if isinstance(entry.message, Health) else "alarm"
    return db.execute(
        "INSERT INTO messages VALUES (NULL, ?, ?, ?, ?, ?, ?)",
        (history.id, history.battery, kind, data, packed, checksum(data, packed)),
    ).lastrowid


def _add_to_outbox(db: sqlite3.Connection, number: int | None) -> None:
    db.execute(
        "INSERT INTO outbox SELECT number, battery, type FROM messages WHERE number = ?", (number,)
    )


def _add_lines(db: sqlite3.Connection, checkpoint: Checkpoint) -> None:
    battery = checkpoint.history.battery
    (reach,) = db.execute("SELECT max(reach) FROM lines WHERE battery = ?", (battery,)).fetchone()
    reach = (reach or 0) + checkpoint.line_count
    oldest = reach - checkpoint.lines_kept
    db.execute("DELETE FROM lines WHERE battery = ? AND reach <= ?", (battery, oldest))
    db.execute(
        "INSERT INTO lines VALUES (?, ?, ?, ?)",
        (battery, reach, checksum(checkpoint.lines), checkpoint.lines),
    )
