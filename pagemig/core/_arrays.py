"""The array type, the way kernels are compiled, and rounding that survives floating point."""

import hashlib
import math
import re
import sys
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numba.core import event
from numpy.typing import NDArray

from pagemig.core._compiling import CompilingNotice

Array = NDArray[Any]
_F = TypeVar("_F", bound=Callable[..., Any])
_IMPORT = re.compile(r"^ *(?:from ([\w.]+) import (\([^)]*|.*)|import ([\w.]+))", re.MULTILINE)


COMPILING_NOTICE = CompilingNotice()
event.register("numba:compile", COMPILING_NOTICE)


def _compiled(function: _F, **options: Any) -> _F:
    # Serial and free of the GIL: callers use threads, since numba's own would load one more
    # OpenMP runtime beside those of torch and scikit-learn.
    options |= {"nogil": True, "error_model": "numpy"}
    try:
        compiled: Any = numba.njit(cache=True, **options)(function)
        COMPILING_NOTICE.watch(compiled)
        # numba watches only the kernel's own file, though it compiles in functions and constants
        # from others. It has no public way to widen that.
        index = compiled._cache._cache_file
        index._source_stamp = index._source_stamp, _sources_digest(function.__module__)
        return cast(_F, compiled)
    except (RuntimeError, AttributeError):  # no writable folder, or a cache that works otherwise
        compiled = numba.njit(**options)(function)
        COMPILING_NOTICE.watch(compiled)
        return cast(_F, compiled)


@cache
def _sources_digest(module: str) -> str:
    """Hash `module` and all that it imports from its own package, however indirectly."""
    package = module.partition(".")[0]
    root = Path(sys.modules[package].__path__[0])
    sources, waiting = {}, [module]
    while waiting:
        name = waiting.pop()
        if name not in sources and name.partition(".")[0] == package:
            sources[name], imported = _source(root.joinpath(*name.split(".")[1:]))
            waiting += imported
    return hashlib.sha256(repr(sorted(sources.items())).encode()).hexdigest()


@cache
def _source(stem: Path) -> tuple[str, list[str]]:
    """Hash a module's file, and list the names that it imports, of which some are modules."""
    files = [path for path in (stem / "__init__.py", stem.with_suffix(".py")) if path.is_file()]
    text = files[0].read_text("utf-8") if files else ""
    imported = []
    for origin, names, plain in _IMPORT.findall(text):
        imported += [origin or plain, *(f"{origin}.{name}" for name in re.findall(r"\w+", names))]
    return hashlib.sha256(text.encode()).hexdigest(), imported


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
