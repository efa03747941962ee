"""Taking the minutes and seconds out of written times, so that few different texts are left."""

import numpy as np
import pyarrow as pa

from pagemig.core._arrays import Array, inline_kernel, kernel

_BEFORE_HOUR = tuple(b"tT :,@_")
_ZERO, _COLON, _POINT, _COMMA = b"0:.,"


def split_at_hour(text: pa.ChunkedArray) -> tuple[pa.ChunkedArray, Array]:
    """The texts with zeros for the minutes and seconds of h:mm:ss, and those in nanoseconds.

    >>> hours, rest = split_at_hour(pa.chunked_array([["17/May/2015:10:01:03.5 +0100", "noon"]]))
    >>> hours.to_pylist(), rest.tolist()
    (['17/May/2015:10:00:00.0 +0100', 'noon'], [63500000000, 0])
    """
    copy = pa.concat_arrays(text.cast(pa.large_string()).chunks)
    _, offsets, characters = copy.buffers()
    bounds = np.frombuffer(offsets, np.int64)[: len(copy) + 1]
    return pa.chunked_array([copy]), _take(np.frombuffer(characters, np.uint8), bounds)


@kernel
def _take(characters: Array, bounds: Array) -> Array:
    taken = np.zeros(len(bounds) - 1, np.int64)
    for row in range(len(taken)):
        text = characters[bounds[row] : bounds[row + 1]]
        for i in range(3, len(text) - 5):
            if text[i] != _COLON or text[i + 3] != _COLON or not _is_clock(text, i):
                continue
            for at, seconds in ((1, 600), (2, 60), (4, 10), (5, 1)):
                taken[row] += np.int64(text[i + at] - _ZERO) * seconds * 10**9
                text[i + at] = _ZERO
            at, unit = i + 7, 10**8
            if at < len(text) and text[i + 6] in (_POINT, _COMMA):
                while at < len(text) and _is_digit(text[at]):
                    taken[row] += np.int64(text[at] - _ZERO) * unit
                    text[at], at, unit = _ZERO, at + 1, unit // 10
            break
    return taken


@inline_kernel
def _is_clock(text: Array, i: int) -> bool:
    """Whether the colons at i and i + 3 are those of a whole h:mm:ss, below a leap second."""
    return bool(
        text[i - 3 if _is_digit(text[i - 2]) else i - 2] in _BEFORE_HOUR
        and _is_digit(text[i - 1])
        and _is_digit(text[i + 1], 5)
        and _is_digit(text[i + 2])
        and _is_digit(text[i + 4], 5)
        and _is_digit(text[i + 5])
        and (i + 6 == len(text) or not (text[i + 6] == _COLON or _is_digit(text[i + 6])))
    )


@inline_kernel
def _is_digit(character: int, most: int = 9) -> bool:
    return _ZERO <= character <= _ZERO + most
