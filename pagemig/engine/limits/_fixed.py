"""The placement that would have been best on a history, had no object moved in it."""

from typing import NamedTuple

import numpy as np

from pagemig.core._arrays import Array, kernel
from pagemig.core._limits import Limits
from pagemig.core._prices import CLOSED
from pagemig.engine.limits._paths import Members, expected_excess
from pagemig.engine.limits._settle import UNLIMITED, Options, overfull, settle

# With a blurred capacity, a host goes to the objects that gain most for each request, and not to
# those that come first. The blur then shrinks to nothing.
_SPREADS = (1.0, 1.0, 0.5, 0.5, 0.25, 0.25, 0.1, 0.1, 0.0, 0.0, 0.0)


class Volumes(NamedTuple):
    """The requests of each member in each period in which it had any."""

    firsts: Array  # (objects,) member i has the entries from firsts[i] up to ends[i]
    ends: Array
    periods: Array  # (entries,) numbered from 0
    requests: Array  # (entries,)


def fixed_placement(limits: Limits, members: Members, costs: Array, volumes: Volumes) -> Array:
    """Find one host for each member, within the slots and at the least cost with the overload.

    Args:
        limits: The capacities and the slots.
        members: The objects.
        costs: (objects, hosts) what each would have paid there in all, without overload.
        volumes: Their requests.

    Returns:
        (objects,) hosts. Where the objects do not fit, some hosts are overfull.
    """
    costs, sizes = costs + members.closed, members.sizes
    hosts = within_slots(costs, costs.argmin(axis=1), sizes, limits.slots)
    if not limits.has_capacity:
        return hosts
    loads = np.zeros((volumes.periods.max(initial=0) + 1, len(limits.capacity)))
    capacity, sums = np.minimum(limits.capacity, CLOSED), np.append(0, volumes.requests.cumsum())
    order = np.argsort(sums[volumes.firsts] - sums[volumes.ends], kind="stable")
    for spread in _SPREADS:
        tariff = capacity, limits.overload, spread
        room = limits.slots - np.bincount(hosts, sizes, len(capacity))
        totals = _rechoose(costs, volumes, order, tariff, sizes, room, loads, hosts)
        if limits.has_slots and spread:
            hosts = within_slots(totals, hosts, sizes, limits.slots)
    return hosts


def within_slots(costs: Array, hosts: Array, sizes: Array, slots: Array) -> Array:
    """Improve on `hosts` until the slots hold. If that fails, pack the largest objects first."""
    free = np.zeros(len(hosts), bool)
    hosts = settle(Options(costs, hosts, sizes, free), slots, UNLIMITED)
    if not overfull(hosts, sizes, slots).any():
        return hosts
    room, packed = slots.copy(), hosts.copy()
    for i in np.lexsort((-sizes, (costs < CLOSED).sum(axis=1))):
        open_room = np.where(costs[i] < CLOSED, room, -np.inf)
        fitting = np.flatnonzero(open_room >= sizes[i])
        packed[i] = fitting[room[fitting].argmin()] if len(fitting) else open_room.argmax()
        room[packed[i]] -= sizes[i]
    packed = settle(Options(costs, packed, sizes, free), slots, UNLIMITED)
    return hosts if overfull(packed, sizes, slots).any() else packed


@kernel
def _rechoose(
    costs: Array,
    volumes: Volumes,
    order: Array,
    tariff: tuple[Array, float, float],
    sizes: Array,
    room: Array,
    loads: Array,
    hosts: Array,
) -> Array:
    """Let each object in turn take its best host with room, and give its costs with overload."""
    capacity, overload, spread = tariff
    firsts, ends, periods, requests = volumes
    totals, loads[:] = costs.copy(), 0
    for i in range(len(hosts)):
        for entry in range(firsts[i], ends[i]):
            loads[periods[entry], hosts[i]] += requests[entry]
    for i in order:
        for entry in range(firsts[i], ends[i]):
            load = loads[periods[entry]]
            load[hosts[i]] -= requests[entry]
            for x in range(len(capacity)):
                added = expected_excess(load[x] + requests[entry], capacity[x], spread)
                totals[i, x] += overload * (added - expected_excess(load[x], capacity[x], spread))
        room[hosts[i]] += sizes[i]
        for x in range(len(capacity)):
            if totals[i, x] < totals[i, hosts[i]] and room[x] >= sizes[i]:
                hosts[i] = x
        room[hosts[i]] -= sizes[i]
        for entry in range(firsts[i], ends[i]):
            loads[periods[entry], hosts[i]] += requests[entry]
    return totals
