"""Site tables in JSON that are nested objects or matrices, and not lists of records."""

from collections.abc import Iterable
from typing import Any

from pagemig.readers.formats._records import flatten
from pagemig.readers.sites._site_columns import link_ends

_Rows = list[list[Any]]


def nested_table(value: Any) -> _Rows | None:
    """Find the longest such table in a JSON value, and return its rows, the header first."""
    if isinstance(value, list):
        if value and all(isinstance(row, list) for row in value):
            return value
        return _from_grouped_links(value)
    if not isinstance(value, dict) or not value:
        return None
    if rows := _from_object_of_objects(value) or _from_matrix_and_names(list(value.values())):
        return rows
    return max(filter(None, map(nested_table, value.values())), key=len, default=None)


def _keys(records: Iterable[dict[str, Any]]) -> list[str]:
    return list(dict.fromkeys(key for record in records for key in record))


def _as_rows(records: list[dict[str, str]]) -> _Rows:
    header = _keys(records)
    return [header, *([record.get(key) for key in header] for record in records)]


def _from_grouped_links(groups: list[Any]) -> _Rows | None:
    """Read [{region: a, averages: [{regionTo: b, average: 25}]}]."""
    links = []
    for group in groups:
        if not isinstance(group, dict):
            return None
        lists = [value for value in group.values() if isinstance(value, list)]
        if len(lists) != 1 or not all(isinstance(item, dict) for item in lists[0]):
            return None
        shared = {key: text for key, text in flatten(group).items() if text}
        links += [shared | flatten(item) for item in lists[0]]
    return _as_rows(links) if link_ends(_keys(links)) else None


def _from_object_of_objects(table: dict[str, Any]) -> _Rows | None:
    """Read {a: {b: 25}}, {a: {b: {avg: 25}}} or {a: {lat: 1, lon: 2}}."""
    if not all(isinstance(row, dict) for row in table.values()):
        return None
    is_matrix = not table.keys().isdisjoint(_keys(table.values()))
    if is_matrix and all(isinstance(cell, dict) for row in table.values() for cell in row.values()):
        links = [
            {"source": source, "target": target} | flatten(cell)
            for source, row in table.items()
            for target, cell in row.items()
        ]
        return _as_rows(links)
    rows = {name: flatten(row) for name, row in table.items()}
    keys = _keys(rows.values())
    mostly_filled = 2 * sum(map(len, rows.values())) > len(rows) * len(keys)
    if len(rows) > 1 and (is_matrix or mostly_filled):
        return [["site", *keys], *([name, *map(row.get, keys)] for name, row in rows.items())]
    return None


def _from_matrix_and_names(values: list[Any]) -> _Rows | None:
    """Read the values of {regions: [a, b], latency: [[0, 25], [25, 0]]} or pandas' split form."""
    lists = [value for value in values if isinstance(value, list) and value]
    name_lists = [value for value in lists if not isinstance(value[0], list | dict)]
    matrices = [value for value in lists if all(isinstance(row, list) for row in value)]
    for matrix in matrices:
        header = next((names for names in name_lists if len(names) == len(matrix[0])), None)
        if not header:
            continue
        row_names = next(
            (names for names in reversed(name_lists) if len(names) == len(matrix)), None
        )
        if not row_names or any(isinstance(cell, str) for cell in matrix[0]):
            return [header, *matrix]
        return [["", *header], *([name, *row] for name, row in zip(row_names, matrix, strict=True))]
    return None
