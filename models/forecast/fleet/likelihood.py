"""How well each particle's law explains the history's group means.

The misfit between a law and the means has a covariance that is the same for every particle. It
holds each estimate's own noise, the errors that neighbours or all share, the first capacity, a new
cell's settling, and a slow wander for all that the law leaves out. So a run of low estimates counts
as little more than one. The misfit is whitened once; a factor on the depth of the loss is then
integrated out in closed form, and the present level follows by kriging.
"""

import math
from typing import NamedTuple

import numpy as np

from models.forecast.fleet.fade_law import (
    DEPTH,
    DEPTH_SD,
    LEVEL,
    LEVEL_SD,
    LOG_POSTERIOR,
    exponents_of,
    fill_loss,
)
from models.forecast.fleet.moment import (
    GROUP_CALENDAR,
    GROUP_CYCLING,
    GROUP_DAY,
    GROUP_DAY_VARIANCE,
    GROUP_LEVEL,
    GROUP_PROGRESS,
    GROUP_WEIGHT,
    LEAST_CLOCK,
)
from models.kernels.elementary import fast_log
from models.kernels.jit import Floats, kernel
from models.kernels.linear import inverse_root
from models.kernels.ranks import add_soft_kendall


class Tolerance(NamedTuple):
    """How far a battery may stray from its law. Sizes are sds, as levels or as shares."""

    first_level: float
    """Of a new battery's capacity about its rating."""
    settling: float
    """The rise or fall of a new cell's first cycles, which passes in a twentieth of the record."""
    wander: float
    wander_share: float
    """Over the whole record: a fixed part, and a share of the loss so far."""
    forgetting: float
    """The wander is faster in the distant past, by this power of the age."""
    depth: float
    """Of the factor on the whole loss."""
    neighbour_days: float
    """Estimates this close in time share an error."""
    freedom: float
    """Of Student's t: no law fits exactly, and the best few must not take all the weight."""
    kendall_alpha: float
    """How sharply agreement in rank counts (Gao et al. 2020, eq. 14)."""


class RecordErrors(NamedTuple):
    """What the history says of its own errors; see `BatteryMoment`."""

    noise: float
    neighbour_sd: float
    common_sd: float
    step_progress: float
    step_sd: float
    seen_share: float
    """Of the battery's age, the part that was recorded."""


class MisfitModel(NamedTuple):
    clocks: Floats
    """Shape (2, groups + 1): at each group, and at the present."""
    levels: Floats
    whitening: Floats
    """Upper triangular: column k gives the k-th independent misfit."""
    gains: Floats
    """From those to the misfit at the present, which then still has `level_variance`."""
    level_variance: float
    widths: Floats
    slope_variances: Floats
    """Of the stretches between groups, for Kendall's step."""


@kernel
def misfit_model(
    groups: Floats,
    before: tuple[float, float],
    now: tuple[float, float, float],
    errors: RecordErrors,
    tolerance: Tolerance,
) -> MisfitModel:
    """`before` is the two clocks when the record began; `now` is both, and the progress."""
    count, levels = groups.shape[1], groups[GROUP_LEVEL].copy()
    clocks, places = np.empty((2, count + 1)), np.ones(count + 1)
    clocks[0, count], clocks[1, count] = now[0], now[1]
    for k in range(count):
        clocks[0, k] = before[0] + groups[GROUP_CALENDAR, k] + LEAST_CLOCK
        clocks[1, k] = before[1] + groups[GROUP_CYCLING, k] + LEAST_CLOCK
        places[k] = min((groups[GROUP_PROGRESS, k] + 1.0) / (now[2] + 1.0), 1.0)

    covariance = _misfit_covariance(groups, places, errors, tolerance)
    whitening = inverse_root(covariance[:count, :count].copy())
    gains, level_variance = np.zeros(count), covariance[count, count]
    for k in range(count):
        for j in range(k + 1):
            gains[k] += whitening[j, k] * covariance[j, count]
        level_variance -= gains[k] ** 2

    widths, variances = np.empty(max(count - 1, 0)), np.empty(max(count - 1, 0))
    for k in range(count - 1):
        widths[k] = places[k + 1] - places[k] + 1e-9
        own = errors.noise**2 * (1 / groups[GROUP_WEIGHT, k] + 1 / groups[GROUP_WEIGHT, k + 1])
        rise = own + 2 * errors.neighbour_sd**2 + (0.03 * (levels[k + 1] - levels[k])) ** 2
        variances[k] = rise / widths[k] ** 2 + tolerance.wander**2
    return MisfitModel(clocks, levels, whitening, gains, abs(level_variance), widths, variances)


@kernel
def _misfit_covariance(
    groups: Floats, places: Floats, errors: RecordErrors, tolerance: Tolerance
) -> Floats:
    """Between the groups and, last, the true present level."""
    count, levels = groups.shape[1], groups[GROUP_LEVEL]
    loss = off_rating = 0.0
    if count:
        for level in levels:
            loss = max(loss, level - levels[-1])
        loss = max(loss - 2 * errors.noise / math.sqrt(groups[GROUP_WEIGHT, -1]), 0.0)
        # A first capacity far from the rating says more about the rating than about the fade.
        off_rating = max(levels[0] - 1.0, (1.0 - levels[0]) * errors.seen_share)
        explained = errors.common_sd**2 + errors.noise**2 / groups[GROUP_WEIGHT, 0]
        off_rating = math.sqrt(max(off_rating**2 - explained, 0.0))
    pace = tolerance.wander**2 + (tolerance.wander_share * loss) ** 2

    covariance = np.empty((count + 1, count + 1))
    wandered, last_place = tolerance.first_level**2 + off_rating**2, 0.0
    settling = np.empty(count + 1)
    for k in range(count + 1):
        wandered += pace * (places[k] - last_place) / max(places[k], 0.05) ** tolerance.forgetting
        last_place, settling[k] = places[k], tolerance.settling * math.exp(-20 * places[k])
        for j in range(k, count + 1):
            covariance[k, j] = wandered
    for k in range(count + 1):
        for j in range(k + 1):
            covariance[j, k] += settling[j] * settling[k]
            if k < count:
                covariance[j, k] += _shared_error(groups, j, k, errors, tolerance.neighbour_days)
            covariance[k, j] = covariance[j, k]
    for k in range(count):
        covariance[k, k] += errors.noise**2 / groups[GROUP_WEIGHT, k]
    return covariance


@kernel
def _shared_error(
    groups: Floats, early: int, late: int, errors: RecordErrors, days: float
) -> float:
    """A Gaussian kernel in time, averaged over both groups' widths; a bias; a step's error."""
    width = days**2 + groups[GROUP_DAY_VARIANCE, early] + groups[GROUP_DAY_VARIANCE, late]
    apart = groups[GROUP_DAY, late] - groups[GROUP_DAY, early]
    shared = errors.neighbour_sd**2 * days / math.sqrt(width) * math.exp(-0.5 * apart**2 / width)
    before_step = groups[GROUP_PROGRESS, late] <= errors.step_progress
    return shared + errors.common_sd**2 + (errors.step_sd**2 if before_step else 0.0)


@kernel
def score_particles(
    cloud: Floats,
    misfits: MisfitModel,
    prior_mean: Floats,
    prior_root: Floats,
    tolerance: Tolerance,
) -> None:
    """Fill each particle's log posterior, up to a constant, its depth and its present level."""
    count, groups = cloud.shape[1], misfits.levels.size
    exponents, losses = exponents_of(cloud), np.empty((groups + 1, count))
    for k in range(groups + 1):
        fill_loss(cloud, exponents, misfits.clocks[0, k], misfits.clocks[1, k], losses[k])

    # Sums over the whitened losses: of their squares, and times the seen loss and the gains.
    white, squares = np.empty(count), np.zeros(count)
    with_seen, with_gains = np.zeros(count), np.zeros(count)
    seen_squares = seen_gain = 0.0
    for k in range(groups):
        white[:], seen, gain = 0.0, 0.0, misfits.gains[k]
        for j in range(k + 1):
            share, loss = misfits.whitening[j, k], losses[j]
            seen += share * (1.0 - misfits.levels[j])
            for i in range(count):
                white[i] += share * loss[i]
        seen_squares, seen_gain = seen_squares + seen * seen, seen_gain + gain * seen
        for i in range(count):
            squares[i] += white[i] * white[i]
            with_seen[i] += white[i] * seen
            with_gains[i] += white[i] * gain

    score, depth, depth_sd = cloud[LOG_POSTERIOR], cloud[DEPTH], cloud[DEPTH_SD]
    sharpness, prior_precision = 0.5 * (tolerance.freedom + groups), tolerance.depth**-2
    for i in range(count):
        precision, innovation = squares[i] + prior_precision, with_seen[i] - squares[i]
        misfit = abs(seen_squares - 2 * with_seen[i] + squares[i] - innovation**2 / precision)
        score[i] = -sharpness * fast_log(1 + misfit / tolerance.freedom) - 0.5 * fast_log(precision)
        depth[i], depth_sd[i] = 1 + innovation / precision, 1 / math.sqrt(precision)
    level, level_sd, present = cloud[LEVEL], cloud[LEVEL_SD], losses[groups]
    for i in range(count):
        unseen_loss = present[i] - with_gains[i]
        level[i] = 1 - seen_gain - depth[i] * unseen_loss
        level_sd[i] = math.sqrt(misfits.level_variance + (depth_sd[i] * unseen_loss) ** 2)

    add_log_prior(cloud, prior_mean, prior_root, score)
    if groups > 2 and tolerance.kendall_alpha > 0:
        _add_kendall(losses, misfits, tolerance.kendall_alpha, score)


@kernel
def add_log_prior(cloud: Floats, mean: Floats, root: Floats, score: Floats) -> None:
    """`root` is `inverse_root` of the prior's covariance."""
    white = np.empty(score.size)
    for k in range(mean.size):
        white[:] = 0.0
        for j in range(k + 1):
            share, centre, values = root[j, k], mean[j], cloud[j]
            for i in range(score.size):
                white[i] += share * (values[i] - centre)
        for i in range(score.size):
            score[i] -= 0.5 * white[i] * white[i]


@kernel
def _add_kendall(losses: Floats, misfits: MisfitModel, alpha: float, score: Floats) -> None:
    """Levels nearly always fall, and so agree in rank; it is the slopes that tell laws apart."""
    seen = np.empty(misfits.widths.size)
    for k in range(seen.size):
        scale, slopes, later = 1 / misfits.widths[k], losses[k], losses[k + 1]
        seen[k] = scale * (misfits.levels[k] - misfits.levels[k + 1])
        for i in range(score.size):
            slopes[i] = scale * (later[i] - slopes[i])
    add_soft_kendall(losses[: seen.size], seen, misfits.slope_variances, alpha, score)
