"""The array type, the way kernels are compiled, and rounding that survives floating point."""

import math
from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
from numpy.typing import NDArray

Array = NDArray[Any]
_F = TypeVar("_F", bound=Callable[..., Any])


def _compiled(function: _F, **options: Any) -> _F:
    # Serial and free of the GIL: callers use threads, since numba's own would load one more
    # OpenMP runtime beside those of torch and scikit-learn.
    options |= {"nogil": True, "error_model": "numpy"}
    try:
        return cast(_F, numba.njit(cache=True, **options)(function))
    except RuntimeError:  # no writable folder for the cache
        return cast(_F, numba.njit(**options)(function))


def kernel(function: _F) -> _F:
    """Compile with exact floating-point arithmetic."""
    return _compiled(function)


def inline_kernel(function: _F) -> _F:
    """Compile a helper into the kernels that call it, which saves counting array references."""
    return _compiled(function, inline="always")


def fast_kernel(function: _F) -> _F:
    """Compile with sums reordered and fused. The values must be finite."""
    return _compiled(function, fastmath=True)


def floor(value: float) -> int:
    """⌊value⌋ of a product that may have come out a hair low.

    >>> floor(0.29 * 100)
    29
    """
    return math.floor(value + 1e-9)


def ceil(value: float) -> int:
    """⌈value⌉ of a product that may have come out a hair high.

    >>> ceil(6 * 0.1 * 5)
    3
    """
    return math.ceil(value - 1e-9)
