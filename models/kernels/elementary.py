"""`exp` and `log` in plain arithmetic. A loop that calls the C library's cannot vectorise."""

import math

import numpy as np

from models.kernels.jit import inline_kernel

_LN2 = math.log(2.0)
_ROOT_HALF_BITS = int(np.float64(math.sqrt(0.5)).view(np.int64))


@inline_kernel
def fast_exp(x: float) -> float:
    """exp(x) to 9 digits. `x` is held within 700 of zero, so the result is never 0 or inf."""
    x = x if x > -700.0 else -700.0
    x = x if x < 700.0 else 700.0
    twos = np.rint(x * (1.0 / _LN2))
    r = x - twos * _LN2
    tail = 1 / 120 + r * (1 / 720 + r * (1 / 5040 + r * (1 / 40320)))
    series = 1.0 + r * (1.0 + r * (1 / 2 + r * (1 / 6 + r * (1 / 24 + r * tail))))
    return series * np.int64((np.int32(twos) + 1023) << 52).view(np.float64)


@inline_kernel
def fast_log(x: float) -> float:
    """log(x) within 1e-9, for a finite `x` above 1e-300."""
    bits = np.float64(x).view(np.int64)
    twos = np.int32((bits - _ROOT_HALF_BITS) >> 52)
    mantissa = np.int64(bits - (np.int64(twos) << 52)).view(np.float64)
    s = float((mantissa - 1.0) / (mantissa + 1.0))
    q = s * s
    return float(twos) * _LN2 + s * (2.0 + q * (2 / 3 + q * (2 / 5 + q * (2 / 7 + q * (2 / 9)))))
