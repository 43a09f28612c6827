import pytest

from edge.views.phrases import Narrator
from edge.views.verdict import judge
from models.forecast.interface import RUN_OUT_CODE
from tests.edge.views.report.records import NO_FORECAST, alarm, health


def with_days(low, median, high, **changes):
    """As of 18 December 2024."""
    return health(400, rul_low_days=low, rul_days=median, rul_high_days=high, **changes)


@pytest.mark.parametrize(
    ("latest", "headline"),
    [
        (with_days(2000, 3000, 5000), "Replace between 2030 and 2038"),
        (with_days(300, 400, 600), "Replace between October 2025 and August 2026"),
        (with_days(0, 10, 30), "Replace between 18 December 2024 and 17 January 2025"),
        (with_days(100, 200, 300), "Replace between March and October 2025"),
        (with_days(5, 350, 1100, age_days=1460), "Replace between 2024 and 2027"),
        (with_days(700, 6000, 20_000), "Too early to tell when to replace it"),
        (with_days(700, 6000, None), "Too early to tell when to replace it"),
        (health(400, time=5000.0), "Replace in 480 to 900 cycles"),
        (health(400, status="learning"), "Too early to tell when to replace it"),
        (health(400, status="beyond_horizon", **NO_FORECAST), "No end of life in sight"),
        (health(400, rul_cycles=0.0, reason_code=RUN_OUT_CODE), "Measure its capacity"),
        (health(400, capacity_ah=74.0), "Measure its capacity"),
        (health(400, capacity_ah=79.5, rul_cycles=0.2), "Measure its capacity"),
        (health(400, capacity_ah=79.5), "Replace between April 2026 and June 2027"),
        (health(1001), "Replace it now"),
        (health(400, capacity_ah=133.0, soh_pct=133.0), "Check the rated capacity"),
        (None, "No capacity estimate yet"),
    ],
)
def test_the_headline_is_no_surer_than_the_interval(latest, headline):
    assert judge(latest, ()).headline == headline


def test_a_wide_interval_still_gives_its_low_end():
    assert "at least 23 months more" in judge(with_days(700, 6000, None), ()).detail


@pytest.mark.parametrize(
    ("changes", "alarms", "tone"),
    [
        ({}, ["regeneration"], "good"),
        ({"capacity_ah": 108.0, "soh_pct": 108.0}, [], "good"),
        ({"capacity_ah": 133.0, "soh_pct": 133.0}, [], "check"),
        ({"reason_code": "above_rated"}, [], "check"),
        ({}, ["capacity_step"], "check"),
        ({}, ["end_of_life_near", "weak_cell"], "near"),
        ({"status": "end_of_life"}, ["sensor_fault"], "check"),
    ],
)
def test_it_is_never_green_over_a_doubt(changes, alarms, tone):
    assert judge(health(400, **changes), alarms).tone == tone


def test_the_last_line_gives_no_verdict_while_a_sensor_is_at_fault():
    narrator = Narrator()
    narrator.line(health(1001))
    narrator.line(alarm(1002, "sensor_fault", "the current has the wrong sign."))
    assert narrator.conclusion() == (
        ": no verdict, because of a sensor fault: the current has the wrong sign."
    )
    narrator.line(alarm(1003, "sensor_fault", "Mended.", active=False))
    assert "end of life" in narrator.conclusion()
