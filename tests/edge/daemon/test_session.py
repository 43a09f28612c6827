"""Histories, checkpoints and clocks, with the real monitor and store."""

import time
from contextlib import closing

import pytest
from msgspec.structs import replace

from firmware_bridge.sample import NO_TIME, BmsReport, Sample
from tests.edge.daemon.gateway import Gateway
from tests.end_to_end.recording import cell_samples

YEAR_S = 365 * 86_400


@pytest.fixture(scope="module")
def log():
    return cell_samples(6)


def changed(samples, shift_s=0.0, **fields):
    return [replace(each, time_s=each.time_s + shift_s, **fields) for each in samples]


def figures(healths):
    return [(each.cycle, each.measured_ah) for each in healths]


def halves(log):
    """Split in the charge after the third discharge."""
    ends = [n for n in range(1, len(log)) if log[n - 1].current_a < 1 <= log[n].current_a]
    discharges = [n for n in range(1, len(log)) if log[n - 1].current_a < -1 <= log[n].current_a]
    middle = next(n for n in ends if n > discharges[2])
    return log[:middle], log[middle:]


def test_a_swapped_pack_gets_its_own_history_and_a_returning_one_resumes(gateway, log, unbroken):
    first, second = halves(log)
    session = gateway.session()
    session.feed(changed(first, pack_id="A") + changed(first, pack_id="B"), gateway.now)
    gateway.session().feed(changed(second, pack_id="A"), gateway.now)
    a, b = gateway.healths()
    assert [replace(each, id="", pack_id=None) for each in a] == [
        replace(m, id="") for m in unbroken
    ]
    assert figures(b) == figures(unbroken[:3])
    assert ({each.pack_id for each in a}, {each.pack_id for each in b}) == ({"A"}, {"B"})


def test_a_changed_pack_id_setting_is_a_swap_and_outranks_the_device(gateway, log):
    for pack_id in ("old", "new"):
        gateway.session(pack_id=pack_id).feed(changed(log, pack_id="serial"), gateway.now)
    assert [(each[0].pack_id, len(each)) for each in gateway.healths()] == [("old", 6), ("new", 6)]


def test_a_pack_that_gives_its_name_late_keeps_its_history(gateway, log, unbroken):
    first, second = halves(log)
    gateway.session().feed(first + changed(second, pack_id="A"), gateway.now)
    assert [figures(each) for each in gateway.healths()] == [figures(unbroken)]


def test_two_adapters_that_swap_names_mix_no_histories(gateway, log, caplog):
    first, second = halves(log)
    right = gateway.session("other")
    left = gateway.session(wait=lambda: right.feed(changed(second, pack_id="A"), gateway.now))
    left.feed(changed(first, pack_id="A"), gateway.now)
    right.feed(changed(first, pack_id="B"), gateway.now)
    left.feed(changed(second, pack_id="B"), gateway.now)
    assert [[(m.pack_id, m.battery, m.cycle) for m in each[2:4]] for each in gateway.healths()] == [
        [("A", "cell", 3), ("A", "other", 4)],
        [("B", "other", 3), ("B", "cell", 4)],
    ]
    assert "swapped names" in caplog.text


def test_two_bmss_with_one_serial_number_keep_two_histories(gateway, log):
    first, second = halves(changed(log, pack_id="0000"))
    left = gateway.session()
    left.feed(first, gateway.now)

    def left_goes_on():
        gateway.packs.note_heard(left.history, time.monotonic() + 60)

    gateway.session("other", wait=left_goes_on).feed(first, gateway.now)
    for name in ("other", "cell"):
        gateway.session(name).feed(second, gateway.now)
    batteries = [[message.battery for message in each] for each in gateway.healths()]
    assert batteries == [["cell"] * 6, ["other"] * 6]


def test_another_method_is_rebuilt_from_the_stored_history(gateway, tmp_path):
    log = cell_samples(30)
    gateway.session(method="kccpf").feed(log[:-1000], gateway.now)
    gateway.session(method="ar").feed(log, gateway.now)
    with closing(Gateway(tmp_path / "from the start")) as other:
        other.session(method="ar").feed(log, other.now)
        changed_over, expected = gateway.healths()[0][-1], other.healths()[0][-1]
    assert expected.rul_cycles is not None
    assert replace(changed_over, id="") == replace(expected, id="")


def test_an_open_cycle_is_checkpointed_within_five_minutes(gateway):
    session = gateway.session()
    for second in range(1000):
        session.feed([Sample(1.7e9 + second, 3.8, -0.1)], gateway.advance(1))
        if second >= 300 and second % 7 == 0:
            assert gateway.session().timeline.position.clock_s > 1.7e9 + second - 300


def test_a_day_of_cycling_at_a_sample_a_second_writes_under_20_mb(gateway):
    log = cell_samples(12)
    day = [sample for sample in log if sample.time_s <= log[0].time_s + 86_400]
    assert len(day) < len(log)
    assert 1e6 < gateway.live_through(gateway.session(), day) < 20e6


@pytest.mark.parametrize("step_s", [14 * 86_400, -14 * 86_400])
def test_a_wall_clock_step_in_a_discharge_is_neither_charge_nor_rest(
    gateway, log, unbroken, step_s
):
    stepped = next(n for n in range(len(log) // 2, len(log)) if log[n].current_a < -1) + 10
    session, last_s = gateway.session(), log[0].time_s
    for number, sample in enumerate(log):
        now = gateway.advance(sample.time_s - last_s, step_s if number == stepped else 0)
        session.feed([replace(sample, time_s=NO_TIME)], now)
        last_s = sample.time_s
    (healths,) = gateway.healths()
    assert figures(healths) == figures(unbroken)
    assert healths[-1].rul_days == pytest.approx(unbroken[-1].rul_days, rel=1e-3)
    lead_s = [ours.time - theirs.time for ours, theirs in zip(healths, unbroken, strict=True)]
    assert lead_s[-1] - lead_s[0] == pytest.approx(step_s, abs=2)


@pytest.mark.parametrize("wrong_by_s", [60 * YEAR_S, 3600, -10 * YEAR_S])
def test_a_device_clock_that_is_set_right_silences_nothing(gateway, log, unbroken, wrong_by_s):
    first, second = halves(log)
    gateway.session().feed(changed(first, wrong_by_s) + second, gateway.now)
    (healths,) = gateway.healths()
    assert figures(healths) == figures(unbroken)
    assert healths[-1].time == unbroken[-1].time


def test_a_stray_time_is_counted_and_changes_no_message(gateway, log, unbroken):
    first, second = halves(log)
    gateway.session().feed([*first, replace(first[-1], time_s=4e9), *second], gateway.now)
    assert gateway.healths() == [unbroken]
    assert gateway.store.rejected(gateway.store.attached("cell")) == {"stray_time": 1}


def test_a_good_frame_with_absurd_readings_is_counted_and_adds_no_charge(gateway, log, unbroken):
    absurd = [replace(each, voltage_v=0.0, current_a=-3000.0, temperature_c=-40.0) for each in log]
    mixed = [each for n in range(len(log)) for each in (log[n], absurd[n])[: 1 + (n % 200 == 0)]]
    session = gateway.session()
    session.feed(mixed, gateway.now)
    assert figures(gateway.healths()[0]) == figures(unbroken)
    assert session.monitor.rejected == {"implausible_voltage": len(mixed) - len(log)}


def test_the_bms_own_counters_are_relayed_and_change_nothing(gateway, log, unbroken):
    """They claim no fade after 400 cycles, and then are wiped."""
    first, second = halves(log)
    worn, wiped = BmsReport(capacity_ah=2.0, cycles=400), BmsReport(capacity_ah=9.0, cycles=0)
    gateway.session().feed(changed(first, bms=worn) + changed(second, bms=wiped), gateway.now)
    (healths,) = gateway.healths()
    assert [(m.bms_capacity_ah, m.bms_cycles) for m in healths] == [(2, 400)] * 3 + [(9, 0)] * 3
    ours = [(m.cycle, m.capacity_ah, m.soh_pct, m.capacity_source) for m in healths]
    assert ours == [(m.cycle, m.capacity_ah, m.soh_pct, "counted") for m in unbroken]
