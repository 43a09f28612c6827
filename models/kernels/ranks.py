"""Rank statistics: Kendall's coefficient for KCCPF, and Mann and Whitney's U for PF-U."""

import math

from models.kernels.elementary import clip
from models.kernels.jit import Floats, kernel

KENDALL_ALPHA = 10.0
"""How sharply agreement in rank counts (Gao et al. 2020, eq. 14)."""


@kernel
def add_kendall(outputs: Floats, observed: Floats, alpha: float, log_weights: Floats) -> None:
    """Add `alpha` times each particle's Kendall coefficient to its log-weight (Gao, eq. 13 to 15).

    `outputs` (L, n) holds each particle's own last outputs and `observed` (L,) the measurements
    of the same moments. The rows may be in any order, so a ring buffer needs no unrolling. Tied
    pairs count for nothing (tau-a).
    """
    window = observed.size
    for first in range(window):
        for second in range(first):
            if observed[first] == observed[second]:
                continue
            share = math.copysign(2.0 * alpha, observed[first] - observed[second])
            share /= window * (window - 1)
            for i in range(log_weights.size):
                one, other = outputs[first, i], outputs[second, i]
                log_weights[i] += (share if one > other else 0.0) - (share if one < other else 0.0)


@kernel
def add_soft_kendall(
    outputs: Floats, observed: Floats, variances: Floats, alpha: float, log_weights: Floats
) -> None:
    """As `add_kendall`, but a pair that differs by less than its sd counts only in proportion.

    `variances` (L,) are the measurements', and positive. The order of two values that are nearly
    equal is chance, and in a hard ranking a last bit of rounding would reverse it.
    """
    window = observed.size
    for first in range(window):
        for second in range(first):
            variance = variances[first] + variances[second]
            sd, one, other = math.sqrt(variance), outputs[first], outputs[second]
            share = clip(observed[first] - observed[second], -sd, sd) / variance
            share *= 2.0 * alpha / (window * (window - 1))
            for i in range(log_weights.size):
                log_weights[i] += share * clip(one[i] - other[i], -sd, sd)


@kernel
def mann_whitney(before: Floats, after: Floats) -> tuple[float, float]:
    """U of `after` over `before`, and the one-sided p that `after` is no higher.

    Both samples must be in rising order. It is Ma et al. 2021, eq. 8 and 9, with the corrections
    for continuity and for ties, of which resampled particles have many.
    """
    m, n = before.size, after.size
    u = ties = 0.0
    i = j = 0
    while i < m or j < n:
        value = before[i] if j == n or (i < m and before[i] < after[j]) else after[j]
        first_i, first_j = i, j
        while i < m and not before[i] > value:
            i += 1
        while j < n and not after[j] > value:
            j += 1
        u += (j - first_j) * 0.5 * (first_i + i)
        tied = float(i - first_i + j - first_j)
        ties += tied * tied * tied - tied
    variance = m * n / 12.0 * (m + n + 1 - ties / ((m + n) * (m + n - 1)))
    if not variance > 1e-9:
        return u, 1.0
    return u, 0.5 * math.erfc((u - 0.5 * m * n - 0.5) / math.sqrt(2.0 * variance))
