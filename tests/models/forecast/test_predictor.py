import math

import msgspec
import numpy as np
import pytest
from hypothesis import example, given
from hypothesis import strategies as st

from models.battery import describe_battery
from models.forecast.interface import Forecast
from models.forecast.predictor import RulPredictor
from models.observation import ForecastInput, Observation
from models.state import pack_state, unpack_state
from tests.models.forecast.made_up import UNTAUGHT, follow, steady_fade, with_rest


class Scripted:
    """A method that keeps what it is fed, and whose forecast the test sets."""

    def __init__(self, median=lambda count: 100.0):
        self.fed, self.steps_ah, self._median = [], [], median

    def factory(self, *_):
        return self

    def update(self, observation, regained_ah):
        self.fed.append(observation.capacity_ah - regained_ah)

    def shift(self, step_ah):
        self.steps_ah.append(step_ah)
        return True

    def forecast(self):
        median = self._median(len(self.fed))
        return Forecast(median=median, low=80.0, high=1.25 * median)


def test_steady_fade_gives_no_alarm_and_each_status_once():
    run = follow(steady_fade(450, noise=0.002))
    assert run.findings == []
    assert run.statuses == ["learning", "ok", "end_of_life"]
    assert run.prognoses[-1].rul_cycles == run.prognoses[-1].rul_high_cycles == 0


def test_no_estimate_and_one_estimate_give_a_reason():
    for prognosis in follow([None, 1.0]).prognoses:
        assert prognosis.status == "learning"
        assert prognosis.reason


@pytest.mark.parametrize("row", [0, 1, 2, 100])
@pytest.mark.parametrize("share", [0.0, 0.05, 0.7, 1.5, 1e9, math.nan])
def test_one_outlier_raises_nothing_and_leaves_the_forecast_alone(row, share):
    soh = steady_fade(200)
    clean = follow(soh).prognoses[-1].rul_cycles
    soh[row] = share
    run = follow(soh)
    assert run.findings == []
    assert run.statuses == ["learning", "ok"]
    assert run.prognoses[-1].rul_cycles == pytest.approx(clean, rel=0.15)


def test_a_forecast_that_leaves_a_jump_out_says_so():
    soh = steady_fade(100)
    soh[50], soh[90:] = 0.5, 0.5
    told = [
        row
        for row, said in enumerate(follow(soh).prognoses)
        if said.reason and said.reason.code == "estimate_held_back"
    ]
    assert told == [50, 90, 91, 92, 93]


def test_an_outlier_just_above_the_end_of_life_does_not_end_it():
    soh = steady_fade(395)
    soh[390] -= 0.006
    assert follow(soh).statuses == ["learning", "ok"]


def test_a_rest_after_the_end_of_life_regenerates_but_does_not_revive():
    run = follow(with_rest(steady_fade(460), 410, gain=0.05))
    assert run.statuses == ["learning", "ok", "end_of_life"]
    assert run.rows("regeneration") == [410]


def test_rough_estimates_do_not_condemn_a_sound_battery():
    soh = steady_fade(300, life=600, noise=0.07)
    assert (soh < 0.8).sum() > 5
    run = follow(soh, sd=0.07)
    assert run.findings == []
    assert run.statuses == ["learning", "ok"]


def test_a_forecast_that_wavers_at_the_horizon_does_not_flap():
    method = Scripted(lambda count: math.inf if count % 3 == 0 and count < 50 else 40_000.0)
    run = follow(steady_fade(80), method=method.factory)
    assert run.statuses == ["learning", "beyond_horizon", "ok"]
    beyond = run.prognoses[30]
    assert (beyond.rul_cycles, beyond.rul_low_cycles) == (None, 80)
    assert beyond.reason


def test_the_forecast_counts_down_through_use_without_estimates():
    run = follow([*steady_fade(20), None, None], method=Scripted().factory)
    assert [prognosis.rul_cycles for prognosis in run.prognoses[-3:]] == [100, 99, 98]


def test_a_forecast_that_runs_out_unmeasured_says_so():
    run = follow([*steady_fade(20), *[None] * 100], days=range(120), method=Scripted().factory)
    *_, nearly, spent = run.prognoses
    assert (nearly.rul_cycles, nearly.reason) == (1, None)
    assert (spent.status, spent.rul_cycles) == ("ok", 0)
    assert spent.reason.code == "forecast_run_out"


@pytest.mark.parametrize("step", [-0.25, -0.08, 0.09, 0.5])
def test_a_lasting_jump_is_one_step_and_starts_the_trend_again(step):
    soh = steady_fade(300, life=1200)
    soh[100:] += step
    run = follow(soh, eol_ah=1.2)
    (start,), (end,) = run.rows("capacity_step"), run.rows("capacity_step", active=False)
    assert 100 < start <= 106 < end
    found = next(found for _, found in run.findings if found.kind == "capacity_step")
    assert found.value == pytest.approx(2 * step, abs=0.01)
    assert not run.rows("fade_accelerating")
    assert not run.prognoses[start].regenerating
    assert run.statuses == ["learning", "ok"]
    last = run.prognoses[-1]
    assert last.rul_low_cycles < (soh[-1] - 0.6) * 6000 < last.rul_high_cycles


def test_a_method_that_can_shift_keeps_its_history_over_a_step():
    method, soh = Scripted(), steady_fade(60)
    soh[30:] += 0.5
    follow(soh, method=method.factory)
    assert method.steps_ah == [pytest.approx(1.0, abs=0.01)]
    assert len(method.fed) == 60


def test_an_added_module_shows_in_three_rough_monthly_estimates():
    soh = steady_fade(24, life=300, noise=0.03)
    soh[12:] += 0.5
    run = follow(soh, cycles=15.3 * np.arange(1, 25), sd=0.05, rated_ah=280.0)
    assert run.rows("capacity_step") == [14]


def test_an_added_module_brings_a_worn_bank_back():
    soh = steady_fade(470)
    soh[440:] += 0.4
    assert follow(soh).statuses == ["learning", "ok", "end_of_life", "ok"]


def test_a_step_during_a_regeneration_is_still_one():
    soh = with_rest(steady_fade(100), 50, gain=0.02, rows_to_pass=20)
    soh[58:] += 0.1
    assert follow(soh).rows("capacity_step") == [63]


def test_fade_that_paused_while_nothing_was_measured_is_no_step():
    predictor = RulPredictor(describe_battery(10), UNTAUGHT, Scripted().factory, 0)
    autumn = [Observation(float(cycle), 10 - 0.012 * cycle, 0.05) for cycle in range(1, 26)]
    spring = [Observation(float(cycle), 9.55, 0.15) for cycle in range(214, 224)]
    assert [found for each in autumn + spring for found in predictor.observe(each)] == []
    assert predictor.prognosis().trend_ah == pytest.approx(9.55, abs=0.15)


def test_a_few_short_cycles_are_no_step():
    soh = steady_fade(100)
    soh[50:54] -= 0.3
    assert follow(soh).findings == []


@pytest.mark.parametrize(("rows", "cycles_a_row"), [(120, 1), (1500, 1), (150, 40.3)])
def test_a_knee_is_announced_once_before_the_end_of_life_on_any_time_scale(rows, cycles_a_row):
    lived = np.arange(1, rows + 1) / rows
    soh = (
        steady_fade(rows, life=4 * rows, noise=0.001) - 0.15 * np.maximum(lived / 0.4 - 1.5, 0) ** 2
    )
    run = follow(soh, cycles=cycles_a_row * np.arange(1, rows + 1), method=Scripted().factory)
    assert [found.kind for _, found in run.findings] == ["fade_accelerating"]
    assert 0.6 < run.rows("fade_accelerating")[0] / rows < 0.85


def test_days_follow_the_recent_rate_of_use():
    days = np.cumsum(np.where(np.arange(400) < 150, 2.0, 0.5))
    run = follow(steady_fade(400, life=2000), days=days, method=Scripted().factory)
    assert run.prognoses[0].rul_days is None
    assert run.prognoses[149].rul_days == pytest.approx(200)
    last = run.prognoses[-1]
    assert last.rul_days == pytest.approx(50)
    assert 38 < last.rul_low_days < 40
    assert 62.5 < last.rul_high_days < 66
    assert last.reason is None


def test_uneven_use_widens_the_days():
    days = np.cumsum(np.where(np.arange(200) % 50 < 40, 0.25, 2.0))
    last = follow(steady_fade(200), days=days, method=Scripted().factory).prognoses[-1]
    assert last.rul_high_days / last.rul_low_days > 2 * last.rul_high_cycles / last.rul_low_cycles


@pytest.mark.parametrize("jump_days", [-500, 20_000])
def test_a_clock_that_is_set_right_does_not_change_the_rate(jump_days):
    days = np.arange(60.0) + np.where(np.arange(60) >= 40, jump_days, 0)
    last = follow(steady_fade(60), days=days, method=Scripted().factory).prognoses[-1]
    assert last.rul_days == pytest.approx(100)


def test_an_idle_battery_has_no_days_and_says_why():
    cycles = np.minimum(np.arange(1, 201), 50)
    last = follow([*steady_fade(50), *[None] * 150], cycles=cycles, days=range(200)).prognoses[-1]
    assert last.rul_cycles > 0
    assert last.rul_days is None
    assert last.reason.code == "hardly_used"


def test_nothing_depends_on_the_size_of_the_battery():
    soh = with_rest(steady_fade(200), 80)
    soh[150:] -= 0.08
    small, large = follow(soh, rated_ah=2.0**-8), follow(soh, rated_ah=2.0**12)
    assert [row for row, _ in small.findings] == [row for row, _ in large.findings] != []
    assert small.prognoses[-1].rul_cycles == pytest.approx(large.prognoses[-1].rul_cycles)


def test_a_restart_before_every_estimate_changes_nothing():
    soh = with_rest(steady_fade(150, life=1000) - 0.1 * (np.arange(150) / 150) ** 6, 30)
    soh[50] -= 0.1
    soh[140:] += 0.3
    whole = follow(soh, days=range(150))
    assert len({found.kind for _, found in whole.findings}) == 3
    saved, findings = None, []
    for row, share in enumerate(soh):
        predictor = RulPredictor(describe_battery(2.0), UNTAUGHT, "kccpf", 0)
        if saved:
            predictor.restore(unpack_state(saved))
        predictor.note_use(ForecastInput(86_400.0 * row, row + 1.0, None))
        findings += [(row, found) for found in predictor.observe(Observation(row + 1.0, 2 * share))]
        assert predictor.prognosis() == whole.prognoses[row]
        saved = pack_state(predictor.save())
    assert findings == whole.findings


@pytest.mark.parametrize("gap", [300, 700, 3000])
def test_a_rise_after_a_long_gap_regains_no_more_than_was_seen(gap):
    before = steady_fade(100)
    after = before[-1] + 0.02 - 0.0005 * np.arange(10)
    cycles = np.r_[np.arange(100), 100 + gap + np.arange(10)]
    prognoses = follow(np.r_[before, after], cycles=cycles).prognoses
    for prognosis in prognoses[103:]:
        assert prognosis.trend_ah == pytest.approx(2 * before[-1], rel=0.02)
        assert prognosis.rul_cycles > prognoses[99].rul_cycles


def test_the_state_stops_growing():
    sizes = [
        len(pack_state(follow(steady_fade(rows, 9000), days=range(rows)).predictor.save()))
        for rows in (300, 3000)
    ]
    assert sizes[1] < sizes[0] + 1000 < 150_000


@given(
    st.lists(
        st.tuples(
            st.sampled_from([0.0, 1e-9, 0.3, 1.0, 1.0, 1.0, 700.0, 1e9]),
            st.floats(0.95, 1.0) | st.floats(-1, 3) | st.floats(),
            st.integers(1, 7),
        ),
        min_size=1,
        max_size=25,
    ),
    st.sampled_from([None, 0.0, 0.02, 50.0]),
)
@example([(0.0, 1.0, 1), (1e9, 0.125, 4)], None)
def test_any_history_gives_finite_ordered_figures_or_a_reason(stretches, sd):
    gaps, soh, repeats = zip(*stretches, strict=True)
    cycles = np.cumsum(np.repeat(gaps, repeats))
    for prognosis in follow(np.repeat(soh, repeats), cycles=cycles, sd=sd, days=cycles).prognoses:
        values = msgspec.structs.astuple(prognosis)
        assert all(0 <= value < math.inf for value in values if isinstance(value, float))
        cycles_left = [prognosis.rul_low_cycles, prognosis.rul_cycles, prognosis.rul_high_cycles]
        days_left = [prognosis.rul_low_days, prognosis.rul_days, prognosis.rul_high_days]
        for figures in (cycles_left, days_left):
            known = [figure for figure in figures if figure is not None]
            assert known == sorted(known)
            assert len(known) == 3 or prognosis.reason
