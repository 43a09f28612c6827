"""The demo ends by itself, without a terminal or the reference data."""

import re
from dataclasses import replace
from datetime import date

from edge.cli.main import main
from edge.config.settings import load_config
from edge.demo import broker
from edge.demo.acts import Act
from edge.demo.gateway import write_settings
from edge.demo.stage import perform
from edge.pipeline.settings import MonitorSettings
from firmware_bridge.simulator.scenarios import SCENARIOS
from firmware_bridge.simulator.virtual_battery import VirtualBattery
from models.battery import describe_battery
from models.rating import describe_changes
from models.warranty import WarrantyTerms
from tests.end_to_end.recording import write_log
from tests.support import fadewatch, refusal

ROW = re.compile(r"^ +[\d.]+  \S+  ([\d.]+) \+- .* \((\d+) to ([\d,]+)\)$", re.MULTILINE)


def test_the_demo_shows_fade_a_narrowing_forecast_and_a_regeneration():
    text = fadewatch("demo").stdout
    cell, bank = text.split("A simulated ")[1:]
    rows = [[float(n.replace(",", "")) for n in row] for row in ROW.findall(cell)]
    (first_ah, first_low, first_high), (last_ah, last_low, last_high) = rows[0], rows[-1]
    assert last_ah < 0.9 * first_ah
    assert last_high - last_low < (first_high - first_low) / 3
    assert "ALARM regeneration" in cell
    assert "ALARM end_of_life:" in cell
    assert "LFP solar bank" in bank
    early, late = map(int, re.search(r"Replace between (\d+) and (\d+)", bank).groups())
    assert date.today().year < early < late <= early + 7
    assert not re.search(r" [012]\.\d+ \+-", bank), "a row of the 2 Ah cell"
    assert re.search(r"narx_capacity_ah \d", bank)


def test_a_log_plays_through_amqtt_where_there_is_no_mosquitto(tmp_path, monkeypatch, capsys):
    virtual = VirtualBattery(replace(SCENARIOS["cell"], until_share=0.98))
    log = write_log(tmp_path / "cell.csv", list(virtual.samples()))
    monkeypatch.setattr(broker.shutil, "which", lambda *_args, **_options: None)
    monkeypatch.setattr("signal.signal", lambda *_: None)
    assert main(["demo", "--log", str(log)]) == 0
    text = capsys.readouterr().out
    assert "amqtt" in text
    assert f"{len(virtual.truth)} capacity estimates" in text
    assert "simulated" not in text


def test_under_amqtt_no_message_of_one_act_shows_in_the_next(monkeypatch, capsys):
    def act(name, rated_ah):
        scenario = replace(SCENARIOS["cell"], rated_ah=rated_ah, until_share=0.99)
        settings = MonitorSettings(battery=describe_battery(rated_ah, chemistry="lco"))
        return Act(name, "Next act", settings, VirtualBattery(scenario).samples())

    monkeypatch.setattr(broker.shutil, "which", lambda *_args, **_options: None)
    perform([act("small", 2), act("large", 50)])
    second = capsys.readouterr().out.split("Next act")[2]
    capacities = [float(ah) for ah in re.findall(r"([\d.]+) \+-", second)]
    assert min(capacities) > 40


def test_a_missing_log_is_refused(tmp_path):
    assert "absent.csv" in refusal("demo", "--log", tmp_path / "absent.csv")


def test_the_demos_daemon_is_given_every_setting(tmp_path):
    battery = describe_battery(100, chemistry="lfp", cells=4, installed=date(2020, 1, 2))
    settings = MonitorSettings(
        battery=battery,
        method="ar",
        seed=3,
        warranty=WarrantyTerms(years=5),
        changes=describe_changes(battery, [(date(2022, 3, 4), 150, "")]),
    )
    path = write_settings(tmp_path / "demo", "shed", {"house": settings}, 1883)
    assert load_config(path).batteries[0].monitor_settings() == settings
