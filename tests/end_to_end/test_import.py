"""`fadewatch import`, and then the daemon on a pty, against `replay` of the whole log."""

import csv
from itertools import chain, groupby, islice
from statistics import fmean

import pytest

from firmware_bridge.sample import Sample
from firmware_bridge.simulator.scenarios import SCENARIOS
from firmware_bridge.simulator.virtual_battery import VirtualBattery
from tests.end_to_end.recording import cell_samples, content, healths, write_log
from tests.end_to_end.rigs import Daemon, write_config
from tests.support import fadewatch, refusal


def test_half_a_life_imported_and_the_rest_read_live(cell, tmp_path, broker, subscriber, pty):
    half = len(cell.lines) // 2
    old = write_log(tmp_path / "old.csv", cell_samples(40)[:half])
    config = write_config(tmp_path, broker.port, cell.battery(pty.link))
    command = ("import", old, "--config", config, "--battery", "cell")
    first = fadewatch(*command)
    assert f"Imported {half:,} rows" in first.stdout
    assert "Importing: 100 %" in first.stderr

    with Daemon(config) as daemon:
        daemon.wait_for_port(pty.link)
        pty.write(cell.wire(half - 100))
        daemon.wait_until(lambda: content(subscriber.messages()[-1:]) == cell.messages[-1:])
        assert "stop that first" in refusal(*command)
        daemon.stop()
    assert "Nothing was changed" in fadewatch(*command).stdout

    # Of the imported half, only the latest figures are published.
    old_end_s = cell_samples(40)[half - 1].time_s
    live = [message for message in cell.messages if message["time"] > old_end_s]
    assert content(subscriber.messages())[-len(live) :] == live
    assert len(subscriber.messages()) <= len(live) + 1
    rows = list(csv.DictReader(fadewatch("export", "--config", config).stdout.splitlines()))
    assert [(row["history"], float(row["cycle"]), row["rul_cycles"]) for row in rows] == [
        ("1", health["cycle"], str(health["rul_cycles"] or "")) for health in healths(cell.messages)
    ]


def test_refusals_leave_the_history_empty(cell, tmp_path):
    config = write_config(tmp_path, 1, cell.battery("a"), cell.battery("b", name="boat"))
    (junk := tmp_path / "junk.csv").write_text("no log\n")
    assert "--battery" in refusal("import", junk, "--config", config)
    assert "did you mean 'boat'" in refusal("import", junk, "--config", config, "--battery", "baot")
    assert "junk.csv" in refusal("import", junk, "--config", config, "--battery", "boat")
    assert len(fadewatch("export", "--config", config).stdout.splitlines()) == 1


def test_hourly_means_give_stress_cycles_and_age_and_say_so(tmp_path):
    bank, hours = SCENARIOS["solar"], []
    life = VirtualBattery(bank, seed=0)
    samples = chain.from_iterable(islice(life.blocks(), 30))
    for hour, group in groupby(samples, lambda sample: sample.time_s // 3600):
        readings = [(each.voltage_v, each.current_a, each.temperature_c) for each in group]
        hours.append(Sample(hour * 3600, *map(fmean, zip(*readings, strict=True))))
    battery = {"chemistry": bank.chemistry, "rated_ah": bank.rated_ah, "cells": bank.cells}
    config = write_config(tmp_path, 1, {"name": "house", "port": "tty", **battery})
    said = fadewatch("import", write_log(tmp_path / "hourly.csv", hours), "--config", config).stderr
    assert "hourly means" in said
    *_, last = csv.DictReader(fadewatch("export", "--config", config).stdout.splitlines())
    assert float(last["cycle"]) == pytest.approx(life.truth[-1].cycle, rel=0.2)
    assert float(last["age_days"]) == pytest.approx(30, abs=1.5)
    assert all(last[key] for key in ("temperature_c", "mean_soc_pct", "depth_pct"))
