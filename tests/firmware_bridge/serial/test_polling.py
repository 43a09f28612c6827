import random
from dataclasses import replace
from itertools import pairwise

import pytest

from firmware_bridge.events import Nameplates, Silence
from firmware_bridge.protocols import ascii_family, daly
from firmware_bridge.protocols.registry import FAMILIES
from tests.firmware_bridge.serial.bench import PACK, POLLED, Bench, Cable, pack_drawing, reply_to

ADDRESSED = [name for name in POLLED if FAMILIES[name].addresses]
STACKED = [name for name in POLLED if FAMILIES[name].has_stacks]
WITH_CUTOFF = [name for name in POLLED if name != "seplos-v3"]
ONE_OF_EACH_FRAMING = ["line", "vedirect", "jbd", "daly", "jk", "pace", "seplos-v3"]
CHATTER = b"boot v1.2 ~ $ok: \xa5\xdd\x03\x00\xf0 NW\x01\x20\r\n"


def two_packs(protocol, **cable):
    cable = Cable(protocol, {2: pack_drawing(2), 3: pack_drawing(3)}, **cable)
    return Bench(cable, {"name": "two", "address": 2}, {"name": "three", "address": 3})


@pytest.mark.parametrize("protocol", FAMILIES)
def test_every_protocol_gives_the_same_sample_once_a_second(protocol):
    bench = Bench(Cable(protocol))
    samples = [sample for _, sample in bench.run(30)]
    assert 29 <= len(samples) <= 31
    last = samples[-1]
    assert (last.voltage_v, last.current_a, last.temperature_c) == (13.3, -5.2, 21)
    assert last.cells_v == (() if protocol == "vedirect" else PACK.cell_v)
    if protocol != "line":
        assert (last.bms.soc_pct, last.bms.cycles) == (75, 42)
        assert last.bms.capacity_ah == (None if protocol == "vedirect" else 100)
    assert not last.low_voltage_cutoff
    assert not bench.buffer.rejected
    assert not bench.notices


@pytest.mark.parametrize("protocol", FAMILIES)
def test_a_port_sleeps_between_readings(protocol):
    bench = Bench(Cable(protocol))
    bench.run(30)
    assert bench.cable.reads < 30 * 20


@pytest.mark.parametrize(
    ("protocol", "least_s"), [("daly", 0.02), ("jk", 0.1), ("pace-modbus", 0.1)]
)
def test_the_makers_pause_is_kept_after_each_reply(protocol, least_s):
    bench = Bench(Cable(protocol), {"poll_s": 0.01})
    assert bench.run(5)
    assert min(b[0] - a[0] for a, b in pairwise(bench.cable.sent)) - 0.03 > least_s


@pytest.mark.parametrize("protocol", POLLED)
def test_echoes_text_and_replies_in_pieces_cost_no_sample(protocol):
    def deliver(request, reply):
        pieces = [(0.03 + start * 0.0005, reply[start:][:7]) for start in range(0, len(reply), 7)]
        return [(0.001, request), (0.01, CHATTER), *pieces, (0.15, b"\0")]

    bench = Bench(Cable(protocol, deliver=deliver), {"poll_s": 2})
    samples = [sample for _, sample in bench.run(60)]
    assert len(samples) >= 29
    assert {(sample.current_a, sample.cells_v) for sample in samples} == {(-5.2, PACK.cell_v)}
    assert bench.buffer.rejected["echo"] >= 29
    assert not bench.buffer.rejected["unanswered"]


@pytest.mark.parametrize("protocol", ONE_OF_EACH_FRAMING)
def test_text_between_frames_is_logged_only_now_and_then(protocol):
    bench = Bench(Cable(protocol, deliver=lambda _, reply: [(0.01, CHATTER), (0.03, reply)]))
    assert len(bench.run(610)) >= 609
    assert len(bench.notices) == 2
    assert all("stray bytes" in notice for notice in bench.notices)


@pytest.mark.parametrize("protocol", POLLED)
def test_the_echo_from_a_sleeping_bms_is_not_data(protocol):
    bench = Bench(Cable(protocol, deliver=lambda request, _: [(0.001, request)]))
    assert bench.run(90) == []
    assert len(bench.of_kind(Silence)) == 1


@pytest.mark.parametrize("protocol", ["jbd", "pylontech", "vedirect"])
def test_a_bms_that_sleeps_for_hours_is_read_when_it_wakes(protocol):
    bench = Bench(Cable(protocol))
    assert bench.run(5)
    bench.cable.awake = False
    bench.run(1)
    assert bench.run(2 * 3600) == []
    assert len(bench.notices) <= 2 * 13
    bench.cable.awake = True
    assert bench.run(20)


def test_a_board_that_loses_the_request_which_wakes_it_is_asked_again():
    last_request_s = [-10.0]

    def deliver(_, reply):
        was_asleep, last_request_s[0] = cable.now() - last_request_s[0] > 3, cable.now()
        return [] if was_asleep else [(0.03, reply)]

    cable = Cable("jbd", deliver=deliver)
    bench = Bench(cable, {"poll_s": 10})
    assert len(bench.run(100)) == 10
    assert not bench.of_kind(Silence)


@pytest.mark.parametrize("protocol", ONE_OF_EACH_FRAMING)
def test_sparse_errors_never_add_up_to_a_stop(protocol):
    rng = random.Random(1)

    def deliver(_, reply):
        damaged = bytearray(reply)
        if reply and rng.random() < 0.1:
            damaged[rng.randrange(len(reply))] ^= 0x10
        return [(0.03, bytes(damaged))]

    bench = Bench(Cable(protocol, deliver=deliver))
    bench.run(500)
    assert bench.buffer.rejected["damaged_frame"] > 20
    currents = bench.currents(200)["house"]
    assert len(currents) > 130
    assert set(currents) == {-5.2}


@pytest.mark.parametrize("protocol", ADDRESSED)
def test_packs_on_one_bus_are_told_apart_by_address(protocol):
    currents = two_packs(protocol).currents(20)
    assert (set(currents["two"]), set(currents["three"])) == ({-2}, {-3})
    assert min(map(len, currents.values())) >= 19


@pytest.mark.parametrize("protocol", ADDRESSED)
def test_a_late_reply_is_not_taken_for_the_next_packs(protocol):
    family = FAMILIES[protocol]
    slow = {query.request for query in family.dialects[0](2, False)}
    bench = two_packs(protocol)
    bench.run(5)
    bench.cable.deliver = lambda request, reply: [
        (3 * family.timeout_s + 0.2 if request in slow else 0.3, reply)
    ]
    currents = bench.currents(120)
    assert set(currents["three"]) == {-3}
    assert set(currents.get("two", [-2])) == {-2}
    assert bench.buffer.rejected["other_traffic"]


@pytest.mark.parametrize("protocol", ["jbd", "daly", "pace", "seplos", "pylontech", "seplos-v3"])
def test_a_late_reply_is_not_taken_for_the_next_commands(protocol):
    previous = [b""]

    def deliver(_, reply):
        late, previous[0] = previous[0], reply
        return [(0.01, late), (0.03, reply)]

    samples = [sample for _, sample in Bench(Cable(protocol, deliver=deliver)).run(20)]
    assert len(samples) >= 19
    assert {(s.voltage_v, s.cells_v, s.bms.faults or ()) for s in samples} == {
        (13.3, PACK.cell_v, ())
    }


@pytest.mark.parametrize("protocol", ADDRESSED)
def test_a_silent_pack_costs_its_neighbour_little(protocol):
    bench = two_packs(protocol)
    del bench.cable.packs[2]
    assert len(bench.currents(120)["three"]) > 90
    assert [notice.device for notice in bench.of_kind(Silence)] == ["two"]
    bench.cable.packs[2] = pack_drawing(2)
    assert set(bench.currents(15)["two"]) == {-2}


@pytest.mark.parametrize("protocol", STACKED)
def test_packs_in_one_reply_are_told_apart_by_pack(protocol):
    first = FAMILIES[protocol].usual_addresses[0]
    packs = {first: pack_drawing(1), first + 1: replace(pack_drawing(2), cut_off=True)}
    bench = Bench(Cable(protocol, packs), *({"name": str(n), "pack": n} for n in (1, 2, 3)))
    seen = {(name, s.current_a, s.low_voltage_cutoff) for name, s in bench.run(10)}
    assert seen == {("1", -1, False), ("2", -2, True)}
    assert bench.notices == ["pack is 3, but the reply holds only 2"]
    assert len(bench.cable.sent) <= 2 * 12
    del packs[first + 1]
    bench.run(2)
    assert any("from 2 packs to 1" in notice for notice in bench.notices)


def test_a_long_reply_times_out_on_silence_and_not_on_its_length():
    def deliver(_, reply):
        return [(0.2 + start / 960, reply[start:][:32]) for start in range(0, len(reply), 32)]

    packs = {n: replace(pack_drawing(n), cell_v=(0.831,) * 16) for n in range(1, 16)}
    bench = Bench(Cable("pace", packs, deliver=deliver), {"address": 1, "pack": 15})
    assert set(bench.currents(20)["house"]) == {-15}


def test_a_masters_own_polling_of_its_stack_is_passed_over():
    foreign = ascii_family.queries(0x20, 1, False)[0].request
    traffic = foreign + reply_to("seplos", foreign, {1: pack_drawing(9)})
    bench = Bench(Cable("seplos", deliver=lambda _, reply: [(0.01, traffic), (0.03, reply)]))
    assert set(bench.currents(10)["house"]) == {-5.2}
    assert not bench.notices


@pytest.mark.parametrize("protocol", ["jbd", "daly", "pylontech"])
def test_what_a_device_never_answers_is_soon_asked_seldom(protocol):
    last = FAMILIES[protocol].dialects[0](FAMILIES[protocol].usual_addresses[0], False)[-1].request
    bench = Bench(Cable(protocol, deliver=lambda asked, reply: [(0.03, reply * (asked != last))]))
    assert bench.run(60)
    assert len(bench.run(300)) > 295
    assert not bench.notices


def test_a_daly_burst_that_misses_a_frame_is_dropped_whole():
    def deliver(request, reply):
        return [(0.03, reply[13:] if request == daly.seal(0x40, 0x95) else reply)]

    samples = Bench(Cable("daly", deliver=deliver)).run(10)
    assert {(sample.voltage_v, sample.cells_v) for _, sample in samples} == {(13.3, ())}


@pytest.mark.parametrize("protocol", WITH_CUTOFF)
def test_a_low_voltage_cutoff_is_flagged_and_named(protocol):
    cable = Cable(protocol)
    cable.packs = {address: replace(PACK, cut_off=True) for address in cable.packs}
    _, sample = Bench(cable).run(3)[-1]
    assert sample.low_voltage_cutoff
    assert sample.bms.faults[-1] in ("cell voltage too low", "pack voltage too low")


def test_a_shunts_low_voltage_alarm_is_no_cutoff():
    _, sample = Bench(Cable("vedirect", {0: replace(PACK, cut_off=True)})).run(3)[-1]
    assert sample.bms.faults == ("pack voltage too low (warning)",)
    assert not sample.low_voltage_cutoff


def test_sign_and_scales_are_applied():
    settings = {"invert_current": True, "current_scale": 0.1, "capacity_scale": 10}
    _, sample = Bench(Cable("pylontech"), settings).run(3)[-1]
    assert (sample.current_a, sample.bms.capacity_ah, sample.bms.soc_pct) == (0.52, 1000, 75)


def test_a_current_against_dalys_own_state_names_invert_current():
    def deliver(request, reply):
        inverted = reply_to("daly", request, {1: pack_drawing(-5.2)})
        return [(0.03, inverted if request[2] == 0x90 else reply)]

    bench = Bench(Cable("daly", deliver=deliver))
    bench.run(10)
    assert bench.notices == ["the BMS says it is discharging at +5.2 A: try invert_current = true"]
    mended = Bench(Cable("daly", deliver=deliver), {"invert_current": True})
    assert set(mended.currents(10)["house"]) == {-5.2}
    assert not mended.notices


def test_another_pack_without_a_serial_number_is_noticed_also_after_a_restart():
    before = Bench(Cable("jbd"))
    before.run(10)
    (remembered,) = before.of_kind(Nameplates)
    same = Bench(Cable("jbd"), nameplates=remembered)
    same.run(10)
    assert not same.notices
    swapped = Bench(Cable("jbd", {0: replace(PACK, rated_ah=280)}), nameplates=remembered)
    swapped.run(10)
    (notice,) = swapped.notices
    assert "different pack" in notice
    assert "rated_ah was 100, is 280" in notice


def test_the_wrong_driver_is_named():
    bench = Bench(
        Cable("pylontech", {2: replace(PACK, rated_ah=50)}, baud=9600),
        {"protocol": "seplos", "address": 2},
    )
    assert bench.run(30) == []
    assert "133 V and its cells 13.30 V: the scale is another protocol's" in bench.notices[0]
