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
    """Compile on the first call, and cache. Dividing by zero gives inf or NaN, as in NumPy."""
    return _compile(function, fastmath=_REORDER)


def nan_free_kernel(function: F) -> F:
    """A kernel that must never meet NaN, in return for vector minima and maxima."""
    return _compile(function, fastmath=_REORDER | {"nnan"})


def inline_kernel(function: F) -> F:
    """A kernel that is copied into its callers, so that a loop around it can vectorise."""
    return _compile(function, fastmath=_REORDER, forceinline=True)


def _compile(function: F, **options: Any) -> F:
    dispatcher = njit(function, error_model="numpy", no_cfunc_wrapper=True, **options)
    attach_cache(dispatcher)
    return cast(F, dispatcher)
