"""Giving each request of a trace its site, and finding sites where the user names none."""

from collections.abc import Sequence

import numpy as np

from pagemig.core._arrays import Array
from pagemig.core._errors import InputError, listed
from pagemig.core._globe import great_circle, nearest, to_coordinates, unit_vectors
from pagemig.core._layouts import SEPARATOR, Layouts
from pagemig.core._spaces import Sites
from pagemig.core._trace import Labels, Trace
from pagemig.readers.sites._locator import Locator
from pagemig.readers.values._places import coordinates_of
from pagemig.readers.values._spelling import site_key

_CLUSTERING_SAMPLE = 200_000


def attach(trace: Trace, sites: Sites) -> Array:
    """Find each request's index in `sites`: by name if the log has names, else the nearest."""
    if trace.sites is not None:
        return site_indices(trace.sites, sites)
    if trace.coordinates is None:
        raise InputError("points in the plane cannot be attached to sites")
    if sites.coordinates is None:
        raise InputError(
            "the log has coordinates but the site table has none: give data.sites a table with "
            "name, lat and lon, or name the log's site column with data.columns.site"
        )
    return nearest(unit_vectors(trace.coordinates), unit_vectors(sites.coordinates))


def origins_in(trace: Trace, sites: Sites) -> Array:
    """Find each request's index among the origins of a space, which may tell reads from writes."""
    origins = attach(trace, sites.hosts.origins)
    if not (isinstance(sites, Layouts) and sites.tells_writes):
        return origins
    if trace.ops is None:
        raise InputError(
            "the model tells reads from writes, and the log does not: name that column with "
            "data.columns.op=, or for read_trace set ops=True"
        )
    return sites.origins_of(origins, trace.ops.names, trace.ops.codes)


def host_indices(placed: Labels, sites: Sites) -> Array:
    """Find the index of the host that each row was really served from."""
    if sites.origins is sites:
        return site_indices(placed, sites)
    if isinstance(sites, Layouts):
        form = SEPARATOR.join(["leader", *["follower"] * (sites.replication.replicas - 1)])
        return site_indices(placed, sites, "layouts", f"write {form}, with different data.hosts")
    return site_indices(placed, sites, "hosts", "add where objects really were to data.hosts")


def site_indices(
    labels: Labels,
    sites: Sites,
    kind: str = "sites",
    fix: str = "add what is missing to the site table (data.sites or data.serve)",
) -> Array:
    """Find each label's index in `sites`. `kind` and `fix` word the error for an unknown one."""
    names = Locator(sites)
    index = np.array([names.index(name) for name in labels.names], np.int64)
    used = np.bincount(labels.codes, minlength=len(index)) > 0
    if unknown := [labels.names[code] for code in np.flatnonzero(used & (index < 0))]:
        raise InputError(
            f"the log names {listed(unknown)}, but the {kind} are {listed(sites.names)}: {fix}"
        )
    return index[labels.codes]


def sites_for(
    trace: Trace, clusters: int, train_share: float, placed: Sequence[str] | None = None
) -> Sites:
    """Find sites without a table: names are 1 apart, and coordinates are clustered.

    `placed` names the hosts that must be among them. The default is those of the trace.
    """
    if placed is None:
        placed = trace.placed.names if trace.placed else ()
    if trace.sites is not None:
        named = [*placed, *trace.sites.names]
        names = sorted({site_key(name): name for name in named}.values())
        note = f"no site table: any two of the {len(names)} sites count as 1 apart (data.sites=)"
        if np.isfinite(coordinates_of(names)).all():
            note += "; all are known places, so data.sites=auto would give their distances"
        return Sites(1 - np.eye(len(names)), names, notes=[note])
    if placed or trace.coordinates is None:
        raise InputError(
            "the log says where each object was placed but not where those sites are: "
            "give data.sites a table with name, lat and lon"
        )
    centres = _cluster(
        trace.coordinates[: max(1, int(round(len(trace) * train_share, 6)))], clusters
    )
    note = f"no site table: {len(centres)} sites found by k-means on the training part, in km"
    names = [f"site-{index:02d}" for index in range(len(centres))]
    return Sites(great_circle(centres), names, coordinates=centres, notes=[note])


def some_rows(n: int, most: int) -> Array:
    """Draw up to `most` of `n` rows at random, as evenly spaced ones may all be of one object."""
    return np.sort(np.random.default_rng(0).choice(n, most, False)) if n > most else np.arange(n)


def _cluster(coordinates: Array, clusters: int) -> Array:
    """Find the latitudes and longitudes of up to `clusters` centres, by k-means."""
    from sklearn.cluster import KMeans  # slow to import, and only needed here
    from threadpoolctl import threadpool_limits

    vectors = unit_vectors(coordinates[some_rows(len(coordinates), _CLUSTERING_SAMPLE)])
    clusters = min(clusters, len(np.unique(vectors, axis=0)))
    # One thread and a fixed seed: the sites must not depend on the machine or the model's seed.
    with threadpool_limits(1):
        centres = KMeans(clusters, n_init=4, random_state=0).fit(vectors).cluster_centers_
    found = to_coordinates(centres).round(7)
    return found[np.lexsort(found.T)]
