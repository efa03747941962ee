"""Views that give a wide table a row for each count, or a column for each label of a series."""

import re
from collections.abc import Iterator

import numpy as np
import pyarrow as pa

from pagemig.core._errors import InputError, listed
from pagemig.readers.formats._cells import BATCH_ROWS, Cells, Table
from pagemig.readers.values._as_text import as_text

HEADERS, CELLS = "(the column names)", "(the cells)"  # the two columns that reshaping makes
_LABEL = re.compile(r'([\w.]+)\s*[=:]\s*(?:"([^"]*)"|([^\s,{}"]+))')


def labels_of(title: str) -> dict[str, str]:
    """Parse a title such as up{region="eu"} or region:eu,tenant:a. Any other gives {}."""
    match = re.fullmatch(r"[^{}]*\{(.*)\}\s*|((?:[a-z_]+[:=][\w.-]+(?:, ?|$))+)", title[:2000])
    if not match:
        return {}
    in_braces, without_braces = match.groups()
    labels = _LABEL.findall(in_braces or without_braces or "")
    return {key: quoted or bare for key, quoted, bare in labels}


class Melted(Table):
    """A view of a wide table with a row for each of its counts, as pandas.melt gives.

    Its columns are the table's other columns, then the labels, and last the count.

    Args:
        table: The wide table.
        count_columns: The positions of the columns that hold counts.
        labels: For each new column, the value that stands for each of `count_columns`.
        count_name: The name of the new column of counts.
    """

    def __init__(
        self,
        table: Table,
        count_columns: list[int],
        labels: dict[str, list[str]],
        count_name: str = CELLS,
    ) -> None:
        self.copy_metadata(table)
        self._table = table
        self._count_columns = count_columns
        self._labels = list(labels.values())
        self._kept = [i for i in range(len(table.names)) if i not in count_columns]
        self.names = [*(table.names[i] for i in self._kept), *labels, count_name]
        self.sparse, self.size = True, table.size * len(count_columns)
        self.sample = [
            [*(row[i] for i in self._kept), *(values[j] for values in self._labels), row[position]]
            for row in table.sample[: max(3, 2000 // len(count_columns))]
            for j, position in enumerate(count_columns)
            if len(row) >= len(table.names)
        ]
        titles = [table.names[i] for i in count_columns]
        if twice := [title for title in dict.fromkeys(titles) if titles.count(title) > 1]:
            raise InputError(f"{self.source} has several columns named {listed(twice)}: keep one")

    def batches(self, wanted: list[int]) -> Iterator[Cells]:
        kept = {i: self._kept[i] for i in wanted if i < len(self._kept)}
        k = len(self._count_columns)
        for cells in self._table.batches([*kept.values(), *self._count_columns]):
            parts = [cells.columns[i] for i in self._count_columns]
            if len({part.type for part in parts}) > 1:
                parts = list(map(as_text, parts))
            chunks = [chunk for part in parts for chunk in part.chunks]
            counts = pa.chunked_array(chunks, parts[0].type)  # k columns of n, end to end
            n = len(cells.lines)
            yield Cells({}, cells.lines[:0], cells.broken)
            for start in range(0, n * k, 4 * BATCH_ROWS):
                row, series = np.divmod(np.arange(start, min(start + 4 * BATCH_ROWS, n * k)), k)
                columns = {i: cells.columns[position].take(row) for i, position in kept.items()}
                for i, values in enumerate(self._labels, len(self._kept)):
                    columns[i] = pa.chunked_array([pa.DictionaryArray.from_arrays(series, values)])
                columns[len(self.names) - 1] = counts.take(series * n + row)
                yield Cells(columns, cells.lines[row], [])


class SplitLabels(Table):
    """A view of a table in which a column of titles gives way to one for each label in `keys`."""

    def __init__(self, table: Table, title_column: int, keys: list[str]) -> None:
        self.copy_metadata(table)
        self._table, self._title_column, self._keys = table, title_column, keys
        self._kept = [i for i in range(len(table.names)) if i != title_column]
        self.names = [*(table.names[i] for i in self._kept), *keys]
        self.sample = [
            [row[i] for i in self._kept]
            + [labels_of(row[title_column]).get(key, "") for key in keys]
            for row in table.sample
            if len(row) >= len(table.names)
        ]

    def batches(self, wanted: list[int]) -> Iterator[Cells]:
        kept = {i: self._kept[i] for i in wanted if i < len(self._kept)}
        for cells in self._table.batches([*kept.values(), self._title_column]):
            titles = as_text(cells.columns[self._title_column]).combine_chunks().dictionary_encode()
            labels_by_title = list(map(labels_of, titles.dictionary.to_pylist()))
            columns = {i: cells.columns[position] for i, position in kept.items()}
            for i, key in enumerate(self._keys, len(self._kept)):
                values = pa.array([labels.get(key, "") for labels in labels_by_title], pa.string())
                columns[i] = pa.chunked_array([values.take(titles.indices)])
            yield cells._replace(columns=columns)
