import math

import numpy as np
import pytest
from scipy import stats

from models.kernels.double_exponential import cycles_to_threshold, double_exponential
from models.kernels.elementary import fast_exp, fast_log
from models.kernels.particles import (
    inherit,
    median_and_interval,
    normalise,
    systematic_resample,
)
from models.kernels.ranks import add_kendall, add_soft_kendall, mann_whitney
from models.kernels.rng import fill_jitter, new_rng, uniform


@pytest.fixture
def random():
    return np.random.default_rng(0)


def test_the_generator_depends_on_seed_and_stream_and_resumes_from_a_copy():
    rng = new_rng(0)
    uniform(rng)
    copy = rng.copy()
    assert [uniform(rng) for _ in range(5)] == [uniform(copy) for _ in range(5)]
    starts = [new_rng(0), new_rng(1), new_rng(-1), new_rng(2**70), new_rng(0, "other")]
    assert len({uniform(start) for start in starts}) == len(starts)


def test_uniform_draws_follow_their_law():
    rng = new_rng(0)
    assert stats.kstest([uniform(rng) for _ in range(5000)], "uniform").pvalue > 0.001


def test_jitter_is_standardised_and_uncorrelated_within_and_between_calls():
    rng, draws = new_rng(0), np.empty((400, 1000))
    for row in draws:
        fill_jitter(rng, row)
    bound = 4 / math.sqrt(draws.size)
    assert abs(draws.mean()) < bound
    assert abs(draws.var() - 1) < 2 * bound
    assert abs((draws[1:] * draws[:-1]).mean()) < bound
    assert abs((draws[:, 1:] * draws[:, :-1]).mean()) < bound
    assert stats.kstest(draws.ravel(), "norm").statistic < 0.015


def test_fast_exp_and_log_agree_with_the_library(random):
    for x in random.uniform(-690, 690, 2000):
        assert fast_exp(x) == pytest.approx(math.exp(x), rel=1e-9, abs=0)
        assert fast_log(math.exp(x)) == pytest.approx(x, abs=1e-9)
    assert 0 < fast_exp(-math.inf) < fast_exp(math.inf) < math.inf


def test_normalise_survives_weights_that_would_underflow_or_are_nan():
    weights = np.empty(4)
    size = normalise(np.array([-5000.0, -5000.0 + math.log(3), math.nan, -math.inf]), weights)
    assert weights == pytest.approx([0.25, 0.75, 0, 0])
    assert size == pytest.approx(1.6)
    assert normalise(np.full(4, math.nan), weights) == pytest.approx(4)


def test_the_resampler_gives_each_particle_its_share_of_children(random):
    weights = random.dirichlet(np.full(40, 0.4))
    weights[[0, 17, 39]] = 0
    weights /= weights.sum()
    rng, parents, rounds = new_rng(0), np.empty(40, np.uint32), 20_000
    children = np.empty((rounds, 40))
    for row in children:
        systematic_resample(weights, uniform(rng), parents)
        row[:] = np.bincount(parents, minlength=40)
    due = 40 * weights
    assert ((children == np.floor(due)) | (children == np.ceil(due))).all()
    # Whether a particle gets its last, fractional child is a coin whose bias is that fraction.
    for extra, chance in zip((children - np.floor(due)).sum(axis=0), due % 1, strict=True):
        assert stats.binomtest(int(extra), rounds, chance).pvalue > 0.001 / 40


def test_children_inherit_every_quantity():
    cloud = np.array([[1.0, 2.0, 3.0], [4.0, 5.0, 6.0]])
    inherit(cloud, np.array([0, 0, 1], np.uint32), np.empty(3))
    assert cloud.tolist() == [[1, 1, 2], [4, 4, 5]]


@pytest.mark.parametrize("size", [1, 2, 7, 1000])
@pytest.mark.parametrize("endless", [0.0, 0.3, 1.0])
def test_quantiles_agree_with_sorting(random, size, endless):
    values = np.round(random.lognormal(3, 2, size), 1) - 5
    values[random.random(size) < endless] = math.inf
    weights = random.dirichlet(np.ones(size))
    order = np.argsort(values)
    expected = values[order][np.searchsorted(weights[order].cumsum(), [0.025, 0.5, 0.975])]
    assert median_and_interval(values, weights) == tuple(expected)


def test_the_root_is_the_first_crossing_that_stepping_finds(random):
    ahead = np.arange(0, 3000, 0.25)
    kinds = set()
    for _ in range(600):
        a, c = random.uniform(0.7, 1.3), random.normal(0, 0.15)
        b, d = random.normal(-3e-4, 5e-4), random.normal(0, 0.01)
        below = a * np.exp(b * (20 + ahead)) + c * np.exp(d * (20 + ahead)) <= 0.8
        stepped = ahead[below.argmax()] if below.any() else math.inf
        found = cycles_to_threshold(a, b, c, d, 20.0, 0.8, ahead[-1])
        assert found == pytest.approx(stepped, abs=0.25)
        if 0 < found < math.inf:
            assert double_exponential(a, b, c, d, 20 + found) == pytest.approx(0.8, abs=1e-6)
        kinds.add(found if found in (0, math.inf) else "crossing")
    assert len(kinds) == 3
    assert cycles_to_threshold(math.nan, 0.0, 0.0, 0.0, 0.0, 0.8, 100.0) == math.inf


def test_kendall_agrees_with_scipy(random):
    outputs, observed, tau = random.normal(size=(10, 50)), random.normal(size=10), np.zeros(50)
    add_kendall(outputs, observed, 1.0, tau)
    assert tau == pytest.approx([stats.kendalltau(own, observed).statistic for own in outputs.T])


def test_soft_kendall_is_kendall_for_exact_measurements(random):
    outputs, observed, tau = random.normal(size=(10, 50)), random.normal(size=10), np.zeros(50)
    add_soft_kendall(outputs, observed, np.full(10, 1e-24), 1.0, tau)
    assert tau == pytest.approx([stats.kendalltau(own, observed).statistic for own in outputs.T])


def test_soft_kendall_counts_a_close_pair_in_proportion():
    """The pair's sd is 1. The particles' outputs differ by a last bit, half an sd, and two."""
    outputs, tau = np.array([[1.0, 1.0, 1.0, 1.0], [1 + 1e-15, 1 - 1e-15, 1.5, -1.0]]), np.zeros(4)
    add_soft_kendall(outputs, np.array([0.0, 3.0]), np.full(2, 0.5), 1.0, tau)
    assert tau == pytest.approx([0.0, 0.0, 0.5, -1.0])


def test_kendall_counts_tied_pairs_for_nothing():
    tau = np.zeros(1)
    add_kendall(np.array([[1.0], [1.0], [2.0], [3.0]]), np.array([1.0, 2.0, 3.0, 3.0]), 1.0, tau)
    assert tau[0] == pytest.approx(4 / 6)


@pytest.mark.parametrize("shift", [-0.5, 0.0, 0.3])
@pytest.mark.parametrize("digits", [1, 9])
def test_mann_whitney_agrees_with_scipy(random, shift, digits):
    before = np.sort(random.normal(size=80).round(digits))
    after = np.sort(random.normal(shift, size=60).round(digits))
    expected = stats.mannwhitneyu(after, before, alternative="greater", method="asymptotic")
    assert mann_whitney(before, after) == pytest.approx((expected.statistic, expected.pvalue))
