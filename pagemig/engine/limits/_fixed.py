"""The placement that would have been best on a history, had no object moved in it."""

from typing import NamedTuple

import numpy as np

from pagemig.core._arrays import Array, kernel
from pagemig.core._layouts import by_host
from pagemig.core._limits import Limits
from pagemig.core._prices import CLOSED
from pagemig.engine.limits._copies import Copies, add_load, add_overloads, add_slots, has_room
from pagemig.engine.limits._paths import Members
from pagemig.engine.limits._settle import UNLIMITED, Options, overfull
from pagemig.engine.limits._settle_copies import settle_any

# With a blurred capacity, a host goes to the objects that gain most for each request, and not to
# those that come first. The blur then shrinks to nothing.
_SPREADS = (1.0, 1.0, 0.5, 0.5, 0.25, 0.25, 0.1, 0.1, 0.0, 0.0, 0.0)


class Volumes(NamedTuple):
    """The requests of each member in each period in which it had any."""

    firsts: Array  # (objects,) member i has the entries from firsts[i] up to ends[i]
    ends: Array
    periods: Array  # (entries,) numbered from 0
    requests: Array  # (entries,)


def fixed_placement(
    limits: Limits, members: Members, costs: Array, volumes: Volumes, copies: Copies | None = None
) -> Array:
    """Find one host for each member, within the slots and at the least cost with the overload.

    Args:
        limits: The capacities and the slots.
        members: The objects.
        costs: (objects, hosts) what each would have paid there in all, without overload.
        volumes: Their requests.
        copies: If objects have several. `costs` and the result then go by layouts.

    Returns:
        (objects,) hosts. Where the objects do not fit, some hosts are overfull.
    """
    costs, sizes = costs + members.closed, members.sizes
    hosts = within_slots(costs, costs.argmin(axis=1), sizes, limits.slots, copies)
    if not limits.has_capacity:
        return hosts
    loads = np.zeros((volumes.periods.max(initial=0) + 1, len(limits.capacity)))
    capacity, sums = np.minimum(limits.capacity, CLOSED), np.append(0, volumes.requests.cumsum())
    order = np.argsort(sums[volumes.firsts] - sums[volumes.ends], kind="stable")
    as_copies = copies or Copies(np.arange(len(capacity))[:, None], np.ones((1, len(capacity), 1)))
    for spread in _SPREADS:
        tariff = capacity, limits.overload, spread
        room = limits.slots - by_host(_copies_at(hosts, copies), sizes, len(capacity))
        totals = _rechoose(costs, volumes, order, tariff, sizes, room, loads, hosts, as_copies)
        if limits.has_slots and spread:
            hosts = within_slots(totals, hosts, sizes, limits.slots, copies)
    return hosts


def within_slots(
    costs: Array, hosts: Array, sizes: Array, slots: Array, copies: Copies | None = None
) -> Array:
    """Improve on `hosts` until the slots hold. If that fails, pack the largest objects first."""

    def settled(start: Array) -> tuple[Array, bool]:
        options = Options(costs, start, sizes, np.zeros(len(hosts), bool))
        found = settle_any(options, copies, slots, UNLIMITED)
        return found, not overfull(_copies_at(found, copies), sizes, slots).any()

    hosts, fits = settled(hosts)
    if fits:
        return hosts
    room, packed, used = slots.copy(), hosts.copy(), _copies_at(np.arange(costs.shape[1]), copies)
    for i in np.lexsort((-sizes, (costs < CLOSED).sum(axis=1))):
        open_room = np.where(costs[i] < CLOSED, room[used].min(axis=1), -np.inf)
        fitting = np.flatnonzero(open_room >= sizes[i])
        # One copy fills the tightest gap. Several must leave enough different hosts with room.
        is_tight = len(fitting) and copies is None
        packed[i] = fitting[open_room[fitting].argmin()] if is_tight else open_room.argmax()
        room[used[packed[i]]] -= sizes[i]
    packed, fits = settled(packed)
    return packed if fits else hosts


def _copies_at(positions: Array, copies: Copies | None) -> Array:
    return positions[:, None] if copies is None else copies.hosts[positions]


@kernel
def _rechoose(
    costs: Array,
    volumes: Volumes,
    order: Array,
    tariff: tuple[Array, float, float],
    sizes: Array,
    room: Array,
    loads: Array,
    layouts: Array,
    copies: Copies,
) -> Array:
    """Let each object in turn take its best layout with room, and give its costs with overload."""
    firsts, ends, periods, requests = volumes
    totals, loads[:] = costs.copy(), 0
    for i in range(len(layouts)):
        for entry in range(firsts[i], ends[i]):
            add_load(loads[periods[entry]], copies, i, layouts[i], requests[entry])
    for i in order:
        for entry in range(firsts[i], ends[i]):
            add_load(loads[periods[entry]], copies, i, layouts[i], -requests[entry])
            add_overloads(totals[i], copies, i, requests[entry], loads[periods[entry]], tariff)
        add_slots(room, copies, layouts[i], sizes[i])
        for x in range(totals.shape[1]):
            if totals[i, x] < totals[i, layouts[i]] and has_room(room, copies, x, sizes[i]):
                layouts[i] = x
        add_slots(room, copies, layouts[i], -sizes[i])
        for entry in range(firsts[i], ends[i]):
            add_load(loads[periods[entry]], copies, i, layouts[i], requests[entry])
    return totals
