"""The replies of rack batteries: the ASCII family, and the Modbus register maps."""

from collections.abc import Callable
from functools import partial

from firmware_bridge.protocols import ascii_family, modbus
from firmware_bridge.simulator.bms.boards import Packs
from firmware_bridge.simulator.bms.gauge import PackState, decikelvin, millivolts, signed, unsigned

_Record = Callable[[PackState], bytes]

_WRONG_VERSION, _UNKNOWN_COMMAND = 0x01, 0x04
_NO_SUCH_FUNCTION, _NO_SUCH_REGISTER = 1, 2
_MOST_REGISTERS = 125


def _ascii_reply(
    version: int, analog: _Record, flags: _Record, request_frame: bytes, packs: Packs
) -> bytes:
    request = ascii_family.unseal(request_frame)
    if request.address not in packs:
        return b""
    seal = partial(ascii_family.seal, version, request.address)
    if request.version != version:
        return seal(_WRONG_VERSION, b"")
    whole_stack = request.info == b"\xff"
    stack = list(packs.values()) if whole_stack else [packs[request.address]]
    head = bytes([0, len(stack) if whole_stack else request.address])
    if request.code == 0x42:
        return seal(0, head + b"".join(map(analog, stack)))
    if request.code == 0x44:
        return seal(0, head + b"".join(_normal_states(pack) + flags(pack) for pack in stack))
    return seal(_UNKNOWN_COMMAND, b"")


def _cells_and_probes(pack: PackState, probe_count: int, zero: int = 2731) -> bytes:
    probes = pack.probes_c(probe_count)
    cells = bytes([len(pack.cell_v)]) + millivolts(pack.cell_v)
    return cells + bytes([len(probes)]) + decikelvin(probes, zero)


def _normal_states(pack: PackState) -> bytes:
    return bytes([len(pack.cell_v), *[0] * len(pack.cell_v), 6, *[0] * 6])


def _pylontech_analog(pack: PackState) -> bytes:
    live = _cells_and_probes(pack, 5) + signed(2, 10 * pack.current_a)
    live += unsigned(2, 1000 * pack.voltage_v)
    remaining, total = 1000 * pack.remaining_ah, 1000 * pack.rated_ah
    if total < 0xFFFF:
        return live + unsigned(2, remaining) + b"\2" + unsigned(2, total, pack.cycles)
    return live + b"\xff\xff\4\xff\xff" + unsigned(2, pack.cycles) + unsigned(3, remaining, total)


def _pace_analog(pack: PackState) -> bytes:
    return (
        _cells_and_probes(pack, 6, zero=2730)
        + signed(2, 100 * pack.current_a)
        + unsigned(2, 1000 * pack.voltage_v, 100 * pack.remaining_ah)
        + b"\3"
        + unsigned(2, 100 * pack.full_ah, pack.cycles, 100 * pack.rated_ah)
    )


def _seplos_analog(pack: PackState) -> bytes:
    return (
        _cells_and_probes(pack, 6)
        + signed(2, 100 * pack.current_a)
        + unsigned(2, 100 * pack.voltage_v, 100 * pack.remaining_ah)
        + bytes([10])
        + unsigned(2, 100 * pack.full_ah, 10 * pack.soc_pct, 100 * pack.rated_ah, pack.cycles)
        + unsigned(2, 1000, 100 * pack.voltage_v, 0, 0, 0, 0)
    )


def _pylontech_flags(pack: PackState) -> bytes:
    return bytes([0, 0, 0, 0b10 * pack.cut_off, 0x0E, 0, 0, 0])


def _pace_flags(pack: PackState) -> bytes:
    return bytes([0, 0, 0, 0b10 * pack.cut_off, 0, 0x0E, *[0] * 6])


def _seplos_flags(pack: PackState) -> bytes:
    return bytes([0, 0, 20, 0, 0b1000 * pack.cut_off, 0, 0, 0, 0, 0b11, *[0] * 13])


pylontech_reply = partial(_ascii_reply, 0x20, _pylontech_analog, _pylontech_flags)
pace_reply = partial(_ascii_reply, 0x25, _pace_analog, _pace_flags)
seplos_reply = partial(_ascii_reply, 0x20, _seplos_analog, _seplos_flags)


def _modbus_reply(
    function: int,
    bytes_an_address: int,
    blocks: Callable[[PackState], dict[int, bytes]],
    request_frame: bytes,
    packs: Packs,
) -> bytes:
    request = modbus.Request.of(request_frame)
    if request.address not in packs:
        return b""
    refusal = _NO_SUCH_FUNCTION
    if request.function == function:
        refusal, size = _NO_SUCH_REGISTER, 2 * min(request.registers, _MOST_REGISTERS)
        for first, block in blocks(packs[request.address]).items():
            offset = (request.first - first) * bytes_an_address
            if 0 <= offset <= len(block) - size:
                return modbus.seal(bytes([request.address, function, size]) + block[offset:][:size])
    return modbus.seal(bytes([request.address, request.function | modbus.REFUSAL_BIT, refusal]))


def _cell_slots(pack: PackState, slots: int) -> bytes:
    return millivolts(pack.cell_v[:slots]).ljust(2 * slots, b"\0")


def _seplos_v3_blocks(pack: PackState) -> dict[int, bytes]:
    cells, probes = pack.cell_v, pack.probes_c(6)
    on_cells = probes[:4]
    summary = (
        unsigned(2, 100 * pack.voltage_v)
        + signed(2, 100 * pack.current_a)
        + unsigned(2, 100 * pack.remaining_ah, 100 * pack.rated_ah)
        + unsigned(2, pack.cycles * pack.rated_ah / 10, 10 * pack.soc_pct, 1000, pack.cycles)
        + millivolts((sum(cells) / len(cells),))
        + decikelvin((sum(on_cells) / len(on_cells),))
        + millivolts((max(cells), min(cells)))
        + decikelvin((max(on_cells), min(on_cells)))
        + unsigned(2, 0, 180, 180, 0)
    )
    temperatures = decikelvin((*on_cells, 0, 0, 0, 0, *probes[4:]))
    return {0x1000: summary, 0x1100: _cell_slots(pack, 16) + temperatures}


def _pace_blocks(pack: PackState) -> dict[int, bytes]:
    registers = (
        signed(2, 100 * pack.current_a)
        + unsigned(2, 100 * pack.voltage_v, pack.soc_pct, 100)
        + unsigned(2, 100 * pack.remaining_ah, 100 * pack.full_ah, 100 * pack.rated_ah, pack.cycles)
        + unsigned(2, 0, 0, 0b10 * pack.cut_off, 0x0400 if pack.cut_off else 0x0C00, 0, 0, 0)
        + _cell_slots(pack, 16)
        + signed(2, *(10 * celsius for celsius in pack.probes_c(6)))
    )
    return {0: registers}


def _jk_blocks(pack: PackState) -> dict[int, bytes]:
    fet, *on_cells = (10 * celsius for celsius in pack.probes_c(3))
    places = {
        0x00: _cell_slots(pack, 32),
        0x40: unsigned(4, 2 ** len(pack.cell_v) - 1),
        0x8A: signed(2, fet),
        0x90: unsigned(4, 1000 * pack.voltage_v),
        0x98: signed(4, 1000 * pack.current_a) + signed(2, *on_cells),
        0xA0: unsigned(4, 0x0800 * pack.cut_off),
        0xA7: unsigned(1, pack.soc_pct) + signed(4, 1000 * pack.remaining_ah),
        0xAC: unsigned(4, 1000 * pack.rated_ah, pack.cycles),
        0xB8: bytes([100]),
    }
    block = bytearray(0x100)
    for offset, value in places.items():
        block[offset : offset + len(value)] = value
    return {0x1200: bytes(block)}


seplos_v3_reply = partial(_modbus_reply, 0x04, 2, _seplos_v3_blocks)
pace_modbus_reply = partial(_modbus_reply, 0x03, 2, _pace_blocks)
jk_modbus_reply = partial(_modbus_reply, 0x03, 1, _jk_blocks)
