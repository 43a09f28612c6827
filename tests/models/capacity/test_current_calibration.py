import pytest

from models.capacity.current_calibration import Count, CurrentCalibration, Sweep

RATED_AH = 100.0
CHARGE = Count(hours=8.0, net_ah=80.0, in_ah=80.0, doubt_ah2=0.0)


def after_loops(excess_ah, loops=30):
    """Days that are all alike, so that an offset and an imbalance explain them equally."""
    sensor = CurrentCalibration(RATED_AH)
    for _ in range(loops):
        sensor.close_loop(Count(24.0, excess_ah, 30.0 + excess_ah, 0.0), 0.0, 0.5)
    return sensor


def charge_sd(sensor):
    return sensor.variance_ah2(CHARGE) ** 0.5 / CHARGE.net_ah


def test_an_excess_that_a_gain_could_explain_widens_every_count():
    assert after_loops(4.2).gain_sd > 0.04
    assert after_loops(0.0).gain_sd < 0.01


@pytest.mark.parametrize("excess_ah", [0.0, 20.0, -12.0])
def test_no_imbalance_is_assumed_once_the_loops_need_none(excess_ah):
    sensor = after_loops(excess_ah)
    assert sensor.gain_sd < 0.01
    assert charge_sd(sensor) < 0.025


def test_a_charge_is_doubted_until_then():
    assert charge_sd(CurrentCalibration(RATED_AH)) > 0.06
    assert charge_sd(after_loops(4.2)) > 0.04


def test_sweeps_in_which_nothing_was_counted_teach_nothing():
    """A dead sensor reads zero while the voltage comes and goes."""
    sensor = CurrentCalibration(RATED_AH)
    for day in range(4):
        sensor.add_sweep(Sweep(hours=2.0, net_ah=0.0, in_ah=0.0, sd_ah=0.0, elapsed_s=day * 86400))
    assert charge_sd(sensor) == charge_sd(CurrentCalibration(RATED_AH))
