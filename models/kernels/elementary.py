"""`exp` and `log` in plain arithmetic. A loop that calls the C library's cannot vectorise."""

import math

import numpy as np

from models.kernels.jit import kernel

_LN2 = math.log(2.0)
# Adding this leaves a whole number, with the exponent's bias, in a float's lowest bits.
_INTEGER_SHIFT = 2.0**52 + 1023
_ROOT_HALF_BITS = int(np.float64(math.sqrt(0.5)).view(np.int64))


@kernel
def clip(value: float, least: float, most: float) -> float:
    """NaN gives `least`. A loop with `min` and `max` of floats would not vectorise."""
    value = value if value > least else least
    return value if value < most else most


@kernel
def fast_exp(x: float) -> float:
    """exp(x) to 9 digits. `x` is held within 700 of zero, so the result is never 0 or inf."""
    return exp_within(x, 700.0)


@kernel
def exp_within(x: float, limit: float) -> float:
    """As `fast_exp`, with `x` held within a `limit` of at most 700."""
    x = clip(x, -limit, limit)
    twos = np.rint(x * (1.0 / _LN2))
    r = x - twos * _LN2
    # Estrin's order, whose short chains of dependent steps run side by side.
    q = r * r
    head = (1.0 + r) + q * (1 / 2 + r * (1 / 6))
    tail = (1 / 24 + r * (1 / 120)) + q * ((1 / 720 + r * (1 / 5040)) + q * (1 / 40320))
    power = np.int64(np.float64(twos + _INTEGER_SHIFT).view(np.int64) << 52).view(np.float64)
    return (head + q * q * tail) * power


@kernel
def fast_log(x: float) -> float:
    """log(x) within 1e-9, for a finite `x` above 1e-300."""
    bits = np.float64(x).view(np.int64)
    twos = np.int32((bits - _ROOT_HALF_BITS) >> 52)
    mantissa = np.int64(bits - (np.int64(twos) << 52)).view(np.float64)
    s = float((mantissa - 1.0) / (mantissa + 1.0))
    q = s * s
    series = (2.0 + q * (2 / 3)) + q * q * ((2 / 5 + q * (2 / 7)) + q * q * (2 / 9))
    return float(twos) * _LN2 + s * series
