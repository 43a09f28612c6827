"""The double-exponential fade law, Q(k) = a exp(bk) + c exp(dk) (Gao et al. 2020, eq. 17)."""

import math

from models.kernels.jit import kernel

_MAX_EXPONENT = 300.0
_TOLERANCE_CYCLES = 1e-6


@kernel
def double_exponential(a: float, b: float, c: float, d: float, cycle: float) -> float:
    return a * _exp(b * cycle) + c * _exp(d * cycle)


@kernel
def cycles_to_threshold(
    a: float, b: float, c: float, d: float, cycle: float, threshold: float, horizon: float
) -> float:
    """Cycles after `cycle` until the law first falls to `threshold`.

    0 if it is there already; inf if that is past `horizon`, or a parameter is NaN.
    """
    a, c = a * _exp(b * cycle), c * _exp(d * cycle)
    if a + c <= threshold:
        return 0.0
    # The law turns once at most, so a crossing lies before its trough or nowhere.
    end = horizon
    turn = math.log(-c * d / (a * b)) / (b - d) if a * b * c * d < 0.0 else math.inf
    if 0.0 < turn < end and a * b + c * d < 0.0:
        end = turn
    fastest = max(b, d)
    if fastest * end > _MAX_EXPONENT:
        end = _MAX_EXPONENT / fastest
    if not double_exponential(a, b, c, d, end) <= threshold:
        return math.inf
    return _root(a, b, c, d, threshold, end)


@kernel
def _root(a: float, b: float, c: float, d: float, threshold: float, end: float) -> float:
    """Newton's method within [0, end], halving the bracket whenever that is the faster way."""
    low, high, at, last_step = 0.0, end, 0.0, 2.0 * end
    for _ in range(100):
        first, second = a * _exp(b * at), c * _exp(d * at)
        excess = first + second - threshold
        if excess > 0.0:
            low = at
        else:
            high = at
        step = -excess / (b * first + d * second)
        if not (low <= at + step <= high and abs(step) <= 0.7 * last_step):
            step = 0.5 * (low + high) - at
        at += step
        last_step = abs(step)
        if last_step < _TOLERANCE_CYCLES:
            break
    return at


@kernel
def _exp(exponent: float) -> float:
    return math.exp(_MAX_EXPONENT if exponent > _MAX_EXPONENT else exponent)
