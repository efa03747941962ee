"""What a model was trained on, and whether a log may be scored with it."""

import zlib
from typing import Any

import numpy as np

from pagemig.core._arrays import Array
from pagemig.core._errors import InputError, listed
from pagemig.core._globe import EARTH_RADIUS_KM, unit_vectors
from pagemig.core._spaces import Plane, Sites, Space
from pagemig.model._model import Model
from pagemig.readers._locator import Locator
from pagemig.readers._trace import Trace
from pagemig.workload._attach import attach
from pagemig.workload._workload import Workload

_MARKS = 64
_RUN = 16  # requests in a mark, so that no other log has it by chance
_RETRAIN = "train a model on this log"


def describe(workload: Workload) -> dict[str, Any]:
    """Enough about the requests before the test part to recognise them in another log."""
    trace, seen = workload.trace, workload.test_start
    about = {
        "requests": len(trace),
        "objects": len(trace.objects.names),
        "columns": trace.columns,
        "sha256": workload.fingerprint(len(trace)),
        "seen": seen,
        "seen_sha256": workload.fingerprint(seen),
        "period": None,
        "marks": [],
    }
    if trace.times is not None:
        about["period"] = [int(trace.times[0]), int(trace.times[seen - 1])]
        rows = np.unique(np.linspace(0, max(0, seen - _RUN), _MARKS).astype(int))
        about["marks"] = [f"{trace.times[row]}:{_mark(workload, row)}" for row in rows]
    return about


def _mark(workload: Workload, row: int) -> int:
    assert workload.trace.times is not None
    run = slice(row, row + _RUN)
    return zlib.crc32(workload.trace.times[run].tobytes() + workload.places[run].tobytes())


def check_sites(model: Model, trace: Trace, table: Space | None) -> None:
    """Refuse a model whose sites are not those of `table`, or do not cover `trace`."""
    own = model.space
    if isinstance(own, Plane) != (trace.points is not None):
        raise InputError(f"one of the model and the data is in the plane, and one not: {_RETRAIN}")
    if isinstance(own, Plane):
        return
    if isinstance(table, Sites):
        order = np.array(list(map(Locator(table).index, own.names)))
        if len(table) != len(own) or order.min() < 0:
            raise InputError(
                f"the model's sites are {listed(own.names, 4)}, not {listed(table.names, 4)}: "
                f"{_RETRAIN}"
            )
        if not np.allclose(table.distances[np.ix_(order, order)], own.distances, atol=0):
            raise InputError(f"the distances differ from those of the model: {_RETRAIN}")
    elif trace.sites is not None:
        locator = Locator(own)
        if unknown := [name for name in trace.sites.names if locator.index(name) < 0]:
            raise InputError(f"the model does not know the sites {listed(unknown)}: {_RETRAIN}")
    elif own.coordinates is None:
        raise InputError(f"the log has coordinates, but the model's sites have none: {_RETRAIN}")
    elif (away := _typical_gap(trace, own.coordinates, attach(trace, own))) > max(own.diameter, 1):
        raise InputError(
            f"the requests are about {away:,.0f} km from the model's sites: {_RETRAIN}"
        )


def _typical_gap(trace: Trace, coordinates: Array, places: Array) -> float:
    assert trace.coordinates is not None
    rows = np.arange(0, len(trace), len(trace) // 10_000 + 1)
    chords = unit_vectors(trace.coordinates[rows]) - unit_vectors(coordinates)[places[rows]]
    return float(np.median(np.linalg.norm(chords, axis=1))) * EARTH_RADIUS_KM


def check_requests(model: Model, workload: Workload) -> list[str]:
    """Refuse a test part that the model has seen. Return warnings about what is less sure."""
    about, trace, test_start = model.about["trained_on"], workload.trace, workload.test_start
    seen, warnings = about["seen"], []
    if workload.fingerprint(len(trace)) != about["sha256"]:
        warnings.append(
            f"the log has changed since the model was trained ({len(trace):,} requests now, "
            f"{about['requests']:,} then); train renews the model"
        )
    if seen <= len(trace) and workload.fingerprint(seen) == about["seen_sha256"]:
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
    assert workload.trace.times is not None
    time, value = map(int, mark.split(":"))
    first, end = np.searchsorted(workload.trace.times, [time, time + 1])
    rows = range(max(first, workload.test_start), min(end, first + 10_000))
    return any(_mark(workload, row) == value for row in rows)
