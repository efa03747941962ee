"""The array type, the way kernels are compiled, and rounding that survives floating point."""

import math
from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numba.core import event
from numpy.typing import NDArray

from pagemig.core._compiling import CompilingNotice
from pagemig.core._kernel_cache import secure_cache

Array = NDArray[Any]
_F = TypeVar("_F", bound=Callable[..., Any])

COMPILING_NOTICE = CompilingNotice()
event.register("numba:compile", COMPILING_NOTICE)


def _compiled(function: _F, **options: Any) -> _F:
    # Serial and free of the GIL: callers use threads, since numba's own would load one more
    # OpenMP runtime beside those of torch and scikit-learn.
    options |= {"nogil": True, "error_model": "numpy"}
    try:
        compiled: Any = numba.njit(cache=True, **options)(function)
        COMPILING_NOTICE.watch(compiled)
        secure_cache(compiled, function.__module__)
        return cast(_F, compiled)
    except (RuntimeError, AttributeError):  # no writable folder, or a cache that works otherwise
        compiled = numba.njit(**options)(function)
        COMPILING_NOTICE.watch(compiled)
        return cast(_F, compiled)


def kernel(function: _F) -> _F:
    """Compile with exact floating-point arithmetic."""
    return _compiled(function)


def inline_kernel(function: _F) -> _F:
    """Compile a helper into the kernels that call it, which saves counting array references."""
    return _compiled(function, inline="always")


def fast_kernel(function: _F) -> _F:
    """Compile with sums reordered and fused. The values must be finite."""
    return _compiled(function, fastmath=True)


@kernel
def stable_order(codes: Array, count: int) -> Array:
    """Sort codes from 0 to `count` − 1 in linear time, as a stable `argsort` would."""
    next_place = np.zeros(count + 1, np.int64)
    for code in codes:
        next_place[code + 1] += 1
    for code in range(count):
        next_place[code + 1] += next_place[code]
    order = np.empty(len(codes), np.int64)
    for i in range(len(codes)):
        order[next_place[codes[i]]] = i
        next_place[codes[i]] += 1
    return order


def floor(value: float) -> int:
    """Round down a product that may have come out a hair low.

    >>> floor(0.29 * 100)
    29
    """
    return math.floor(value + 1e-9)


def ceil(value: float) -> int:
    """Round up a product that may have come out a hair high.

    >>> ceil(6 * 0.1 * 5)
    3
    """
    return math.ceil(value - 1e-9)
