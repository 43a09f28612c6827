"""Daly's UART and RS485 protocol.

Every frame is A5, address, command, 08, eight data bytes, checksum.
"""

import re
from collections import Counter

from firmware_bridge import faults as f
from firmware_bridge.bms_fields import BmsFields, merged
from firmware_bridge.protocols.family import Fit, PolledProtocol, Query
from firmware_bridge.protocols.fields import (
    LONG_THOUSANDTHS,
    TENTHS,
    THOUSANDTHS,
    U8,
    U16,
    FieldTable,
    Number,
    read_table,
)
from firmware_bridge.protocols.framing import FrameError, Framer, Framing

_RATING, _LIVE, _STATE, _COUNTS, _CELLS, _PROBES, _ALARMS = 0x50, 0x90, 0x93, 0x94, 0x95, 0x96, 0x98
_FIRST_BOARD, _APP = 0x40, 0x80

_FIELDS: dict[int, FieldTable] = {
    _RATING: {"rated_ah": (0, LONG_THOUSANDTHS)},
    _LIVE: {
        "voltage_v": (0, TENTHS),
        "current_a": (4, Number(2, -10, zero=30_000)),
        "soc_pct": (6, TENTHS),
    },
    _STATE: {"remaining_ah": (4, LONG_THOUSANDTHS)},
    _COUNTS: {"cell_count": (0, U8), "probe_count": (1, U8), "cycles": (5, U16)},
}
_IS_CHARGING = {1: True, 2: False}
_USUAL_CELL_COUNTS = (4, 8, 16, 32)
_PROBE = Number(1, zero=40)

_FAULTS = (
    *f.in_two_levels(f.CELL_HIGH, f.CELL_LOW, f.PACK_HIGH, f.PACK_LOW),
    *f.in_two_levels(f.CHARGE_HOT, f.CHARGE_COLD, f.DISCHARGE_HOT, f.DISCHARGE_COLD),
    *f.in_two_levels(f.CHARGE_CURRENT, f.DISCHARGE_CURRENT),
    *(f.FULL, f.FULL),
    *f.in_two_levels(f.SOC_LOW, f.CELL_SPREAD, "temperatures too far apart"),
    *[None] * 4,
    *["power switch fault"] * 8,
    *[f.INTERNAL] * 10,
    f.SHORT_CIRCUIT,
    *[f.INTERNAL] * 5,
)


def seal(address: int, command: int, data: bytes = b"") -> bytes:
    summed = bytes([0xA5, address, command, 8]) + data.ljust(8, b"\0")
    return summed + bytes([sum(summed) & 0xFF])


_FRAMING = Framing(
    header=re.compile(rb"\xa5..\x08", re.DOTALL),
    header_bytes=4,
    sizes=lambda _header: (13,),
    is_intact=lambda frame: sum(frame[:-1]) & 0xFF == frame[-1],
)


def _queries(board: int, _whole_stack: bool) -> tuple[Query, ...]:
    address = board if board >= _FIRST_BOARD else _FIRST_BOARD + board - 1
    return (
        Query(seal(address, _LIVE), essential=True),
        Query(seal(address, _COUNTS), every_s=10),
        Query(seal(address, _CELLS), needed=lambda known: bool(known.cell_count)),
        Query(seal(address, _PROBES), every_s=5, needed=lambda known: bool(known.probe_count)),
        Query(seal(address, _STATE)),
        Query(seal(address, _ALARMS)),
        Query(seal(address, _RATING), every_s=600),
    )


def _is_request(frame: bytes) -> bool:
    return frame[1] >= _FIRST_BOARD


def _address_of(request: bytes) -> int:
    board = request[1] - _FIRST_BOARD + 1
    return board if 1 <= board <= 16 else request[1]


def _fit(reply: bytes, request: bytes) -> Fit:
    if reply[2] != request[2]:
        return Fit.NO
    return Fit.CERTAIN if reply[1] == request[1] - _FIRST_BOARD + 1 else Fit.POSSIBLE


def _decode(burst: bytes, _request: bytes | None, known: BmsFields) -> list[BmsFields]:
    frames = Framer(_FRAMING, Counter()).feed(burst)
    is_whole = not frames or burst.endswith(b"".join(frames))
    replies: dict[int, list[bytes]] = {}
    for frame in frames:
        if not _is_request(frame):
            replies.setdefault(frame[2], []).append(frame[4:-1])
    parts = [_single(command, data[-1]) for command, data in replies.items()]
    counts = merged([known, *parts])
    if _CELLS in replies:
        cells = _series(replies[_CELLS], THOUSANDTHS, counts.cell_count, is_whole)
        parts.append(BmsFields(cell_v=cells))
    if _PROBES in replies:
        probes = _series(replies[_PROBES], _PROBE, counts.probe_count, is_whole)
        parts.append(BmsFields(temperature_c=probes, cell_temperature_c=probes))
    return [merged(parts)]


def _single(command: int, data: bytes) -> BmsFields:
    if command == _ALARMS:
        return BmsFields(faults=f.raised(int.from_bytes(data[:7], "little"), _FAULTS))
    return BmsFields(
        **read_table(_FIELDS.get(command, {}), data),
        charging=_IS_CHARGING.get(data[0]) if command == _STATE else None,
    )


def _series(
    burst: list[bytes], number: Number, count: int | None, is_whole: bool
) -> tuple[float, ...]:
    """Values spread over numbered frames. Without their count, the empty slots show the end."""
    # The maker's document counts from 0, and the devices from 1.
    numbers = [data[0] for data in burst]
    place = 0 if 0 in numbers else 1
    # What comes before the last first frame is left over from an earlier reply.
    start = max((at for at, each in enumerate(numbers) if each == place), default=0)
    frames = {data[0]: data[1:] for data in burst[start:]}
    values: list[float] = []
    while place in frames and (count is None or len(values) < count):
        values += number.read_all(frames.pop(place))
        place += 1
    if count is None:
        empty = number.read(bytes(number.size))
        # One empty slot may be a dead cell or probe; after two, what follows is left over.
        padded = [*values, empty, empty]
        count = next(at for at in range(len(padded)) if padded[at : at + 2] == [empty, empty])
        if count == len(values) and (frames or not is_whole):
            count += 1
        elif count == len(values) and number is THOUSANDTHS:
            count = _less_repeated_slots(values)
    if count > len(values):
        raise FrameError(f"frame {place} of the reply is missing or damaged")
    return tuple(values[:count])


def _less_repeated_slots(cells_v: list[float]) -> int:
    """The count of cells, where the last frame's spare slots repeat the frame before it."""
    for count in _USUAL_CELL_COUNTS:
        spare = len(cells_v) - count
        if 0 < spare < 3 and cells_v[count:] == cells_v[count - 3 : -3]:
            return count
    return len(cells_v)


FAMILY = PolledProtocol(
    name="daly",
    bauds=(9600,),
    framing=_FRAMING,
    dialects=(_queries,),
    is_request=_is_request,
    fit=_fit,
    decode=_decode,
    timeout_s=0.5,
    pause_s=0.04,
    addresses=(*range(1, 17), *range(_FIRST_BOARD, _FIRST_BOARD + 16), _APP),
    address_of=_address_of,
    usual_addresses=(1, _APP),
    has_bursts=True,
)
