"""`observe_many`: from a DataFrame of requests or counts to one of decisions."""

from collections.abc import Callable
from itertools import repeat
from time import time_ns
from typing import Any

import numpy as np
import pandas as pd

from pagemig.core._arrays import Array
from pagemig.core._errors import InputError, listed
from pagemig.core._layouts import tells_writes
from pagemig.core._trace import NO_TIME, ONLY_OBJECT, Labels
from pagemig.core.demand._batch import Batch, offsets_of
from pagemig.core.demand._forms import PeriodCounts
from pagemig.live._counts import observe_in_step, observe_periods
from pagemig.live._decisions import Decisions
from pagemig.live._fleet import Fleet
from pagemig.live._requests import Request, admit, observe
from pagemig.readers.log._object_names import name_parts
from pagemig.readers.roles._names import JOINT
from pagemig.readers.values._as_text import name_of
from pagemig.readers.values._instant import parse_instant

_ROLES = ("time", "object", "site", "lat", "lon", "count", "op", "placed")


def observe_frame(fleet: Fleet, frame: pd.DataFrame) -> pd.DataFrame:
    """Check the whole frame, and then decide on its requests, or on its periods."""
    columns = _columns(fleet, frame)
    if frame.empty:
        nobody = Labels(np.empty(0, np.int64), [])
        return _table(fleet, Decisions.joined([]), nobody).set_axis(frame.index)
    owners, times = _owners(fleet, columns, len(frame)), _times(columns, len(frame))
    origins, points = _origins(fleet, columns)
    if tells_writes(fleet.sites):
        if "op" not in columns:
            raise InputError("this model tells reads from writes: add a column op")
        origins = origins + _converted(_complete(columns["op"], "op"), fleet.origins.shift, 0)
    placed = None
    if "placed" in columns:
        placed = _converted(columns["placed"], lambda name: fleet.positions.locate(name)[0], -1)
    if "count" in columns:
        return _by_periods(fleet, owners, times, origins, _counts(columns["count"]), placed)
    requests = list(
        map(
            Request,
            [owners.names[code] for code in owners.codes.tolist()],
            origins.tolist(),
            [None if time == NO_TIME else time for time in times.tolist()],
            repeat(None) if points is None else points.tolist(),
            repeat(None) if placed is None else [None if h < 0 else h for h in placed.tolist()],
        )
    )
    admit(fleet, requests, strict=True)
    decisions = observe(fleet, requests)._replace(times=times)
    return _table(fleet, decisions, owners).set_axis(frame.index)


def _by_periods(
    fleet: Fleet, owners: Labels, times: Array, origins: Array, counts: Array, placed: Array | None
) -> pd.DataFrame:
    """Sum the rows of each object and period into a step, and decide on the steps."""
    fleet.by_periods("a count column")
    clock = fleet.on_the_clock
    if times[0] == NO_TIME:
        if clock is not None:
            raise InputError("counts need a time column with the start of each row's period")
        times = np.full(len(times), time_ns())
    time_codes, distinct_times = pd.factorize(times)
    if clock is not None:
        distinct_times = clock.start_of(distinct_times)
    starts, period_codes = np.unique(distinct_times, return_inverse=True)
    # Steps are numbered as they first appear, and then put in the order of objects and periods.
    appearance, keys = pd.factorize(owners.codes * len(starts) + period_codes[time_codes])
    order = np.argsort(keys, kind="stable")
    step_of_row = np.argsort(order, kind="stable")[appearance]
    owner_of_step, period_of_step = np.divmod(keys[order], len(starts))

    known, hosts = np.ones(len(keys), bool), np.full(len(keys), -1)
    demand = PeriodCounts.from_cells(step_of_row, origins, counts, known, len(fleet.sites.origins))
    if placed is not None:
        hosts[step_of_row[placed >= 0]] = placed[placed >= 0]
    batch = Batch(fleet.objects.find(owners.names), offsets_of(np.bincount(owner_of_step)), demand)
    if fleet.in_step:
        decisions = observe_in_step(fleet, owners.names, batch, starts[period_of_step], hosts)
        return _table(fleet, decisions, Labels(decisions.rows, fleet.objects.names))
    decisions = observe_periods(fleet, owners.names, batch, starts[period_of_step], hosts)
    shown = np.lexsort((order, period_of_step))
    return _table(fleet, decisions.take(shown), Labels(owner_of_step[shown], owners.names))


def _table(fleet: Fleet, decisions: Decisions, owners: Labels) -> pd.DataFrame:
    def text(codes: Array, names: list[str]) -> Any:
        return pd.Series(names, dtype=str).array.take(codes)

    return pd.DataFrame(
        {
            "time": pd.DatetimeIndex(decisions.times.view("M8[ns]"), tz="UTC"),
            "object": text(*owners),
            "site": text(decisions.hosts, fleet.sites.names),
            "moved": decisions.hosts != decisions.previous,
            "previous": text(decisions.previous, fleet.sites.names),
        }
    )


def _columns(fleet: Fleet, frame: Any) -> dict[str, pd.Series]:
    """Find the column of each role: by the role's name, or else by that in the training log."""
    if not isinstance(frame, pd.DataFrame):
        raise InputError("observe_many takes a DataFrame, such as read_trace(path).to_frame()")
    if not frame.columns.is_unique:
        raise InputError("two of the frame's columns have the same name: rename one")
    usual = fleet.model.provenance.trained_on.columns
    if "object" not in frame and (parts := name_parts(usual.get("object"), list(map(str, frame)))):
        first, *others = (_complete(frame.iloc[:, i], "object").map(name_of) for i in parts)
        frame = frame.assign(object=first.str.cat(others, JOINT))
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


def _converted(column: pd.Series, convert: Callable[[Any], int], missing: int) -> Array:
    """Convert each different value of the column once."""
    codes, values = pd.factorize(column)
    return np.array([*map(convert, values), missing], np.int64)[codes]


def _complete(column: pd.Series, role: str) -> pd.Series:
    if (missing := column.isna().to_numpy()).any():
        raise InputError(f"row {missing.argmax()} has no {role}: fill it in, or drop the row")
    return column


def _owners(fleet: Fleet, columns: dict[str, pd.Series], n: int) -> Labels:
    if "object" not in columns:
        return Labels(np.zeros(n, np.int64), [ONLY_OBJECT])
    codes, values = pd.factorize(_complete(columns["object"], "object"))
    names = list(map(fleet.name_for, values.tolist()))
    if len(set(names)) < len(names):  # 1 and "1" are the same object
        merged, distinct = pd.factorize(np.array(names, object))
        codes, names = merged[codes], distinct.tolist()
    return Labels(codes, names)


def _times(columns: dict[str, pd.Series], n: int) -> Array:
    if "time" not in columns or columns["time"].isna().all():
        return np.full(n, NO_TIME)
    column = _complete(columns["time"], "time")
    if column.dtype.kind == "M" and 1678 < column.min().year <= column.max().year < 2262:
        return pd.DatetimeIndex(column).as_unit("ns").asi8
    return _converted(column, parse_instant, NO_TIME)


def _origins(fleet: Fleet, columns: dict[str, pd.Series]) -> tuple[Array, Array | None]:
    if "site" in columns:
        names = _complete(columns["site"], "site")
        return _converted(names, lambda name: fleet.origins.locate(name)[0], -1), None
    lat, lon = (pd.to_numeric(columns[axis], errors="coerce") for axis in ("lat", "lon"))
    points = np.column_stack([axis.to_numpy(float, na_value=np.nan) for axis in (lat, lon)])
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
