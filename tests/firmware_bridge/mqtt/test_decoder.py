"""Messages to samples, on a simulated clock."""

import json
from collections import Counter

import pytest

from firmware_bridge.device import TopicSpec
from firmware_bridge.events import Detected
from firmware_bridge.mqtt.decoder import TopicDecoder
from firmware_bridge.mqtt.presets import PRESETS, VENUS, user_preset
from firmware_bridge.mqtt.venus import KeepAlive

SEPARATE = {"voltage_v": "v", "current_a": "i", "temperature_c": "c", "heartbeat": "alive"}
ONE_TOPIC = {"voltage_v": "s#b.volts", "current_a": "s#b.amps", "temperature_c": "s#c.0"}
STATESTREAM = {
    "voltage_v": "ha/sensor/house_voltage/state",
    "current_a": "ha/sensor/house_current/state",
    "temperature_c": "ha/sensor/house_temperature/state",
}


class Listener:
    def __init__(self, source, hold_s=120):
        """`source` is a table of topics, a preset's name, or None for every preset."""
        if isinstance(source, dict):
            specs = {k: TopicSpec(v) if isinstance(v, str) else v for k, v in source.items()}
            presets = [user_preset(specs)]
        else:
            presets = [PRESETS[source]] if source else list(PRESETS.values())
        self.rejected = Counter()
        self.decoder = TopicDecoder(presets, hold_s, self.rejected)

    def hear(self, at_s, messages, retained=False):
        """What a burst of messages gives, with a second of quiet after it."""
        heard = []
        for topic, payload in messages.items() if isinstance(messages, dict) else messages:
            payload = payload if isinstance(payload, bytes) else str(payload).encode()
            heard += self.decoder.feed(topic, payload, at_s, retained=retained)
        return heard + self.decoder.flush(at_s + 1)

    def samples(self, *args, **options):
        return [sample for _, sample in self.hear(*args, **options)]

    def readings(self, *args, **options):
        return [(each.voltage_v, each.current_a) for each in self.samples(*args, **options)]


def test_every_capture_with_a_voltage_and_a_current(shared):
    captures = json.loads((shared / "sources/mqtt.messages.json").read_text())
    recognised = set()
    for capture in captures:
        expected = capture["expect"]
        messages = [(each["topic"], each["payload"]) for each in capture["messages"]]
        heard = Listener(STATESTREAM if "statestream" in capture["publisher"] else None).hear(
            0, messages
        )
        if None in (expected["voltage_v"], expected["current_a"]):
            assert not heard
            continue
        ((battery, sample),) = heard
        recognised.add(battery.protocol)
        # That publisher was set to the opposite sign, which invert_current undoes.
        sign = -1 if "invert_current off" in capture["publisher"] else 1
        assert {
            "voltage_v": sample.voltage_v,
            "current_a": sign * sample.current_a,
            "temperature_c": sample.temperature_c,
            "bms_soc_pct": sample.bms and sample.bms.soc_pct,
            "cell_min_v": sample.cell_min_v,
            "cell_max_v": sample.cell_max_v,
        } == pytest.approx(expected, abs=1e-4), capture["publisher"]
    assert recognised == {"topics", *PRESETS}


def test_values_are_joined_and_held_while_the_publisher_lives():
    listener = Listener(SEPARATE)
    assert listener.readings(0, {"v": 13.2}) == []
    assert listener.readings(5, {"i": -2, "v": 13.1, "c": 20}) == [(13.1, -2)]
    assert listener.readings(60, {"v": 13.0}) == [(13.0, -2)]
    for minute in range(2, 60):
        assert listener.readings(60 * minute, {"alive": "12:00"}) == [(13.0, -2)]
    assert listener.readings(3590, {}) == []
    assert listener.readings(3595, {"c": 21}) == []


def test_a_publisher_that_never_pauses_gives_a_sample_a_round():
    messages = [(topic, value) for n in (1, 2, 3) for topic, value in (("v", 10 + n), ("i", n))]
    assert Listener(SEPARATE).readings(0, messages) == [(11, 1), (12, 2), (13, 3)]


@pytest.mark.parametrize(
    ("at_s", "messages"),
    [
        (200, {}),
        (5, {"i": "unavailable"}),
        (5, {"i": ""}),
        (5, {"i": "nan"}),
        (5, {"alive": "offline"}),
    ],
)
def test_a_value_is_dropped_after_silence_or_when_withdrawn(at_s, messages):
    listener = Listener(SEPARATE)
    assert listener.readings(0, {"v": 13, "i": -2})
    assert not listener.readings(at_s, messages) + listener.readings(at_s + 5, {"v": 12})
    assert listener.readings(at_s + 10, {"i": 1}) == [(12, 1)]
    assert not listener.rejected


def test_a_retained_value_is_never_used():
    listener = Listener(SEPARATE)
    assert not listener.readings(0, {"v": 13, "i": -2}, retained=True)
    assert not listener.readings(1, {"v": 13.1})
    assert "no fresh value on i (a retained value" in listener.decoder.why_silent()


def test_a_periodic_publishers_value_goes_stale_although_others_come():
    listener = Listener("batmon")
    assert listener.readings(0, {"a/soc/total_voltage": 13, "a/soc/current": 2})
    given = [bool(listener.readings(s, {"a/soc/total_voltage": 13})) for s in range(10, 60, 10)]
    assert given == [True, True, True, False, False]


def test_opendtu_is_not_believed_once_its_data_is_old():
    listener = Listener("opendtu")
    values = {"solar/battery/voltage": 50, "solar/battery/current": 1}
    assert listener.readings(0, {"solar/battery/dataAge": 2, **values})
    assert not listener.readings(5, {"solar/battery/dataAge": 95, **values})
    assert "old reading" in listener.decoder.why_silent()


def test_marks_for_missing_values_are_no_readings():
    listener = Listener(
        SEPARATE | {"cell_min_v": "low", "cell_max_v": "high", "bms_soc_pct": "soc"}
    )
    (marked,) = listener.samples(0, {"low": 0, "high": 65.535, "soc": 255, "v": 13, "i": -2})
    assert (marked.cell_min_v, marked.cell_max_v, marked.bms) == (None, None, None)
    (read,) = listener.samples(5, {"low": 3.2, "high": 3.3, "soc": 0, "v": 13})
    assert (read.cell_min_v, read.cell_max_v, read.bms.soc_pct) == (3.2, 3.3, 0)


def test_scale_sign_and_power():
    table = {"voltage_v": TopicSpec("v", scale=0.001), "power_w": TopicSpec("p", scale=-1000)}
    listener = Listener(table)
    assert listener.readings(0, {"v": 50_000, "p": '"0.5"'}) == [(50, -10)]
    assert listener.readings(5, {"v": 0}) == []


@pytest.mark.parametrize("time_first", [True, False])
def test_a_time_on_its_own_topic_marks_each_reading(time_first):
    rows = [
        (100, {"v": 13, "i": 1}),
        (110, {"v": 12}),
        (120, {"i": 2}),
        (130, {}),
        (140, {"v": 11}),
    ]
    messages = []
    for time_s, changes in rows:
        parts = [("t", time_s), *changes.items()]
        messages += parts if time_first else parts[::-1]
    samples = Listener({**SEPARATE, "time_s": "t"}).samples(0, messages)
    assert [(each.time_s, each.voltage_v, each.current_a) for each in samples] == [
        *((100, 13, 1), (110, 12, 1), (120, 12, 2), (130, 12, 2), (140, 11, 2))
    ]


@pytest.mark.parametrize("time", ['"2026-01-01T00:00:00Z"', "1767225600", "1767225600000"])
def test_a_dated_reading_counts_once(time):
    listener = Listener({**ONE_TOPIC, "time_s": "s#t"})
    payload = f'{{"t": {time}, "b": {{"volts": 13, "amps": -0.0}}, "c": [20.5]}}'
    (sample,) = listener.samples(0, [("s", payload)] * 3)
    assert (sample.time_s, str(sample.current_a), sample.temperature_c) == (1767225600, "0.0", 20.5)
    assert listener.rejected == {"stale": 2}


@pytest.mark.parametrize(
    ("payload", "reason"),
    [
        (b"\xff\x00{", "bad_content"),
        ("[1, 2]", "bad_content"),
        ('{"b": {"volts": 13}}', "bad_content"),
        ('{"b": {"volts": true, "amps": 1}}', "bad_content"),
        ('{"b": {"volts": 1e999, "amps": 1}}', "bad_content"),
        pytest.param('{"b": {"amps": 1, "volts": 1%s}}' % ("0" * 5000), "bad_content", id="long"),
        pytest.param("[" * 50_000, "bad_content", id="deep"),
        pytest.param(" " * 70_000, "oversized", id="large"),
    ],
)
def test_a_bad_payload_is_counted_and_skipped(payload, reason):
    listener, good = Listener(ONE_TOPIC), '{"b": {"volts": 13, "amps": 1}, "c": "broken"}'
    assert listener.readings(0, [("s", good), ("s", payload), ("s", good)]) == [(13, 1)] * 2
    assert listener.rejected == {reason: 1}
    assert not listener.readings(5, {"s": payload})
    assert listener.decoder.why_silent().startswith("cannot use s: ")


def test_two_batteries_of_one_publisher_are_kept_apart():
    messages = {
        "n/sensor/bms0_total_voltage/state": 13,
        "n/sensor/bms1_total_voltage/state": 26,
        "n/sensor/bms1_current/state": 2,
        "n/sensor/bms0_current/state": 1,
        "n/sensor/bms0_balancing_current/state": 0.4,
        "n/sensor/bms0_state_of_charge/state": 80,
        "n/sensor/bms0_capacity_remaining/state": 230,
    }
    heard = {each.base_topic: sample for each, sample in Listener("esphome").hear(0, messages)}
    assert [(s.voltage_v, s.current_a) for s in heard.values()] == [(13, 1), (26, 2)]
    assert heard["n/sensor/bms0_"].bms.soc_pct == 80


def test_venus_holds_through_heartbeats_until_the_battery_goes():
    listener, base = Listener("venus"), "N/abc/battery/512/Dc/0"
    values = {f"{base}/Voltage": '{"value": 50}', f"{base}/Current": '{"value": 0}'}
    assert listener.readings(0, values) == [(50, 0)]
    assert listener.readings(3, {"N/abc/heartbeat": '{"value": 3}'}) == [(50, 0)]
    assert listener.readings(6, {"N/other/heartbeat": '{"value": 6}'}) == []
    assert listener.readings(9, {f"{base}/Current": "", "N/abc/heartbeat": '{"value": 9}'}) == []


def test_the_keep_alive_asks_for_everything_only_while_nothing_comes():
    keep_alive, ours = KeepAlive([VENUS]), Detected("venus", base_topic="N/abc/battery/1/")
    assert keep_alive.due(0, -1, None) == []
    for topic in ("N/abc/system/0/Serial", "N/xyz/heartbeat", "N/a b/heartbeat", "N/signalk/1/x"):
        keep_alive.hear(topic)
    assert keep_alive.due(0, -1, None) == [("R/abc/keepalive", b""), ("R/xyz/keepalive", b"")]
    assert keep_alive.due(29, 28, ours) == []
    changes = b'{"keepalive-options":["suppress-republish"]}'
    assert keep_alive.due(30, 28, ours) == [("R/abc/keepalive", changes)]
    assert keep_alive.due(50, 28, ours) == [("R/abc/keepalive", b"")]
