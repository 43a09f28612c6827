"""The prior of the filters on the double exponential: fade laws fitted to the training cells."""

from typing import Annotated

import numpy as np
from msgspec import Meta, Struct

from models.battery import Battery
from models.bundle import Model
from models.kernels.jit import Floats
from models.kernels.rng import Rng, fill_jitter

PART = "fade_prior"
RATED_LIFE_SOH = 0.8
"""Where a maker's cycle life ends."""


class FadePriorParameters(Struct, frozen=True, kw_only=True):
    """How far a drawn law may differ from a training cell's. Each sd is of a logarithm."""

    life_sd: float = 0.5
    """Lives of cells of one chemistry differ severalfold."""
    rated_life_sd: float = 0.3
    """A maker's cycle life narrows that, but holds for the maker's conditions only."""
    shape_sd: float = 0.15
    """Of b and c."""
    second_rate_sd: float = 0.05
    """Of d. It is small because a knee's position is very sensitive to it."""
    level_sd: float = 0.02
    """Of a: new cells lie within a few percent of their rating."""
    max_life_used: float = 0.8
    """A battery that is still in use has lived at most this share of its life."""


FADE_PRIOR = FadePriorParameters()


class FadeLaw(Struct, frozen=True):
    """One cell's fit of a exp(bk) + c exp(dk), as a share of its rated capacity.

    The first term is the steady fade. The second is a first rise (c < 0, d < 0), a quick first
    loss (c > 0, d < 0) or a knee (c < 0, d > 0).
    """

    a: Annotated[float, Meta(gt=0)]
    b: Annotated[float, Meta(lt=0)]
    c: float
    d: float
    life: Annotated[float, Meta(gt=0)]
    """Cycles until the law falls to `RATED_LIFE_SOH`."""
    weight: Annotated[float, Meta(gt=0)] = 1.0


class FadePrior(Struct, frozen=True):
    laws: Annotated[list[FadeLaw], Meta(min_length=1)]


# For a model that has seen no fade curve: one gentle fade, and one that ends in a knee.
_UNTRAINED = FadePrior(
    [FadeLaw(0.98, -2e-4, 0.02, -0.01, life=1000), FadeLaw(1.0, -1e-4, -1e-3, 4.7e-3, life=1000)]
)


def draw_fade_laws(
    battery: Battery,
    model: Model,
    rng: Rng,
    count: int,
    cycle: float = 0.0,
    parameters: FadePriorParameters = FADE_PRIOR,
) -> Floats:
    """Plausible laws for this battery: (4, count) of a, b, c and d, in Ah and cycles past `cycle`.

    Each is a training cell's, stretched in time so that no one length of life is assumed.
    """
    laws = (model.data(PART, FadePrior) or _UNTRAINED).laws
    table = np.array([(law.a, law.b, law.c, law.d, law.life, law.weight) for law in laws])
    edges = np.cumsum(table[:, 5])
    chosen = np.searchsorted(edges, (np.arange(count) + 0.5) * edges[-1] / count)
    a, b, c, d, life, _ = table[chosen].T
    jitter = np.empty((6, count))
    fill_jitter(rng, jitter.reshape(-1))

    if battery.rated_cycles is None:
        # The cubic term keeps a few particles for lives ten times as long or as short.
        own_life = life * np.exp(parameters.life_sd * (0.8 * jitter[0] + 0.15 * jitter[0] ** 3))
    else:
        own_life = battery.rated_cycles * np.exp(parameters.rated_life_sd * jitter[0])
    # A battery that is still in use at this age has outlived the shorter lives.
    age = max(battery.initial_cycles + cycle, 0.0)
    least_life = age / parameters.max_life_used
    longer_life = least_life * np.exp(parameters.life_sd * abs(jitter[1]))
    own_life = np.where(own_life > least_life, own_life, longer_life)
    b = b * life / own_life * np.exp(parameters.shape_sd * jitter[2])
    d = d * life / own_life * np.exp(parameters.second_rate_sd * jitter[3])
    a = a * battery.rated_ah * np.exp(b * age + parameters.level_sd * jitter[4])
    c = c * battery.rated_ah * np.exp(d * age + parameters.shape_sd * jitter[5])
    return np.array([a, b, c, d])
