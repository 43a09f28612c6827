"""Frames to readings: real captures, and each make's habits."""

import io
import json

import pytest

from edge.cli.main import main
from firmware_bridge.bms_fields import as_sample
from firmware_bridge.can.candump import decode_candump, parse_frame
from firmware_bridge.can.device import CAN_PROTOCOLS
from firmware_bridge.errors import BridgeError

PYLON, DEYE, DYNESS = "35E#50594C4F4E202020", "35E#44593030311CFC08", "35E#44594E4553532D4C"
MEASURED = "356#881364006400"  # 50 V, 10 A on the wire, 10 C


def readings(*lines, protocol="lv-can"):
    decoder = CAN_PROTOCOLS[protocol].decoder()
    return [reading[1] for line in lines if (reading := decoder.feed(parse_frame(line)))]


def test_every_capture_with_a_voltage_and_a_current(shared, monkeypatch, capsys):
    captures = json.loads((shared / "sources/can.captures.json").read_text())
    captures = [each for each in captures if each["protocol"] != "rv-c"]
    assert len(captures) == 13
    for capture in captures:
        protocol = {"lv": "lv-can"}.get(capture["protocol"], capture["protocol"])
        monkeypatch.setattr("sys.stdin", io.StringIO("\n".join(capture["lines"])))
        assert main(["decode", "--protocol", protocol, "-"]) == 0
        state = json.loads(capsys.readouterr().out.splitlines()[-1])
        expected = capture["expect"]
        assert {key: state[key] for key in expected} == expected, capture["device"]
        assert not any(pack.faults for _, pack in decode_candump(protocol, capture["lines"]))


def test_the_sign_waits_for_the_name_and_follows_a_change_of_profile():
    lines = [MEASURED, DEYE, "361#200D130D", MEASURED, PYLON, MEASURED, DYNESS, MEASURED]
    assert [each.current_a for each in readings(*lines)] == [-10, 10, 10]
    assert readings(PYLON, "361#200D130D", MEASURED)[0].current_a == -10


def test_a_battery_that_gives_no_name_is_read_after_a_wait():
    assert [each.current_a for each in readings(*[MEASURED] * 14)] == [10, 10]


def test_a_frame_that_stops_coming_is_forgotten():
    packs = readings(PYLON, "355#5A00", *[MEASURED] * 70)
    assert (packs[0].soc_pct, packs[-1].soc_pct) == (90, None)


def test_unused_fields_and_frames_that_are_too_short():
    unused, short = readings(PYLON, "355#FFFF", "356#881300800080", "356#88")
    assert unused.voltage_v == 50
    assert (unused.current_a, unused.temperature_c, unused.soc_pct) == (None, None, None)
    assert as_sample(short) is None


@pytest.mark.parametrize(
    ("frame", "faults"),
    [
        ("359#04000000", ("pack voltage too low",)),
        ("359#00081000", ("internal BMS fault", "battery too cold (warning)")),
        ("35A#9AAAAA02AAAAAA02", ("pack voltage too low",)),
        (
            "35A#AAAAAA01AA6AAA02",
            ("cell voltages too far apart", "discharge current too high (warning)"),
        ),
        ("35A#FFFFFFFF", ()),
    ],
)
def test_alarms(frame, faults):
    sample = as_sample(readings(PYLON, frame, MEASURED)[0])
    assert sample.bms.faults == faults
    assert sample.low_voltage_cutoff == ("pack voltage too low" in faults)


def test_nmea_2000_keeps_senders_and_instances_apart():
    lines = ["19F21205#0009F800005FFF98", "19F21205#010DFF00001FFFFF"]
    lines += [
        f"19F214{sender}#{instance}610A8FFFF475F4"
        for sender, instance in (("05", "00"), ("05", "01"), ("06", "00"))
    ]
    assert [each.soc_pct for each in readings(*lines, protocol="nmea2000")] == [95, None, None]


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("hello", "no CAN frame"),
        ("can0 356 [6] 88 13", "no CAN frame"),
        ("can0 305#00", "none of these 1"),
    ],
)
def test_text_without_a_battery_is_refused(line, cause):
    with pytest.raises(BridgeError, match=cause):
        decode_candump("lv-can", [line])
