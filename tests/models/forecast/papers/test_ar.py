import numpy as np
import pytest
from statsmodels.tsa.ar_model import AutoReg

from models.forecast.papers.ar import AR, choose_order, fit_ar, predict_ar


def simulate(coefficients, count=150, seed=0):
    rng = np.random.default_rng(seed)
    values = [1.0] * len(coefficients)
    for _ in range(count):
        values.append(np.dot(coefficients, values[: -len(coefficients) - 1 : -1]))
        values[-1] += rng.normal(0, 0.003)
    return np.array(values)


def test_fit_matches_statsmodels():
    values = simulate([0.5, 0.2, 0.298])
    fit, reference = fit_ar(values, 3), AutoReg(values, 3, trend="n").fit()
    assert fit.coefficients == pytest.approx(reference.params)
    assert fit.variance == pytest.approx(reference.sigma2)
    assert fit.fitted == pytest.approx(reference.fittedvalues)
    covariance = fit.coefficient_root @ fit.coefficient_root.T
    assert covariance == pytest.approx(reference.cov_params(), rel=1e-5)


def test_forecast_and_its_noise_match_statsmodels():
    values = simulate([0.5, 0.2, 0.298])
    fit = fit_ar(values, 3)
    mean, sd = predict_ar(values, fit.coefficients, fit.variance, np.zeros((3, 3)), 40, 0.0)
    reference = AutoReg(values, 3, trend="n").fit().get_prediction(len(values), len(values) + 39)
    assert mean[1:] == pytest.approx(reference.predicted_mean)
    assert sd[1:] == pytest.approx(reference.se_mean)


def test_coefficient_error_matches_that_of_drawn_coefficients():
    values = simulate([0.5, 0.2, 0.298])
    fit = fit_ar(values, 3)
    _, sd = predict_ar(values, fit.coefficients, 0.0, fit.coefficient_root, 30, 0.0)
    draws = np.random.default_rng(0).standard_normal((2000, 3)) @ fit.coefficient_root.T
    ends = [
        predict_ar(values, fit.coefficients + draw, 0.0, np.zeros((3, 3)), 30, 0.0)[0][-1]
        for draw in draws
    ]
    assert sd[-1] == pytest.approx(np.std(ends), rel=0.1)


@pytest.mark.parametrize("coefficients", [[0.998], [0.4, 0.598], [0.3, 0.1, 0.1, 0.498]])
def test_order_has_statsmodels_least_final_prediction_error(coefficients):
    values = simulate(coefficients)
    errors = [
        AutoReg(values, order, trend="n", hold_back=AR.max_order).fit().fpe
        for order in range(1, AR.max_order + 1)
    ]
    assert choose_order(values) == np.argmin(errors) + 1 >= len(coefficients)
