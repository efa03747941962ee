"""What every format is read into: a table that hands out chosen columns, a batch at a time."""

import uuid
from collections.abc import Iterable, Iterator, Mapping, Sequence
from itertools import islice
from types import MappingProxyType
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from pagemig.core._arrays import Array

SAMPLE_ROWS = 1000
BATCH_ROWS = 1 << 20


class Cells(NamedTuple):
    columns: dict[int, pa.ChunkedArray]  # by position in the table; text, or the format's own type
    lines: Array  # the line that each row stands on
    broken: list[tuple[int, str]]  # lines that are no row at all, and why

    def without(self, rows: Array) -> "Cells":
        if not rows.any():
            return self
        columns = {key: column.filter(~rows) for key, column in self.columns.items()}
        return Cells(columns, self.lines[~rows], self.broken)


class Table:
    source: object  # what messages call it
    names: list[str]
    sample: list[list[str]]  # the first rows, as text
    notes: list[str]
    size: int = 0  # about how many rows there are, if that is known
    unit = "row"  # what the numbers in `Cells.lines` count
    sparse = False  # whether an empty count means that nothing was measured, and is no fault
    period: int | None = None  # in nanoseconds, where the format itself says
    warnings: Sequence[str] = ()
    roles: Mapping[str, str] = MappingProxyType({})  # the columns that the format itself names

    def batches(self, wanted: list[int]) -> Iterator[Cells]:
        raise NotImplementedError

    def stand_for(self, other: "Table") -> None:
        """Take over all but the columns of the table that this one is a view of."""
        for name in ("source", "notes", "warnings", "size", "unit", "sparse", "period", "roles"):
            setattr(self, name, getattr(other, name))


def gather(rows: Iterable[tuple[int, list[str] | str]], wanted: list[int]) -> Iterator[Cells]:
    """Collect (line, values) pairs. A string in place of the values says what is wrong."""
    stream = iter(rows)
    while batch := list(islice(stream, 100_000)):
        good = [row for row in batch if not isinstance(row[1], str)]
        columns = {
            key: pa.chunked_array([[values[i] for _, values in good]], pa.string())
            for i, key in enumerate(wanted)
        }
        broken = [(line, why) for line, why in batch if isinstance(why, str)]
        yield Cells(columns, np.array([line for line, _ in good], np.int64), broken)


def as_text(column: pa.ChunkedArray) -> pa.ChunkedArray:
    """Any column as a CSV file would have it, with "" for a missing value."""
    kind = column.type
    if isinstance(kind, pa.BaseExtensionType):
        return as_text(pa.chunked_array([c.storage for c in column.chunks], kind.storage_type))
    if pa.types.is_dictionary(kind):
        return as_text(column.cast(kind.value_type))
    try:
        if pa.types.is_timestamp(kind) and kind.tz:
            utc = column.cast(pa.timestamp(kind.unit)).cast(pa.string())
            return pc.binary_join_element_wise(utc, "Z", "").fill_null("")
        if pa.types.is_floating(kind):
            return _float_text(column)
        if kind != pa.binary(16):
            return column.cast(pa.string()).fill_null("")
    except pa.ArrowException:
        if "binary" not in str(kind) or pa.types.is_nested(kind):
            return pa.chunked_array([pa.repeat("", len(column))])
    ids = [raw or b"" for raw in column.to_pylist()]
    written = [str(uuid.UUID(bytes=raw)) if len(raw) == 16 else raw.hex() for raw in ids]
    return pa.chunked_array([written], pa.string())


def _float_text(column: pa.ChunkedArray) -> pa.ChunkedArray:
    """Whole numbers keep all their digits: a column of ids turns to floats once it has a gap."""
    values = column.to_numpy()
    whole = (np.abs(values) < 2.0**63) & (values == np.floor(values))
    digits = pa.array(np.where(whole, values, 0).astype(np.int64)).cast(pa.string())
    return pc.if_else(np.isnan(values), "", pc.if_else(whole, digits, column.cast(pa.string())))


def as_rows(columns: Iterable[pa.ChunkedArray]) -> list[list[str]]:
    return [list(row) for row in zip(*(as_text(c).to_pylist() for c in columns), strict=True)]
