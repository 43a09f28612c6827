"""Runs a model's NARX networks in closed loop: the only capacity they see is their own output."""

import math
from functools import lru_cache

import numpy as np

from models.bundle import Model
from models.capacity.evidence import Evidence
from models.capacity.factors import Window, project
from models.capacity.layout import PART, Factor, FullNetwork, Projection, WindowNetwork
from models.capacity.trace import Vector
from models.errors import ModelError
from models.network import Network

_BIAS_SHARE = 0.9
_LARGEST_LOG = 4.0


def window_inputs(projection: Projection, features: Vector, log_feedback: Vector | float) -> Vector:
    """The components, then the last output as log(capacity / charge moved)."""
    feedback = np.asarray(log_feedback)[..., None]
    return np.concatenate([project(projection, features), feedback], axis=-1)


def full_inputs(projection: Projection, factors: Vector, feedback: Vector | float) -> Vector:
    """The components, then the last output as a share of the rated capacity, less one."""
    return window_inputs(projection, factors, np.asarray(feedback) - 1)


def read_full(
    model: Model,
    layout: FullNetwork,
    factors: dict[Factor, float],
    rated_ah: float,
    previous_ah: float | None,
) -> Evidence | None:
    values = np.array([factors[name] for name in layout.factors])
    _check(model, layout.file, layout.projection, values)
    inputs = full_inputs(layout.projection, values, (previous_ah or rated_ah) / rated_ah)
    share = float(_run(model, layout.file, inputs)[0])
    return _evidence(share * rated_ah, layout.sd / min(share, 1.0)) if share > 0.01 else None


def read_window(
    model: Model, layout: WindowNetwork, window: Window, rated_ah: float, previous_ah: float | None
) -> Evidence | None:
    """The file holds an ensemble, whose members each give log(capacity / charge) and its log sd."""
    features = window.features(rated_ah)
    _check(model, layout.file, layout.projection, features)
    # With no output yet, the first pass only makes one to feed back.
    for _ in range(1 if previous_ah else 2):
        feedback = math.log((previous_ah or rated_ah) / window.moved_ah)
        inputs = window_inputs(layout.projection, features, feedback)
        outputs = np.clip(_run(model, layout.file, inputs), -2 * _LARGEST_LOG, _LARGEST_LOG)
        logs, log_sds = outputs[0::2], outputs[1::2]
        previous_ah = window.moved_ah * math.exp(logs.mean())
    sd = math.hypot(layout.sd_scale * math.exp(log_sds.mean()), logs.std(), layout.least_sd)
    strangeness = float(np.linalg.norm(inputs[:-1])) / layout.projection.reach
    return _evidence(window.moved_ah * math.exp(logs.mean()), sd * max(strangeness, 1.0) ** 2)


def _evidence(capacity_ah: float, sd: float) -> Evidence | None:
    if not (0 < capacity_ah < math.inf and sd < math.inf):
        return None
    return Evidence("narx", capacity_ah, sd * math.sqrt(1 - _BIAS_SHARE**2), sd * _BIAS_SHARE)


def _check(model: Model, file: str, projection: Projection, features: Vector) -> None:
    widths = {len(projection.mean), *map(len, projection.axes)}
    if widths != {len(features)} or _network(model, file).inputs != len(projection.axes) + 1:
        raise ModelError(f"model {model.name}: {file} does not fit its health factors")


def _run(model: Model, file: str, inputs: Vector) -> Vector:
    return _network(model, file)(inputs)


@lru_cache(maxsize=32)
def _network(model: Model, file: str) -> Network:
    return Network(model.network(PART, file), f"model {model.name}: {file}")
