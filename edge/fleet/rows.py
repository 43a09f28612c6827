"""Turns a payload into a row of the fleet's database, and a row back into its message."""

from collections.abc import Mapping
from typing import Annotated, Any, NamedTuple

import msgspec
from msgspec import Meta, Struct
from msgspec.structs import asdict, fields

from edge.fleet.tables import key_types
from edge.pipeline.messages import Alarm, Health, Message, decode_message

MAX_PAYLOAD_BYTES = 64 << 10
_MAX_NAME_LENGTH = 256

# What both databases can hold: PostgreSQL takes no NUL in text, and no long key in an index.
_STORABLE: dict[type, Any] = {
    str: Annotated[str, Meta(pattern=r"\A[^\x00]*\Z")],
    int: Annotated[int, Meta(ge=-(2**62), le=2**62)],
}
_ID = Annotated[str, Meta(pattern=r"\A[ -~]{1,128}\Z")]


class BatteryName(NamedTuple):
    gateway: str
    battery: str

    def __str__(self) -> str:
        return f"{self.gateway}/{self.battery}"


class MessageRow(NamedTuple):
    owner: BatteryName
    type: str
    values: dict[str, Any]


class MalformedError(Exception):
    """Its text is one of a few fixed reasons, under which the payload is counted."""


def _row_layout(layout: type[Message]) -> type[Struct]:
    """Unlike the message itself it takes any word, such as a newer gateway's kind of alarm."""
    known = {field.name: field for field in fields(layout)}
    columns: list[Any] = [("id", _ID)]
    for key, kind in key_types(layout).items():
        storable = _STORABLE.get(kind, kind)
        if key == "time":
            columns.append((key, storable | None, None))
        elif known[key].required:
            columns.append((key, storable))
        elif key != "id":
            columns.append((key, storable | None, None))
    return msgspec.defstruct(f"{layout.__name__}Row", columns, kw_only=True)


_LAYOUTS = {"health": _row_layout(Health), "alarm": _row_layout(Alarm)}
_KNOWN_KEYS = {
    name: {"type", *BatteryName._fields, *layout.__struct_fields__}
    for name, layout in _LAYOUTS.items()
}


def owner_of(topic: str) -> BatteryName:
    """From the topic and not the payload, since the broker's access rules vouch only for that."""
    levels = topic.split("/")[-3:-1]
    if len(levels) < 2 or not all(0 < len(level) <= _MAX_NAME_LENGTH for level in levels):
        raise MalformedError("no battery's topic")
    return BatteryName(*levels)


def row_of(topic: str, payload: bytes | bytearray, received_s: float) -> MessageRow:
    if len(payload) > MAX_PAYLOAD_BYTES:
        raise MalformedError("too large")
    try:
        document = msgspec.json.decode(payload, type=dict[str, Any])
    except (msgspec.DecodeError, UnicodeError, RecursionError):
        raise MalformedError("not a JSON object") from None
    kind = str(document.get("type"))
    if kind not in _LAYOUTS:
        raise MalformedError("neither health nor alarm")
    try:
        values = asdict(msgspec.convert(document, _LAYOUTS[kind]))
    except msgspec.ValidationError:
        raise MalformedError("a key is missing or of the wrong type") from None
    extra = {key: document[key] for key in document.keys() - _KNOWN_KEYS[kind]}
    values["extra"] = msgspec.json.encode(extra, order="sorted").decode() if extra else None
    values["received"] = received_s
    return MessageRow(owner_of(topic), kind, values)


def message_of(owner: BatteryName, kind: str, row: Mapping[Any, Any]) -> Message | None:
    """None for a message that holds a word which this release does not know."""
    document = {str(key): value for key, value in row.items() if value is not None or key == "time"}
    further = msgspec.json.decode(document.pop("extra", "{}"))
    try:
        return decode_message(
            msgspec.json.encode({**further, **document, **owner._asdict(), "type": kind})
        )
    except msgspec.ValidationError:
        return None
