"""What the store holds, and the questions that both the daemon and its readers ask of it."""

from collections.abc import Callable
from typing import Any, Literal, TypeVar

import msgspec
from msgspec import Struct

from edge.pipeline.messages import Message, decode_message

Standing = Literal["attached", "away", "reset"]
"""A pack that is away resumes its history when it returns; one that was reset does not."""

StateKind = Literal["live", "analysis", "rejected", "battery", "port", "nameplates", "gateway"]
"""The first three belong to a history."""

T = TypeVar("T")


class History(Struct, frozen=True):
    id: str
    battery: str
    """The name under which the pack was last attached."""
    pack_id: str | None
    started_s: float
    standing: Standing


class Records:
    def __init__(self, query: Callable[..., list[Any]]) -> None:
        self._query = query

    def histories(self) -> list[History]:
        """The oldest first."""
        columns = ", ".join(History.__struct_fields__)
        return [
            History(*row) for row in self._query(f"SELECT {columns} FROM histories ORDER BY rowid")
        ]

    def messages(self, history: History) -> list[Message]:
        """Its health and alarm messages, in the order in which they were published."""
        rows = self._query(
            "SELECT data FROM messages WHERE history = ? ORDER BY number", history.id
        )
        return [decode_message(data) for (data,) in rows]

    def oldest_waiting(self) -> list[tuple[str, str, bytes]]:
        """The battery, type and payload of the outbox's first message for each topic."""
        return self._query(
            "SELECT battery, type, data FROM messages WHERE number IN "
            "(SELECT min(number) FROM outbox GROUP BY battery, type)"
        )

    def rejected(self, history: History) -> dict[str, int]:
        """How many samples and cycles were left out, by reason."""
        return self.state("rejected", history.id, dict[str, int]) or {}

    def state(self, kind: StateKind, owner: str, layout: type[T]) -> T | None:
        data = self.state_bytes(kind, owner)
        return None if data is None else msgspec.msgpack.decode(data, type=layout)

    def state_bytes(self, kind: StateKind, owner: str) -> bytes | None:
        rows = self._query("SELECT data FROM states WHERE kind = ? AND owner = ?", kind, owner)
        return rows[0][0] if rows else None
