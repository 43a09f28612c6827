"""With both rates at zero the fade law is linear and Gaussian, so the exact answer is known."""

import numpy as np
import pytest
from filterpy.kalman import KalmanFilter
from scipy.stats import norm
from scipy.stats import t as student

from models.evaluation.papers import reduced_filter
from models.forecast.kccpf import kernels
from models.forecast.papers.bootstrap_filter import BootstrapFilter
from models.forecast.papers.fade_start import FadeStart, fade_curves
from models.forecast.papers.history import CapacitySeries
from models.forecast.papers.spf import ResidualProcess, run_filter, spf_crossing
from models.kernels.rng import new_rng

WALK, NOISE, RHO = 0.004, 0.006, 0.9
CYCLES = np.arange(1.0, 31.0)
LEVEL = np.array([1.0, 0.0, 0.0, 0.0])
FADING = np.array([1.0, -0.002, -0.01, 0.02])


def weighted_moments(values, weights):
    mean = weights @ values
    return mean, np.sqrt(weights @ (values - mean) ** 2)


def wandering(law):
    rng = np.random.default_rng(0)
    drift = np.cumsum(rng.normal(0, WALK, len(CYCLES)))
    return CapacitySeries(
        CYCLES, fade_curves(law, CYCLES) + drift + rng.normal(0, NOISE, len(CYCLES))
    )


def moves(law, rho):
    curve = fade_curves(law, CYCLES)
    return curve[1:] - rho * curve[:-1]


def kalman(series, law, rho):
    """Means, last standard deviation and log-likelihood, started on the first measurement."""
    exact = KalmanFilter(1, 1, dim_u=1)
    exact.x[0], exact.F[0], exact.H[0], exact.B = series.soh[0], rho, 1.0, np.eye(1)
    exact.P[0], exact.Q[0], exact.R[0] = NOISE**2, WALK**2, NOISE**2
    means, log_likelihood = [], 0.0
    for change, value in zip(moves(law, rho), series.soh[1:], strict=True):
        exact.predict(u=change)
        exact.update(value)
        means.append(exact.x.item())
        log_likelihood += exact.log_likelihood
    return means, np.sqrt(exact.P.item()), log_likelihood


def test_bootstrap_filter_gives_the_kalman_posterior():
    series = wandering(LEVEL)
    means, sd, _ = kalman(series, LEVEL, 1.0)
    start = FadeStart(series.soh[0] * LEVEL, NOISE * LEVEL, WALK * LEVEL, NOISE)
    tracker = BootstrapFilter(start, CYCLES[0], np.random.default_rng(0), particles=20_000)
    assert tracker.track(CapacitySeries(CYCLES[1:], series.soh[1:])) == pytest.approx(
        means, abs=sd / 10
    )
    assert tracker.laws[0].std() == pytest.approx(sd, rel=0.05)


def test_reduced_filter_gives_the_kalman_posterior():
    series = wandering(FADING)
    means, sd, _ = kalman(series, FADING, np.exp(FADING[1]))
    cloud = reduced_filter.track(series, FADING, WALK, NOISE, 0.0, 20_000, np.random.default_rng(0))
    assert cloud.mean() == pytest.approx(means[-1], abs=sd / 10)
    assert cloud.std() == pytest.approx(sd, rel=0.05)


def test_pf_gives_the_exact_posterior_of_a_level():
    """Its measurement noise is Student's, so the exact answer is worked out on a fine grid."""
    count, rng = 20_000, np.random.default_rng(0)
    cloud = np.zeros((kernels.CLOUD_ROWS, count))
    cloud[kernels.STEADY] = rng.normal(1.0, NOISE, count)
    log_weights, weights, work = np.zeros(count), np.zeros(count), np.zeros((3, count))
    observed, parents = np.zeros(kernels.WINDOW), np.zeros(count, np.uint32)
    arrays = (cloud, log_weights, weights, observed, work, parents, new_rng(0))

    grid = np.linspace(0.95, 1.05, 1001)
    density = norm.pdf(grid, 1.0, NOISE)
    for value in rng.normal(1.004, NOISE, 20):
        kernels.update(
            *arrays,
            slot=0,
            cycles=0.0,
            process_sds=(0.0, 0.0, 0.0),
            measured=value,
            sd=NOISE,
            gain=0.0,
            alpha=0.0,
        )
        density *= student.pdf(value, 4, grid, NOISE)
    mean, sd = weighted_moments(grid, density / density.sum())
    found = weighted_moments(cloud[kernels.STEADY], weights)
    assert found == pytest.approx((mean, sd), abs=sd / 20)


def test_smooth_filter_gives_the_kalman_posterior_and_likelihood():
    series = wandering(FADING)
    run = run_filter(series, FADING, ResidualProcess(RHO, WALK, NOISE), new_rng(0), count=20_000)
    # The one run serves laws that it never tried as well as its own.
    for rate in (-0.002, -0.0016, -0.0024):
        law = np.array([1.0, rate, -0.01, 0.02])
        means, sd, exact = kalman(series, law, RHO)
        log_likelihood, weights = run.reweigh(law)
        mean = weights @ run.paths[:, -1]
        assert log_likelihood == pytest.approx(exact, abs=0.15)
        assert mean == pytest.approx(means[-1], abs=sd / 10)
        assert np.sqrt(weights @ (run.paths[:, -1] - mean) ** 2) == pytest.approx(sd, rel=0.05)


def test_smooth_likelihood_equals_the_papers_recursion():
    series, other = wandering(FADING), FADING * [1.01, 1.3, 0.8, 1.1]
    run = run_filter(series, FADING, ResidualProcess(RHO, WALK, NOISE), new_rng(0))
    old, new = moves(FADING, RHO), moves(other, RHO)
    weights = densities = np.ones(run.weights.size)
    total = 0.0
    for t in range(1, len(CYCLES)):
        parents = run.parents[t]
        moved = run.particles[t] - RHO * run.particles[t - 1, parents]
        inherited = (weights / weights.sum() / (densities / densities.sum()))[parents]
        densities = norm.pdf(series.soh[t], run.particles[t], NOISE)
        ratio = norm.pdf(moved, new[t - 1], WALK) / norm.pdf(moved, old[t - 1], WALK)
        weights = inherited * ratio * densities
        total += np.log(weights.mean())
    assert run.reweigh(other)[0] == pytest.approx(total, abs=1e-5)


def test_smooth_filter_climbs_from_a_wrong_law_to_the_true_life():
    cycles = np.arange(1.0, 61.0)
    soh = np.exp(-0.002 * cycles) + np.random.default_rng(0).normal(0, 0.001, 60)
    wrong, prior_sd = np.array([1.0, -0.001, 0.0, 0.0]), np.array([0.01, 0.002, 1e-6, 1e-6])
    start = FadeStart(wrong, prior_sd, prior_sd / 10, 0.001)
    crossing = spf_crossing(CapacitySeries(cycles, soh), start, 0.8, np.random.default_rng(0))
    life = np.log(0.8) / -0.002
    assert crossing.end == pytest.approx(life, rel=0.05)
    assert crossing.earliest < life < crossing.latest
