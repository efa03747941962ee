"""From the site table, `data.hosts` and `data.serve` to the hosts and what they cost."""

from typing import NamedTuple

import numpy as np

from pagemig.core._arrays import Array
from pagemig.core._errors import InputError, listed
from pagemig.core._globe import great_circle
from pagemig.core._layouts import Layouts, Replication
from pagemig.core._settings import did_you_mean
from pagemig.core._sizes import MAX_SITES
from pagemig.core._spaces import Hosts, Period, Sites, Space
from pagemig.core._trace import Trace
from pagemig.readers.sites._locator import Locator
from pagemig.readers.sites._read_serve import ServeTable


class Hosting(NamedTuple):
    """Where objects may live, where requests come from, and what serving them costs."""

    hosts: Sites
    origins: Sites
    serve: Array  # (origins, hosts): the cost of one request


def with_hosts(origins: Sites, hosts: Sites | list[str] | None) -> Sites:
    """Add the hosts that lie apart from the origins, since any host may begin to send requests."""
    if not isinstance(hosts, Sites) or hosts.coordinates is None or origins.coordinates is None:
        return origins
    new = np.flatnonzero(np.array(list(map(Locator(origins).index, hosts.names))) < 0)
    if not 0 < len(new) <= MAX_SITES - len(origins):
        return origins
    names = [*origins.names, *(hosts.names[host] for host in new)]
    points = np.vstack([origins.coordinates, hosts.coordinates[new]])
    return Sites(great_circle(points), names, coordinates=points, notes=origins.notes)


def among(origins: Sites, hosts: Sites | list[str] | None) -> Hosting:
    """Choose `hosts`, or else all origins, where a request costs its distance to the host."""
    if hosts is None:
        return Hosting(origins, origins, origins.distances)
    if (
        isinstance(hosts, Sites)
        and hosts.coordinates is not None
        and origins.coordinates is not None
    ):
        return Hosting(hosts, origins, great_circle(origins.coordinates, hosts.coordinates))
    fix = "name sites of the table, or give both coordinates (data.sites=auto knows many places)"
    chosen = _indices(_names(hosts), origins, "sites", fix)
    if len(chosen) == len(origins):
        return among(origins, None)
    return Hosting(_part(origins, chosen), origins, origins.distances[:, chosen])


def measured(serve: ServeTable, table: Sites | None, hosts: Sites | list[str] | None) -> Hosting:
    """Choose `hosts` from a measured table. A move covers the distance in `table`, or else 1."""
    k = len(serve.hosts)
    columns = Sites(1 - np.eye(k), serve.hosts)
    chosen = list(range(k))
    if hosts is not None:
        chosen = _indices(_names(hosts), columns, "columns of data.serve", "name some of those")
    usable, costs = _part(columns, chosen), serve.costs[:, chosen]
    notes = [
        *serve.notes,
        "no site table: hosts are 1 apart, so a move costs D in that table's unit",
    ]
    if table is not None:
        usable = _part(
            table, _indices(usable.names, table, "sites", "add them to data.sites"), usable.names
        )
        notes = [*serve.notes, *table.notes]
    usable.notes = tuple(notes)
    rows = [-1] if table is None else list(map(Locator(table).index, serve.origins))
    if table is not None and min(rows) >= 0:
        return Hosting(usable, _part(table, rows, serve.origins), costs)
    from scipy.spatial.distance import cdist  # scipy is slow to import

    # Two origins are as far apart as the most that their costs differ at any host.
    return Hosting(usable, Sites(cdist(costs, costs, "chebyshev"), serve.origins), costs)


def space_of(
    hosts: Sites, origins: Sites, serve: Array, overhead: float, period: Period | None
) -> Sites:
    """Make the space. In the paper's case, where every origin is a host, that is plain `Sites`."""
    if hosts is origins and not overhead and period is None:
        return origins
    return Hosts(hosts, origins, serve, overhead, period)


def replicated(hosts: Space, asked: Replication, trace: Trace, notes: list[str]) -> Layouts:
    """Make the space of objects with several copies on `hosts`, and add to the `notes`."""
    if not isinstance(hosts, Sites):
        raise InputError("the plane has no hosts for copies: drop replicas=")
    if trace.ops is not None and asked.write_share is not None:
        notes.append("the log tells reads from writes, so write_share is not used")
    layouts = Layouts(hosts, asked if trace.ops is None else asked._replace(write_share=None))
    if trace.ops is None and asked.write_share is None:
        raise InputError(
            f"replicas={asked.replicas} prices reads and writes apart, and no column tells them: "
            "name it with data.columns.op=, or set write_share=, such as write_share=0.1"
        )
    return layouts


def _names(hosts: Sites | list[str]) -> list[str]:
    return hosts.names if isinstance(hosts, Sites) else hosts


def _indices(names: list[str], sites: Sites, kind: str, fix: str) -> list[int]:
    found = list(map(Locator(sites).index, names))
    if unknown := [name for name, index in zip(names, found, strict=True) if index < 0]:
        raise InputError(
            f"the hosts {listed(unknown)}{did_you_mean(unknown[0], sites.names)} are not among the "
            f"{kind}, {listed(sites.names)}: {fix}"
        )
    return list(dict.fromkeys(found))


def _part(sites: Sites, chosen: list[int], names: list[str] | None = None) -> Sites:
    return Sites(
        sites.distances[np.ix_(chosen, chosen)],
        names or [sites.names[v] for v in chosen],
        coordinates=None if sites.coordinates is None else sites.coordinates[chosen],
    )
