import html
import re
from dataclasses import replace

import pytest
from hypothesis import given
from hypothesis import strategies as st

from edge.pipeline.bank.monitor import PackShare
from edge.views.report.battery_report import BatteryReport
from edge.views.report.page import page, ranked
from tests.edge.views.report.records import (
    NO_FORECAST,
    START_S,
    alarm,
    battery_report,
    health,
    with_warranty,
)


def text_of(*reports):
    body = page(ranked(reports), START_S).partition("<body>")[2]
    return " ".join(html.unescape(re.sub("<[^>]*>", " ", body)).split())


def test_leads_with_the_answers():
    last = health(400, bms_capacity_ah=100.0, bms_implied_capacity_ah=97.0)
    assert text_of(battery_report("house", more=[last])).startswith(
        "house as of 18 December 2024 Replace between April 2026 and June 2027 "
        "Best guess: it falls to 80 Ah around August 2026, after about 600 cycles. "
        "Is it healthy? 92 % of its rated 100 Ah: 92.0 ± 0.4 Ah. The BMS says 100 Ah. "
        "The BMS's charge state implies 97.0 Ah. "
        "Is a cell weak? Not so far. The cells differ by 14 mV. What should I change?"
    )


@pytest.mark.parametrize(
    ("last", "said"),
    [
        (health(401, rul_high_cycles=None, rul_high_days=None), "479 or more cycles"),
        (health(401, rul_basis="fleet_prior"), "rests on how other batteries aged"),
        (health(401, capacity_sd_ah=9.0), "How to get a better estimate Charge it to full"),
        (health(401, cell_spread_v=None), "the record has no cell voltages"),
        (
            health(401, cell_finding="imbalance", weakest_cell=3, recoverable_ah=6.27),
            "Cell 3 is out of balance, not worn. Balancing would give back about 6.3 Ah.",
        ),
        (
            health(401, bank_packs=3, weakest_pack="b", silent_packs="c"),
            "Which pack is weak? b is the weakest of 3. No word from c.",
        ),
    ],
)
def test_says_what_it_knows_and_what_it_does_not(last, said):
    assert said in text_of(battery_report("house", more=[last]))


def test_the_warranty_has_its_answer_and_an_evidence_sheet():
    text = text_of(with_warranty(battery_report("house")))
    assert (
        "Do I have a claim? Not yet. The chance of falling below the promised 70 Ah is 40 %. "
        "The warranty runs to 14 November 2033 (10 years)."
    ) in text
    sheet = text.partition("Warranty evidence")[2]
    assert "Years 10, comes first 1.1 Cycles 6,000 400" in sheet
    assert "2024-12-18 400 92.0 ± 0.4 Ah 92.0 %" in sheet
    assert "a maker will ask for its own" in sheet


def test_a_bank_opens_the_page_of_its_packs():
    def share(name, ah, current_pct):
        figures = {"capacity_ah": ah, "soh_pct": ah, "capacity_share_pct": ah / 1.8}
        return PackShare(
            name=name, capacity_sd_ah=2, current_share_pct=current_pct, silent=False, **figures
        )

    bank = replace(
        battery_report("rack", more=[health(401, bank_packs=2, weakest_pack="b")]),
        packs=[share("a", 99, 80), share("b", 81, 20)],
        pack_warranties={"a": "holds", "b": "at_risk"},
    )
    text = text_of(battery_report("a"), battery_report("b", life=500), bank)
    assert text.startswith("rack as of")
    assert "b is the weakest of 2, at 81 %." in text
    assert "Not yet. By pack, a: holds, b: at risk." in text
    assert "b 81 ± 2 Ah 81 % 45 % 20 %" in text
    assert "2 batteries" in text


def test_a_sensor_fault_withholds_every_verdict():
    more = [alarm(400, "end_of_life", "It is worn out."), alarm(401, "sensor_fault", "Wrong sign.")]
    faulty = battery_report("house", life=300, more=more)
    for text in (text_of(faulty), text_of(faulty, faulty)):
        assert "Wrong sign." in text
        assert not re.search("Replace it|worn out|73 %|orecast has moved|replace now", text)


def test_a_battery_that_was_never_above_its_limit_may_have_the_wrong_rating():
    assert "check rated_ah" in text_of(BatteryReport.of("b", "a log", [health(2000)]))
    assert "check rated_ah" not in text_of(battery_report("b", life=300))


def test_axes_have_dates_wherever_the_record_has():
    undated = BatteryReport.of("cell", "a log", [health(n, time=60.0 * n) for n in range(400)])
    assert "2024 2025 2026 2027" in text_of(battery_report("house"))
    assert "1,000 Cycle" in text_of(undated)


def test_a_battery_with_no_messages():
    assert "No capacity estimate yet" in text_of(BatteryReport.of("new", "a log", (), {}))


def test_says_what_was_left_out_and_what_is_wrong_now():
    more = [
        health(401, capacity_source=None, measured_ah=5.0, reason="It was too cold. Warm it."),
        health(401, capacity_source=None, reason="It froze. Warm it.", reason_code="frost"),
        alarm(401, "weak_cell", "Cell 3 is weak."),
        alarm(401, "bms_fault", "Overheated."),
        alarm(402, "bms_fault", "Cleared.", active=False),
    ]
    text = text_of(
        battery_report("house", more=more, left_out={"implausible_voltage": 1200, "odd_one": 1})
    )
    assert "1,200 Samples with a voltage that this battery cannot have 1 Odd one" in text
    assert "1 Reports with no new estimate, such as: It was too cold." in text
    assert "It froze." in text and text.count("Warm it.") == 1
    before_plots = text.partition("Capacity, in Ah")[0]
    assert "Cell 3 is weak." in before_plots
    assert "Overheated" not in before_plots
    assert "not a safety device" in text


def test_the_most_urgent_come_first():
    fleet = [
        BatteryReport.of("silent", "a log", (), {}),
        battery_report("young", life=5000),
        battery_report("worn", life=300),
        battery_report("ageing", life=420, more=[alarm(400, "end_of_life_near", "Soon.")]),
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
    assert not re.search(r"\b(nan|inf|None)\b", page([one, one], START_S))
