"""Frames that were once decoded wrongly, and others of their kinds."""

import json
import struct
from collections import Counter

import msgspec
import pytest

from firmware_bridge.bms_fields import BmsFields
from firmware_bridge.protocols import ascii_family, daly, modbus, vedirect
from firmware_bridge.protocols.decoding import decode_capture
from firmware_bridge.protocols.framing import FrameError
from firmware_bridge.protocols.registry import FAMILIES


def faults(protocol, frame, request=None):
    return decode_capture(FAMILIES[protocol], frame, request)[0].faults


def test_every_shared_case(shared):
    cases = json.loads((shared / "cases/frames.json").read_text())
    assert cases
    for case in cases:
        request = bytes.fromhex(case.get("request", "")) or None
        [pack] = decode_capture(FAMILIES[case["protocol"]], bytes.fromhex(case["hex"]), request)
        decoded = json.loads(msgspec.json.encode(pack))
        assert {key: decoded[key] for key in case["expect"]} == case["expect"], case["source"]


def alarms(version, cells=(0,) * 15, probes=(0,) * 6, module=(0, 0, 0), flags=b""):
    states = [0, 2, len(cells), *cells, len(probes), *probes, *module]
    return ascii_family.seal(version, 2, 0, bytes(states) + flags.ljust(9, b"\0"))


@pytest.mark.parametrize(
    ("states", "expected"),
    [
        ({"cells": (0, 1, 0, 0xF0)}, ("cell voltage too low", "cell fault")),
        ({"probes": (2, 0, 0, 0, 0, 0)}, ("BMS board too hot",)),
        ({"probes": (0, 0, 0, 0, 2)}, ("battery too hot",)),
        ({"probes": (0, 0, 0, 0, 0, 2)}, ("power switches too hot",)),
        ({"module": (0, 2, 2)}, ("pack voltage too high", "discharge current too high")),
        ({"cells": (1, 0), "flags": b"\2"}, ("cell voltage too low",)),
    ],
)
def test_pylontech_states_are_protections(states, expected):
    assert faults("pylontech", alarms(0x20, **states)) == expected


@pytest.mark.parametrize(("protocol", "version", "fet"), [("pace", 0x25, 4), ("seplos", 0x20, 5)])
def test_other_racks_states_warn_where_no_flag_does(protocol, version, fet):
    probes = [2 * (place == fet) for place in range(6)]
    assert faults(protocol, alarms(version, probes=probes)) == ("power switches too hot (warning)",)


def jk_summary(alarm_bits, soc_pct):
    data = bytearray(48)
    struct.pack_into(">I3xB", data, 0x16, alarm_bits, soc_pct)
    return modbus.seal(bytes([1, 3, 48]) + data), modbus.Request(1, 3, 0x128A, 24).frame()


def test_a_full_charge_is_no_fault():
    assert faults("daly", daly.seal(1, 0x98, bytes([0, 0, 0b0011_0000]))) == ()
    assert faults("jk-modbus", *jk_summary(1 << 4, 100)) == ()
    assert faults("jk-modbus", *jk_summary(1 << 4, 60)) == ("cell voltage too high",)


def test_every_documented_jk_alarm_has_words():
    assert not any("flag" in each for each in faults("jk-modbus", *jk_summary(2**29 - 1, 50)))


def test_daly_waits_for_the_frame_that_a_left_over_one_would_stand_in_for():
    def frame(number, millivolts):
        return daly.seal(1, 0x95, struct.pack(">B3H", number, *[millivolts] * 3))

    burst, known = frame(2, 3000) + frame(1, 3300), BmsFields(cell_count=4)
    with pytest.raises(FrameError, match="frame 2"):
        daly.FAMILY.decode(burst, None, known)
    assert daly.FAMILY.decode(burst + frame(2, 3301), None, known)[0].cell_v[2:] == (3.3, 3.301)


def test_a_shunt_in_dc_meter_mode_is_no_battery():
    meter, monitor = (
        vedirect.seal({"PID": "0xA389", "V": 13200, "I": 5000, "MON": mode}) for mode in (-9, 0)
    )
    parser = vedirect.VeDirectParser(Counter())
    assert parser.feed(meter * 3) == []
    assert "DC energy meter" in parser.refusal
    assert len(parser.feed(monitor * 3)) == 3
    with pytest.raises(FrameError, match="DC energy meter"):
        decode_capture(vedirect.FAMILY, meter)
