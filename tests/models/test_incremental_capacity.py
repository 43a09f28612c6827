import math
import random

import pytest

from firmware_bridge.sample import Sample
from models.battery import describe_battery
from models.incremental_capacity import CurveRecorder


def curves_of(cycles, ripple=0.0):
    """A 2 Ah pair of cells whose charge is logistic in voltage, about 3.7 V, and fades."""
    recorder = CurveRecorder(describe_battery(2, chemistry="nmc", cells=2))
    noise, time_s = random.Random(0), 0
    for cycle in range(cycles):
        rows = 360 - cycle
        for row in range(rows):
            time_s += 10
            share = (row + 0.5) / rows
            cell_v = 3.7 - 0.08 * math.log(share / (1 - share))
            recorder.feed([Sample(time_s, 2 * cell_v, -2 * noise.gauss(1, ripple))])
        recorder.feed([Sample(time_s + 10, 8.3, 1.0)])
        time_s += 10
    return recorder.finish()


def test_the_peak_has_the_true_place_and_height():
    (curve,) = curves_of(1)
    volts, height = max(curve.points, key=lambda point: point[1])
    assert volts == pytest.approx(3.7, abs=0.011)
    assert height == pytest.approx(2 / (4 * 0.08), rel=0.01)


def test_a_few_curves_span_the_life():
    curves = curves_of(50)
    assert 4 <= len(curves) <= 6
    assert curves[0].cycle < 0.01
    areas = [0.02 * sum(height for _, height in curve.points) for curve in curves]
    assert (areas[0], areas[-1]) == pytest.approx((2.0, 2 * 311 / 360), rel=0.01)


def test_an_unsteady_load_gives_none():
    assert not curves_of(3, ripple=0.1)
