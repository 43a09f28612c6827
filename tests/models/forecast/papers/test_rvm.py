import numpy as np
import pytest
from sklearn.linear_model import ARDRegression

from models.forecast.papers.rvm import fit_rvm, spline_design

INPUTS = np.linspace(-10, 10, 100)
BETWEEN = np.linspace(-10, 10, 777)
NOISE = 0.05


def sinc(x):
    return np.sinc(x / np.pi)


def gaussian(x):
    return np.column_stack([np.ones(len(x)), np.exp(-(((x[:, None] - INPUTS) / 3) ** 2))])


def spline(x):
    return spline_design((x + 10) / 2, (INPUTS + 10) / 2)


def noisy_sinc():
    return sinc(INPUTS) + np.random.default_rng(0).normal(0, NOISE, len(INPUTS))


@pytest.mark.parametrize("design", [gaussian, spline])
def test_few_vectors_fit_sinc_and_find_its_noise(design):
    fit = fit_rvm(design(INPUTS), noisy_sinc())
    mean, sd = fit.predict(design(BETWEEN))
    assert len(fit.relevant) <= 12
    assert np.sqrt(np.mean((mean - sinc(BETWEEN)) ** 2)) < NOISE / 2
    assert np.sqrt(fit.variance) == pytest.approx(NOISE, rel=0.2)
    fresh = sinc(BETWEEN) + np.random.default_rng(1).normal(0, NOISE, len(BETWEEN))
    assert 0.9 < np.mean(np.abs(fresh - mean) < 1.96 * sd) < 0.99


def test_agrees_with_scikit_learns_sparse_bayesian_regression():
    rng = np.random.default_rng(0)
    design = rng.standard_normal((80, 12))
    targets = design[:, 2] - 0.5 * design[:, 7] + rng.normal(0, 0.1, 80)
    reference = ARDRegression(
        fit_intercept=False, lambda_1=0, lambda_2=0, threshold_lambda=1e9, tol=1e-8
    )
    expected = reference.fit(design, targets).predict(design, return_std=True)
    mean, sd = fit_rvm(design, targets).predict(design)
    assert mean == pytest.approx(expected[0], abs=0.001)
    assert sd == pytest.approx(expected[1], rel=0.02)
