"""Decoding and encoding what the first release stored loses no key, and changes no value.

msgspec skips a key that it does not know, so a renamed field with a default would lose its saved
value without an error. Pin the stored key with `msgspec.field(name=...)`, or migrate it.
"""

import math
import re
from contextlib import closing

import msgspec
import pytest

from edge.config.battery import BatteryConfig
from edge.pipeline.analysis import Analyst
from edge.pipeline.jobs import ClosedEpisode, Job
from edge.pipeline.messages import encode_message
from models.bundle import load_model
from models.capacity.estimator import CapacityEstimator
from models.capacity.layout import CapacityModel
from models.cycles.episode import Episode, Points
from models.forecast.fleet.model import FleetModel
from models.forecast.kccpf.fade_prior import FadePrior
from models.state import unpack_state
from tests.edge.daemon.gateway import Gateway
from tests.edge.store.examples import example
from tests.edge.store.test_format_1 import FIRST_METHODS
from tests.end_to_end.recording import CELL

MODEL = str(example(1) / "model")


def leaves(value, path=""):
    """Each value by its path, also within MessagePack that is nested as bytes."""
    if isinstance(value, bytes):
        value = msgspec.msgpack.decode(value)
    if isinstance(value, list):
        value = dict(enumerate(value))
    if not isinstance(value, dict) or not value:
        return {path: value}
    return {p: v for key in value for p, v in leaves(value[key], f"{path}/{key}").items()}


def lost(stored, again):
    """The paths whose value is gone or changed. New keys are no loss."""
    before, after = leaves(stored), leaves(again)
    assert before
    return [path for path in before if path not in after or after[path] != before[path]]


@pytest.fixture
def gateway(format_1_dir):
    with closing(Gateway(format_1_dir, FIRST_METHODS)) as opened:
        yield opened


def test_a_renamed_key_is_noticed():
    stored = msgspec.msgpack.encode({"a": msgspec.msgpack.encode({"b": None, "c": [1]})})
    assert lost(stored, {"a": {"renamed": None, "c": [2]}}) == ["/a/b", "/a/c/0"]


def test_the_session_and_its_monitor(gateway):
    def states():
        rows = gateway.store.database.query("SELECT kind, owner, data FROM states")
        return {f"{kind} {owner}": data for kind, owner, data in rows}

    stored = states()
    session = gateway.session("kccpf", method="kccpf", model=MODEL)
    gateway.store.database.transact(
        lambda db: db.execute("DELETE FROM states WHERE owner = 'kccpf' OR kind = 'live'")
    )
    session.save()
    keys = ("battery kccpf", "live kccpf/1", "analysis kccpf/1")
    assert lost({key: stored[key] for key in keys}, states()) == []


@pytest.mark.parametrize("method", FIRST_METHODS)
def test_the_analysis(gateway, method):
    stored = gateway.store.state("analysis", f"{method}/1", dict)["state"]
    time_s = leaves(stored)["/capacity/memory/time_s"]
    config = BatteryConfig(name=method, port="tty", method=method, model=MODEL, **CELL)
    nothing_new = Episode(time_s=time_s, ended="overflow", points=Points())
    closed = ClosedEpisode(time_s=time_s, episode=nothing_new)
    job = Job(settings=config.monitor_settings(), state=stored, closed=closed)
    result = Analyst().analyse(job)
    assert result.fault is None, result.fault
    assert result.wants_history, "a forecast of the first release is rebuilt from its history"

    estimator = CapacityEstimator(job.settings.battery, load_model(MODEL))
    estimator.restore(unpack_state(stored)["capacity"])
    old, new = unpack_state(stored)["capacity"]["memory"], estimator.save()["state"]
    kept = ("meaning", "time_s", "narx_ah", "step_va", "step_a2")
    assert lost({key: old[key] for key in kept}, new) == []
    assert new["cycles"]["total"] == old["cycle"]
    assert lost(old["scales"]["conditions"], new["conditions"]) == []
    assert new["fusion"]["capacity_ah"] == math.exp(old["scales"]["fusion"]["log_ah"])


def test_the_messages_and_what_the_forecast_took_from_them(gateway):
    store = gateway.store
    history = store.histories()[0]
    rows = store.database.query("SELECT data, evidence FROM messages WHERE history = ?", history.id)
    again = zip(store.messages(history), store.forecast_inputs(history), strict=True)
    assert not lost(
        [[msgspec.json.decode(part) for part in row] for row in rows],
        [[msgspec.json.decode(encode_message(m)), msgspec.to_builtins(e)] for m, e in again],
    )


@pytest.mark.parametrize(
    ("part", "layout"),
    [("capacity", CapacityModel), ("fade_prior", FadePrior), ("fleet", FleetModel)],
)
def test_the_model(part, layout):
    model = load_model(MODEL)
    again = msgspec.json.encode(model.data(part, layout))
    gone = lost(msgspec.json.decode(model.parts[part].data), msgspec.json.decode(again))
    # The filter no longer draws on a library of weighted shapes.
    assert [key for key in gone if not re.match(r"/strangers/|/sisters/.*/weight", key)] == []
