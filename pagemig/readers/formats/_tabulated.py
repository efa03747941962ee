"""Records from JSON that keeps its values in arrays: by rows, by columns or as series."""

from itertools import zip_longest
from typing import Any

from pagemig.readers.roles._names import TIME_LIKE, role_of

_Records = list[dict[str, Any]]


def records_from_arrays(document: Any) -> _Records | None:
    """Turn the arrays in a JSON document into records, or return None if they form no table."""
    if isinstance(document, list) and document:
        if all(isinstance(item, str) for item in document):
            return [{"site": name} for name in document]
        if len(document) > 1 and all(isinstance(row, list) for row in document):
            header, *rows = document
            return _to_records(header, rows)
    return _search(document)


def _search(value: Any) -> _Records | None:
    """Look for tables at any depth. A list gives those of all its items, an object its first."""
    if isinstance(value, list):
        return [record for item in value for record in _search(item) or ()] or None
    if not isinstance(value, dict):
        return None
    scalar_roles = {_role(key) for key, item in value.items() if not isinstance(item, list | dict)}
    if {"time", "site"} <= scalar_roles:
        return None  # it is one request, whatever lists it has
    # What stands beside a series, such as its label or its tags, holds for all of its rows.
    shared = {
        key: item
        for key, item in value.items()
        if isinstance(item, str | dict) and key.lower() != "id"
    }
    if records := _from_rows(value) or _from_points(value):
        return [shared | record for record in records]
    if records := _from_columns(value):
        shared = {key: item for key, item in shared.items() if key not in records[0]}
        return [shared | record for record in records]
    return next(filter(None, map(_search, value.values())), None)


def _role(name: str) -> str:
    """Return the role of a name that may be in the plural, as that of an array often is."""
    return role_of(name) or role_of(name.removesuffix("s"))


def _to_records(header: list[Any], rows: list[Any]) -> _Records:
    """Name the values of each row. An entry of `header` is a name, or an object that holds one."""
    names = [
        str(entry.get("name", entry.get("text")) if isinstance(entry, dict) else entry)
        for entry in header
    ]
    return [dict(zip(names, row, strict=False)) if isinstance(row, list) else {} for row in rows]


def _first_list(value: dict[str, Any], *keys: str) -> list[Any] | None:
    """Return the first list under one of `keys` that is not empty."""
    return next((item for item in map(value.get, keys) if isinstance(item, list) and item), None)


def _from_rows(value: dict[str, Any]) -> _Records | None:
    """Read {columns: [time, site], rows: [[0, a], [1, b]]}."""
    header = _first_list(value, "columns", "fields", "meta")
    rows = _first_list(value, "rows", "data", "values")
    if header and rows and isinstance(rows[0], list):
        return _to_records(header, rows)
    return None


def _from_points(value: dict[str, Any]) -> _Records | None:
    """Read a list of pairs of a time and a value, in either order."""
    for points in value.values():
        first = points[0] if isinstance(points, list) and points else None
        if isinstance(first, list) and len(first) == 2:
            if TIME_LIKE.search(str(first[0])):
                return _to_records(["time", "value"], points)
            if TIME_LIKE.search(str(first[1])):
                return _to_records(["value", "time"], points)
    return None


def _from_columns(value: dict[str, Any]) -> _Records | None:
    """Read {time: [0, 1], site: [a, b]}, or pandas' form of it, {site: {"0": a, "1": b}}."""
    columns = {}
    for name, cells in value.items():
        if isinstance(cells, dict) and all(map(str.isdigit, cells)):
            cells = list(cells.values())
        if isinstance(cells, list) and cells and not isinstance(cells[0], dict | list):
            columns[name] = cells
    roles = set(map(_role, columns))
    is_table_of_places = len(columns) == len(value) and roles & {"site", "lat"}
    is_time_series = "time" in roles and len(columns) > 1
    if not (is_table_of_places or is_time_series):
        return None
    return [dict(zip(columns, row, strict=True)) for row in zip_longest(*columns.values())]
