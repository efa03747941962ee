"""Tables with a column of counts for each site, or for each series of a chart."""

import re
from collections.abc import Iterator, Mapping

import numpy as np
import pyarrow as pa

from pagemig.core._errors import InputError, listed
from pagemig.readers._cells import BATCH_ROWS, Cells, Table, as_text
from pagemig.readers._columns import Choice, NoSiteError
from pagemig.readers._count_column import by_periods, is_measure, is_total
from pagemig.readers._evidence import Column

HEADERS, CELLS = "(the column names)", "(the cells)"
_LABEL = re.compile(r'([\w.]+)\s*[=:]\s*(?:"([^"]*)"|([^\s,{}"]+))')


def assign_roles(
    table: Table,
    sample: list[list[str]],
    overrides: Mapping[str, str | None],
    sites: frozenset[str],
) -> tuple[Table, dict[str, int], list[str]]:
    """The table with a row for each place, the positions of its roles, and any warnings."""
    overrides = {**table.roles} | {r: name for r, name in overrides.items() if name is not None}
    if labelled := _with_labels(table, overrides):
        table, sample = labelled, labelled.sample
    choice = Choice(table.names, sample, overrides, table.source, sites)
    numbers = [c for c in choice.free if c.name and (c.numeric or not c.values)]
    cells = [column for column in numbers if not is_total(column)]
    if {"site", "lat", "lon", "count"} & set(choice.chosen) or not any(c.values for c in cells):
        return table, choice.for_rows(), choice.warnings
    titles = [Column(0, "", [[column.name]], sites) for column in cells]
    named = [c for c, title in zip(cells, titles, strict=True) if title.in_table or title.places]
    # ID is Indonesia, and LON is London, only among other such codes.
    lengths = {len(column.name) for column in named if not column.role}
    placed = [c for c in named if c.role in ("", "site") or len(c.name) in lengths]
    labels = any(c.role == "site" and c not in numbers for c in choice.free)
    if labels or len(placed) < max(2, len(cells) / 2):
        try:
            return table, choice.for_rows(), choice.warnings
        except NoSiteError:
            time = choice.chosen.get("time")
            choice = Choice(table.names, sample, overrides, table.source, sites)
            cells = [choice.columns[c.at] for c in cells if c.role != "object"]
            if len(cells) < 2 or any(map(is_measure, cells)) or not by_periods(time):
                raise
    else:
        cells = [c for c in cells if c in placed or not (is_measure(c) or c.role)]
    chosen = choice.for_wide(cells)
    long = _Melted(table, [c.at for c in cells], {HEADERS: [c.name for c in cells]})
    long.notes.append(f"each of the columns {listed(c.name for c in cells)} counts one site")
    chosen = {role: long.names.index(table.names[i]) for role, i in chosen.items()}
    return long, chosen | {"site": len(long.names) - 2, "count": len(long.names) - 1}, []


def _labels_of(title: str) -> dict[str, str]:
    inside = re.fullmatch(r"[^{}]*\{(.*)\}\s*", title)
    return {key: a or b for key, a, b in _LABEL.findall(inside[1])} if inside else {}


def _with_labels(table: Table, overrides: Mapping[str, str | None]) -> Table | None:
    """Series named by their labels, as in {region="eu", tenant="a"}, get those as columns."""
    found = {i: labels for i, name in enumerate(table.names) if (labels := _labels_of(name))}
    if found:
        keys = dict.fromkeys(key for labels in found.values() for key in labels)
        values = {key: [labels.get(key, "") for labels in found.values()] for key in keys}
        return _Melted(table, list(found), values, "value")
    for i, name in enumerate(table.names):
        titles = [row[i] for row in table.sample if i < len(row)]
        series = name.lower() in ("series", "metric", "name") and name not in overrides.values()
        if series and titles and all(map(_labels_of, titles)):
            return _Split(table, i, list({key: 0 for t in titles for key in _labels_of(t)}))
    return None


class _Melted(Table):
    """A row for each of the `cells` in each row. `labels` has a value for each of them."""

    def __init__(
        self, table: Table, cells: list[int], labels: dict[str, list[str]], count: str = CELLS
    ) -> None:
        self.stand_for(table)
        self._table, self._cells, self._labels = table, cells, list(labels.values())
        self._kept = [i for i in range(len(table.names)) if i not in cells]
        self.names = [*(table.names[i] for i in self._kept), *labels, count]
        self.sparse, self.size = True, table.size * len(cells)
        self.sample = [
            [*(row[i] for i in self._kept), *(own[n] for own in self._labels), row[cell]]
            for row in table.sample[: max(3, 2000 // len(cells))]
            for n, cell in enumerate(cells)
            if len(row) >= len(table.names)
        ]
        titles = [table.names[i] for i in cells]
        if twice := [title for title in dict.fromkeys(titles) if titles.count(title) > 1]:
            raise InputError(f"{self.source} has several columns named {listed(twice)}: keep one")

    def batches(self, wanted: list[int]) -> Iterator[Cells]:
        kept, k = {i: self._kept[i] for i in wanted if i < len(self._kept)}, len(self._cells)
        for cells in self._table.batches([*kept.values(), *self._cells]):
            parts = [cells.columns[i] for i in self._cells]
            if len({part.type for part in parts}) > 1:
                parts = list(map(as_text, parts))
            counts = pa.chunked_array([c for part in parts for c in part.chunks], parts[0].type)
            n = len(cells.lines)
            yield Cells({}, cells.lines[:0], cells.broken)
            for start in range(0, n * k, 4 * BATCH_ROWS):
                row, cell = np.divmod(np.arange(start, min(start + 4 * BATCH_ROWS, n * k)), k)
                columns = {i: cells.columns[at].take(row) for i, at in kept.items()}
                for i, values in enumerate(self._labels, len(self._kept)):
                    columns[i] = pa.chunked_array([pa.DictionaryArray.from_arrays(cell, values)])
                columns[len(self.names) - 1] = counts.take(cell * n + row)
                yield Cells(columns, cells.lines[row], [])


class _Split(Table):
    """A table whose column `at` gives way to the labels that its values spell out."""

    def __init__(self, table: Table, at: int, keys: list[str]) -> None:
        self.stand_for(table)
        self._table, self._at, self._keys = table, at, keys
        self._kept = [i for i in range(len(table.names)) if i != at]
        self.names = [*(table.names[i] for i in self._kept), *keys]
        self.sample = [
            [*(row[i] for i in self._kept), *(_labels_of(row[at]).get(key, "") for key in keys)]
            for row in table.sample
            if len(row) >= len(table.names)
        ]

    def batches(self, wanted: list[int]) -> Iterator[Cells]:
        kept = {i: self._kept[i] for i in wanted if i < len(self._kept)}
        for cells in self._table.batches([*kept.values(), self._at]):
            coded = as_text(cells.columns[self._at]).combine_chunks().dictionary_encode()
            labels = list(map(_labels_of, coded.dictionary.to_pylist()))
            columns = {i: cells.columns[at] for i, at in kept.items()}
            for i, key in enumerate(self._keys, len(self._kept)):
                values = pa.array([own.get(key, "") for own in labels], pa.string())
                columns[i] = pa.chunked_array([values.take(coded.indices)])
            yield cells._replace(columns=columns)
