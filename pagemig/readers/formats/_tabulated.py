"""Records from JSON that keeps its values in arrays: by rows, by columns or as series."""

from itertools import zip_longest
from typing import Any

from pagemig.readers.roles._names import TIME_LIKE, role_of

_Records = list[dict[str, Any]]


def tabulated(value: Any) -> _Records | None:
    """The records of every such table in `value`, or None if it holds none."""
    if isinstance(value, list) and value:
        if all(isinstance(item, str) for item in value):
            return [{"site": name} for name in value]
        if len(value) > 1 and all(isinstance(row, list) for row in value):
            return _named(value[0], value[1:])
    return _search(value)


def _search(value: Any) -> _Records | None:
    if isinstance(value, list):
        found = [_search(item) for item in value]
        return [record for records in found for record in records or ()] or None
    if not isinstance(value, dict):
        return None
    # What stands beside a series, such as its label or its tags, holds for all of its rows.
    around = {k: v for k, v in value.items() if isinstance(v, str | dict) and k.lower() != "id"}
    if {"time", "site"} <= set(
        map(_role, (k for k in value if not isinstance(value[k], list | dict)))
    ):
        return None  # a request, whatever lists it has
    if records := _by_rows(value) or _as_points(value):
        return [around | record for record in records]
    if records := _by_columns(value):
        return [{k: v for k, v in around.items() if k not in record} | record for record in records]
    return next(filter(None, map(_search, value.values())), None)


def _role(name: str) -> str:
    return role_of(name) or role_of(name.removesuffix("s"))


def _named(names: list[Any], rows: list[Any]) -> _Records:
    names = [str(n.get("name", n.get("text")) if isinstance(n, dict) else n) for n in names]
    return [dict(zip(names, row if isinstance(row, list) else (), strict=False)) for row in rows]


def _lists(value: dict[str, Any], *keys: str) -> list[list[Any]]:
    return [own for key in keys or value if isinstance(own := value.get(key), list) and own]


def _by_rows(value: dict[str, Any]) -> _Records | None:
    names, rows = (
        _lists(value, "columns", "fields", "meta"),
        _lists(value, "rows", "data", "values"),
    )
    return _named(names[0], rows[0]) if names and rows and isinstance(rows[0][0], list) else None


def _as_points(value: dict[str, Any]) -> _Records | None:
    """Pairs of a time and a value, in either order."""
    for points in _lists(value):
        if isinstance(points[0], list) and len(points[0]) == 2:
            timed = [bool(TIME_LIKE.search(str(cell))) for cell in points[0]]
            if any(timed):
                return _named(["time", "value"] if timed[0] else ["value", "time"], points)
    return None


def _by_columns(value: dict[str, Any]) -> _Records | None:
    columns = {
        key: list(own.values()) if isinstance(own, dict) else own
        for key, own in value.items()
        if isinstance(own, list) or (isinstance(own, dict) and all(map(str.isdigit, own)))
    }
    columns = {k: own for k, own in columns.items() if own and not isinstance(own[0], dict | list)}
    roles = set(map(_role, columns))
    whole = len(columns) == len(value) and roles & {"site", "lat"}
    if not whole and not ("time" in roles and len(columns) > 1):
        return None
    return [dict(zip(columns, row, strict=True)) for row in zip_longest(*columns.values())]
