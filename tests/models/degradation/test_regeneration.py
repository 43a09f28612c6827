import numpy as np
import pytest

from tests.models.forecast.made_up import follow, steady_fade, with_rest


@pytest.mark.parametrize("method", ["kccpf", "ar"])
def test_the_alarm_lasts_from_the_rise_until_capacity_is_back(method):
    soh = with_rest(steady_fade(120, noise=0), 60)
    run = follow(soh, method=method)
    back = 60 + np.argmax(soh[60:] <= soh[59])
    assert [(row, found.active) for row, found in run.findings] == [(60, True), (back, False)]
    assert run.findings[0][1].value == pytest.approx(2 * (soh[60] - soh[59]))
    on = [row for row, prognosis in enumerate(run.prognoses) if prognosis.regenerating]
    assert on == list(range(60, back))


@pytest.mark.parametrize("life", [150, 400, 6000])
def test_the_gain_does_not_bend_the_forecast(life):
    soh = steady_fade(life // 2, life)
    row = len(soh) - 30
    calm, rested = follow(soh), follow(with_rest(soh, row, gain=0.05))
    assert rested.rows("regeneration") == [row]
    for one, other in zip(calm.prognoses[row:], rested.prognoses[row:], strict=True):
        assert other.rul_cycles == pytest.approx(one.rul_cycles, abs=0.06 * life)


@pytest.mark.parametrize("depth", [0.01, 0.03, 0.1])
@pytest.mark.parametrize("rows", [1, 2])
def test_the_return_from_a_dip_is_none(depth, rows):
    soh = steady_fade(100)
    soh[50 : 50 + rows] -= depth
    assert follow(soh).findings == []


def test_the_return_from_a_dip_within_a_regeneration_starts_no_other():
    soh = with_rest(steady_fade(100), 50, gain=0.04, rows_to_pass=10)
    soh[53] -= 0.1
    assert follow(soh).rows("regeneration") == [50]


def test_the_return_from_discharges_that_gave_no_estimate_is_none():
    soh = list(with_rest(steady_fade(100), 50))
    soh[49] = None
    assert follow(soh).findings == []


def test_the_flicker_of_rounded_capacities_is_none():
    assert follow(steady_fade(600, 1000, noise=0.002).round(2)).findings == []


def test_a_drop_is_none():
    soh = steady_fade(100)
    soh[50:] -= 0.03
    assert follow(soh).findings == []


def test_a_new_cells_first_rise_is_none():
    assert follow(steady_fade(100) - 0.08 * np.exp(-np.arange(100) / 6)).findings == []


@pytest.mark.parametrize("noise", [0.001, 0.002, 0.003, 0.01])
def test_noise_starts_at_most_one_alarm_in_a_thousand_rows(noise):
    runs = [follow(steady_fade(500, 1000, noise, seed)) for seed in range(6)]
    assert sum(found.active for run in runs for _, found in run.findings) <= 3


def test_a_gain_that_follows_a_dip_is_neither_an_alarm_nor_a_step_nor_a_new_trend():
    soh = steady_fade(200)
    rested = with_rest(soh, 180, gain=0.08, rows_to_pass=10)
    rested[179] -= 0.1
    run = follow(rested)
    assert run.findings == []
    assert run.prognoses[188].rul_cycles == pytest.approx(
        follow(soh).prognoses[188].rul_cycles, rel=0.1
    )


def test_life_does_not_run_out_while_regained_capacity_is_above_the_threshold():
    soh = with_rest(steady_fade(150, life=100, noise=0), 97, gain=0.07, rows_to_pass=12)
    end = np.argmax(soh < 0.8)
    for row, prognosis in enumerate(follow(soh).prognoses[100:end], start=100):
        assert prognosis.rul_cycles > 0
        assert prognosis.rul_low_cycles <= end - row <= prognosis.rul_high_cycles + 1
