"""A bank's monitor, on made-up `health` messages."""

import json

import pytest
from msgspec.structs import replace

from edge.pipeline.bank.monitor import BankMonitor
from edge.pipeline.messages import Alarm, Health, Origin, encode_message
from firmware_bridge.sample import Sample
from models.battery import describe_battery
from tests.schema import check_payloads

NOW_S, DAY_S = 1.8e9, 86_400
PACKS = dict.fromkeys("abc", describe_battery(100, chemistry="lfp", cells=16))


def pack(capacity_ah, days, sd_ah=1.0, **changes):
    """It does a cycle every two days, and its interval runs from half the median to double."""
    figures = {"status": "ok" if days else "end_of_life", "time": NOW_S}
    if days is None:
        figures["status"] = "learning"
    else:
        for end, factor in (("_low", 0.5), ("", 1), ("_high", 2)):
            figures |= {f"rul{end}_days": days * factor, f"rul{end}_cycles": days * factor / 2}
    return Health(
        id=repr((capacity_ah, days, changes)),
        cycle=300,
        capacity_ah=capacity_ah,
        capacity_sd_ah=sd_ah,
        soh_pct=capacity_ah,
        rated_ah=100,
        eol_ah=80,
        method="fleet",
        model="generic",
        **figures | changes,
    )


SOUND = {"a": pack(98, 1800), "b": pack(86, 300), "c": pack(96, 1600)}


def new_bank(saved=None, packs=PACKS):
    return BankMonitor(packs, Origin(gateway="shed", battery="bank"), saved)


def health_of(**packs):
    return new_bank().update(SOUND | packs, NOW_S)[0]


def test_the_total_ends_when_the_packs_fade_has_used_up_their_joint_margin():
    health = health_of()
    assert (health.capacity_ah, health.capacity_sd_ah, health.weakest_pack) == (280, 3, "b")
    assert (health.rated_ah, health.eol_ah, health.bank_packs) == (300, 240, 3)
    # 40 Ah at 0.01 + 0.02 + 0.01 Ah a day.
    assert (health.rul_low_days, health.rul_days, health.rul_high_days) == (500, 1000, 2000)
    assert (health.status, health.rul_cycles, health.eol_date) == ("ok", 500, "2029-10-11")
    check_payloads("health", [json.loads(encode_message(health))])


def test_a_worn_out_pack_goes_on_fading_and_does_not_end_the_bank():
    health = health_of(b=pack(76, 0))
    assert (health.status, health.rul_days) == ("ok", pytest.approx(30 / 0.03))


def test_the_date_moves_smoothly_as_a_pack_reaches_its_end():
    dates = [health_of(b=pack(80 + margin, 100 * margin)).rul_days for margin in (4, 3, 0.1, 0)]
    assert dates == pytest.approx([38 / 0.03, 37 / 0.03, 34.1 / 0.03, 34 / 0.03])


def test_the_verdict_respects_the_sd_and_does_not_flip_with_noise():
    bank, statuses = new_bank(), []
    for worn_ah in (45, 35, 48, 60):
        health, *_ = bank.update(SOUND | {"b": pack(worn_ah, 0)}, NOW_S)
        statuses.append((health.status, "end_of_life" in bank.active_alarms))
    assert statuses == [("ok", False), ("end_of_life", True), ("end_of_life", True), ("ok", False)]


def test_a_verdict_is_withdrawn_when_the_total_becomes_unknown():
    bank, worn = new_bank(), dict.fromkeys("abc", pack(75, 0))
    bank.update(worn, NOW_S)
    assert bank.active_alarms == {"end_of_life", "end_of_life_near"}
    _, *alarms = bank.update(worn | {"c": None}, NOW_S)
    assert [(alarm.active, alarm.message[:9]) for alarm in alarms] == [(False, "Withdrawn")] * 2


def test_an_open_interval_stays_open():
    packs = {name: replace(health, rul_high_days=None) for name, health in SOUND.items()}
    health = health_of(**packs)
    assert (health.rul_days, health.rul_high_days) == (1000, None)


@pytest.mark.parametrize("unmeasured", [None, pack(None, None)])
def test_a_pack_with_no_estimate_is_named_and_not_counted_as_zero(unmeasured):
    health = health_of(c=unmeasured)
    assert (health.capacity_ah, health.status, health.rated_ah) == (None, "learning", 300)
    assert (health.reason_code, health.reason[-3:]) == ("pack_not_measured", " c.")


def test_a_pack_with_no_forecast_leaves_a_total_but_no_date():
    health = health_of(c=pack(96, None))
    assert (health.capacity_ah, health.rul_days) == (280, None)
    assert health.reason_code == "pack_not_forecast"


def test_a_packs_first_guess_makes_the_banks_date_one_too():
    health = health_of(c=pack(96, 1600, status="learning"))
    assert (health.status, health.reason_code, health.rul_days) == (
        "learning",
        "pack_learning",
        1000,
    )


def test_a_sensor_fault_in_one_pack_withdraws_the_banks_figures():
    bank = new_bank()
    bank.update(SOUND, NOW_S)
    bank.set_alarms("a", {"sensor_fault"})
    (health,) = bank.update(SOUND, NOW_S)
    assert (health.capacity_ah, health.rul_days) == (None, None)


def test_a_silent_pack_is_named_still_counts_and_goes_on_ageing():
    bank = new_bank()
    bank.set_alarms("b", {"telemetry_lost"})
    bank.add_samples("a", [Sample(NOW_S + 100 * DAY_S, 53, 0)])
    health, alarm = bank.update(SOUND, NOW_S)
    assert (health.silent_packs, health.capacity_ah, health.rul_days) == ("b", 280, 900)
    assert (alarm.kind, alarm.active) == ("telemetry_lost", True)
    assert "from b." in alarm.message
    assert [share.silent for share in bank.shares(SOUND)] == [False, True, False]
    bank.set_alarms("b", ())
    health, alarm = bank.update(SOUND, NOW_S)
    assert (health.silent_packs, alarm.active) == (None, False)


def test_a_restart_repeats_nothing_and_a_pack_may_leave_the_bank():
    bank = new_bank()
    bank.set_alarms("c", {"telemetry_lost"})
    assert [type(message) for message in bank.update(SOUND, NOW_S)] == [Health, Alarm]
    assert not new_bank(bank.save()).update(SOUND, NOW_S + 60)
    health, alarm = new_bank(bank.save(), {name: PACKS[name] for name in "ab"}).update(SOUND, NOW_S)
    assert (health.capacity_ah, health.silent_packs, alarm.active) == (184, None, False)
