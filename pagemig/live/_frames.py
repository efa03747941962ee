"""`observe_many`: from a DataFrame of requests or counts to one of decisions."""

from collections.abc import Callable
from itertools import pairwise, repeat
from time import time_ns
from typing import Any

import numpy as np
import pandas as pd

from pagemig.core._arrays import Array
from pagemig.core._errors import InputError, listed
from pagemig.core._trace import NO_TIME, ONLY_OBJECT
from pagemig.live._clock import WITNESSES
from pagemig.live._engine import Decision
from pagemig.live._fleet import Fleet, Row
from pagemig.readers.values._instant import parse_instant

_ROLES = ("time", "object", "site", "lat", "lon", "count", "placed")


def observe_frame(fleet: Fleet, frame: pd.DataFrame) -> pd.DataFrame:
    columns = _columns(fleet, frame)
    if frame.empty:
        return _table(np.empty(0, np.int64), [], frame.index)
    names, times = _names(columns, len(frame)), _times(columns, len(frame))
    origins, points = _origins(fleet, columns)
    placed: Any = repeat(None)
    if "placed" in columns:
        hosts = _each(columns["placed"], lambda name: fleet.hosts.locate(name)[0], -1)
        placed = [None if host < 0 else host for host in hosts.tolist()]
    if "count" in columns:
        return _by_periods(fleet, names, times, origins, _counts(columns["count"]), placed)
    stamps = [None if time == NO_TIME else time for time in times.tolist()]
    places = repeat(None) if points is None else points.tolist()
    rows = list(map(Row, names.tolist(), origins.tolist(), stamps, places, placed))
    fleet.admit(rows, strict=True)
    return _table(times, fleet.observe(rows), frame.index)


def _by_periods(
    fleet: Fleet, names: Array, times: Array, origins: Array, counts: Array, placed: Any
) -> pd.DataFrame:
    periods = fleet.by_periods("a count column")
    if (times == NO_TIME).any():
        if periods.period.timed:
            raise InputError("counts need a time column with the start of each row's period")
        times = np.where(times == NO_TIME, time_ns(), times)
    keys = pd.DataFrame({"object": names, "start": periods.start_of(times)})  # type: ignore[arg-type]
    groups = keys.groupby(["object", "start"], sort=True).ngroup().to_numpy()
    firsts = np.unique(groups, return_index=True)[1]
    owners, starts = names[firsts], keys["start"].to_numpy()[firsts]
    rows = np.zeros((len(firsts), len(fleet.sites.origins)))
    np.add.at(rows, (groups, origins), counts)
    rows[np.isnan(rows).any(axis=1)] = np.nan
    edges = [0, *np.flatnonzero(owners[1:] != owners[:-1]) + 1, len(owners)]
    lives = {owners[a]: slice(a, b) for a, b in pairwise(edges)}
    fleet.check_room(lives)
    begins = starts.tolist()
    for name, life in lives.items():
        fleet.check_periods(name, begins[life.start], begins[life.stop - 1])
    where = {g: host for g, host in zip(groups.tolist(), placed, strict=False) if host is not None}
    decisions = []
    for name, life in lives.items():
        for part in [slice(g, g + 1) for g in range(life.start, life.stop)] if where else [life]:
            if part.start in where:
                fleet.confirm(name, where[part.start])
            decisions += fleet.observe_periods(name, begins[part], rows[part])
    order = np.lexsort((firsts, starts))
    fleet.clock.recent.extend(starts[order][-WITNESSES:].tolist())
    return _table(starts[order], [decisions[i] for i in order], None)


def _table(times: Array, decisions: list[Decision], index: Any) -> pd.DataFrame:
    table = pd.DataFrame(decisions, columns=list(Decision._fields)).astype({"moved": bool})
    table.insert(0, "time", pd.DatetimeIndex(times.view("M8[ns]"), tz="UTC"))
    table = table[["time", "object", "site", "moved", "previous"]]
    return table if index is None else table.set_axis(index)


def _columns(fleet: Fleet, frame: Any) -> dict[str, pd.Series]:
    """By the roles' own names, or else by those in the training log."""
    if not isinstance(frame, pd.DataFrame):
        raise InputError("observe_many takes a DataFrame, such as read_trace(path).to_frame()")
    if not frame.columns.is_unique:
        raise InputError("two of the frame's columns have the same name: rename one")
    usual = fleet.engine.model.about.get("trained_on", {}).get("columns", {})
    names = {role: role if role in frame else usual.get(role) for role in _ROLES}
    found = {role: frame[name] for role, name in names.items() if name in frame}
    if "site" not in found and not {"lat", "lon"} <= found.keys():
        raise InputError(
            f"the frame has the columns {listed(frame.columns)}: it needs site, or lat and lon"
        )
    unused = [name for name in frame if name not in names.values()]
    for role in ("time", "object", "count"):
        if role in usual and role not in found and unused:
            raise InputError(
                f"the training log had a {role} column, and the frame has none: rename one of "
                f"{listed(unused)} to {role}, or drop them"
            )
    return found


def _each(column: pd.Series, convert: Callable[[Any], Any], missing: Any, kind: Any = int) -> Array:
    codes, values = pd.factorize(column)
    return np.array([*map(convert, values), missing], kind)[codes]


def _complete(column: pd.Series, role: str) -> pd.Series:
    if (missing := column.isna().to_numpy()).any():
        raise InputError(f"row {missing.argmax()} has no {role}: fill it in, or drop the row")
    return column


def _names(columns: dict[str, pd.Series], n: int) -> Array:
    if "object" not in columns:
        return np.full(n, ONLY_OBJECT, object)
    return _each(_complete(columns["object"], "object"), str, "", object)


def _times(columns: dict[str, pd.Series], n: int) -> Array:
    if "time" not in columns or columns["time"].isna().all():
        return np.full(n, NO_TIME)
    column = _complete(columns["time"], "time")
    if column.dtype.kind == "M" and 1678 < column.min().year <= column.max().year < 2262:
        return pd.DatetimeIndex(column).as_unit("ns").asi8
    return _each(column, parse_instant, NO_TIME, np.int64)


def _origins(fleet: Fleet, columns: dict[str, pd.Series]) -> tuple[Array, Array | None]:
    if "site" in columns:
        names = _complete(columns["site"], "site")
        return _each(names, lambda name: fleet.origins.locate(name)[0], -1), None
    lat, lon = (pd.to_numeric(columns[axis], errors="coerce") for axis in ("lat", "lon"))
    points = np.column_stack([own.to_numpy(float, na_value=np.nan) for own in (lat, lon)])
    good = (np.abs(points[:, 0]) <= 90) & (points[:, 1] >= -180) & (points[:, 1] <= 360)
    row = int(good.argmin())  # the first bad one, if there is any
    fleet.origins.locate((columns["lat"].iloc[row], columns["lon"].iloc[row]))
    return fleet.origins.nearest(points), points


def _counts(column: pd.Series) -> Array:
    counts = pd.to_numeric(column, errors="coerce").to_numpy(float, na_value=np.nan)
    bad = (counts < 0) | np.isinf(counts) | (np.isnan(counts) & column.notna().to_numpy())
    if bad.any():
        raise InputError(f"row {bad.argmax()}: a count must be a number of 0 or more")
    return counts
