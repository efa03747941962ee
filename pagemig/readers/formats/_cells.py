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
