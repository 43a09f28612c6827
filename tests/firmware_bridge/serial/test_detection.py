import pytest

from firmware_bridge.device import DeviceSpec
from firmware_bridge.errors import BridgeError
from firmware_bridge.events import Detected, Samples, Silence
from firmware_bridge.protocols import ascii_family, modbus
from firmware_bridge.protocols.registry import FAMILIES
from firmware_bridge.registry import check_port
from firmware_bridge.serial.device import setups
from tests.firmware_bridge.serial.bench import PACK, POLLED, Bench, Cable, pack_drawing, reply_to
from tests.support import ROOT

AUTO = {"protocol": "auto"}
USUAL = [*dict.fromkeys(setup.detected for setup in setups("/dev/bms", [DeviceSpec(name="x")]))]


def cable_for(found, **options):
    address = 1 if found.address == 0x80 else found.address or 0
    cable = Cable(found.protocol, {address: PACK}, baud=found.baud, **options)
    if found.address == 0x80:
        cable.deliver = lambda request, reply: [(0.03, reply * (request[1] == 0x80))]
    return cable


def seconds_to_first_sample(bench):
    assert bench.run(120, until=lambda: bench.of_kind(Samples))
    return bench.cable.now()


@pytest.mark.parametrize("found", USUAL, ids=str)
def test_auto_names_every_usual_setup_within_30_s(found):
    bench = Bench(cable_for(found), AUTO)
    assert seconds_to_first_sample(bench) < 30
    assert bench.of_kind(Detected) == [found]
    assert not bench.notices


@pytest.mark.parametrize("found", USUAL, ids=str)
def test_what_was_remembered_is_tried_first(found):
    bench = Bench(cable_for(found), AUTO, remembered=found)
    assert seconds_to_first_sample(bench) < 1.5
    assert not bench.of_kind(Detected)


@pytest.mark.parametrize("found", USUAL, ids=str)
def test_a_wrong_memory_still_leaves_it_within_60_s(found):
    stale = Detected("vedirect", 19200) if found.protocol != "vedirect" else Detected("jbd", 9600)
    bench = Bench(cable_for(found), AUTO, remembered=stale)
    assert seconds_to_first_sample(bench) < 60
    assert bench.of_kind(Detected) == [found]


@pytest.mark.parametrize("protocol", POLLED)
def test_auto_is_not_misled_by_echoes_nor_by_a_device_that_hears_every_baud_rate(protocol):
    def deliver(request, _):
        return [
            (0.001, request),
            (0.03, reply_to(protocol, request, dict.fromkeys(range(3), PACK))),
        ]

    bench = Bench(Cable(protocol, deliver=deliver), AUTO)
    seconds_to_first_sample(bench)
    assert [found.protocol for found in bench.of_kind(Detected)] == [protocol]


def test_auto_finds_a_slow_device_within_60_s():
    bench = Bench(Cable("jk", deliver=lambda _, reply: [(3.0, reply)]), AUTO)
    assert seconds_to_first_sample(bench) < 60


def test_auto_finds_a_boqiang_board_by_its_own_version():
    def deliver(request, _):
        if not request.startswith(b"~260046"):
            return []
        ours = ascii_family.unseal(request)
        reply = reply_to("seplos", ascii_family.seal(0x20, 0, ours.code, ours.info), {0: PACK})
        return [(0.03, ascii_family.seal(0x26, 0, 0, ascii_family.unseal(reply).info))]

    bench = Bench(Cable("seplos", deliver=deliver), AUTO)
    assert seconds_to_first_sample(bench) < 30
    assert len(bench.run(10)) >= 9


@pytest.mark.parametrize("protocol", ["line", "vedirect"])
def test_nothing_is_sent_to_a_device_that_speaks_by_itself(protocol):
    bench = Bench(Cable(protocol), AUTO)
    assert bench.run(60)
    assert bench.cable.sent == []


def test_a_line_device_is_overheard_at_another_baud_rate():
    bench = Bench(Cable("line", baud=9600), AUTO)
    seconds_to_first_sample(bench)
    assert bench.of_kind(Detected) == [Detected("line", 9600)]
    restarted = Bench(Cable("line", baud=9600), AUTO, remembered=Detected("line", 9600))
    assert seconds_to_first_sample(restarted) < 1.5


def test_auto_uses_the_address_and_baud_that_are_set():
    bench = Bench(Cable("pace-modbus", {7: PACK}, baud=4800), AUTO | {"address": 7, "baud": 4800})
    assert seconds_to_first_sample(bench) < 10
    assert bench.of_kind(Detected) == [Detected("pace-modbus", 4800)]


def test_a_bms_that_replaces_another_is_found_without_a_restart():
    bench = Bench(Cable("jbd"), AUTO)
    assert bench.run(10)
    bench.cable.family, bench.cable.packs = FAMILIES["daly"], {1: PACK}
    assert bench.run(60)
    assert [found.protocol for found in bench.of_kind(Detected)] == ["jbd", "daly"]


def test_a_neighbour_is_not_taken_for_a_pack_that_sleeps():
    bench = Bench(Cable("seplos", {0: pack_drawing(1), 1: pack_drawing(2)}), AUTO)
    assert set(bench.currents(30)["house"]) == {-1}
    del bench.cable.packs[0]
    bench.run(1)
    assert bench.run(300) == []


def test_a_late_reply_that_points_to_the_wrong_address_does_not_hold_for_ever():
    def deliver(request, reply):
        return [(1.4 if cable.now() < 1 else 0.03, reply * (request[1] == 0x40))]

    cable = Cable("daly", deliver=deliver)
    bench = Bench(cable)
    assert bench.run(45)
    assert [found.address for found in bench.of_kind(Detected)] == [0x80, 1]


def test_a_port_on_which_nothing_answers_says_so_and_goes_on():
    bench = Bench(Cable("jbd"), AUTO)
    bench.cable.awake = False
    assert bench.run(300) == []
    (notice,) = bench.of_kind(Silence)
    assert "nothing on /dev/bms answers as any protocol: check the wiring" in notice.text
    bench.cable.awake = True
    assert bench.run(90)


def test_noise_at_the_wrong_baud_rate_is_named():
    bench = Bench(Cable("vedirect", baud=9600))
    assert bench.run(30) == []
    assert any("bytes arrive, but no reading" in notice for notice in bench.notices)


@pytest.mark.parametrize(
    ("port", "devices", "cause"),
    [
        ("/dev/a", [{"protocol": "jdb"}], "did you mean jbd"),
        ("/dev/a", [{"protocol": "jbd", "address": 1}], "jbd has no address"),
        ("/dev/a", [{"protocol": "pace", "address": 16}], "pace has no address 16"),
        ("/dev/a", [{"protocol": "daly", "pack": 2}], "holds one pack"),
        ("/dev/a", [{"pack": 0}], "pack must be from 1"),
        ("/dev/a", [{"poll_s": float("nan")}], "poll_s must be"),
        ("/dev/a", [{"address": 255}], "no protocol"),
        ("/dev/a", [{"protocol": "pace"}, {"protocol": "daly"}], "same protocol"),
        ("/dev/a", [{"address": 1, "baud": 9600}, {"address": 2, "baud": 1200}], "same baud"),
        ("/dev/a", [{"address": 1}, {}], "give each its address"),
        ("/dev/a", [{}, {"pack": 1}], "its own address or pack"),
        ("spy:///dev/a", [{}], "socket://HOST:PORT"),
        ("socket://adapter", [{}], "socket://HOST:PORT"),
        ("socket://adapter:99999", [{}], "socket://HOST:PORT"),
    ],
)
def test_settings_that_cannot_work_are_refused(port, devices, cause):
    specs = [DeviceSpec(name=f"b{n}", **device) for n, device in enumerate(devices)]
    with pytest.raises(BridgeError, match=cause):
        check_port(port, specs)


def test_a_lone_pack_may_be_named_as_the_first():
    assert Bench(Cable("jbd"), {"protocol": "jbd", "pack": 1}).run(5)


def test_the_manuals_example_of_a_new_bms_is_found_and_read(monkeypatch):
    example = {}
    exec((ROOT / "docs/development.md").read_text().split("```python")[1].split("```")[0], example)
    monkeypatch.setitem(FAMILIES, "acme", example["FAMILY"])
    request, reply = modbus.seal(bytes.fromhex("010301000002")), bytes.fromhex("0103040532ffcc")
    cable = Cable("jbd", deliver=lambda asked, _: [(0.03, modbus.seal(reply) * (asked == request))])
    _, sample = Bench(cable, AUTO).run(30)[-1]
    assert (sample.voltage_v, sample.current_a) == (13.3, -5.2)
