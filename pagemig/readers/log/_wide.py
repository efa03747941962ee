"""Tables with a column of counts for each site, each period or each series of a chart."""

import re
from collections.abc import Iterator, Mapping
from functools import partial
from itertools import takewhile

import numpy as np
import pyarrow as pa

from pagemig.core._errors import InputError, listed
from pagemig.readers.formats._cells import BATCH_ROWS, Cells, Table
from pagemig.readers.roles._columns import NoSiteError, RoleChooser
from pagemig.readers.roles._count_column import is_measure, is_periodic
from pagemig.readers.roles._evidence import Column
from pagemig.readers.roles._fit import CLIENT_WORDS, SERVER_WORDS
from pagemig.readers.roles._names import RANK_BY_ENDING, TIME_LIKE, is_summary
from pagemig.readers.values._as_text import as_text

HEADERS, CELLS = "(the column names)", "(the cells)"
_SERIES = ("series", "metric", "name", "group", "scope")
_ENDS = CLIENT_WORDS | SERVER_WORDS | {"start", "end", "to", "dst", "id"}
_LABEL = re.compile(r'([\w.]+)\s*[=:]\s*(?:"([^"]*)"|([^\s,{}"]+))')


def assign_roles(
    table: Table,
    sample: list[list[str]],
    overrides: Mapping[str, str | None],
    sites: frozenset[str],
) -> tuple[Table, dict[str, int], list[str]]:
    """The table with a row for each place, the positions of its roles, and any warnings."""
    overrides = {**table.roles} | {r: name for r, name in overrides.items() if name is not None}
    if long := _with_labels(table, overrides) or _with_times_across(table):
        table, sample = long, long.sample
    overrides = {**table.roles} | {r: name for r, name in overrides.items() if name is not None}
    choose = partial(RoleChooser, table.names, sample, overrides, table.source, sites)
    choice = choose()
    cells, sure = _site_columns(choice, sites)
    if not sure:
        try:
            return table, choice.for_long_table(), choice.warnings
        except NoSiteError:
            if not cells:
                raise
    chosen = choose().for_wide_table(list(cells))
    long = _Melted(table, list(cells), {HEADERS: list(cells.values())})
    long.notes.append(
        f"each of the columns {listed(table.names[i] for i in cells)} counts one site"
    )
    chosen = {role: long.names.index(table.names[i]) for role, i in chosen.items()}
    return long, chosen | {"site": len(long.names) - 2, "count": len(long.names) - 1}, []


def _site_columns(choice: RoleChooser, sites: frozenset[str]) -> tuple[dict[int, str], bool]:
    """The columns that may each count a site, with its name, and whether that is beyond doubt."""
    free = [c for c in choice.unassigned if c.name[:1] not in ("", "_") and not _is_total(c)]
    cells = [c for c in free if c.numeric or all(value[0].isdigit() for value in c.distinct)]
    cells = [c for c in cells if not c.holds_dates and not c.holds_times_of_day]
    if {"site", "lat", "lon", "count"} & set(choice.chosen) or not any(c.values for c in cells):
        return {}, False
    if {"lat", "lon"} <= {column.role for column in cells}:
        return {}, False
    labelled = any(c.role == "site" and (c not in cells or _names_ids(c)) for c in free)
    periodic = is_periodic(choice.chosen.get("time"))
    for names in ([c.name for c in cells], _without_common_words([c.name for c in cells])):
        titles = {c: Column(0, n, [[n]], sites) for c, n in zip(cells, names, strict=True)}
        named = [
            c
            for c, title in titles.items()
            if title.holds_known_sites
            or title.surely_holds_places
            or (title.holds_places and periodic and _is_code(c))
        ]
        # ID is Indonesia, and LON is London, only among other such codes.
        lengths = {len(column.name) for column in named if not column.role}
        placed = [c for c in named if c.role in ("", "site") or len(c.name) in lengths]
        if len(placed) >= max(2, len(cells) / 2) and not labelled:
            kept = [c for c in cells if c in placed or not (is_measure(c) or c.role)]
            return {column.position: titles[column].name for column in kept}, True
    cells = [column for column in cells if column.role != "object"]
    plain = all((c.numeric or not c.values) and not is_measure(c) for c in cells)
    if len(cells) < 2 or not plain or not periodic or {"x", "y"} <= {c.plain_name for c in cells}:
        return {}, False
    # Names such as east_region, unless they are a trip's two ends.
    alike = [
        c for c in cells if (c.role, c.rank) == ("site", RANK_BY_ENDING) and not c.words & _ENDS
    ]
    return {column.position: column.name for column in cells}, len(alike) > 1 and not labelled


def _is_total(column: Column) -> bool:
    call = re.match(r"\w+\(", column.name)  # sum(FRA) is one site's
    return (is_summary(column.name) and not call) or column.plain_name == "all"


def _is_code(column: Column) -> bool:
    """Whether a short name is meant as a place's: avg, src and dst are airports too."""
    return column.name.isupper() or not (is_measure(column) or column.words & _ENDS)


def _names_ids(column: Column) -> bool:
    """Whether its numbers are sites, as in node or station_id. AZ and POP are places."""
    return column.rank < RANK_BY_ENDING and not (
        column.name.isupper() and column.name_as_value.holds_places
    )


def _without_common_words(names: list[str]) -> list[str]:
    """The sites' own names, from those such as "requests eu-west-1" and "sum(FRA)"."""

    def common(texts: list[str]) -> str:
        same = takewhile(lambda marks: len(set(marks)) == 1, zip(*texts, strict=False))
        return "".join(marks[0] for marks in same)

    before = re.sub(r"[^ :=_.(\[]*$", "", common(names))
    after = re.sub(r"^[^ :_.)\]]*", "", common([name[::-1] for name in names])[::-1])
    return [name.removeprefix(before).removesuffix(after) for name in names]


def _labels_of(title: str) -> dict[str, str]:
    inside = re.fullmatch(r"[^{}]*\{(.*)\}\s*|((?:[a-z_]+[:=][\w.-]+(?:, ?|$))+)", title[:2000])
    found = _LABEL.findall(inside[1] or inside[2] or "") if inside else []
    return {key: quoted or bare for key, quoted, bare in found}


def _with_labels(table: Table, overrides: Mapping[str, str | None]) -> Table | None:
    """Series named by their labels, as in {region="eu", tenant="a"}, get those as columns."""
    found = {i: labels for i, name in enumerate(table.names) if (labels := _labels_of(name))}
    if len(found) > 1 and any(_column(table, i).numeric for i in found):
        keys = dict.fromkeys(key for labels in found.values() for key in labels)
        values = {key: [labels.get(key, "") for labels in found.values()] for key in keys}
        long = _Melted(table, list(found), values, "value")
        long.roles = {"count": "value"}
        return long
    for i, name in enumerate(table.names):
        if name.lower() in _SERIES and name not in overrides.values():
            titles = _column(table, i).distinct
            if titles and all(map(_labels_of, titles)):
                return _Split(table, i, list({key: 0 for t in titles for key in _labels_of(t)}))
    return None


def _with_times_across(table: Table) -> Table | None:
    """A pivot table, with a column for each period."""
    columns = [_column(table, i) for i, name in enumerate(table.names) if TIME_LIKE.search(name)]
    if len(columns) < 2 or not all(
        c.name_as_value.times is not None and c.times is None for c in columns
    ):
        return None
    if not any(column.numeric for column in columns):
        return None
    long = _Melted(table, [c.position for c in columns], {HEADERS: [c.name for c in columns]})
    long.roles = {"time": HEADERS, "count": CELLS}
    return long


def _column(table: Table, at: int) -> Column:
    return Column(at, table.names[at], table.sample, frozenset())


class _Melted(Table):
    """A row for each of the `cells` in each row. `labels` has a value for each of them."""

    def __init__(
        self, table: Table, cells: list[int], labels: dict[str, list[str]], count: str = CELLS
    ) -> None:
        self.copy_metadata(table)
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
        self.copy_metadata(table)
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
