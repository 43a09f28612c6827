"""Opens the fleet's database, a SQLite file or PostgreSQL, and writes to it."""

import os
import sqlite3
from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path

from sqlalchemy import URL, Connection, NullPool, Table, create_engine, func, inspect, make_url
from sqlalchemy.dialects import postgresql, sqlite
from sqlalchemy.exc import ArgumentError, DBAPIError
from sqlalchemy.schema import CreateColumn

from edge.errors import UsageError
from edge.fleet import tables
from edge.fleet.rows import BatteryName, MessageRow

LOCK_SPACE = 0x66616465
"""The first key of this program's advisory locks in PostgreSQL."""

_SET_UP_LOCK = -1
_PATIENCE_S = 10
_POSTGRES_OPTIONS = {
    "connect_timeout": str(_PATIENCE_S),
    # So that a server which has vanished from the network is noticed within a minute.
    "keepalives_idle": "20",
    "tcp_user_timeout": "60000",
}


class DatabaseAwayError(UsageError):
    """A failure that may pass: the server is down, or the file is busy or its disk full."""


@dataclass
class Batch:
    """What one transaction writes."""

    rows: list[MessageRow] = field(default_factory=list)
    withdrawn: dict[BatteryName, float] = field(default_factory=dict)
    skipped: list[tuple[str, str]] = field(default_factory=list)
    """The reason and the topic of each malformed payload."""


def parse_database(text: str) -> URL:
    if "://" not in text:
        url = URL.create("sqlite", database=text)
    else:
        try:
            url = make_url(text)
        except (ArgumentError, ValueError):
            # The error's own text would quote the password.
            raise UsageError("--database is no valid URL: use postgresql://HOST/NAME") from None
    if url.get_backend_name() in ("postgresql", "postgres"):
        return url.set(drivername="postgresql+psycopg", query={**_POSTGRES_OPTIONS, **url.query})
    if url.drivername != "sqlite" or not url.database:
        raise UsageError("--database must be a SQLite file, or postgresql://HOST/NAME")
    return url.set(database=str(Path(url.database).absolute()))


def sqlite_file(url: URL) -> Path | None:
    return Path(str(url.database)) if url.drivername == "sqlite" else None


def shown(url: URL) -> str:
    """Without the password."""
    return str(sqlite_file(url) or url.set(drivername="postgresql", query={}))


@contextmanager
def connected(url: URL) -> Iterator[Connection]:
    """Within the block, each of the database's errors becomes a `UsageError`."""
    options = {"timeout": _PATIENCE_S} if sqlite_file(url) else {}
    engine = create_engine(url, poolclass=NullPool, connect_args=options)
    try:
        with engine.connect() as connection:
            yield connection
    except DBAPIError as error:
        cause = str(error.orig).strip().partition("\n")[0]
        damaged = type(error.orig) is sqlite3.DatabaseError
        raise (UsageError if damaged else DatabaseAwayError)(f"{shown(url)}: {cause}") from error


def fleet_id(connection: Connection) -> str | None:
    """None for a database that nothing has been collected into."""
    if not inspect(connection).has_table(tables.fleet.name):
        return None
    found = connection.execute(tables.fleet.select()).first()
    if found and found.format != tables.FORMAT:
        raise UsageError(
            f"{shown(connection.engine.url)} has format {found.format}, "
            f"but this release reads {tables.FORMAT}"
        )
    return found.id if found else None


def insert_into(connection: Connection, table: Table) -> postgresql.Insert | sqlite.Insert:
    """Both dialects offer ON CONFLICT by the same methods, but not from one class."""
    return (sqlite if connection.dialect.name == "sqlite" else postgresql).insert(table)


class FleetWriter:
    """Makes the tables if need be, and keeps each message once."""

    def __init__(self, connection: Connection) -> None:
        self._connection = connection
        self._battery_ids: dict[BatteryName, int] = {}
        self.fleet_id = self._set_up()

    def write(self, batch: Batch) -> int:
        """Commit the batch, and return how many of its messages were new."""
        self._register(sorted({*(row.owner for row in batch.rows), *batch.withdrawn}))
        with self._connection.begin():
            new = self._insert(tables.health, [row for row in batch.rows if row.type == "health"])
            new += self._insert(tables.alarms, [row for row in batch.rows if row.type == "alarm"])
            for owner, time_s in sorted(batch.withdrawn.items()):
                battery = tables.batteries.c.id == self._battery_ids[owner]
                self._connection.execute(
                    tables.batteries.update().where(battery).values(withdrawn=time_s)
                )
            self._count_skipped(batch.skipped)
        return new

    def _set_up(self) -> str:
        connection = self._connection
        if sqlite_file(connection.engine.url):
            found = inspect(connection).get_table_names()
            if found and tables.fleet.name not in found:
                raise UsageError(f"{shown(connection.engine.url)} holds other data than a fleet's")
            # Readers do not hold the collector up, and a commit survives a power cut.
            connection.exec_driver_sql("PRAGMA journal_mode = WAL")
            connection.exec_driver_sql("PRAGMA synchronous = FULL")
            connection.exec_driver_sql("BEGIN IMMEDIATE")
        else:
            connection.scalar(func.pg_advisory_xact_lock(LOCK_SPACE, _SET_UP_LOCK).select())
        known_id = fleet_id(connection)
        tables.metadata.create_all(connection)
        for table in (tables.health, tables.alarms):
            present = {column["name"] for column in inspect(connection).get_columns(table.name)}
            for column in table.columns:
                if column.name not in present:
                    definition = CreateColumn(column).compile(connection)
                    connection.exec_driver_sql(f"ALTER TABLE {table.name} ADD COLUMN {definition}")
        if known_id is None:
            known_id = os.urandom(4).hex()
            connection.execute(tables.fleet.insert().values(format=tables.FORMAT, id=known_id))
        connection.commit()
        return known_id

    def _register(self, owners: Sequence[BatteryName]) -> None:
        unknown = [owner for owner in owners if owner not in self._battery_ids]
        if not unknown:
            return
        columns = tables.batteries.c
        insert = insert_into(self._connection, tables.batteries)
        # An update that changes nothing makes a row that exists give its id too.
        upsert = insert.on_conflict_do_update(
            index_elements=["gateway", "battery"], set_={"battery": insert.excluded.battery}
        ).returning(columns.gateway, columns.battery, columns.id)
        with self._connection.begin():
            rows = self._connection.execute(upsert, [owner._asdict() for owner in unknown]).all()
        self._battery_ids |= {BatteryName(row.gateway, row.battery): row.id for row in rows}

    def _insert(self, table: Table, rows: list[MessageRow]) -> int:
        if not rows:
            return 0
        # In one order, so that two collectors that hold the same messages cannot deadlock.
        rows.sort(key=lambda row: row.values["id"])
        return self._connection.execute(
            insert_into(self._connection, table).on_conflict_do_nothing(),
            [{**row.values, "battery_id": self._battery_ids[row.owner]} for row in rows],
            execution_options={"preserve_rowcount": True},
        ).rowcount

    def _count_skipped(self, skipped: list[tuple[str, str]]) -> None:
        last_topics = dict(skipped)
        for reason, count in sorted(Counter(reason for reason, _ in skipped).items()):
            latest = {"last_topic": last_topics[reason]}
            self._connection.execute(
                insert_into(self._connection, tables.skipped)
                .values(reason=reason, count=count, **latest)
                .on_conflict_do_update(
                    index_elements=["reason"],
                    set_={"count": tables.skipped.c["count"] + count, **latest},
                )
            )
