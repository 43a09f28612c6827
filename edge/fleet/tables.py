"""The fleet database's tables. docs/fleet.md describes them for users.

`health` and `alarms` have a column for each key of their message, so a key that is added to a
message becomes a column when a collector next starts.
"""

from typing import Any, get_args

from msgspec.structs import fields
from sqlalchemy import (
    BigInteger,
    Boolean,
    Column,
    ColumnElement,
    Double,
    ForeignKey,
    FromClause,
    Index,
    Integer,
    MetaData,
    Table,
    Text,
    UniqueConstraint,
    func,
    literal_column,
)

from edge.pipeline.messages import Alarm, Health, Message

FORMAT = 1

_SQL_TYPES: dict[type, Any] = {bool: Boolean, int: BigInteger, float: Double, str: Text}

metadata = MetaData()

fleet = Table(
    "fleet",
    metadata,
    Column("format", Integer, primary_key=True, autoincrement=False),
    # Names the collectors' sessions, so that two databases can collect from one broker.
    Column("id", Text, nullable=False),
)
batteries = Table(
    "batteries",
    metadata,
    Column("id", Integer, primary_key=True),
    Column("gateway", Text, nullable=False),
    Column("battery", Text, nullable=False),
    # When the gateway last withdrew its retained `health`, as it does after `reset`.
    Column("withdrawn", Double),
    UniqueConstraint("gateway", "battery"),
)
skipped = Table(
    "skipped",
    metadata,
    Column("reason", Text, primary_key=True),
    Column("count", BigInteger, nullable=False),
    Column("last_topic", Text, nullable=False),
)
sessions = Table(
    "sessions", metadata, Column("slot", Integer, primary_key=True, autoincrement=False)
)


def key_types(layout: type[Message]) -> dict[str, type]:
    """The plain type of each key that has a column. A choice of words is just text."""
    return {
        field.name: next(
            (kind for kind in _SQL_TYPES if kind in (field.type, *get_args(field.type))), str
        )
        for field in fields(layout)
        if field.name not in ("gateway", "battery")
    }


def in_order(table: FromClause) -> tuple[ColumnElement[Any], ...]:
    """Sorts one battery's messages. The two databases would put a null time at opposite ends."""
    return func.coalesce(table.c.time, literal_column("0")), table.c.cycle


def _message_table(name: str, layout: type[Message]) -> Table:
    table = Table(
        name,
        metadata,
        Column("battery_id", ForeignKey(batteries.c.id), nullable=False),
        Column("received", Double, nullable=False),
        *(
            Column(key, _SQL_TYPES[kind], primary_key=key == "id")
            for key, kind in key_types(layout).items()
        ),
        # A newer gateway's further keys, as JSON.
        Column("extra", Text),
    )
    Index(f"{name}_in_order", table.c.battery_id, *in_order(table))
    return table


health = _message_table("health", Health)
alarms = _message_table("alarms", Alarm)
