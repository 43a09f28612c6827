"""Guards the figures of `alarms` and `kccpf` in tests.tools.accuracy."""

import numpy as np
import pytest

from edge.fleet.data_folder import read_data_folder
from tests.tools.accuracy.alarms import fades_steadily, knee_cycle, watch
from tests.tools.accuracy.kccpf import forecasts


@pytest.fixture(scope="module")
def cells(shared):
    return {cell.curve.name: cell for cell in read_data_folder(shared)}


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("name", ["B0005", "B0006", "B0007", "B0018"])
def test_every_clear_rise_of_a_nasa_cell_is_under_an_alarm(cells, name, seed):
    watched = watch(cells[name].curve, seed)
    figures = watched.regeneration_figures()
    assert figures["under alarm"] == figures["clear rises"] >= 7
    assert figures["on a true rise"] >= 0.9 * figures["starts"]
    assert watched.regenerating.mean() <= 0.5
    assert not watched.starts["capacity_step"]


@pytest.mark.parametrize("name", ["CS2_35", "CS2_36", "CS2_37"])
def test_a_short_charge_of_a_calce_cell_raises_nothing(cells, name):
    watched = watch(cells[name].curve)
    figures = watched.regeneration_figures()
    assert figures["dip returns"] > 20
    assert figures["starts on those"] == 0
    assert not watched.starts["capacity_step"]


def test_knees_are_announced_ahead_and_steady_fade_is_not(cells):
    mit = [cell for cell in cells.values() if cell.curve.fleet == "mit"][::6]
    shares = [(knee_cycle(watch(cell.curve), cell.life) or cell.life) / cell.life for cell in mit]
    assert np.median(shares) < 0.85
    steady = [cell for cell in cells.values() if fades_steadily(cell.curve, cell.life)][::3]
    assert len(steady) > 10
    assert not any(knee_cycle(watch(cell.curve), cell.life) for cell in steady)


def test_kccpf_on_b0006_keeps_its_errors(cells):
    curves = {name: cell.curve for name, cell in cells.items()}
    for (truth, figures), limit in zip(forecasts(curves, "kccpf", 7), (11, 22), strict=True):
        assert np.median(abs(figures[:, 0] - truth)) <= limit
