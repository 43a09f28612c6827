from itertools import pairwise

from edge.pipeline.alarms import BmsFaultAlarm, LifeAlarms
from edge.pipeline.messages import Origin
from edge.pipeline.sequencer import MessageSequencer
from models.battery import describe_battery
from models.finding import Finding
from models.forecast.interface import Prognosis

ORIGIN = Origin(gateway="shed", battery="house")


def life_alarms(forecasts, **battery):
    """(cycle, kind, active) for each change, from a prognosis a cycle."""
    watch, announcer = LifeAlarms(), MessageSequencer()
    described = describe_battery(100, **battery)
    return [
        (cycle, alarm.kind, alarm.active)
        for cycle, prognosis in forecasts
        for alarm in announcer.alarms(watch.update(described, cycle, prognosis), ORIGIN, 0, cycle)
    ]


def left(cycles, high=None):
    return Prognosis(status="ok", rul_cycles=cycles, rul_high_cycles=high or 2 * cycles)


def test_the_warning_comes_before_the_end_and_outlasts_it():
    forecasts = [(cycle, left(1000 - cycle)) for cycle in range(1, 1000)]
    forecasts += [(cycle, Prognosis(status="end_of_life", rul_cycles=0)) for cycle in (1000, 1001)]
    assert life_alarms(forecasts) == [(851, "end_of_life_near", True), (1000, "end_of_life", True)]


def test_a_forecast_that_wavers_about_the_limit_warns_once():
    forecasts = [(850, left(120 if step // 3 % 2 else 190)) for step in range(60)]
    assert life_alarms(forecasts) == [(850, "end_of_life_near", True)]


def test_a_near_end_with_a_far_high_end_warns_of_nothing():
    assert life_alarms([(850, left(100, high=3000))] * 10) == []


def test_one_low_forecast_and_a_learning_one_warn_of_nothing():
    learning = Prognosis(status="learning", rul_cycles=1)
    assert life_alarms([(500, p) for p in (learning, learning, left(5), left(900), left(5))]) == []


def test_the_warning_ends_when_the_end_has_clearly_moved_away():
    forecasts = [(100, left(5))] * 2 + [(101, Prognosis(status="beyond_horizon"))] * 5
    assert [active for *_, active in life_alarms(forecasts)] == [True, False]


def test_cycles_before_monitoring_count_towards_the_life():
    forecasts = [(10, left(300))] * 2
    assert life_alarms(forecasts) == []
    assert life_alarms(forecasts, initial_cycles=3000) == [(10, "end_of_life_near", True)]


def test_a_standby_bank_is_warned_by_its_days_and_not_by_its_few_cycles():
    watch, battery = LifeAlarms(), describe_battery(100)

    def near(age_days):
        said = Prognosis(
            status="ok",
            rul_cycles=1,
            rul_days=4000 - age_days,
            rul_high_days=2 * (4000 - age_days),
            calendar_share_pct=99,
        )
        return [watch.update(battery, 90, said, age_days) for _ in range(2)][-1][0]

    assert not near(2000).active
    assert (near(3500).active, near(3500).value, near(3500).unit) == (True, 500, "days")


def fault_alarms(reports):
    watch, announcer = BmsFaultAlarm(), MessageSequencer()
    return [
        alarm
        for faults in reports
        for alarm in announcer.alarms(watch.update(faults), ORIGIN, 0, 0)
    ]


def test_a_flickering_bms_fault_is_one_alarm():
    alarms = fault_alarms([(), ("too hot",)] * 10 + [None] * 5 + [("too hot",)] + [()] * 3)
    assert [alarm.active for alarm in alarms] == [True, False]
    assert "too hot" in alarms[0].message


def test_a_standing_bms_fault_does_not_hide_a_new_one():
    alarms = fault_alarms([("too hot",), ("too hot", "short circuit"), ("too hot",)])
    assert all(a.active != b.active for a, b in pairwise(alarms))
    assert alarms[-1].active
    assert "short circuit" in alarms[-1].message


def test_an_id_belongs_to_one_content_in_one_history():
    def first_id(origin=ORIGIN, value=1.0):
        finding = Finding("weak_cell", True, "weak", value)
        return MessageSequencer().alarms([finding], origin, 0, 0)[0].id

    after_reset = Origin(gateway="shed", battery="house", history_id="second")
    assert first_id() == first_id()
    assert len({first_id(), first_id(value=2.0), first_id(after_reset)}) == 3


def test_a_figure_that_is_no_number_becomes_null():
    finding = Finding("weak_cell", True, "weak", float("nan"), float("inf"))
    (alarm,) = MessageSequencer().alarms([finding], ORIGIN, 0, 0)
    assert (alarm.value, alarm.limit) == (None, None)
