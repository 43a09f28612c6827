import html
import re

import pytest
from hypothesis import given
from hypothesis import strategies as st

from edge.pipeline.messages import RUN_OUT_CODE
from edge.views.report.battery_report import BatteryReport
from edge.views.report.page import page, ranked
from tests.edge.views.report.records import START_S, alarm, battery_report, health

NO_FORECAST = dict.fromkeys(
    f"rul{bound}_{unit}" for bound in ("", "_low", "_high") for unit in ("cycles", "days")
)


def text_of(*reports):
    body = page(ranked(reports), START_S).partition("<body>")[2]
    return " ".join(html.unescape(re.sub("<[^>]*>", " ", body)).split())


def test_leads_with_the_answer():
    assert text_of(battery_report("house")).startswith(
        "house Replace in about 600 cycles, around August 2026 "
        "Health 92 % of its rated 100 Ah: it holds 92.0 ± 0.4 Ah. "
        "When to replace It falls to 80 Ah in about 600 cycles, or 20 months at its present use. "
        "How sure The 95 % interval is 480 to 900 cycles (April 2026 to June 2027). "
        "It rests on this battery's own fade. "
        "Evidence 41 capacity estimates in a log, up to cycle 400,"
    )


@pytest.mark.parametrize(
    ("last", "said"),
    [
        (health(1001), "Replace it: it has reached its end of life"),
        (health(401, status="learning"), "Too early to say when to replace it"),
        (health(401, status="beyond_horizon", **NO_FORECAST), "No end of life in sight"),
        (health(401, rul_cycles=0.0, reason_code=RUN_OUT_CODE), "house Measure its capacity"),
        (health(401, rul_high_cycles=None, rul_high_days=None), "479 or more cycles"),
        (health(401, rul_basis="fleet_prior"), "rests on how other batteries aged"),
        (health(401, time=5000.0), "Replace in about 599 cycles Health"),
    ],
)
def test_says_what_it_does_not_know(last, said):
    assert said in text_of(battery_report("house", more=[last]))


def test_a_battery_with_no_messages():
    assert "No capacity estimate yet" in text_of(BatteryReport.of("new", "a log", (), {}))


def test_says_what_was_left_out_and_what_is_wrong_now():
    more = [
        health(401, capacity_source=None, measured_ah=5.0, reason="It was too cold. Warm it."),
        alarm(401, "weak_cell", "Cell 3 is weak."),
        alarm(401, "bms_fault", "Overheated."),
        alarm(402, "bms_fault", "Cleared.", active=False),
    ]
    text = text_of(
        battery_report("house", more=more, left_out={"implausible_voltage": 1200, "odd_one": 1})
    )
    assert "1,200 Samples with a voltage that this battery cannot have 1 Odd one" in text
    assert "1 Reports with no new estimate. It was too cold." in text
    before_plots = text.partition("Capacity, in Ah")[0]
    assert "Cell 3 is weak." in before_plots
    assert "Overheated" not in before_plots
    assert "not a safety device" in text


def test_the_most_urgent_come_first():
    fleet = [
        BatteryReport.of("silent", "a log", (), {}),
        battery_report("young", life=5000),
        battery_report("worn", life=300),
        battery_report("ageing", life=420),
    ]
    assert [each.name for each in ranked(fleet)] == ["worn", "ageing", "young", "silent"]
    assert "1 to replace now. 1 to replace soon. 1 with life left. 1 too early" in text_of(*fleet)


def test_a_long_history_makes_a_small_page():
    long = BatteryReport.of(
        "house", "a log", (health(cycle, 30_000) for cycle in range(20_000)), {}
    )
    assert len(page([long], START_S)) < 60_000
    assert "20,000 capacity estimates" in text_of(long)


figure = st.none() | st.sampled_from([0.0, 1e-6, 0.5, 80.0, 5e4])
odd_health = st.builds(
    health,
    st.sampled_from([0, 1, 10**6]),
    time=st.sampled_from([None, 0.0, START_S, 2.4e11]),
    status=st.sampled_from(["learning", "ok", "beyond_horizon", "end_of_life"]),
    capacity_source=st.sampled_from([None, "narx"]),
    **dict.fromkeys(["capacity_ah", "measured_ah", "resistance_ohm", *NO_FORECAST], figure),
)


@given(st.lists(odd_health, max_size=4))
def test_any_mix_of_known_and_unknown_figures_makes_a_page(messages):
    one = BatteryReport.of("odd", "a log", sorted(messages, key=lambda each: each.cycle), {})
    assert not re.search(r"\b(nan|inf|None)\b(?! in a log)", page([one, one], START_S))
