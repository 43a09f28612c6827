"""`export`, `report` and `train` on a collected fleet, and on one table of a mixed fleet."""

import csv
import html
import json
from dataclasses import replace

import msgspec
import numpy as np
import pytest

from edge.fleet.training_data import collected_curves, curve_of
from edge.pipeline.analysis import Analyst
from edge.pipeline.messages import Origin
from edge.pipeline.monitor import Monitor
from edge.pipeline.settings import MonitorSettings
from firmware_bridge.simulator.scenarios import SCENARIOS
from firmware_bridge.simulator.virtual_battery import VirtualBattery
from models.battery import describe_battery
from models.bundle import load_model
from models.conditions import OperatingConditions
from models.observation import ForecastInput, Observation
from tests.edge.fleet.made_up import DAY_S, START_S, alarm, fill, health

KINDS = [("lfp", 100.0, 80.0), ("lfp", 280.0, 196.0), ("nmc", 20.0, 16.0)]


def young_fleet():
    """Field estimates once a week, of batteries that are nowhere near their end."""
    rng = np.random.default_rng(0)
    for number, (chemistry, rated_ah, eol_ah) in enumerate(KINDS):
        for day in range(0, 420, 7):
            true_ah = rated_ah * (1 - 2e-4 * day)
            yield health(
                number,
                day,
                chemistry=chemistry,
                rated_ah=rated_ah,
                eol_ah=eol_ah,
                capacity_ah=true_ah,
                observation_ah=round(rng.normal(true_ah, 0.01 * rated_ah), 3),
                observation_sd_ah=0.01 * rated_ah,
                age_days=day + 100.0,
                temperature_c=20.0 + number,
            )
    yield alarm(0, 3)


@pytest.fixture
def fleet(tmp_path):
    fill(tmp_path / "fleet.db", young_fleet())
    return tmp_path / "fleet.db"


def test_export_holds_every_message(database, command):
    fill(database, young_fleet())
    rows = list(csv.DictReader(command("export", "--database", database).splitlines()))
    assert len(rows) == 180
    assert {row["id"] for row in rows} == {m["id"] for m in young_fleet() if m["type"] == "health"}
    flags = ("--alarms", "--battery", "site-0/house")
    assert len(command("export", "--database", database, *flags).splitlines()) == 2


def test_the_report_has_every_battery_and_the_plan(fleet, command):
    page = command("report", "--database", fleet, "--out", "-")
    assert "site-2/house" in page and "fall due in each quarter" in page
    one = command("report", "--database", fleet, "--battery", "site-1/house", "--json")
    assert json.loads(one)["health"]["rated_ah"] == 280


def test_each_battery_teaches_with_its_own_rating_age_and_conditions(fleet):
    curves = collected_curves(str(fleet), 0, pytest.fail, lambda _: None)
    assert [(c.battery.chemistry, c.battery.rated_ah, c.battery.eol_ah) for c in curves] == KINDS
    last = curves[-1]
    assert last.battery.installed_s == START_S - 100 * DAY_S
    assert (last.sd_ah[0], last.conditions[0].temperature_c, last.cycles.size) == (0.2, 22, 60)
    assert np.diff(last.capacity_ah).max() > 0, "these must be the observations, not the trend"


def test_the_database_and_its_export_train_the_same_model(fleet, tmp_path, command):
    table = tmp_path / "fleet.csv"
    table.write_text(command("export", "--database", fleet))
    assert "from 3 batteries" in command("train", "--database", fleet, "--out", tmp_path / "a")
    command("train", table, "--out", tmp_path / "b")
    assert load_model(str(tmp_path / "a")).digest == load_model(str(tmp_path / "b")).digest
    findings = command("report", table, "--model", tmp_path / "a", "--json").splitlines()
    assert sorted(json.loads(line)["health"]["eol_ah"] for line in findings) == [16, 80, 196]


def test_a_curve_follows_a_recalibration_and_keeps_the_conditions_between_estimates():
    def step(day, temperature_c, observation=None):
        return ForecastInput(day * DAY_S, day, observation, OperatingConditions(temperature_c))

    steps = [
        step(0, 10.0, Observation(0, 100.0, factors={"taper_time_s": 5.0})),
        step(3, 20.0),
        step(4, 40.0, Observation(4, 89.0, recalibrated=0.9)),
    ]
    curve = curve_of("house", describe_battery(100), steps)
    assert curve.capacity_ah.tolist() == [90, 89]
    assert [each.temperature_c for each in curve.conditions] == [10, 25]
    assert curve.factors["taper_time_s"] == pytest.approx([5, np.nan], nan_ok=True)


def test_a_gateways_recalibration_rescales_its_earlier_estimates(tmp_path):
    scenario = replace(SCENARIOS["small-solar"], days=40)
    battery = describe_battery(scenario.rated_ah, chemistry="lfp", cells=scenario.cells)
    origin = Origin(gateway="shed", battery="house")
    monitor = Monitor(MonitorSettings(battery=battery), origin, Analyst().analyse)
    entries = monitor.feed(list(VirtualBattery(scenario).samples()))
    steps = [entry.forecast_input for entry in entries if entry.forecast_input]
    assert any(abs(s.observation.recalibrated - 1) > 1e-3 for s in steps if s.observation)

    fill(tmp_path / "fleet.db", [msgspec.to_builtins(entry.message) for entry in entries])
    (curve,) = collected_curves(str(tmp_path / "fleet.db"), 0, pytest.fail, lambda _: None)
    assert curve.capacity_ah == pytest.approx(curve_of("own", battery, steps).capacity_ah, rel=1e-5)


def test_a_gateway_of_the_first_release_teaches_with_its_fused_estimates(tmp_path):
    newer = [health(0, 2, observation_ah=98.0), health(0, 3)]
    fill(tmp_path / "fleet.db", [health(0, 0), health(0, 1, capacity_source=None), *newer])
    (curve,) = collected_curves(str(tmp_path / "fleet.db"), 0, pytest.fail, lambda _: None)
    assert curve.capacity_ah.tolist() == [100, 98]


def test_a_collected_battery_gets_the_advice_and_warranty_of_its_own_record(
    tmp_path, command, monkeypatch
):
    rows = (
        f"{2020 + n // 12}-{n % 12 + 1:02}-01,{20 * n},{100 - 0.3 * n + 0.5 * (-1) ** n},1,32,60,60"
        for n in range(48)
    )
    head = "date,cycle,capacity_ah,capacity_sd_ah,temperature_c,mean_soc_pct,depth_pct"
    table, database = tmp_path / "house.csv", tmp_path / "fleet.db"
    table.write_text("\n".join([head, *rows]))
    battery = ("--rated-ah", 100, "--chemistry", "lfp")
    terms = ("--warranty-years", 10, "--warranty-retained-pct", 75)
    sent = list(
        map(json.loads, command("forecast", table, *battery, *terms, "--json").splitlines())
    )
    fill(database, sent)

    def findings(*flags):
        return json.loads(command("report", *flags, "--json"))

    own, collected = findings(table, *battery, *terms), findings("--database", database, *terms)
    assert own["advice"] and own["warranty"]["limits"]
    assert (collected["advice"], collected["warranty"]) == (own["advice"], own["warranty"])
    assert "Warranty evidence" in command("report", "--database", database, *terms, "-o", "-")

    no_terms = findings("--database", database)
    assert no_terms["advice"] == own["advice"]
    assert no_terms["warranty"]["verdict"] == own["warranty"]["verdict"]
    assert own["health"]["warranty_end_date"] in no_terms["warranty"]["message"]

    # In a large fleet, each battery keeps the one piece of advice that its gateway sent.
    with monkeypatch.context() as patch:
        patch.setattr("edge.views.report.sources.MOST_IN_FULL", 0)
        patch.setattr("edge.views.report.sources.assessed", pytest.fail)
        page = command("report", "--database", database, "-o", "-")
    assert own["advice"][0]["message"] in html.unescape(page).replace("\xa0", " ")

    fill(database, [own["health"] | {"id": "restated", "model": "ours"}], received_s=1)
    assert not findings("--database", database)["advice"]
    assert "give --model the model ours" in command.warned
