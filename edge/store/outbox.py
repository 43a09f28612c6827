"""Messages that wait for the broker, in order. Only an acknowledgement or the bound removes one."""

import logging
import sqlite3
from collections.abc import Collection
from typing import NamedTuple

from edge.store.database import Database
from edge.store.parameters import STORE

log = logging.getLogger(__name__)


class OutboxMessage(NamedTuple):
    number: int
    battery: str
    type: str
    payload: bytes


class NewestHealth(NamedTuple):
    number: int
    payload: bytes
    waits: bool
    was_reset: bool
    is_stale: bool
    """It comes from a backup, so the broker may hold a newer one."""


class Outbox:
    def __init__(self, database: Database) -> None:
        self._database = database
        self._stale_up_to = self.last_number() if database.is_from_backup else 0

    def last_number(self) -> int:
        """Of any message, waiting or not."""
        return self._database.query("SELECT max(number) FROM messages")[0][0] or 0

    def after(self, number: int, limit: int) -> list[OutboxMessage]:
        rows = self._database.query(
            "SELECT number, messages.battery, messages.type, data FROM outbox JOIN messages "
            "USING (number) WHERE number > ? ORDER BY number LIMIT ?",
            number,
            limit,
        )
        return [OutboxMessage(*row) for row in rows]

    def stored_after(self, number: int, limit: int) -> list[OutboxMessage]:
        """Like `after`, but of all messages, waiting or not."""
        rows = self._database.query(
            "SELECT number, battery, type, data FROM messages WHERE number > ? "
            "ORDER BY number LIMIT ?",
            number,
            limit,
        )
        return [OutboxMessage(*row) for row in rows]

    def acknowledge(self, numbers: Collection[int]) -> None:
        rows = [(number,) for number in numbers]
        self._database.transact(
            lambda db: db.executemany("DELETE FROM outbox WHERE number = ?", rows)
        )

    def count(self) -> int:
        return self._database.query("SELECT count(*) FROM outbox")[0][0]

    def dropped(self) -> int:
        """How many messages the bound has ever removed."""
        return self._database.query("SELECT total FROM dropped")[0][0]

    def newest_health(self, battery: str) -> NewestHealth | None:
        rows = self._database.query(
            "SELECT number, data, number IN (SELECT number FROM outbox), "
            "history IN (SELECT id FROM histories WHERE standing = 'reset'), number <= ? "
            "FROM messages WHERE battery = ? AND type = 'health' ORDER BY number DESC LIMIT 1",
            self._stale_up_to,
            battery,
        )
        return NewestHealth(*rows[0]) if rows else None


def enforce_bound(db: sqlite3.Connection, battery: str) -> None:
    """Drop the oldest health messages, and alarms only when no health message is left."""
    (waiting,) = db.execute("SELECT count(*) FROM outbox WHERE battery = ?", (battery,)).fetchone()
    if (excess := waiting - STORE.outbox_messages) <= 0:
        return
    db.execute(
        "DELETE FROM outbox WHERE number IN "
        "(SELECT number FROM outbox WHERE battery = ? ORDER BY type = 'alarm', number LIMIT ?)",
        (battery, excess),
    )
    db.execute("UPDATE dropped SET total = total + ?", (excess,))
    log.warning(
        "%s: the outbox is full, so %d old messages were dropped; `fadewatch export` has them",
        battery,
        excess,
    )
