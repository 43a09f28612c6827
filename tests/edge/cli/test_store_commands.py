"""`export` and `reset`."""

import csv
from contextlib import closing

import pytest

from edge.pipeline.messages import Entry
from edge.store.store import Checkpoint, Store
from models.conditions import OperatingConditions
from models.observation import ForecastInput, Observation
from tests.edge.store.filling import add, alarm, health
from tests.end_to_end.rigs import write_config
from tests.support import fadewatch, refusal


@pytest.fixture
def config(tmp_path):
    battery = {"chemistry": "lco", "rated_ah": 2}
    tables = [{"name": name, "port": f"tty-{name}", **battery} for name in ("house", "boat")]
    with closing(Store(tmp_path / "state")) as store:
        add(
            store, health(1, battery="house", capacity_ah=1.9), alarm(1), health(2, battery="house")
        )
        add(store, health(7, battery="boat", pack_id="=1+1"), history=store.new_history("boat"))
    return write_config(tmp_path, 1, *tables)


def export(config, *flags):
    return list(csv.DictReader(fadewatch("export", "--config", config, *flags).stdout.splitlines()))


def test_export_gives_a_row_a_message_and_keeps_text_as_text(config):
    rows = [(row["battery"], row["pack_id"], row["capacity_ah"]) for row in export(config)]
    assert rows == [("house", "", "1.9"), ("house", "", ""), ("boat", "'=1+1", "")]
    (row,) = export(config, "--battery", "house", "--alarms")
    assert (row["kind"], row["active"]) == ("regeneration", "true")


def test_export_keeps_the_first_columns_and_adds_what_the_forecast_took(config, tmp_path):
    observation = Observation(7.25, 1.9123456789, 0.01, 5000.5, {"taper_time_s": 1 / 3})
    step = ForecastInput(5001.5, 7.5, observation, OperatingConditions(21.5), 1000 / 7)
    with closing(Store(tmp_path / "state")) as store:
        history = store.new_history("van")
        store.commit(Checkpoint(history=history, entries=[Entry(health(7.5), step)]))
        assert store.forecast_inputs(history) == [step]
    first, *_, last = export(config)
    columns = list(last)
    assert [columns.index(key) for key in ("status", "capacity_ah", "history")] == [7, 9, 33]
    added = [key for key in columns if key.startswith(("input_", "observed_"))]
    exact = [5001.5, 1000 / 7, 7.25, 1.9123456789, 0.01, 5000.5, 0, 1, 0, 1 / 3]
    assert [float(last[key]) for key in added] == exact
    assert {first[key] for key in added} == {""}


def test_reset_keeps_the_old_history(config):
    fadewatch("reset", "--config", config, "--battery", "house")
    assert len(export(config, "--battery", "house")) == 2
    assert [row["battery"] for row in export(config, "--current")] == ["boat"]


def test_refusals(config, tmp_path):
    assert "--battery" in refusal("reset", "--config", config)
    assert "did you mean 'house'" in refusal("export", "--config", config, "--battery", "huose")
    with closing(Store(tmp_path / "state")):
        assert "stop that first" in refusal("reset", "--config", config, "--battery", "house")
    (tmp_path / "state" / "fadewatch.db").write_bytes(b"junk" * 2000)
    assert "damaged" in refusal("export", "--config", config)
    (tmp_path / "state" / "fadewatch.db").unlink()
    assert "no store" in refusal("export", "--config", config)
