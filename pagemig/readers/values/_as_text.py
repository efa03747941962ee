"""Arrow columns of any type, as the text that a CSV file would hold."""

import uuid
from collections.abc import Iterable

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from pagemig.core._arrays import Array
from pagemig.readers.values._spelling import clean_name


def as_text(column: pa.ChunkedArray) -> pa.ChunkedArray:
    """Convert a column of any type to text. A missing or nested value becomes ""."""
    kind = column.type
    if isinstance(kind, pa.BaseExtensionType):
        storage = [chunk.storage for chunk in column.chunks]
        return as_text(pa.chunked_array(storage, kind.storage_type))
    if pa.types.is_dictionary(kind):
        return as_text(column.cast(kind.value_type))
    try:
        if pa.types.is_timestamp(kind) and kind.tz:
            utc = column.cast(pa.timestamp(kind.unit)).cast(pa.string())
            return pc.binary_join_element_wise(utc, "Z", "").fill_null("")
        if pa.types.is_floating(kind):
            return _floats_as_text(column)
        if kind != pa.binary(16):
            return column.cast(pa.string()).fill_null("")
    except pa.ArrowException:
        if "binary" not in str(kind) or pa.types.is_nested(kind):
            return pa.chunked_array([pa.repeat("", len(column))])
    return _bytes_as_text(column)


def name_of(value: object) -> str:
    """Give the name that a single value has as an object or a site in a log.

    >>> name_of(101.0), name_of(" acme "), name_of(2.5)
    ('101', 'acme', '2.5')
    """
    if isinstance(value, str | int) and not isinstance(value, bool):
        text = str(value)
    else:
        try:
            text = as_text(pa.chunked_array([[value]]))[0].as_py()
        except (pa.ArrowException, TypeError, ValueError):
            text = ""
    return clean_name(text) or str(value)


def _floats_as_text(column: pa.ChunkedArray) -> pa.ChunkedArray:
    """Write whole numbers with all their digits: ids turn into floats once one is missing."""
    values = column.to_numpy()
    whole = (np.abs(values) < 2.0**63) & (values == np.floor(values))
    digits = pa.array(np.where(whole, values, 0).astype(np.int64)).cast(pa.string())
    text = pc.if_else(whole, digits, column.cast(pa.string()))
    return pc.if_else(np.isnan(values), "", text)


def _bytes_as_text(column: pa.ChunkedArray) -> pa.ChunkedArray:
    """Write values of 16 bytes as UUIDs, and any others in hexadecimal."""
    ids = [raw or b"" for raw in column.to_pylist()]
    written = [str(uuid.UUID(bytes=raw)) if len(raw) == 16 else raw.hex() for raw in ids]
    return pa.chunked_array([written], pa.string())


def as_rows(columns: Iterable[pa.ChunkedArray]) -> list[list[str]]:
    """Convert columns of equal length to rows of text."""
    texts = [as_text(column).to_pylist() for column in columns]
    return [list(row) for row in zip(*texts, strict=True)]


def matches(text: pa.ChunkedArray, pattern: str) -> Array:
    """Return a mask of the values in which the regular expression is found."""
    return pc.match_substring_regex(text, pattern).to_numpy()
