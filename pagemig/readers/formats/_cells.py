"""What every format is read into: a table that hands out chosen columns, a batch at a time."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from itertools import islice
from types import MappingProxyType
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from pagemig.core._arrays import Array

SAMPLE_ROWS = 1000
BATCH_ROWS = 1 << 20
_GATHERED_ROWS = 100_000  # a batch is smaller where its rows are Python objects
_PARTIAL_FLAGS = ("isPartial", "is_partial", "partial", "timed_out", "terminated_early")


class Row(NamedTuple):
    """One row of text."""

    line: int  # the line that it starts on, counted from 1
    fields: list[str]


class BadRow(NamedTuple):
    """A row that cannot be used."""

    line: int
    reason: str


class Cells(NamedTuple):
    """One batch of a table's rows, by column."""

    columns: dict[int, pa.ChunkedArray]  # by position in the table; text, or the type as stored
    lines: Array  # (n,) the line that each row stands on
    broken: list[BadRow]  # lines that could not be split into the table's columns

    def without(self, mask: Array) -> "Cells":
        """Leave out the rows for which `mask` is True."""
        if not mask.any():
            return self
        columns = {position: column.filter(~mask) for position, column in self.columns.items()}
        return Cells(columns, self.lines[~mask], self.broken)


class Table:
    """The base of all formats: named columns, a sample of the rows, and all rows in batches."""

    source: object  # what messages call it
    names: list[str]
    sample: list[list[str]]  # the first rows, as text
    notes: list[str]
    size: int = 0  # about how many rows there are, if that is known
    unit = "row"  # what the numbers in `Cells.lines` count
    sparse = False  # whether an empty count means that nothing was measured, and is no fault
    period: int | None = None  # in nanoseconds, if the format states it
    warnings: Sequence[str] = ()
    unlisted: float = 0.0  # the requests that the format counts, but lists in no row
    roles: Mapping[str, str] = MappingProxyType({})  # role -> column, if the format fixes that

    def batches(self, wanted: list[int]) -> Iterator[Cells]:
        """Go through all rows from the first, with the columns at the positions `wanted`."""
        raise NotImplementedError

    def copy_metadata(self, other: "Table") -> None:
        """Take over all but the columns from the table that this one is a view of."""
        for name in [
            "source",
            "notes",
            "warnings",
            "unlisted",
            "size",
            "unit",
            "sparse",
            "period",
            "roles",
        ]:
            setattr(self, name, getattr(other, name))


def warn_if_partial(reply: object, source: object) -> list[str]:
    """Return a warning if the top of a server's JSON reply says that data is missing from it."""
    if not isinstance(reply, dict):
        return []
    signs = [flag for flag in _PARTIAL_FLAGS if reply.get(flag) is True]
    if isinstance(shards := reply.get("_shards"), dict) and shards.get("failed"):
        signs.append("_shards.failed")
    if not signs:
        return []
    return [f"{source} is a partial reply, as its {signs[0]!r} says: some requests are missing"]


def gather(rows: Iterable[Row | BadRow], wanted: list[int]) -> Iterator[Cells]:
    """Collect rows into batches. Each row has one field for each of the positions `wanted`."""
    stream = iter(rows)
    while batch := list(islice(stream, _GATHERED_ROWS)):
        good = [row for row in batch if isinstance(row, Row)]
        broken = [row for row in batch if isinstance(row, BadRow)]
        columns = {
            position: pa.chunked_array([[row.fields[i] for row in good]], pa.string())
            for i, position in enumerate(wanted)
        }
        yield Cells(columns, np.array([row.line for row in good], np.int64), broken)
