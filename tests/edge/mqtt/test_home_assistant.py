"""The light check. Home Assistant's own code is run by tests/tools/home_assistant/check.py."""

import json
import re
import tomllib

import msgspec
import pytest
from hypothesis import given
from hypothesis import strategies as st
from jinja2 import Environment, StrictUndefined

from edge.mqtt.home_assistant import discovery_payload, discovery_topic
from edge.mqtt.topics import Topics
from edge.pipeline.messages import Alarm, Health, encode_message
from models.battery import describe_battery
from models.finding import ALARM_KINDS
from tests.support import ROOT

BATTERY = describe_battery(100, chemistry="lfp", cells=4)
DISCOVERY = json.loads(discovery_payload(Topics("fadewatch", "garage"), "house", BATTERY))
COMPONENTS = DISCOVERY["components"]
LEARNING = Health(time=1, cycle=0, status="learning", rated_ah=100, eol_ah=80, method="", model="")


def rendered(leaf, **variables):
    jinja = Environment(undefined=StrictUndefined)
    return {
        key: jinja.from_string(component["value_template"]).render(variables)
        for key, component in COMPONENTS.items()
        if component["state_topic"] == f"fadewatch/garage/house/{leaf}"
    }


def rendered_health(**figures):
    message = msgspec.structs.replace(LEARNING, **figures)
    return rendered("health", value_json=json.loads(encode_message(message)))


def test_figures_are_shown_and_null_is_unknown():
    states = rendered_health(capacity_ah=91.5, eol_date="2031-04-01")
    assert (states["capacity_ah"], states["eol_date"]) == ("91.5", "2031-04-01")
    assert states["status"] in COMPONENTS["status"]["options"]
    assert states["rul_days"] == states["reason"] == "None"


def test_a_message_from_an_older_release_leaves_the_newer_figures_unknown():
    states = rendered("health", value_json={"status": "ok", "soh_pct": 91.5})
    assert (states["soh_pct"], states["advice"], states["age_days"]) == ("91.5", "None", "None")


def test_a_reason_is_cut_to_what_a_state_can_hold():
    assert rendered_health(reason="x" * 300)["reason"] == "x" * 255


@pytest.mark.parametrize("leaf", ["health", "alarms"])
def test_a_cleared_message_is_unknown(leaf):
    assert set(rendered(leaf).values()) == {"None"}


def test_each_alarm_has_a_problem_flag():
    flags = {kind: kind == "weak_cell" for kind in ALARM_KINDS}
    states = rendered("alarms", value_json=flags)
    assert states == {kind: "ON" if active else "OFF" for kind, active in flags.items()}
    assert {COMPONENTS[kind]["device_class"] for kind in ALARM_KINDS} == {"problem"}


def test_entities_need_daemon_and_battery_but_for_the_flag_that_the_battery_is_lost():
    daemon, battery = ({"topic": f"fadewatch/garage/{leaf}"} for leaf in ("status", "house/status"))
    assert (DISCOVERY["availability"], DISCOVERY["availability_mode"]) == ([daemon, battery], "all")
    assert COMPONENTS["telemetry_lost"]["availability"] == [daemon]


NAMES = st.text("ab_-. 2eü", min_size=1, max_size=4)


@given(st.sets(st.tuples(NAMES, NAMES), min_size=20))
def test_different_names_keep_different_and_valid_ids(names):
    topics = {discovery_topic("homeassistant", *pair) for pair in names}
    assert len(topics) == len(names)
    assert all(re.fullmatch("homeassistant/device/[A-Za-z0-9_-]+/config", each) for each in topics)


def test_names_that_differ_only_in_forbidden_characters_share_no_unique_id():
    pairs = [("g", "a.b"), ("g", "a b"), ("g", "a_b"), ("g_a", "b"), ("g", "a-2e-b"), ("g", "A.b")]
    ids = {
        component["unique_id"]
        for gateway, name in pairs
        for component in json.loads(discovery_payload(Topics("p", gateway), name, BATTERY))[
            "components"
        ].values()
    }
    assert len(ids) == len(pairs) * len(COMPONENTS)


def test_the_dashboard_names_only_real_entities():
    dashboard = (ROOT / "deploy/home-assistant-dashboard.yaml").read_text()
    named = set(re.findall(r"\w*sensor\.garage_house\w+", dashboard))
    assert len(named) > 10
    assert named <= {component["default_entity_id"] for component in COMPONENTS.values()}


@pytest.mark.parametrize(("leaf", "message"), [("health", Health), ("alarm", Alarm)])
def test_the_telegraf_example_keeps_every_text_and_flag(leaf, message):
    inputs = tomllib.loads((ROOT / "deploy/telegraf.conf").read_text())["inputs"]["mqtt_consumer"]
    (consumer,) = (each for each in inputs if each["topics"] == [f"fadewatch/+/+/{leaf}"])
    numbers = (int, float, int | None, float | None)
    words = {field.name for field in msgspec.structs.fields(message) if field.type not in numbers}
    assert {*consumer["tag_keys"], *consumer["json_string_fields"]} == words - {"id"}
