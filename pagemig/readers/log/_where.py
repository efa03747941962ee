"""Keeping the rows that `data.where` selects, and asking for it where a table mixes measures."""

import json
import re
import shlex
from collections.abc import Iterable, Iterator, Mapping

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from pagemig.core._errors import InputError, listed
from pagemig.readers.formats._cells import SAMPLE_ROWS, Cells, Table
from pagemig.readers.log._options import Where
from pagemig.readers.log._rows import Part
from pagemig.readers.log._wide import labels_to_columns
from pagemig.readers.roles._columns import matching_positions
from pagemig.readers.roles._count_column import names_a_size_or_duration, names_requests
from pagemig.readers.roles._names import plain
from pagemig.readers.values._as_text import as_rows, as_text
from pagemig.readers.values._spelling import clean_name

# The names of columns that say what a row's number measures, and of those that only may.
_SAYS_MEASURE = re.compile(
    r"field|variable|statistic|stat|aggregation|unit|counter|kpi|(metric|measure|measurement)(name)?"
)
_MAY_SAY_MEASURE = re.compile(r"name|type|kind|series|label|item")
_MOST_VALUES = 50  # that are collected from one column


class NoWhereColumnError(InputError):
    """`data.where` names a column that the table lacks."""


def keep_rows(table: Table, where: Where, overrides: Mapping[str, str | None]) -> Table:
    """Return a view of the rows that `where` selects. It may also name a label of a series."""
    if not where or not table.sample:
        return table
    if not all(matching_positions(table.names, column) for column in where):
        table = labels_to_columns(table, overrides) or table
    values_at = {}
    for column, values in where.items():
        found = matching_positions(table.names, column)
        if len(found) != 1:
            raise NoWhereColumnError(
                f"{table.source} has {'several columns' if found else 'no column'} named "
                f"{column!r}: in data.where, name one of {listed(table.names, 40)}"
            )
        values_at[found[0]] = values
    return Selection(table, values_at)


class Selection(Table):
    """A view of the rows that have one of `values_at[position]` at each of those positions.

    Attributes:
        unfiltered: The whole table.
    """

    def __init__(self, table: Table, values_at: dict[int, tuple[str, ...]]) -> None:
        self.copy_metadata(table)
        self.unfiltered, self._values_at = table, values_at
        self.names = table.names
        # The rows that are wanted may come far below the table's own sample.
        self.sample = []
        for cells in self.batches(list(range(len(table.names)))):
            room = SAMPLE_ROWS - len(self.sample)
            self.sample += as_rows(cells.columns[i][:room] for i in range(len(cells.columns)))
            if len(self.sample) >= SAMPLE_ROWS:
                break
        conditions = [f"{self.names[i]!r} is {listed(values)}" for i, values in values_at.items()]
        self.notes.append(f"only the rows were read in which {' and '.join(conditions)}")

    def batches(self, wanted: list[int]) -> Iterator[Cells]:
        for cells in self.unfiltered.batches(sorted({*wanted, *self._values_at})):
            keep = np.ones(len(cells.lines), bool)
            for position, values in self._values_at.items() if len(keep) else ():
                text = as_text(cells.columns[position])
                spellings = [
                    cell for cell in text.unique().to_pylist() if clean_name(cell) in values
                ]
                keep &= pc.is_in(text, pa.array(spellings, pa.string())).to_numpy()
            yield cells.without(~keep)

    def nothing_selected(self) -> InputError:
        """Make the error for a selection without rows, which shows values that there are."""
        found = _values_in(self.unfiltered, list(self._values_at))
        shown = "; ".join(f"{self.names[i]!r} has {listed(found[i])}" for i in self._values_at)
        return InputError(f"no row of {self.source} fits data.where ({shown}): correct it")


def check_one_measure(parts: Iterable[Part], where: Where, source: object) -> list[str]:
    """Refuse a table whose one column of counts holds several measures, as requests and bytes.

    Returns:
        A warning for each column whose values may name several measures, or only parts of one.
    """
    values_by_column: dict[str, dict[str, None]] = {}
    for table, positions, _ in parts:
        if "count" not in positions:
            return []
        settled = [i for column in where for i in matching_positions(table.names, column)]
        suspects = [
            i
            for i, name in enumerate(table.names)
            if i not in (*positions.values(), *settled)
            and (_says_measure(name) or _MAY_SAY_MEASURE.fullmatch(plain(name)))
        ]
        for position, values in _values_in(table, suspects).items():
            values_by_column.setdefault(table.names[position], {}).update(values)

    warnings = []
    for column, values in values_by_column.items():
        sizes = [value for value in values if names_a_size_or_duration(value)]
        requests = [value for value in values if names_requests(value) and value not in sizes]
        doubt = f"the counts of {listed(values)} in {column!r}"
        if _says_measure(column):
            mixed = len(values) > 1 and (sizes or 0 < len(requests) < len(values))
        else:
            mixed = sizes and requests
        if mixed:
            keep = requests if len(requests) == 1 else ["VALUE"]
            raise InputError(
                f"{source}: {doubt} are different measures, and cannot be added; keep the rows "
                f"that count requests with {_where_setting(where, column, keep)}"
            )
        if _says_measure(column) and len(values) > 1:
            warnings.append(
                f"{doubt} were added up: if only some are requests, list those in "
                f"{_where_setting(where, column, list(values)[:8])}"
            )
    return warnings


def _says_measure(column: str) -> bool:
    return column == "__name__" or bool(_SAYS_MEASURE.fullmatch(plain(column.split(".")[-1])))


def _values_in(table: Table, positions: list[int]) -> dict[int, dict[str, None]]:
    """Go through a whole table for the first different values in some of its columns."""
    found: dict[int, dict[str, None]] = {position: {} for position in positions}
    for cells in table.batches(positions) if positions else ():
        for position, values in found.items():
            if len(cells.lines) and len(values) < _MOST_VALUES:
                distinct = as_text(cells.columns[position]).unique()[:_MOST_VALUES].to_pylist()
                names = filter(None, map(clean_name, distinct))
                values.update((name, None) for name in names if name != table.names[position])
    return found


def _where_setting(where: Where, column: str, values: list[str]) -> str:
    """Write `where` with one more condition as a setting, quoted for a shell."""

    def quoted(text: str) -> str:
        return text if re.fullmatch(r"\w[\w.-]*", text) else json.dumps(text, ensure_ascii=False)

    conditions = []
    for name, kept in {**where, column: values}.items():
        written = ", ".join(map(quoted, kept))
        conditions.append(f"{quoted(name)}: {written if len(kept) == 1 else f'[{written}]'}")
    return shlex.quote(f"data.where={{{', '.join(conditions)}}}")
