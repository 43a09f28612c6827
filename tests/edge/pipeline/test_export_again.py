"""An export gives the daemon's forecast again."""

import csv
import io
from dataclasses import replace

import pytest

from edge.pipeline.tables import forecast_inputs
from firmware_bridge.logs.capacity.reader import read_capacity_table
from firmware_bridge.simulator.scenarios import SCENARIOS
from firmware_bridge.simulator.virtual_battery import VirtualBattery
from models.battery import describe_battery
from tests.edge.daemon.gateway import Gateway
from tests.end_to_end.recording import healths
from tests.end_to_end.rigs import write_config
from tests.support import fadewatch, messages, refusal

BANK = {"chemistry": "lfp", "rated_ah": 100, "eol_ah": 75, "cells": 4}
FORECAST = ("cycle", "age_days", "rul_cycles", "rul_low_cycles", "rul_high_cycles", "rul_days")


@pytest.fixture(scope="module")
def exported(tmp_path_factory):
    folder = tmp_path_factory.mktemp("export")
    gateway = Gateway(folder / "state")
    session = gateway.session(**BANK)
    for block in VirtualBattery(replace(SCENARIOS["small-solar"], days=50), seed=0).blocks():
        session.feed(block, gateway.advance(3600))
    gateway.close()
    config = write_config(folder, 1, {"name": "cell", "port": "tty", **BANK})
    return list(csv.DictReader(io.StringIO(fadewatch("export", "--config", config).stdout)))


def save(path, rows):
    with path.open("w") as file:
        table = csv.DictWriter(file, list(rows[0]))
        table.writeheader()
        table.writerows(rows)
    return path


def forecasts(rows):
    return [
        [None if row[key] in ("", None) else float(row[key]) for key in FORECAST] for row in rows
    ]


def test_every_row_gives_the_daemons_forecast_with_no_flag(exported, tmp_path):
    assert exported[-1]["rul_cycles"]
    assert not all(row["observed_capacity_ah"] for row in exported)
    again = healths(messages("forecast", save(tmp_path / "export.csv", exported)))
    assert forecasts(again) == forecasts(exported)


def test_each_battery_of_an_export_has_its_own_forecast(exported, tmp_path):
    other = [row | {"battery": "boat", "history": "2", "eol_ah": "90"} for row in exported]
    path = save(tmp_path / "export.csv", [*exported, *other])
    last = {each["battery"]: each for each in healths(messages("forecast", path, "--eol-ah", 50))}
    assert last["cell"]["rul_cycles"] == float(exported[-1]["rul_cycles"])
    assert (last["boat"]["eol_ah"], last["cell"]["eol_ah"]) == (90, 75)
    assert "a table of capacities" in refusal("convert", path)


def test_an_installation_date_that_was_set_late_ages_the_earlier_rows_too(exported, tmp_path):
    last = exported[-1] | {"input_age_days": float(exported[-1]["input_age_days"]) + 1000}
    table = read_capacity_table(save(tmp_path / "export.csv", [*exported[:-1], last]))
    ages = [step.age_days - 1000 for step in forecast_inputs(table, describe_battery(100))]
    assert ages == pytest.approx([float(row["input_age_days"]) for row in exported])
