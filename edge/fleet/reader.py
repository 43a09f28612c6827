"""Reads the fleet's database without changing it, also while collectors write."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any

from sqlalchemy import Column, Connection, Table, inspect, or_, select

from edge.errors import UsageError
from edge.fleet import tables
from edge.fleet.database import connected, fleet_id, parse_database, shown, sqlite_file
from edge.fleet.rows import BatteryName, message_of
from edge.pipeline.messages import Health, Message

_CYCLE_FALL = 1.0
"""A count that falls by more than this has started again: it is another battery's."""


class FleetReader:
    def __init__(self, connection: Connection) -> None:
        self._connection = connection
        rows = connection.execute(tables.batteries.select())
        self._batteries = {BatteryName(row.gateway, row.battery): row for row in rows}
        self._columns = {table: self._present(table) for table in (tables.health, tables.alarms)}

    def batteries(self, wanted: Sequence[str] = ()) -> list[BatteryName]:
        """All, or those that are wanted, each by its name or as GATEWAY/BATTERY."""
        known = sorted(self._batteries)
        for name in wanted:
            if not any(name in (str(each), each.battery) for each in known):
                raise UsageError(f"the database has no battery {name!r}: `plan --list` names them")
        return [
            each for each in known if not wanted or str(each) in wanted or each.battery in wanted
        ]

    def latest(self) -> list[Health]:
        """Each battery's newest `health`, unless its gateway has withdrawn that since."""
        health, batteries = tables.health, tables.batteries
        own = health.alias("own")
        newest = (
            select(own.c.id)
            .where(own.c.battery_id == batteries.c.id)
            .order_by(*(key.desc() for key in (*tables.in_order(own), own.c.received)))
            .limit(1)
            .scalar_subquery()
        )
        query = (
            select(batteries.c.gateway, batteries.c.battery, *self._columns[health])
            .join_from(batteries, health, health.c.id == newest)
            .where(or_(batteries.c.withdrawn.is_(None), batteries.c.withdrawn < health.c.received))
        )
        messages = (
            message_of(BatteryName(row["gateway"], row["battery"]), "health", row)
            for row in self._connection.execute(query).mappings()
        )
        return [message for message in messages if isinstance(message, Health)]

    def messages(self, name: BatteryName) -> list[Message]:
        """Every message, in the order of time and then of arrival."""
        return [message for _, message in sorted(self._received(name), key=_place)]

    def histories(self, name: BatteryName) -> list[list[Message]]:
        """The messages of each pack that has had this name; the present one's come last."""
        # `import` on a gateway renumbers its messages, which then come again with the same times.
        newest = {_moment(message): message for message in self.messages(name)}
        ended: list[list[Message]] = []
        packs: dict[str | None, list[Message]] = {}
        for message in newest.values():
            history = packs.pop(message.pack_id, [])
            if isinstance(message, Health) and message.cycle < _last_cycle(history) - _CYCLE_FALL:
                ended.append(history)
                history = []
            history.append(message)
            packs[message.pack_id] = history
        return [*ended, *packs.values()]

    def present_history(self, name: BatteryName) -> list[Message]:
        """Empty after a `reset`, until the new battery's first message."""
        withdrawn_s, health = self._batteries[name].withdrawn, tables.health.c
        since = select(health.id).where(
            health.battery_id == self._batteries[name].id, health.received > (withdrawn_s or 0.0)
        )
        if withdrawn_s is not None and self._connection.scalar(since.limit(1)) is None:
            return []
        return next(reversed(self.histories(name)), [])

    def _received(self, name: BatteryName) -> Iterator[tuple[float, Message]]:
        for kind, table in (("health", tables.health), ("alarm", tables.alarms)):
            own = table.c.battery_id == self._batteries[name].id
            query = select(*self._columns[table]).where(own)
            for row in self._connection.execute(query).mappings():
                if message := message_of(name, kind, row):
                    yield row["received"], message

    def _present(self, table: Table) -> list[Column[Any]]:
        """An older collector's tables lack the newest keys."""
        names = {column["name"] for column in inspect(self._connection).get_columns(table.name)}
        return [column for column in table.columns if column.name in names]


@contextmanager
def read_fleet(database: str) -> Iterator[FleetReader]:
    url = parse_database(database)
    missing = UsageError(f"{shown(url)} holds no fleet: `fadewatch collect` has not run there")
    if (path := sqlite_file(url)) and not path.is_file():
        raise missing
    with connected(url) as connection:
        if fleet_id(connection) is None:
            raise missing
        yield FleetReader(connection)


def _moment(message: Message) -> object:
    """A forecast restated under a new model has its estimate's time, but must not replace it."""
    if isinstance(message, Health) and message.time is not None:
        return message.time, message.pack_id, message.capacity_source is None
    return message.id


def _place(arrival: tuple[float, Message]) -> tuple[float, bool, float, float]:
    received_s, message = arrival
    if message.time is None:
        return 0.0, False, message.cycle, received_s
    return message.time, not isinstance(message, Health), received_s, message.cycle


def _last_cycle(history: list[Message]) -> float:
    return next((each.cycle for each in reversed(history) if isinstance(each, Health)), 0.0)
