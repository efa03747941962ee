"""Taking the minutes and seconds out of written times, so that few different texts are left."""

import numpy as np
import pyarrow as pa

from pagemig.core._arrays import Array, inline_kernel, kernel

_BEFORE_HOUR = tuple(b"tT :,@_")
_ZERO, _COLON, _POINT, _COMMA = b"0:.,"


def split_at_hour(text: pa.ChunkedArray) -> tuple[pa.ChunkedArray, Array]:
    """Split written times into the full hour, still as text, and the nanoseconds past it.

    Text that has no h:mm:ss is left as it is, with 0 nanoseconds.

    >>> hours, rest = split_at_hour(pa.chunked_array([["17/May/2015:10:01:03.5 +0100", "noon"]]))
    >>> hours.to_pylist(), rest.tolist()
    (['17/May/2015:10:00:00.0 +0100', 'noon'], [63500000000, 0])
    """
    copy = pa.concat_arrays(text.cast(pa.large_string()).chunks)
    _, offsets, characters = copy.buffers()
    bounds = np.frombuffer(offsets, np.int64)[: len(copy) + 1]
    past_hour = _extract_past_hour(np.frombuffer(characters, np.uint8), bounds)
    return pa.chunked_array([copy]), past_hour


@kernel
def _extract_past_hour(characters: Array, bounds: Array) -> Array:
    """Return each text's nanoseconds past the hour, and overwrite their digits with zeros.

    Text number `row` is `characters[bounds[row] : bounds[row + 1]]`.
    """
    past_hour = np.zeros(len(bounds) - 1, np.int64)
    for row in range(len(past_hour)):
        text = characters[bounds[row] : bounds[row + 1]]
        for i in range(3, len(text) - 5):
            if text[i] != _COLON or text[i + 3] != _COLON or not _is_clock(text, i):
                continue
            # Each digit of mm:ss has its offset from the first colon, and its worth in seconds.
            for offset, seconds in ((1, 600), (2, 60), (4, 10), (5, 1)):
                past_hour[row] += np.int64(text[i + offset] - _ZERO) * seconds * 10**9
                text[i + offset] = _ZERO
            at, unit = i + 7, 10**8  # the first decimal of the seconds
            if at < len(text) and text[i + 6] in (_POINT, _COMMA):
                while at < len(text) and _is_digit(text[at]):
                    past_hour[row] += np.int64(text[at] - _ZERO) * unit
                    text[at] = _ZERO
                    at += 1
                    unit //= 10
            break
    return past_hour


@inline_kernel
def _is_clock(text: Array, i: int) -> bool:
    """Tell whether the colons at i and i + 3 belong to an h:mm:ss with mm and ss below 60."""
    before_hour = i - 3 if _is_digit(text[i - 2]) else i - 2
    return bool(
        text[before_hour] in _BEFORE_HOUR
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
