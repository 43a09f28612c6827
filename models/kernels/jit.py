"""The one way in which this project compiles a function."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numpy as np
from numba import njit
from numpy.typing import NDArray

from models.kernels.cache import attach_cache

Floats = NDArray[np.float64]
Indices = NDArray[np.uint32]
"""Unsigned, so that numba need not test each index for a minus sign."""

F = TypeVar("F", bound=Callable[..., Any])

# Enough for sums to vectorise, while infinities and NaN keep their meaning.
_REORDER = {"reassoc", "contract", "nsz", "arcp"}


def kernel(function: F) -> F:
    """Compile on the first call, and cache. Dividing by zero gives inf or NaN, as in NumPy.

    A kernel is copied into those that call it, so that a loop around it can vectorise. Called
    instead, it would be whichever caller's copy was loaded first, and round accordingly.
    """
    dispatcher = njit(
        function,
        error_model="numpy",
        fastmath=_REORDER,
        no_cfunc_wrapper=True,
        forceinline=True,
    )
    attach_cache(dispatcher)
    return cast(F, dispatcher)
