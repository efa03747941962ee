"""Checking that a log, its sites and the settings suit a model that is trained already."""

import numpy as np

from pagemig.core._arrays import Array
from pagemig.core._errors import InputError, listed
from pagemig.core._globe import EARTH_RADIUS_KM, unit_vectors
from pagemig.core._layouts import Layouts, Replication
from pagemig.core._spaces import Period, Plane, Sites, Space
from pagemig.core._trace import Trace
from pagemig.model._model import Model
from pagemig.model._provenance import fingerprint, is_in_test_part
from pagemig.readers.sites._locator import Locator
from pagemig.workload._attach import attach, some_rows
from pagemig.workload._workload import Workload

_RETRAIN = "train a model on this log"


def check_sites(model: Model, trace: Trace, table: Space | None) -> None:
    """Refuse a model whose sites are not those of `table`, or do not cover `trace`."""
    trained = model.space
    if isinstance(trained, Plane) != (trace.points is not None):
        raise InputError(f"one of the model and the data is in the plane, and one not: {_RETRAIN}")
    if isinstance(trained, Plane):
        return
    if trace.from_cpus and table is None and model.provenance.setting("data.sites"):
        raise InputError(
            "the log names CPUs, and the model's sites came from a table: set data.sites again"
        )
    trained = trained.hosts
    if isinstance(table, Sites):
        _check_table(trained, table)
    origins = trained.origins
    if trace.sites is not None:
        locator = Locator(origins)
        if unknown := [name for name in trace.sites.names if locator.index(name) < 0]:
            raise InputError(f"the model does not know the sites {listed(unknown)}: {_RETRAIN}")
    elif table is not None:
        return
    elif origins.coordinates is None:
        raise InputError(f"the log has coordinates, but the model's sites have none: {_RETRAIN}")
    else:
        away = _typical_gap(trace, origins.coordinates, attach(trace, origins))
        if away > max(origins.diameter, 1):
            raise InputError(
                f"the requests are about {away:,.0f} km from the model's sites: {_RETRAIN}"
            )


def _check_table(trained: Sites, table: Sites) -> None:
    """Refuse a table that is neither the origins' nor, beside a serving table, the hosts'."""
    for sites in (trained.origins, trained):
        order = np.array(list(map(Locator(table).index, sites.names)))
        # A host that the table lacks was added to the origins.
        kept = (order >= 0) | (np.isin(sites.names, trained.names) & (sites is not trained))
        listed_too = np.flatnonzero(order >= 0)
        same_size = len(table) == len(sites) or trained.origins is not trained
        if kept.all() and len(listed_too) and same_size:
            given = table.distances[np.ix_(order[listed_too], order[listed_too])]
            if not np.allclose(given, sites.distances[np.ix_(listed_too, listed_too)], atol=0):
                raise InputError(f"the distances differ from those of the model: {_RETRAIN}")
            return
    raise InputError(
        f"the model's sites are {listed(trained.origins.names, 4)}, not {listed(table.names, 4)}: "
        f"{_RETRAIN}"
    )


def check_hosts(trained: Sites, asked: Sites, keys: set[str]) -> None:
    """Refuse a model whose hosts, costs or period are not what the settings `keys` ask for."""
    hosts = np.array(list(map(Locator(asked).index, trained.names)))
    origins = np.array(list(map(Locator(asked.origins).index, trained.origins.names)))
    same_costs = min(hosts.min(), origins.min()) >= 0 and np.allclose(
        asked.serve[np.ix_(origins, hosts)], trained.serve, atol=0
    )
    trained_period, asked_period = (sites.period or Period(0) for sites in (trained, asked))
    same = {
        "data.hosts": hosts.min() >= 0
        and len(asked) == len(trained)
        and (same_costs or keys.isdisjoint({"data.sites"})),
        "data.serve": same_costs,
        "move_overhead": trained.overhead == asked.overhead,
        "period": (trained_period.length, trained_period.timed)
        == (asked_period.length, asked_period.timed),
        "season": trained_period.seasons == asked_period.seasons,
    }
    for key in (key for key in same if key in keys and not same[key]):
        raise InputError(f"it was trained with another {key}: {_RETRAIN}, or drop {key}")


def check_replication(trained: Space, asked: Replication, keys: set[str]) -> None:
    """Refuse a model whose copies are not what the settings `keys` ask for."""
    has = trained.replication if isinstance(trained, Layouts) else asked._replace(replicas=1)
    if has.write_share is None:  # the log's own operations count
        has = has._replace(write_share=asked.write_share)
    for key in ("replicas", "reads", "handover", "write_share"):
        if key in keys and getattr(has, key) != getattr(asked, key):
            raise InputError(f"it was trained with another {key}: {_RETRAIN}, or drop {key}")


def _typical_gap(trace: Trace, coordinates: Array, places: Array) -> float:
    """Measure the median distance, in km, from a request to the site that it is attached to."""
    assert trace.coordinates is not None
    rows = some_rows(len(trace), 10_000)
    chords = unit_vectors(trace.coordinates[rows]) - unit_vectors(coordinates)[places[rows]]
    return float(np.median(np.linalg.norm(chords, axis=1))) * EARTH_RADIUS_KM


def check_requests(model: Model, workload: Workload) -> list[str]:
    """Refuse a test part that the model has seen. Return warnings about what is less sure."""
    log, steps, test_start = model.provenance.trained_on, workload.steps, workload.test_start
    sparse, warnings = log.sparse_hashes, []
    if fingerprint(workload, len(steps), sparse) != log.sha256:
        warnings.append(
            f"the log has changed since the model was trained ({len(steps):,} rows now, "
            f"{log.requests:,} then); train renews the model"
        )
    if log.seen <= len(steps) and fingerprint(workload, log.seen, sparse) == log.seen_sha256:
        scored_again = log.seen > test_start
    elif steps.times is None or log.period is None:
        scored_again = False
        warnings.append(
            "without times, it cannot be ruled out that it was trained on test requests"
        )
    else:
        scored_again = any(is_in_test_part(workload, mark) for mark in log.marks)
        first, last = log.period
        test = steps.times[test_start:]
        if inside := np.count_nonzero((first <= test) & (test <= last)):
            warnings.append(
                f"{inside:,} test requests lie in the period that the model was trained on, so its "
                "figures may be too good"
            )
    if scored_again:
        raise InputError(
            f"the model was trained on requests that are now in the test part: {_RETRAIN}"
        )
    if log.period is not None and steps.times is None:
        warnings.append("the model was trained with times and this log has none; it will do worse")
    return warnings
