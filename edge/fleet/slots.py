"""Gives each running collector a number, which names its lasting session on the broker.

A slot is held by a lock that ends with its process, so a collector that is restarted finds its
session again without being told a name. The `sessions` table lists the slots that have a session:
one that is listed but not locked belongs to a collector that has stopped.
"""

import fcntl
from collections.abc import Iterator
from contextlib import contextmanager
from itertools import count

from sqlalchemy import Connection, func

from edge.errors import UsageError
from edge.fleet.database import LOCK_SPACE, insert_into, sqlite_file
from edge.fleet.tables import sessions

FIRST_SLOT = 0


class Slots:
    """PostgreSQL's advisory locks, which last as long as the connection."""

    def __init__(self, connection: Connection) -> None:
        self._connection = connection

    def take_lowest(self) -> int:
        with self._connection.begin():
            slot = next(slot for slot in count(FIRST_SLOT) if self._try_lock(slot))
            self._connection.execute(
                insert_into(self._connection, sessions).values(slot=slot).on_conflict_do_nothing()
            )
        return slot

    def take_abandoned(self, own: int) -> int | None:
        with self._connection.begin():
            listed = self._connection.scalars(sessions.select().order_by(sessions.c.slot)).all()
            return next((slot for slot in listed if slot != own and self._try_lock(slot)), None)

    def give_up(self, slot: int) -> None:
        """Once its session is empty, and has no subscription."""
        with self._connection.begin():
            self._connection.execute(sessions.delete().where(sessions.c.slot == slot))
        with self._connection.begin():
            self._connection.scalar(func.pg_advisory_unlock(LOCK_SPACE, slot).select())

    def _try_lock(self, slot: int) -> bool:
        return bool(self._connection.scalar(func.pg_try_advisory_lock(LOCK_SPACE, slot).select()))


@contextmanager
def slots_of(connection: Connection) -> Iterator[Slots | None]:
    """None for SQLite, whose one collector holds the first slot by a lock on a file."""
    path = sqlite_file(connection.engine.url)
    if path is None:
        yield Slots(connection)
        return
    with path.with_name(f"{path.name}-collector").open("w") as lock:
        try:
            fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            raise UsageError(f"{path} has a collector already; several need PostgreSQL") from None
        yield None
