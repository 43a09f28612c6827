"""What the makers' documents say and no capture shows. The frames are laid out here by hand."""

import struct
from collections import Counter

import pytest

from firmware_bridge.bms_fields import BmsFields, as_sample
from firmware_bridge.protocols import ascii_family, daly, jbd, jk, modbus, vedirect
from firmware_bridge.protocols.decoding import decode_capture
from firmware_bridge.protocols.framing import FrameError
from firmware_bridge.protocols.registry import FAMILIES


def decode(protocol, frame, request=None):
    return decode_capture(FAMILIES[protocol], frame, request)


def one(protocol, frame, request=None):
    (pack,) = decode(protocol, frame, request)
    return pack


def words(*values):
    return b"".join((value & 0xFFFF).to_bytes(2) for value in values)


def jbd_summary(switches=3, probes=(2981,), tail=b""):
    head = words(1330, -1500, 2500, 3000, 7, 0x3021, 0, 0, 0)
    return head + bytes([0x21, 80, switches, 4, len(probes)]) + words(*probes) + tail


def test_jbd_large_packs_count_in_tenths():
    pack = one("jbd", jbd.seal(3, 0, jbd_summary(switches=0x83)))
    assert (pack.current_a, pack.remaining_ah, pack.rated_ah) == (-150, 250, 300)


def test_jbd_full_charge_capacity_is_read_from_the_tail():
    pack = one("jbd", jbd.seal(3, 0, jbd_summary(tail=b"\0" + words(0, 2900, 2500, 0))))
    assert (pack.rated_ah, as_sample(pack).bms.capacity_ah) == (30, 29)


@pytest.mark.parametrize("cells", range(1, 33))
@pytest.mark.parametrize("millivolts", [2306, 3076, 3330, 4100])
def test_an_old_jbd_boards_cells_are_never_taken_for_its_summary(cells, millivolts):
    pack = one("jbd", jbd.seal(0xA5, 0, words(*[millivolts] * cells)))
    assert pack == BmsFields(cell_v=(millivolts / 1000,) * cells)


@pytest.mark.parametrize(
    ("probes", "mean_c"),
    [
        ((21, 23), 22),
        ((21, -30), 21),
        ((-30,), None),
        ((-28, -30), -29),
        ((-40, -60), None),
        ((), None),
    ],
)
def test_an_open_probe_input_is_no_temperature(probes, mean_c):
    fields = BmsFields(voltage_v=13, current_a=0, cell_temperature_c=probes)
    assert as_sample(fields).temperature_c == mean_c


def daly_cells(millivolts, first=1, frames=None):
    data = words(*millivolts)
    count = frames or -(-len(millivolts) // 3)
    return [daly.seal(1, 0x95, bytes([first + n]) + data[6 * n :][:6]) for n in range(count)]


@pytest.mark.parametrize("cells", [3, 4, 5, 12, 16, 48])
@pytest.mark.parametrize("layout", [{}, {"first": 0}, {"frames": 16}])
def test_daly_cells_without_their_count(cells, layout):
    millivolts = range(3300, 3300 + cells)
    burst = b"".join(daly_cells(millivolts, **layout))
    assert one("daly", burst).cell_v == tuple(value / 1000 for value in millivolts)


def test_daly_cells_are_cut_to_the_count_when_it_is_there():
    burst = daly.seal(1, 0x94, bytes([4, 1])) + b"".join(daly_cells([3300] * 6))
    assert one("daly", burst).cell_v == (3.3,) * 4


@pytest.mark.parametrize("lost", range(6))
def test_a_daly_burst_without_a_needed_frame_is_refused(lost):
    frames = daly_cells([3300] * 16, frames=16)
    with pytest.raises(FrameError, match=f"frame {lost + 1} "):
        decode("daly", b"".join(frames[:lost] + frames[lost + 1 :]))


def test_daly_rating_charging_and_alarms():
    frames = (
        daly.seal(1, 0x50, struct.pack(">II", 280_000, 3200))
        + daly.seal(1, 0x90, words(532, 0, 29_900, 500))
        + daly.seal(1, 0x98, bytes([0b100, 0, 0b10, 0, 0, 0, 0b100, 0x55]))
    )
    pack = one("daly", frames)
    assert (pack.rated_ah, pack.current_a) == (280, 10)
    assert pack.faults == (
        "cell voltage too low (warning)",
        "charge current too high",
        "short circuit",
    )
    assert not as_sample(pack).low_voltage_cutoff


def jk_pack(body_hex):
    return one("jk", jk.seal(6, 0, 1, bytes.fromhex(body_hex)))


@pytest.mark.parametrize(
    ("body", "amps"),
    [
        ("84 2af8", -10),
        ("84 251c c0 00", 5),
        ("84 81f4 c0 01", 5),
        ("84 01f4 c0 01", -5),
        ("84 01f4 88 1234 c0 01", -5),
    ],
)
def test_jk_current_in_both_encodings(body, amps):
    assert jk_pack(body).current_a == amps


def test_jk_frost_and_an_unknown_tag():
    pack = jk_pack("80 0064 81 0065 82 0078 8d 0000 85 50")
    assert (pack.temperature_c, pack.soc_pct) == ((100, -1, -20), None)


def test_jk_identifiers_tell_packs_apart_and_are_not_passed_on():
    ids = [jk_pack("b4" + text.hex()).serial for text in (b"Smith 12", b"Smith 13", bytes(8))]
    assert ids[0] != ids[1]
    assert "Smith" not in ids[0]
    assert ids[2] is None


LIVE_BLOCK = vedirect.seal({"PID": "0x203", "V": 12500, "I": -1500, "T": "---", "SOC": "---"})


@pytest.mark.parametrize("place", range(len(LIVE_BLOCK) - 1))
def test_a_vedirect_block_goes_on_after_a_hex_message(place):
    pack = one("vedirect", LIVE_BLOCK[:place] + b":A0102000543\n" + LIVE_BLOCK[place:])
    assert pack == BmsFields(voltage_v=12.5, current_a=-1.5)


def test_a_vedirect_checksum_can_be_any_byte():
    blocks = [
        vedirect.seal({"PID": "0x203", "V": 12500, "I": 0, "FW": "0" * count + chr(last)})
        for count in range(8)
        for last in range(0x3B, 0x7F)
    ]
    assert len({block[-1] for block in blocks}) == 256
    assert len(vedirect.VeDirectParser(Counter()).feed(b"".join(blocks))) == len(blocks)


def test_a_partial_first_vedirect_block_is_dropped_even_if_its_sum_passes():
    partial = vedirect.seal({"V": 99_000, "I": 0})
    samples = vedirect.VeDirectParser(Counter()).feed(partial + LIVE_BLOCK)
    assert [sample.voltage_v for sample in samples] == [12.5]


def rack_record(cells, items, tail=b"", per_volt=1000):
    head = bytes([cells]) + words(*[3300] * cells) + bytes([6]) + words(*[2981] * 6)
    return head + words(-100, round(3.3 * cells * per_volt), 5000) + items + tail


def pace_record(cells=16, tail=0):
    return rack_record(cells, b"\x09" + words(10_200, 5, 10_000), bytes([0x10] * tail))


@pytest.mark.parametrize("number", range(16))
@pytest.mark.parametrize("tail", [0, 1, 10, 14])
@pytest.mark.parametrize("cells", [4, 8, 13, 15, 16])
def test_a_pace_pack_number_is_never_taken_for_a_count(number, tail, cells):
    frame = ascii_family.seal(0x25, 1, 0, bytes([0, number]) + pace_record(cells, tail))
    assert len(one("pace", frame).cell_v) == cells


@pytest.mark.parametrize("tails", [(0, 0), (10, 10, 10), (14, 0), (1, 14, 0, 1)])
def test_a_pace_stack_is_split_also_with_mixed_firmware(tails):
    records = b"".join(pace_record(tail=tail) for tail in tails)
    packs = decode("pace", ascii_family.seal(0x25, 1, 0, bytes([0, len(tails)]) + records))
    assert [(pack.voltage_v, pack.cycles) for pack in packs] == [(52.8, 5)] * len(tails)


def test_a_pylontech_layout_is_not_read_as_a_boqiang_board():
    frame = ascii_family.seal(0x20, 2, 0, b"\0\2" + rack_record(15, b"\2" + words(50_000, 5)))
    assert one("pylontech", frame).voltage_v == 49.5
    with pytest.raises(FrameError, match=r"495 V and its cells 49.50 V"):
        decode("seplos", frame)


def registers(function, data):
    return modbus.seal(bytes([1, function, len(data)]) + data)


def test_pace_registers_in_the_makers_layout():
    data = words(-250, 5280, 80, 100, 8000, 10_200, 10_000, 9, 0, 0x8000, 0x0008, 0x0E01, 0, 0, 0)
    data += words(*[3520] * 15, 0) + words(-55, 10, 20, 25, 300, 0x8000)
    pack = one("pace-modbus", registers(3, data))
    assert (pack.current_a, pack.voltage_v, pack.rated_ah, pack.full_ah) == (-2.5, 52.8, 100, 102)
    assert pack.cell_v == (3.52,) * 15
    assert pack.temperature_c == (-5.5, 1, 2, 2.5, 30)
    assert pack.faults == (
        "charge state low (warning)",
        "pack voltage too low",
        "charge switch failed",
    )


def test_a_seplos_summary_of_18_registers_from_an_8_cell_pack():
    pack = one("seplos-v3", registers(4, words(2660, 2500, 3000, 4000, *[0] * 14)))
    assert (pack.voltage_v, pack.current_a, pack.cell_v) == (26.6, 25, None)


def test_jk_modbus_addresses_count_bytes():
    memory = bytearray(0xBA)
    memory[0:8] = words(3301, 3302, 3303, 3304)
    struct.pack_into(">I", memory, 0x40, 0b1011)
    struct.pack_into(">h4xI4xihhI", memory, 0x8A, 305, 9907, -12_345, -15, 20, 1 << 11)
    struct.pack_into(">BBiII", memory, 0xA6, 1, 64, 179_200, 280_000, 12)
    pack = one("jk-modbus", registers(3, bytes(memory)))
    assert (pack.voltage_v, pack.current_a, pack.soc_pct) == (9.907, -12.345, 64)
    assert (pack.remaining_ah, pack.rated_ah, pack.cycles) == (179.2, 280, 12)
    assert (pack.cell_v, pack.temperature_c) == ((3.301, 3.302, 3.304), (30.5, -1.5, 2))
    assert as_sample(pack).low_voltage_cutoff
    request = modbus.Request(1, 3, 0x1290, 6).frame()
    part = one("jk-modbus", registers(3, bytes(memory[0x90:0x9C])), request)
    assert part == BmsFields(voltage_v=9.907, current_a=-12.345)


@pytest.mark.parametrize(
    ("protocol", "frame", "cause"),
    [
        ("jbd", jbd.seal(3, 0x80), "refused"),
        ("jbd", jbd.seal(0xA5, 3), "request or its echo"),
        ("jbd", jbd.seal(3, 0, jbd_summary()[:-1]), "no summary"),
        ("jbd", jbd.seal(3, 0, words(*[3076] * 24)), "no summary"),
        ("daly", daly.seal(0x40, 0x90), "request or its echo"),
        ("jk", jk.REQUEST, "request or its echo"),
        ("pace", ascii_family.seal(0x25, 1, 4, b""), "unknown command"),
        ("pylontech", ascii_family.seal(0x20, 2, 0x90, b""), "bad address"),
        ("seplos", ascii_family.seal(0x20, 0, 0, b""), "too short"),
        ("seplos-v3", modbus.seal(b"\x01\x84\x02"), "no such register"),
        ("jk-modbus", registers(3, bytes(10) + words(305) + bytes(52)), "give its --request"),
        ("pace-modbus", modbus.Request(1, 3, 0, 37).frame(), "request or its echo"),
    ],
)
def test_refusals_and_echoes_are_not_data(protocol, frame, cause):
    with pytest.raises(FrameError, match=cause):
        decode(protocol, frame)
