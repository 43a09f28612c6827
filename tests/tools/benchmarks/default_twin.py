"""The default method's kernels in vectorised NumPy: the same algorithm, draws and answers.

It takes its noise, its history and its networks from the compiled code, so the comparison leans
its way.
"""

from contextlib import contextmanager
from unittest.mock import patch

import numpy as np

from models.battery import describe_battery
from models.conditions import OperatingConditions
from models.forecast.fleet import fade_law as law
from models.forecast.fleet import likelihood, particle_filter, projection
from models.forecast.fleet import moment as rows
from models.forecast.fleet.forecaster import FleetKccpf
from models.kernels.jit import kernel
from models.kernels.rng import fill_jitter, uniform
from models.observation import ForecastInput, Observation

BATTERY = describe_battery(100.0, chemistry="lfp")
_OF_TIME, _OF_USE = np.array([[1.0, 0.0, law.WEAR_A_DAY], [0.0, 1.0, 1.0]])[:, :, None]


@kernel
def _uniforms(rng, count):
    draws = np.empty(count)
    for i in range(count):
        draws[i] = uniform(rng)
    return draws


def _normals(rng, shape):
    draws = np.empty(shape)
    for row in draws:
        fill_jitter(rng, row)
    return draws


def misfit_model(groups, before, now, errors, tolerance):
    levels, weights, progress = groups[[rows.GROUP_LEVEL, rows.GROUP_WEIGHT, rows.GROUP_PROGRESS]]
    days, day_variances = groups[[rows.GROUP_DAY, rows.GROUP_DAY_VARIANCE]]
    own = groups[[rows.GROUP_CALENDAR, rows.GROUP_CYCLING]] + rows.LEAST_CLOCK
    clocks = np.column_stack((own + np.array(before)[:, None], now[:2]))
    places = np.append(np.minimum((progress + 1) / (now[2] + 1), 1), 1)
    noises = errors.noise**2 / weights

    loss = max(levels.max() - levels[-1] - 2 * np.sqrt(noises[-1]), 0)
    off_rating = max(levels[0] - 1, (1 - levels[0]) * errors.seen_share)
    first = tolerance.first_level**2 + max(off_rating**2 - errors.common_sd**2 - noises[0], 0)
    pace = tolerance.wander**2 + (tolerance.wander_share * loss) ** 2
    steps = np.diff(places, prepend=0) / np.maximum(places, 0.05) ** tolerance.forgetting
    wandered, settling = first + pace * steps.cumsum(), tolerance.settling * np.exp(-20 * places)
    covariance = np.minimum.outer(wandered, wandered) + np.outer(settling, settling)
    widths = tolerance.neighbour_days**2 + day_variances + day_variances[:, None]
    shared = np.exp(-0.5 * (days - days[:, None]) ** 2 / widths) / np.sqrt(widths)
    stepped = errors.step_sd * (progress <= errors.step_progress)
    covariance[:-1, :-1] += errors.neighbour_sd**2 * tolerance.neighbour_days * shared
    covariance[:-1, :-1] += errors.common_sd**2 + np.outer(stepped, stepped) + np.diag(noises)

    whitening = np.linalg.inv(np.linalg.cholesky(covariance[:-1, :-1])).T
    gains, spans = covariance[-1, :-1] @ whitening, np.diff(places[:-1]) + 1e-9
    rises = noises[1:] + noises[:-1] + 2 * errors.neighbour_sd**2 + (0.03 * np.diff(levels)) ** 2
    variances, left = (
        rises / spans**2 + tolerance.wander**2,
        abs(covariance[-1, -1] - gains @ gains),
    )
    return likelihood.MisfitModel(clocks, levels, whitening, gains, left, spans, variances)


def _exponents(cloud):
    return np.exp(cloud[law.CALENDAR_EXPONENT : law.PARAMETERS]) + np.array([[0], [0], [1]])


def _log_prior(cloud, mean, root):
    return -0.5 * np.square(root.T @ (cloud[: law.PARAMETERS] - mean[:, None])).sum(axis=0)


def _score(cloud, misfits, mean, root, tolerance):
    clocks = _OF_TIME * misfits.clocks[0] + _OF_USE * misfits.clocks[1]
    powers = np.log(clocks)[:, :, None] - cloud[:3, None]
    powers *= _exponents(cloud)[:, None]
    losses = law.LIFE_LOSS * np.exp(powers.clip(-30, 30, out=powers), out=powers).sum(axis=0)
    white, seen = misfits.whitening.T @ losses[:-1], (1 - misfits.levels) @ misfits.whitening
    squares, with_seen = np.einsum("ki,ki->i", white, white), seen @ white
    precision, innovation = squares + tolerance.depth**-2, with_seen - squares
    misfit = np.abs(seen @ seen - 2 * with_seen + squares - innovation**2 / precision)
    score = -0.5 * (tolerance.freedom + seen.size) * np.log1p(misfit / tolerance.freedom)
    score += _log_prior(cloud, mean, root) - 0.5 * np.log(precision)
    if seen.size > 2:
        one, other = np.tril_indices(seen.size - 1, -1)
        slopes = np.diff(losses[:-1], axis=0) / misfits.widths[:, None]
        observed = -np.diff(misfits.levels) / misfits.widths
        scales = (misfits.slope_variances[one] + misfits.slope_variances[other]) ** -0.5
        signs = (scales * (observed[one] - observed[other])).clip(-1, 1)
        apart = slopes[one] - slopes[other]
        apart *= scales[:, None]
        score += tolerance.kendall_alpha / one.size * (signs @ apart.clip(-1, 1, out=apart))
    depth, unseen = 1 + innovation / precision, losses[-1] - misfits.gains @ white
    level_sd = np.sqrt(misfits.level_variance + unseen**2 / precision)
    level = 1 - misfits.gains @ seen - depth * unseen
    cloud[law.PARAMETERS :] = score, depth, precision**-0.5, level, level_sd


def _weights(log_weights):
    weights = np.exp(log_weights - log_weights.max())
    return weights / weights.sum()


def advance(cloud, misfits, prior, tolerance, rng, moves, first):
    count, laws, lower = cloud.shape[1], cloud[: law.PARAMETERS], np.linalg.cholesky(prior[1])
    root, score = np.linalg.inv(lower).T, cloud[law.LOG_POSTERIOR]
    if first:
        laws[:] = prior.mean[:, None] + lower @ _normals(rng, laws.shape)
        score[:] = _log_prior(cloud, prior.mean, root)
    before = score.copy()
    _score(cloud, misfits, prior.mean, root, tolerance)
    weights = _weights(score - before)
    parents = np.searchsorted(weights.cumsum(), (np.arange(count) + uniform(rng)) / count)
    cloud[:] = cloud[:, np.minimum(parents, count - 1)]
    needed = min(1 + int(moves[0] * np.log(count * (weights @ weights))), moves[1])
    trial, jitters = np.empty_like(cloud), particle_filter.JITTER * np.sqrt(prior[1].diagonal())
    for _ in range(moves[1] if first else needed):
        strides = particle_filter.STRIDE * _normals(rng, (1, count))
        one, other = (np.roll(laws, -1 - int(uniform(rng) * (count - 1)), axis=1) for _ in range(2))
        trial[: law.PARAMETERS] = laws + strides * (one - other)
        trial[: law.PARAMETERS] += jitters[:, None] * _normals(rng, laws.shape)
        _score(trial, misfits, prior.mean, root, tolerance)
        chances = np.exp(np.minimum(trial[law.LOG_POSTERIOR] - score, 1.0))
        np.copyto(cloud, trial, where=_uniforms(rng, count) < chances)


def _quantiles(values, weights):
    order = values.argsort()
    return tuple(values[order[weights[order].cumsum().searchsorted((0.025, 0.5, 0.975))]].tolist())


def look_ahead(cloud, draws, future, level):
    habits = (2 * (draws[projection.HABIT_DRAW] - future.habit_draw)).clip(0, 1)
    year, recent = (np.array([r.calendar, r.cycling, r.cycles])[:, None] for r in future[1:3])
    sds = np.array([[future.climate_sd], [future.use_sd], [future.use_sd]])
    normals = draws[[projection.CLIMATE_DRAW, projection.USE_DRAW, projection.USE_DRAW]]
    paces = (year + habits * (recent - year)) * np.exp(sds * normals)
    paces[:2] *= np.exp(np.hypot(future.pace_sd, cloud[law.DEPTH_SD]) * draws[projection.PACE_DRAW])
    margins = cloud[law.LEVEL] + cloud[law.LEVEL_SD] * draws[projection.LEVEL_DRAW] - level
    margins = np.maximum(margins, 1e-4) / np.maximum(cloud[law.DEPTH], projection.SHALLOWEST)
    exponents, by_time = _exponents(cloud), _OF_TIME * paces[0]
    now, speeds = (
        _OF_TIME * future.clocks[0] + _OF_USE * future.clocks[1],
        by_time + _OF_USE * paces[1],
    )

    def ahead(days):
        clocks = now + speeds * days
        parts = law.LIFE_LOSS * np.exp((exponents * (np.log(clocks) - cloud[:3])).clip(-30, 30))
        return parts.sum(axis=0), parts * exponents / clocks

    lost, growths = ahead(0.0)
    days = (margins / (growths * speeds).sum(axis=0)).clip(1e-3, 20_000)
    for _ in range(law.NEWTON_STEPS):
        loss, growths = ahead(days)
        further = np.maximum(loss - lost, 1e-12)
        step = np.log(margins / further) * further / (days * (growths * speeds).sum(axis=0))
        days *= np.exp(step.clip(-2.5, 2.5))
    _, growths = ahead(days / 2)
    shares = (growths * by_time).sum(axis=0) / (growths * speeds).sum(axis=0)
    weights = _weights(future.caution * np.log(1 / (future.age_days + days) + future.caution_floor))
    in_days, in_cycles = _quantiles(days, weights), _quantiles(days * paces[2], weights)
    return in_days, in_cycles, float(weights @ shares), days, weights


@contextmanager
def in_numpy():
    with (
        patch.multiple(particle_filter, misfit_model=misfit_model, advance=advance),
        patch.object(projection, "look_ahead", look_ahead),
    ):
        yield


def monthly_steps(months):
    """A home battery. The filter steps at every one of these rows."""
    days = 30.4 * np.arange(1, months + 1)
    levels = 1 - 0.2 * (days / 4400) ** 0.6 + np.random.default_rng(0).normal(0, 0.01, months)
    return [
        ForecastInput(
            86_400 * day,
            0.6 * day,
            Observation(0.6 * day, 100 * level, 1.0, 86_400 * day),
            OperatingConditions(22 + 6 * np.sin(day / 58).item()),
            day,
        )
        for day, level in zip(days.tolist(), levels.tolist(), strict=True)
    ]


def days_left(model, steps, kind=FleetKccpf):
    method, said = kind(BATTERY, model, 0), []
    for step in steps:
        method.note_use(step)
        method.update(step.observation, 0.0)
        said.append(method.forecast().days)
    return said


def largest_difference(model, steps):
    """As a share of the days left."""
    with in_numpy():
        twin = days_left(model, steps)
    return np.abs(np.divide(days_left(model, steps), twin) - 1).max()
