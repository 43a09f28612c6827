"""A battery whose rating changes on a date."""

from datetime import date

import pytest

from edge.config.settings import parse_config
from edge.errors import UsageError
from edge.pipeline.analysis import Analyst
from edge.pipeline.messages import Health, Origin
from edge.pipeline.monitor import Monitor
from edge.pipeline.settings import MonitorSettings
from firmware_bridge.sample import Sample
from models.battery import describe_battery
from models.rating import describe_changes
from tests.support import messages, refusal

START_S = 1_704_067_200
"""1 January 2024."""
BATTERY = describe_battery(2, chemistry="lco")
SETTINGS = MonitorSettings(
    battery=BATTERY, changes=describe_changes(BATTERY, [(date(2024, 1, 9), 3.0, "")])
)
TOML = """
[[battery]]
name = "house"
port = "/dev/null"
chemistry = "lfp"
rated_ah = 280
installed = 2023-05-01
"""


def samples():
    """A cycle a day at 95 % of the rating, which is 2 Ah for eight days and then 3 Ah."""
    phases = [(1, 3.3, 4.2, 60), (0, 4.18, 4.18, 10), (-1, 4.1, 2.69, 60), (0, 3.2, 3.2, 10)]
    for day in range(16):
        amps = 0.95 * (2 if day < 8 else 3)
        readings = [
            (start + (end - start) * row / (rows - 1), sign * amps)
            for sign, start, end, rows in phases
            for row in range(rows)
        ]
        yield from (Sample(START_S + 86_400 * day + 60 * n, *r) for n, r in enumerate(readings))


def monitored(block_size):
    """Restarted after every block, as a daemon may be."""
    everything, entries, saved, analyse = list(samples()), [], None, Analyst().analyse

    def history():
        return [entry.forecast_input for entry in entries if entry.forecast_input]

    for start in range(0, len(everything), block_size):
        monitor = Monitor(SETTINGS, Origin(gateway="g", battery="b"), analyse, saved, history)
        entries += monitor.feed(everything[start : start + block_size])
        saved = monitor.save()
    return [entry.message for entry in entries]


def test_health_is_right_before_and_after_and_nothing_is_alarmed():
    whole = monitored(10**6)
    assert all(isinstance(message, Health) for message in whole)
    estimates = [message for message in whole if message.capacity_ah]
    assert len(estimates) > 12
    assert {(each.rated_ah, each.eol_ah) for each in estimates} == {(2.0, 1.6), (3.0, 2.4)}
    assert [each.soh_pct for each in estimates] == pytest.approx([95] * len(estimates), abs=2)
    assert monitored(333) == whole


def test_a_table_keeps_its_forecast_through_a_change(tmp_path):
    rows = (
        f"{START_S + 864_000 * n},{10 * n},{(100 if n < 30 else 150) * (1 - n / 500)}\n"
        for n in range(40)
    )
    table = tmp_path / "bank.csv"
    table.write_text("time_s,cycle,capacity_ah\n" + "".join(rows))
    found = messages("forecast", table, "--rated-ah", 100, "--change", "2024-10-20=150")
    assert [each["soh_pct"] for each in found] == pytest.approx([100 - n / 5 for n in range(40)])
    assert found[30]["rul_cycles"] == pytest.approx(found[29]["rul_cycles"], rel=0.25)
    assert "2024-09-01=420" in refusal("forecast", table, "--rated-ah", 100, "--change", "420")


def test_the_settings_take_changes_in_any_order_and_a_warranty(tmp_path):
    change = "[[battery.changes]]\ndate = {}\nrated_ah = {}\n"
    text = TOML + change.format("2025-01-01", 560) + change.format("2024-01-01", 420)
    config = parse_config(text + "[battery.warranty]\nyears = 10\n", tmp_path)
    settings = config.batteries[0].monitor_settings()
    times = (START_S - 1, START_S, 2e9)
    assert [settings.as_of(time_s).battery.rated_ah for time_s in times] == [280, 420, 560]
    assert settings.warranty.years == 10


@pytest.mark.parametrize(
    ("text", "said"),
    [
        ("[[battery.changes]]\ndate = 2020-01-01\nrated_ah = 1", "before the battery was"),
        ("[[battery.changes]]\ndate = 2024-01-01\nrated_ah = -1", "change of 2024-01-01: rated_ah"),
        ("[[battery.changes]]\nrated_ah = 1", "date is required"),
        ("[battery.changes]\ndate = 2024-01-01", r"\[\[battery.changes\]\]"),
        ("[battery.warranty]\nyear = 10", "did you mean 'years'"),
        ("[battery.warranty]\nretained_pct = 0.7", "70, not 0.7"),
    ],
)
def test_a_wrong_change_or_term_is_named(tmp_path, text, said):
    with pytest.raises(UsageError, match=said):
        parse_config(TOML + text, tmp_path)
