"""A store and a model from the first release must open whole in every later one."""

import gzip
from contextlib import closing

import pytest

from edge.pipeline.analysis import Analyst
from edge.store.reader import read_store, remembered_protocol
from firmware_bridge.logs.reader import read_log
from models.forecast.registry import METHODS
from tests.edge.daemon.gateway import Gateway
from tests.edge.store.make_format_1 import CYCLES, DETECTED, FOLDER

FIRST_METHODS = ("kccpf-fleet", "kccpf", "pf", "spf", "ukf", "ukf-bp", "ar", "pf-ar", "rvm")


@pytest.fixture
def state_dir(tmp_path):
    (tmp_path / "fadewatch.db").write_bytes(
        gzip.decompress((FOLDER / "fadewatch.db.gz").read_bytes())
    )
    return tmp_path


def test_its_histories_and_outbox_are_whole(state_dir):
    with read_store(state_dir) as records:
        histories = records.histories()
        count = sum(len(records.messages(history)) for history in histories)
    assert tuple(history.pack_id for history in histories) == FIRST_METHODS
    assert remembered_protocol(state_dir, "tty") == DETECTED
    with closing(Gateway(state_dir)) as gateway:
        assert {len(healths) for healths in gateway.healths()} == {CYCLES}
        assert len(gateway.store.outbox.after(0, 1000)) == count


@pytest.mark.parametrize("method", FIRST_METHODS)
def test_its_open_discharge_and_its_forecast_go_on(state_dir, method):
    sequel = [sample for block in read_log(FOLDER / "sequel.csv.gz") for sample in block]
    analyst = Analyst()

    def analyse(job):
        result = analyst.analyse(job)
        assert result.fault is None, result.fault
        return result

    with closing(Gateway(state_dir, METHODS, analyse)) as gateway:
        keeper = gateway.keeper(method, method=method, model=str(FOLDER / "model"))
        keeper.feed(sequel, gateway.now)
        *_, before, resumed, last = gateway.healths()[FIRST_METHODS.index(method)]
    assert keeper.timeline.rejected == {"repeated_line": 100}
    assert [each.cycle for each in (before, resumed, last)] == [CYCLES, CYCLES + 1, CYCLES + 2]
    assert resumed.measured_ah == pytest.approx(before.measured_ah, rel=0.02)
    assert resumed.narx_capacity_ah == pytest.approx(resumed.measured_ah, rel=0.02)
    assert resumed.rul_cycles == pytest.approx(before.rul_cycles, rel=0.5)
