"""Both the decoders and the simulators against frames from real devices."""

import json
import re
from collections import Counter
from dataclasses import replace

import pytest

from edge.cli.main import main
from firmware_bridge.protocols import ascii_family, jk
from firmware_bridge.protocols.decoding import decode_capture
from firmware_bridge.protocols.framing import FrameError, Framer
from firmware_bridge.simulator.bms.boards import vedirect_blocks
from tests.firmware_bridge.protocols.captures import read_captures
from tests.firmware_bridge.serial.bench import PACK, reply_to


@pytest.fixture(scope="module")
def captures(shared):
    return read_captures(shared)


def find(captures, words):
    (capture,) = [capture for capture in captures if words in capture.note]
    return capture


@pytest.mark.parametrize("with_request", [True, False])
def test_every_frame_decodes_to_its_expected_values(captures, capsys, with_request):
    assert len(captures) >= 58
    for capture in captures:
        request = ["--request", capture.request.hex()] if with_request and capture.request else []
        assert main(["decode", "--protocol", capture.protocol, *request, capture.reply.hex()]) == 0
        packs = [json.loads(line) for line in capsys.readouterr().out.splitlines()]
        assert len(packs) == 1 + capture.note.count("Pack 2:") + capture.note.count("Pack 3:")
        if "left out" in capture.note:
            packs[0] = {key: packs[0][key] for key in capture.expect}
        assert packs[0] == capture.expect, capture.note
        noted = re.findall(r"Pack \d: ([\d.]+) V, (-?[\d.]+) A, ([\d.]+) Ah left", capture.note)
        further = [
            (pack["voltage_v"], pack["current_a"], pack["remaining_ah"]) for pack in packs[1:]
        ]
        assert further == [tuple(map(float, fields)) for fields in noted]


def test_no_frame_with_a_flipped_bit_decodes_to_other_values(captures):
    for capture in captures:
        good = decode_capture(capture.family, capture.reply)
        for place in range(len(capture.reply)):
            damaged = bytearray(capture.reply)
            damaged[place] ^= 1 << place % 8
            try:
                assert decode_capture(capture.family, bytes(damaged)) == good, (capture.note, place)
            except FrameError:
                continue


def test_no_frame_passes_for_another_protocols(captures):
    families = {capture.family for capture in captures}
    for capture in captures:
        for family in families - {capture.family}:
            with pytest.raises(FrameError):
                decode_capture(family, capture.reply)


@pytest.mark.parametrize(
    ("words", "faults"),
    [
        ("software FET lock set", ("power switches locked by software",)),
        ("undervoltage alarm", ("pack voltage too low",)),
        ("Gobel variant", ()),
    ],
)
def test_real_fault_flags(captures, words, faults):
    capture = find(captures, words)
    assert decode_capture(capture.family, capture.reply)[0].faults == faults


def test_our_requests_are_the_ones_that_real_devices_answered(captures):
    for capture in filter(lambda capture: capture.request, captures):
        family = capture.family
        ours = {
            query.request
            for dialect in family.dialects
            for address in (0, 1, 2, 0x80)
            for stack in (False, True)
            for query in dialect(address, stack)
        }
        never_sent = ("Highest cell 15", "Requested with ADR FF", "Boqiang")
        assert capture.request in ours or any(words in capture.note for words in never_sent)


def simulated(capture, **known):
    """The simulator's reply, from the values that the capture is stated to hold."""
    stated = {key: tuple(v) if isinstance(v, list) else v for key, v in capture.expect.items()}
    if full := re.search(r"Full-charge capacity ([\d.]+) Ah", capture.note):
        stated["full_ah"] = float(full[1])
    pack = replace(PACK, **stated | known)
    if capture.protocol == "vedirect":
        return vedirect_blocks(pack)
    address = ascii_family.unseal(capture.request).address if capture.request[:1] == b"~" else 1
    return reply_to(capture.protocol, capture.request, {address: pack})


def data_of(capture, frame):
    """Without the checksum, which differs if anything does."""
    if frame.startswith(b"~"):
        return ascii_family.unseal(frame).info
    return frame[: {"jbd": -3, "daly": -1}.get(capture.protocol, -2)]


@pytest.mark.parametrize(
    ("words", "known", "unstated"),
    [
        ("Cell voltages from the same poll", {}, []),
        ("8 cells, discharging. Capacities", {"cell_v": (3.3,) * 8}, [14, 15, 22]),
        ("Discharging (the next frame", {}, []),
        ("Heavy discharge", {}, []),
        ("State 2 (discharging)", {}, [7]),
        ("16 cells, 1 probe", {"cell_v": (3.3,) * 16}, [11]),
        ("Highest cell 15", {"cell_v": (3.326,) * 14 + (3.328,)}, [10, 11]),
        ("Probe count 1", {}, []),
        ("UP2500", {}, [0]),
        ("US3000C at rest", {}, [0]),
        ("74 Ah module, charging", {}, []),
        ("P16S100A", {}, []),
        ("FF request, one pack", {}, []),
        ("16 cells, discharging. Full-charge", {}, [1, 66]),
        ("group byte 00", {}, [66]),
    ],
)
def test_simulated_frames_equal_real_ones_but_for_what_is_not_stated(
    captures, words, known, unstated
):
    capture = find(captures, words)
    ours = simulated(capture, **known)
    assert len(ours) == len(capture.reply)
    pairs = zip(data_of(capture, ours), data_of(capture, capture.reply), strict=True)
    assert [place for place, (a, b) in enumerate(pairs) if a != b] == unstated
    assert unstated or ours == capture.reply


def test_simulated_daly_cells_equal_real_ones(captures):
    capture = find(captures, "All 16 frames are sent")
    ours, real = simulated(capture), capture.reply
    # A frame's last data byte is left over from an earlier reply.
    assert [ours[at:][:11] for at in range(0, 208, 13)] == [
        real[at:][:11] for at in range(0, 208, 13)
    ]


def test_simulated_registers_equal_real_ones(captures):
    for capture in (capture for capture in captures if capture.protocol == "seplos-v3"):
        ours = simulated(capture)
        if "cell_v" in capture.expect:
            assert ours == capture.reply
        else:
            assert ours[:11] + ours[13:15] + ours[17:19] == (
                capture.reply[:11] + capture.reply[13:15] + capture.reply[17:19]
            )
    gobel = find(captures, "Gobel variant")
    usual = gobel._replace(request=gobel.family.dialects[0](1, False)[0].request)
    # Up to register 12 the two layouts are the same.
    assert simulated(usual, temperature_c=(21,))[3:29] == gobel.reply[3:29]


def test_simulated_jk_fields_equal_real_ones(captures):
    for capture in (c for c in captures if c.protocol == "jk" and "Old encoding" not in c.note):
        ours, real = simulated(capture), capture.reply
        cycles_end = 13 + real[12] + 22
        assert ours[9:cycles_end] == real[9:cycles_end]
        assert ours[-11:-4] == real[-11:-4]
        assert b"\xaa" + capture.expect["rated_ah"].to_bytes(4) in ours
        assert Framer(jk.FAMILY.framing, Counter()).feed(ours + real) == [ours, real]


def test_simulated_vedirect_fields_equal_real_ones(captures):
    for capture in (c for c in captures if c.protocol == "vedirect" and "soc_pct" in c.expect):
        ours = simulated(capture)
        for field in re.findall(rb"\r\n(?:V|I|SOC|AR)\t[-\d]+(?=\r)", capture.reply):
            assert field + b"\r" in ours
        assert sum(ours) % 256 == sum(capture.reply) % 256 == 0
