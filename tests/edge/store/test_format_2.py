"""A store of format 2, and a model of its time, open whole and go on as they did then."""

import json
from contextlib import closing

import pytest

from edge.config.battery import BatteryConfig
from edge.pipeline.analysis import Analyst
from edge.pipeline.jobs import ClosedEpisode, Job
from edge.pipeline.messages import Origin
from edge.pipeline.monitor import Monitor, SavedMonitor
from models.cycles.episode import Episode, Points
from tests.edge.daemon.gateway import Gateway
from tests.edge.store.examples import CYCLES, example, figures, go_on, unpack
from tests.edge.store.test_stored_keys import lost
from tests.end_to_end.recording import CELL

EXPECTED = json.loads((example(2) / "expected.json").read_text())


@pytest.fixture
def gateway(tmp_path):
    with closing(Gateway(unpack(2, tmp_path), list(EXPECTED))) as opened:
        yield opened


@pytest.mark.parametrize("method", EXPECTED)
def test_its_open_discharge_and_its_forecast_go_on(gateway, method):
    assert len(gateway.store.forecast_inputs(gateway.store.attached(method))) == CYCLES
    session = go_on(gateway, 2, method)
    assert session.timeline.rejected == {"repeated_line": 100}
    assert session.monitor.rejected == {}
    health = gateway.store.latest_health(session.history)
    assert figures(health) == pytest.approx(EXPECTED[method], rel=0.05)


@pytest.mark.parametrize("method", EXPECTED)
def test_no_stored_key_is_lost(gateway, method):
    store, owner = gateway.store, f"{method}/1"
    model = str(example(2) / "model")
    config = BatteryConfig(name=method, port="tty", method=method, model=model, **CELL)
    settings, analyse = config.monitor_settings(), Analyst().analyse
    saved = SavedMonitor(*(store.state_bytes(kind, owner) for kind in ("live", "analysis")))
    monitor = Monitor(settings, Origin(gateway="shed", battery=method), analyse, saved)
    assert lost(saved.live, monitor.save().live) == []

    state = store.state("analysis", owner, dict)["state"]
    time_s = store.forecast_inputs(store.attached(method))[-1].time_s
    nothing_new = Episode(time_s=time_s, ended="overflow", points=Points())
    closed = ClosedEpisode(time_s=time_s, episode=nothing_new)
    result = analyse(Job(settings=settings, state=state, closed=closed))
    assert (result.fault, result.wants_history) == (None, False)
    assert lost(state, result.state) == []
