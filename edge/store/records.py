"""What the store holds, and the questions that both the daemon and its readers ask of it."""

import zlib
from collections.abc import Callable
from typing import Any, Literal, TypeVar

import msgspec
from msgspec import Struct

from edge.pipeline.messages import Entry, Health, Message, decode_message
from edge.pipeline.monitor import SavedMonitor
from models.observation import ForecastInput

Standing = Literal["attached", "away", "reset"]
"""A pack that is away resumes its history when it returns; one that was reset does not."""

StateKind = Literal[
    "live", "analysis", "rejected", "span", "battery", "port", "nameplates", "gateway", "bank"
]
"""The first four belong to a history."""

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

    def attached(self, battery: str) -> History | None:
        histories = (h for h in self.histories() if h.standing == "attached")
        return next((history for history in histories if history.battery == battery), None)

    def messages(self, history: History) -> list[Message]:
        """Its health and alarm messages, in the order in which they were published."""
        return [decode_message(data) for data, _ in self._message_rows(history)]

    def entries(self, history: History) -> list[Entry]:
        """Its messages, each with what the forecast took from it."""
        rows = self._message_rows(history)
        return [Entry(decode_message(data), _unpack_input(packed, data)) for data, packed in rows]

    def forecast_inputs(self, history: History) -> list[ForecastInput]:
        rows = self._message_rows(history)
        return [step for data, packed in rows if (step := _unpack_input(packed, data))]

    def saved_monitor(self, history: History) -> SavedMonitor | None:
        live, analysis = (self.state_bytes(kind, history.id) for kind in ("live", "analysis"))
        return SavedMonitor(live, analysis) if live and analysis else None

    def latest_health(self, history: History) -> Health | None:
        rows = self._query(
            "SELECT data FROM messages WHERE history = ? AND +type = 'health' "
            "ORDER BY number DESC LIMIT 1",
            history.id,
        )
        message = decode_message(rows[0][0]) if rows else None
        return message if isinstance(message, Health) else None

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

    def _message_rows(self, history: History) -> list[tuple[bytes, bytes | None]]:
        return self._query(
            "SELECT data, evidence FROM messages WHERE history = ? ORDER BY number", history.id
        )


def pack_input(step: ForecastInput | None, message: bytes) -> bytes | None:
    """JSON, compressed against its message, which has most of the same names and digits."""
    if step is None:
        return None
    packer = zlib.compressobj(zdict=message)
    return packer.compress(msgspec.json.encode(step)) + packer.flush()


def _unpack_input(packed: bytes | None, message: bytes) -> ForecastInput | None:
    if packed is None:
        return None
    is_format_1 = packed.startswith(b"{")
    text = packed if is_format_1 else zlib.decompressobj(zdict=message).decompress(packed)
    return msgspec.json.decode(text, type=ForecastInput)
