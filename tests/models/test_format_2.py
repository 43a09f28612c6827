"""A model of format 2 must keep giving its forecasts in every later release.

It was trained without a prior on three `knee_cell`s that live 200, 250 and 300 cycles.
"""

from pathlib import Path

import pytest

from models.bundle import load_model
from models.forecast.fleet.model import PART, FleetModel
from tests.models.forecast.fleet.made_up import knee_cell, prognosis


def test_it_opens_whole_and_gives_the_forecast_that_it_first_gave():
    model = load_model(str(Path(__file__).with_name("format_2")))
    assert len(model.data(PART, FleetModel).fleet_cells) == 3
    assert prognosis(knee_cell(250, 9), model, 100).rul_cycles == pytest.approx(228, rel=0.1)
