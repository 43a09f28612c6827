"""What a double-exponential filter believes before it has seen the battery."""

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

_STRETCH_SD = 0.5
_RATED_CYCLES_SD = 0.3
_SHAPE_SD = 0.15
_SECOND_RATE_SD = 0.05
_LEVEL_SD = 0.02
_MOST_OF_LIFE_USED = 0.8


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
_UNTAUGHT = FadePrior(
    [FadeLaw(0.98, -2e-4, 0.02, -0.01, life=1000), FadeLaw(1.0, -1e-4, -1e-3, 4.7e-3, life=1000)]
)


def draw_fade_laws(
    battery: Battery, model: Model, rng: Rng, count: int, cycle: float = 0.0
) -> Floats:
    """Plausible laws for this battery: (4, count) of a, b, c and d, in Ah and cycles past `cycle`.

    Each is a training cell's, stretched in time so that no one length of life is assumed.
    """
    laws = (model.data(PART, FadePrior) or _UNTAUGHT).laws
    table = np.array([(law.a, law.b, law.c, law.d, law.life, law.weight) for law in laws])
    edges = np.cumsum(table[:, 5])
    chosen = np.searchsorted(edges, (np.arange(count) + 0.5) * edges[-1] / count)
    a, b, c, d, life, _ = table[chosen].T
    jitter = np.empty((6, count))
    fill_jitter(rng, jitter.reshape(-1))

    if battery.rated_cycles is None:
        # The cubic term keeps a few particles for lives ten times as long or as short.
        own_life = life * np.exp(_STRETCH_SD * (0.8 * jitter[0] + 0.15 * jitter[0] ** 3))
    else:
        own_life = battery.rated_cycles * np.exp(_RATED_CYCLES_SD * jitter[0])
    # A battery that is still in use at this age has outlived the shorter lives.
    age = max(battery.initial_cycles + cycle, 0.0)
    least_life = age / _MOST_OF_LIFE_USED
    longer_life = least_life * np.exp(_STRETCH_SD * abs(jitter[1]))
    own_life = np.where(own_life > least_life, own_life, longer_life)
    b = b * life / own_life * np.exp(_SHAPE_SD * jitter[2])
    d = d * life / own_life * np.exp(_SECOND_RATE_SD * jitter[3])
    a = a * battery.rated_ah * np.exp(b * age + _LEVEL_SD * jitter[4])
    c = c * battery.rated_ah * np.exp(d * age + _SHAPE_SD * jitter[5])
    return np.array([a, b, c, d])
