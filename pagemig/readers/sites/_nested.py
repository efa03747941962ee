"""Small tables in JSON that are no list of records."""

from collections.abc import Iterable
from typing import Any

from pagemig.readers.formats._records import flatten
from pagemig.readers.sites._site_columns import link_ends

_Rows = list[list[Any]]


def nested_table(value: Any) -> _Rows | None:
    """The largest object of objects in a document, or matrix beside its names, header first."""
    if isinstance(value, list):
        return value if value and all(isinstance(row, list) for row in value) else _groups(value)
    if not isinstance(value, dict) or not value:
        return None
    found = _by_names(value) or _beside_names(list(value.values()))
    return found or max(filter(None, map(nested_table, value.values())), key=len, default=None)


def _keys(rows: Iterable[dict[str, Any]]) -> list[str]:
    return list(dict.fromkeys(key for row in rows for key in row))


def _groups(groups: list[Any]) -> _Rows | None:
    """[{region: a, averages: [{regionTo: b, average: 25}]}]."""
    pairs = []
    for group in groups:
        inner = (
            [v for v in group.values() if isinstance(v, list)] if isinstance(group, dict) else []
        )
        if len(inner) != 1 or not all(isinstance(item, dict) for item in inner[0]):
            return None
        around = {key: text for key, text in flatten(group).items() if text}
        pairs += [around | flatten(item) for item in inner[0]]
    keys = _keys(pairs)
    return [keys, *([pair.get(key) for key in keys] for pair in pairs)] if link_ends(keys) else None


def _by_names(table: dict[str, Any]) -> _Rows | None:
    """{a: {b: 25}}, {a: {b: {avg: 25}}} or {a: {lat: 1, lon: 2}}."""
    if not all(isinstance(row, dict) for row in table.values()):
        return None
    cells = [(a, b, cell) for a, row in table.items() for b, cell in row.items()]
    square = not table.keys().isdisjoint(_keys(table.values()))
    if square and all(isinstance(cell, dict) for _, _, cell in cells):
        pairs = [{"source": a, "target": b} | flatten(cell) for a, b, cell in cells]
        keys = _keys(pairs)
        return [keys, *([pair.get(key) for key in keys] for pair in pairs)]
    rows = {name: flatten(row) for name, row in table.items()}
    keys = _keys(rows.values())
    if len(rows) > 1 and (square or 2 * sum(map(len, rows.values())) > len(rows) * len(keys)):
        return [["site", *keys], *([name, *map(row.get, keys)] for name, row in rows.items())]
    return None


def _beside_names(parts: list[Any]) -> _Rows | None:
    """{regions: [a, b], latency: [[0, 25], [25, 0]]}, and pandas' split form."""
    lists = [part for part in parts if isinstance(part, list) and part]
    names = [part for part in lists if not isinstance(part[0], list | dict)]
    for matrix in (part for part in lists if all(isinstance(row, list) for row in part)):
        across = next((own for own in names if len(own) == len(matrix[0])), None)
        down = next((own for own in names[::-1] if len(own) == len(matrix)), None)
        if across and down and not any(isinstance(cell, str) for cell in matrix[0]):
            return [["", *across], *([name, *row] for name, row in zip(down, matrix, strict=True))]
        if across:
            return [across, *matrix]
    return None
