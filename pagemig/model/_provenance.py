"""What a model was trained on, and whether a log may be scored with it."""

import hashlib
import zlib
from collections.abc import Iterable
from itertools import chain
from typing import Any

import numpy as np

from pagemig.core._arrays import Array
from pagemig.core._errors import InputError, listed
from pagemig.core._globe import EARTH_RADIUS_KM, unit_vectors
from pagemig.core._spaces import Period, Plane, Sites, Space
from pagemig.core._trace import Trace
from pagemig.core.demand._demand import PeriodCounts
from pagemig.model._model import Model
from pagemig.readers.sites._locator import Locator
from pagemig.workload._attach import attach, some_rows
from pagemig.workload._workload import Workload

_MARKS = 64
_RUN = 16  # requests in a mark, so that no other log has it by chance
_ORDERS = [(f"{part}first", f"dates were read with the {part} first") for part in ("day", "month")]
_RETRAIN = "train a model on this log"


def describe(workload: Workload) -> dict[str, Any]:
    """Enough about the requests before the test part to recognise them in another log."""
    trace, seen = workload.steps, workload.test_start
    about = {
        "requests": len(trace),
        "objects": len(trace.objects.names),
        "columns": workload.trace.columns,
        "time_format": next(
            (order for order, note in _ORDERS if note in workload.trace.notes), None
        ),
        "sha256": _fingerprint(workload, len(trace), sparse=True),
        "seen": seen,
        "seen_sha256": _fingerprint(workload, seen, sparse=True),
        "sparse_hashes": True,
        "period": None,
        "marks": [],
    }
    if trace.times is not None:
        about["period"] = [int(trace.times[0]), int(trace.times[seen - 1])]
        rows = np.unique(np.linspace(0, max(0, seen - _RUN), _MARKS).astype(int))
        about["marks"] = [f"{trace.times[row]}:{_mark(workload, row)}" for row in rows]
    return about


def _fingerprint(workload: Workload, rows: int, sparse: bool) -> str:
    """Hash the first `rows` rows. Before format 3, counts were hashed as a dense table."""
    demand, steps, digest = workload.demand.cut(0, rows), workload.steps[:rows], hashlib.sha256()
    contents: Iterable[Array] = (chunk.places for chunk in demand.in_chunks())
    if sparse and isinstance(demand, PeriodCounts):
        contents = demand.offsets, demand.origins, demand.counts, demand.known
    for column in chain(contents, (steps.objects.codes, steps.times, steps.coordinates)):
        if column is not None:
            digest.update(np.ascontiguousarray(column).data)
    return digest.hexdigest()


def _mark(workload: Workload, row: int) -> int:
    """Give a checksum of a few rows from `row` on."""
    places, times, _ = workload.demand.cut(row, row + _RUN).to_requests()
    assert times is not None
    return zlib.crc32(times.tobytes() + places.tobytes())


def check_sites(model: Model, trace: Trace, table: Space | None) -> None:
    """Refuse a model whose sites are not those of `table`, or do not cover `trace`."""
    own = model.space
    if isinstance(own, Plane) != (trace.points is not None):
        raise InputError(f"one of the model and the data is in the plane, and one not: {_RETRAIN}")
    if isinstance(own, Plane):
        return
    if isinstance(table, Sites):
        _check_table(own, table)
    own = own.origins
    if trace.sites is not None:
        locator = Locator(own)
        if unknown := [name for name in trace.sites.names if locator.index(name) < 0]:
            raise InputError(f"the model does not know the sites {listed(unknown)}: {_RETRAIN}")
    elif table is not None:
        return
    elif own.coordinates is None:
        raise InputError(f"the log has coordinates, but the model's sites have none: {_RETRAIN}")
    elif (away := _typical_gap(trace, own.coordinates, attach(trace, own))) > max(own.diameter, 1):
        raise InputError(
            f"the requests are about {away:,.0f} km from the model's sites: {_RETRAIN}"
        )


def _check_table(own: Sites, table: Sites) -> None:
    """The table is that of the origins, or beside a measured serving table that of the hosts."""
    for sites in (own.origins, own):
        order = np.array(list(map(Locator(table).index, sites.names)))
        if order.min() >= 0 and (len(table) == len(sites) or own.origins is not own):
            if not np.allclose(table.distances[np.ix_(order, order)], sites.distances, atol=0):
                raise InputError(f"the distances differ from those of the model: {_RETRAIN}")
            return
    raise InputError(
        f"the model's sites are {listed(own.origins.names, 4)}, not {listed(table.names, 4)}: "
        f"{_RETRAIN}"
    )


def check_hosts(own: Sites, asked: Sites, keys: set[str]) -> None:
    """Refuse a model whose hosts, costs or period are not what the settings `keys` ask for."""
    hosts = np.array(list(map(Locator(asked).index, own.names)))
    origins = np.array(list(map(Locator(asked.origins).index, own.origins.names)))
    same_costs = min(hosts.min(), origins.min()) >= 0 and np.allclose(
        asked.serve[np.ix_(origins, hosts)], own.serve, atol=0
    )
    mine, theirs = (sites.period or Period(0) for sites in (own, asked))
    same = {
        "data.hosts": hosts.min() >= 0
        and len(asked) == len(own)
        and (same_costs or keys.isdisjoint({"data.sites"})),
        "data.serve": same_costs,
        "move_overhead": own.overhead == asked.overhead,
        "period": (mine.length, mine.timed) == (theirs.length, theirs.timed),
        "season": mine.seasons == theirs.seasons,
    }
    for key in (key for key in same if key in keys and not same[key]):
        raise InputError(f"it was trained with another {key}: {_RETRAIN}, or drop {key}")


def _typical_gap(trace: Trace, coordinates: Array, places: Array) -> float:
    assert trace.coordinates is not None
    rows = some_rows(len(trace), 10_000)
    chords = unit_vectors(trace.coordinates[rows]) - unit_vectors(coordinates)[places[rows]]
    return float(np.median(np.linalg.norm(chords, axis=1))) * EARTH_RADIUS_KM


def check_requests(model: Model, workload: Workload) -> list[str]:
    """Refuse a test part that the model has seen. Return warnings about what is less sure."""
    about, trace, test_start = model.about["trained_on"], workload.steps, workload.test_start
    seen, sparse, warnings = about["seen"], about.get("sparse_hashes", False), []
    if _fingerprint(workload, len(trace), sparse) != about["sha256"]:
        warnings.append(
            f"the log has changed since the model was trained ({len(trace):,} rows now, "
            f"{about['requests']:,} then); train renews the model"
        )
    if seen <= len(trace) and _fingerprint(workload, seen, sparse) == about["seen_sha256"]:
        scored_again = seen > test_start
    elif trace.times is None or about["period"] is None:
        scored_again = False
        warnings.append(
            "without times, it cannot be ruled out that it was trained on test requests"
        )
    else:
        scored_again = any(_has_mark(workload, mark) for mark in about["marks"])
        first, last = about["period"]
        test = trace.times[test_start:]
        if inside := np.count_nonzero((first <= test) & (test <= last)):
            warnings.append(
                f"{inside:,} test requests lie in the period that the model was trained on, so its "
                "figures may be too good"
            )
    if scored_again:
        raise InputError(
            f"the model was trained on requests that are now in the test part: {_RETRAIN}"
        )
    if about["period"] is not None and trace.times is None:
        warnings.append("the model was trained with times and this log has none; it will do worse")
    return warnings


def _has_mark(workload: Workload, mark: str) -> bool:
    assert workload.steps.times is not None
    time, value = map(int, mark.split(":"))
    first, end = np.searchsorted(workload.steps.times, [time, time + 1])
    rows = range(max(first, workload.test_start), min(end, first + 10_000))
    return any(_mark(workload, row) == value for row in rows)
