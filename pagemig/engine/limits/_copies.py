"""What a replicated object asks of the real hosts, for the kernels that plan under limits."""

from typing import NamedTuple

import numpy as np

from pagemig.core._arrays import Array, kernel
from pagemig.core._layouts import Layouts
from pagemig.core._limits import Limits
from pagemig.core._spaces import Sites
from pagemig.core.demand._batch import Batch
from pagemig.engine.limits._paths import expected_excess


class Copies(NamedTuple):
    """Kernels take None in its place where objects have one copy, and are then compiled without."""

    hosts: Array  # (layouts, copies) the host of each copy
    # (rows, layouts, copies) the share of a row's requests that each copy serves. A row is an
    # object, or one of its periods. A single row stands for all.
    shares: Array


def copies_in(sites: Sites, limits: Limits, batch: Batch | None, rows: int = 1) -> Copies | None:
    """Describe so many rows of objects. The batch has the requests of some, by those rows.

    Each row's shares lean on those of all together, which count only where it has no requests.
    """
    if not isinstance(sites, Layouts):
        return None
    if batch is None or not limits.has_capacity:
        return Copies(sites.copies, np.full((1, *sites.copies.shape), 1 / sites.copies.shape[1]))
    served = np.zeros((rows, sites.copies.size))
    served[batch.rows] = batch.summed_costs(sites.shares.reshape(len(sites.shares), -1))
    served = served.reshape(rows, *sites.copies.shape)
    usual = served.sum(axis=0) + 1e-9
    served += 1e-12 * usual / usual[0].sum()
    return Copies(sites.copies, served / served[:, :1].sum(axis=2, keepdims=True))


def holding(copies: Array, hosts: int) -> Array:
    """Make the (layouts, hosts) table of whether each layout has a copy on each host."""
    return np.asarray((copies[:, :, None] == np.arange(hosts)).any(axis=1))


@kernel
def add_load(loads: Array, copies: Copies, row: int, layout: int, requests: float) -> None:
    """Add a row's requests to the (hosts,) `loads`, as `layout` serves them."""
    shares = copies.shares[row % len(copies.shares), layout]
    for c in range(len(shares)):
        loads[copies.hosts[layout, c]] += requests * shares[c]


@kernel
def add_slots(slots: Array, copies: Copies, layout: int, size: float) -> None:
    """Add an object's size to the (hosts,) `slots`, once for each copy."""
    for host in copies.hosts[layout]:
        slots[host] += size


@kernel
def has_room(room: Array, copies: Copies, layout: int, size: float) -> bool:
    """Tell whether each host of `layout` has so many free slots."""
    least = np.inf
    for host in copies.hosts[layout]:
        least = min(least, room[host])
    return least >= size


@kernel
def add_overloads(
    costs: Array,
    copies: Copies,
    row: int,
    requests: float,
    loads: Array,
    tariff: tuple[Array, float, float],
) -> None:
    """Add to each layout's entry of `costs` the overload that a row's requests would cause.

    `tariff` has the hosts' capacities, the price of a request above them, and the loads' spread.
    """
    capacity, overload, spread = tariff
    shares, before = copies.shares[row % len(copies.shares)], np.empty(len(loads))
    for host in range(len(loads)):
        before[host] = expected_excess(loads[host], capacity[host], spread)
    for layout in range(len(costs)):
        for c in range(shares.shape[1]):
            host, added = copies.hosts[layout, c], requests * shares[layout, c]
            if added > 0:
                after = expected_excess(loads[host] + added, capacity[host], spread)
                costs[layout] += overload * (after - before[host])
