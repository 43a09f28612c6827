"""The replies of JBD, Daly and JK boards, and the blocks of a Victron shunt."""

from collections.abc import Mapping

from firmware_bridge.protocols import daly, jbd, jk, vedirect
from firmware_bridge.simulator.bms.gauge import PackState, decikelvin, millivolts, signed, unsigned

Packs = Mapping[int, PackState]
"""The packs on a bus, by address."""

_BOTH_SWITCHES_ON, _CHARGE_SWITCH_ON = 0b11, 0b01
_DALY_CELL_FRAMES = 16


def _switches(pack: PackState) -> int:
    return _CHARGE_SWITCH_ON if pack.cut_off else _BOTH_SWITCHES_ON


def jbd_reply(request: bytes, packs: Packs) -> bytes:
    pack, command = next(iter(packs.values())), request[2]
    probes = pack.probes_c(2)
    summary = (
        unsigned(2, 100 * pack.voltage_v)
        + signed(2, 100 * pack.current_a)
        + unsigned(2, 100 * pack.remaining_ah, 100 * pack.rated_ah, pack.cycles)
        + unsigned(2, 0x3021, 0, 0, 0b10 * pack.cut_off)  # Date, balancing twice, protections.
        + unsigned(1, 0x21, pack.soc_pct, _switches(pack), len(pack.cell_v), len(probes))
        + decikelvin(probes)
    )
    data = {3: summary, 4: millivolts(pack.cell_v), 5: b"SIMULATED"}.get(command)
    return jbd.seal(command, 0, data) if data and request[1] == 0xA5 else jbd.seal(command, 0x80)


def daly_reply(request: bytes, packs: Packs) -> bytes:
    board = min(packs) if request[1] == 0x80 else request[1] - 0x3F
    if board not in packs:
        return b""
    frames = _daly_data(packs[board]).get(request[2], [])
    return b"".join(daly.seal(board, request[2], data) for data in frames)


def _daly_data(pack: PackState) -> dict[int, list[bytes]]:
    state = 1 if pack.current_a > 0 else 2 if pack.current_a < 0 else 0
    probes = unsigned(1, *(celsius + 40 for celsius in pack.temperature_c))
    cells = millivolts(pack.cell_v)
    live = unsigned(2, 10 * pack.voltage_v, 0, 30_000 - 10 * pack.current_a, 10 * pack.soc_pct)
    return {
        0x50: [unsigned(4, 1000 * pack.rated_ah, 3200)],
        0x90: [live],
        0x91: [_extremes(2, [1000 * volts for volts in pack.cell_v])],
        0x92: [_extremes(1, list(probes))],
        0x93: [bytes([state, 1, not pack.cut_off, 0]) + unsigned(4, 1000 * pack.remaining_ah)],
        0x94: [bytes([len(pack.cell_v), len(probes), 0, 0, 0]) + unsigned(2, pack.cycles)],
        0x95: [bytes([n + 1]) + cells[6 * n :][:6] for n in range(_DALY_CELL_FRAMES)],
        0x96: [bytes([n + 1]) + probes[7 * n :][:7] for n in range(2)],
        0x97: [b""],  # No cell is balancing.
        0x98: [bytes([0b1100 * pack.cut_off])],
    }


def _extremes(size: int, values: list[float]) -> bytes:
    """The highest and the lowest, each with its number."""
    ends = max(values), min(values)
    return b"".join(unsigned(size, end) + bytes([values.index(end) + 1]) for end in ends)


def jk_reply(request: bytes, packs: Packs) -> bytes:
    if request[8] != 0x06:
        return b""
    pack = next(iter(packs.values()))
    cells = b"".join(bytes([n]) + millivolts((v,)) for n, v in enumerate(pack.cell_v, 1))
    probes = [round(c) if round(c) >= 0 else 100 - round(c) for c in pack.probes_c(3)]
    current = min(abs(round(100 * pack.current_a)), 0x7FFF)
    fields = {
        0x79: bytes([len(cells)]) + cells,
        **{0x80 + n: unsigned(2, raw) for n, raw in enumerate(probes)},
        0x83: unsigned(2, 100 * pack.voltage_v),
        0x84: unsigned(2, current | 0x8000 * (pack.current_a > 0)),
        0x85: unsigned(1, pack.soc_pct),
        0x86: b"\2",
        0x87: unsigned(2, pack.cycles),
        0x89: unsigned(4, pack.cycles * pack.rated_ah),
        0x8A: unsigned(2, len(pack.cell_v)),
        0x8B: unsigned(2, 0b1000 * pack.cut_off),
        0x8C: unsigned(2, _switches(pack)),
        0xAA: unsigned(4, pack.rated_ah),
        0xB2: b"123456".ljust(10, b"\0"),
        0xBA: pack.serial.encode()[:24].ljust(24, b"\0"),
        0xC0: b"\1",
    }
    return jk.seal(0x06, 0, 1, b"".join(bytes([tag]) + value for tag, value in fields.items()))


def vedirect_blocks(pack: PackState) -> bytes:
    live = {
        "PID": "0xA389",
        **({"SER#": pack.serial} if pack.serial else {}),
        "V": round(1000 * pack.voltage_v),
        "T": round(pack.temperature_c[0]),
        "I": round(1000 * pack.current_a),
        "P": round(pack.voltage_v * pack.current_a),
        "CE": round(1000 * (pack.remaining_ah - pack.full_ah)),
        "SOC": round(10 * pack.soc_pct),
        "Alarm": "ON" if pack.cut_off else "OFF",
        "AR": int(pack.cut_off),
        "BMV": "Simulated",
    }
    return vedirect.seal(live) + vedirect.seal({"H1": 0, "H4": pack.cycles})
