from models.observation import ForecastInput, Observation
from models.rating import RatingChange, rescaled


def test_an_estimate_from_before_a_change_is_scaled_with_both_its_errors():
    step = ForecastInput(50.0, 1.0, Observation(1.0, 90.0, 2.0, shared_sd_ah=8.0))
    seen = rescaled(step, [RatingChange(60.0, 100.0, 150.0)]).observation
    assert (seen.capacity_ah, seen.sd_ah, seen.shared_sd_ah) == (135, 3, 12)
    assert rescaled(step, [RatingChange(40.0, 100.0, 150.0)]) == step
