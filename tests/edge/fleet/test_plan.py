import csv
import json
from datetime import date
from functools import partial

import numpy as np
import pytest

from models.demand import DemandParameters, RemainingDays, falling_due
from tests.edge.fleet.made_up import fill, health

NO_DAYS = dict.fromkeys(("rul_days", "rul_low_days", "rul_high_days"))


def alike(count, elapsed=0.0):
    return RemainingDays(*(np.full(count, days) for days in (300.0, 500.0, 900.0, elapsed)))


def test_the_share_due_by_each_bound_is_the_forecasts_own():
    _, totals = falling_due(alike(1000, elapsed=100), np.array([200, 400, 800]))
    assert [each.expected for each in totals] == pytest.approx([25, 500, 975], abs=12)


def test_shared_errors_widen_the_binomial_interval():
    ends = np.array([500])
    (apart,), _ = falling_due(alike(400), ends, DemandParameters(shared_variance=(0.0, 0.0)))
    (together,), _ = falling_due(alike(400), ends)
    assert (apart.low, apart.high) == pytest.approx((180, 220), abs=2)
    assert together.high - together.low > 300


@pytest.fixture
def plan(tmp_path, command):
    sure = {"rul_days": 120.0, "rul_low_days": 119.0, "rul_high_days": 121.0}
    messages = [
        health(0, 0, **sure, gateway="=shed"),
        health(1, 0, status="end_of_life", rul_days=0.0),
        health(2, 0, status="learning", **NO_DAYS),
        health(3, 0, status="beyond_horizon", **NO_DAYS),
        health(4, -200, **sure),
    ]
    fill(tmp_path / "fleet.db", messages)

    return partial(command, "plan", "--database", tmp_path / "fleet.db")


def test_each_battery_is_counted_in_its_quarter_or_named_as_left_out(plan):
    made = json.loads(plan("--json", "--quarters", "3"))
    assert (made["start"], made["ended"], made["undated"], made["silent"]) == (
        "2026-01-01",
        1,
        1,
        1,
    )
    assert [(q["name"], q["due"]["expected"], q["total"]["high"]) for q in made["quarters"]] == [
        ("2026 Q1", 1, 1),
        ("2026 Q2", 1, 2),
        ("2026 Q3", 0, 2),
    ]
    assert [each["gateway"] for each in made["batteries"]][:3] == ["site-1", "site-4", "=shed"]
    assert json.loads(plan("--json", "--skip-silent"))["quarters"][0]["due"]["high"] == 0


def test_the_table_and_the_csv(plan):
    text = plan()
    assert "5 batteries, as of 2026-01-01. At end of life already" in text
    assert "2026-05-01  2026-04-30 to 2026-05-02" in text
    quarters = list(csv.DictReader(plan("--csv", "--from", "2026-04-15").splitlines()))
    assert (len(quarters), quarters[0]["end"], quarters[0]["low"]) == (
        12,
        str(date(2026, 7, 1)),
        "2",
    )
    assert "\n'=shed,house,ok" in plan("--csv", "--list")


def test_an_empty_fleet_has_an_empty_plan(tmp_path, command):
    fill(tmp_path / "fleet.db", [])
    assert command("plan", "--database", tmp_path / "fleet.db").startswith("0 batteries")
