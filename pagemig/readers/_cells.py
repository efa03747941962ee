"""The chosen columns of a file, still as text, whatever the file's format."""

from collections.abc import Iterable
from itertools import islice
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from pagemig.core._arrays import Array


class Cells(NamedTuple):
    columns: dict[int, pa.ChunkedArray]  # by position in the file; a missing value is ""
    lines: Array  # the line that each row stands on
    broken: list[tuple[int, str]]  # lines that are no row at all, and why

    def without(self, rows: Array) -> "Cells":
        if not rows.any():
            return self
        columns = {key: column.filter(~rows) for key, column in self.columns.items()}
        return Cells(columns, self.lines[~rows], self.broken)


def gather(rows: Iterable[tuple[int, list[str] | str]], wanted: list[int]) -> Cells:
    """Collect (line, values) pairs. A string in place of the values says what is wrong."""
    chunks: list[list[pa.Array]] = [[] for _ in wanted]
    lines, broken = [np.empty(0, np.int32)], []
    stream = iter(rows)
    while batch := list(islice(stream, 50_000)):
        broken += [(line, why) for line, why in batch if isinstance(why, str)]
        good = [row for row in batch if not isinstance(row[1], str)]
        lines.append(np.array([line for line, _ in good], np.int32))
        for i, chunk in enumerate(chunks):
            chunk.append(pa.array([values[i] for _, values in good], pa.string()))
    columns = [pa.chunked_array(chunk, pa.string()) for chunk in chunks]
    return Cells(dict(zip(wanted, columns, strict=True)), np.concatenate(lines), broken)
