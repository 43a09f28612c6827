"""A seeded generator whose whole state is one array, so that it is saved like any other.

It is SplitMix64 (Steele, Lea and Flood 2014): a counter passed through a mixing function.
"""

import hashlib
import math

import numpy as np
from numpy.typing import NDArray

from models.kernels.jit import Floats, kernel

Rng = NDArray[np.uint64]

_BYTE_SUM_MEAN = 4 * 127.5
_BYTE_SUM_SD = math.sqrt(4 * (256**2 - 1) / 12)


def new_rng(seed: int, stream: str = "") -> Rng:
    """Generators with one seed but different streams are independent."""
    digest = hashlib.sha256(f"{seed}/{stream}".encode()).digest()
    return np.array([int.from_bytes(digest[:8], "little")], np.uint64)


@kernel
def _next_bits(rng: Rng) -> np.uint64:
    rng[0] += np.uint64(0x9E3779B97F4A7C15)
    bits = rng[0]
    bits = (bits ^ (bits >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    bits = (bits ^ (bits >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return bits ^ (bits >> np.uint64(31))


@kernel
def uniform(rng: Rng) -> float:
    """One draw from [0, 1)."""
    return float(_next_bits(rng) >> np.uint64(11)) * 2.0**-53


@kernel
def fill_jitter(rng: Rng, out: Floats) -> None:
    """Fill `out` (n,) with cheap bell-shaped draws of mean 0 and variance 1, for process noise.

    Each is the sum of the four bytes of a hashed counter, so none passes 3.46. The hash works on
    32 bits, since ARM's vector unit cannot multiply 64.
    """
    key = _next_bits(rng)
    start, salt = np.uint32(key), np.uint32(key >> np.uint64(32))
    for i in range(out.size):
        bits = _mix(np.uint32(_mix(np.uint32(start + np.uint32(i))) ^ salt))
        pairs = np.uint32((bits & 0x00FF00FF) + ((bits >> 8) & 0x00FF00FF))
        total = np.int32((pairs & 0xFFFF) + (pairs >> 16))
        out[i] = (total - _BYTE_SUM_MEAN) * (1.0 / _BYTE_SUM_SD)


@kernel
def _mix(bits: np.uint32) -> np.uint32:
    """The finaliser of MurmurHash3."""
    bits = np.uint32((bits ^ (bits >> 16)) * 0x85EBCA6B)
    bits = np.uint32((bits ^ (bits >> 13)) * 0xC2B2AE35)
    return np.uint32(bits ^ (bits >> 16))
