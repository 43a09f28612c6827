"""`export` and `reset`."""

import csv
from contextlib import closing

import pytest

from edge.store.store import Store, new_history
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
        add(store, health(7, battery="boat", pack_id="=1+1"), history=new_history("boat", "=1+1"))
    return write_config(tmp_path, 1, *tables)


def export(config, *flags):
    return list(csv.DictReader(fadewatch("export", "--config", config, *flags).stdout.splitlines()))


def test_export_gives_a_row_a_message_and_keeps_text_as_text(config):
    rows = [(row["battery"], row["pack_id"], row["capacity_ah"]) for row in export(config)]
    assert rows == [("house", "", "1.9"), ("house", "", ""), ("boat", "'=1+1", "")]
    (row,) = export(config, "--battery", "house", "--alarms")
    assert (row["kind"], row["active"]) == ("regeneration", "true")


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
