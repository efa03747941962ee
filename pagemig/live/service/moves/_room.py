"""Keeps the slots while moves are under way, when an object takes room on two hosts."""

from collections.abc import Iterable, Sequence

import numpy as np

from pagemig.core._arrays import Array
from pagemig.core._prices import move_costs
from pagemig.live._fleet import Fleet
from pagemig.live.service.moves._orders import Order


def hosts_with_room(fleet: Fleet, row: int, running: Iterable[Order]) -> Array:
    """Tell for each host whether the object fits there, beside those on it and on their way."""
    terms = fleet.engine.terms
    if not terms.limits.has_slots:
        return np.ones(len(fleet.sites), bool)
    used = terms.slots_used(fleet.objects.hosts)
    for order in running:
        used[order.host] += terms["size"][order.row]
    return np.asarray(used + terms["size"][row] <= terms.limits.slots * (1 + 1e-9))


def detour(fleet: Fleet, held: Sequence[Order]) -> Order | None:
    """Find a move that lets objects on full hosts change places.

    One of them steps aside to a host with room. That is done only if it makes room for another of
    the `held` moves, whose source its own move waits for, and if the two still pay.
    """
    terms, hosts = fleet.engine.terms, fleet.objects.hosts
    by_way = {(int(hosts[order.row]), order.host): order for order in reversed(held)}
    for (source, target), order in by_way.items():
        partners = [
            other
            for (start, end), other in by_way.items()
            if end == source and _leads(by_way, target, start)
        ]
        if not partners:
            continue
        D, closed = terms.of(np.array([order.row] * 2), np.array([source, target]))
        from_source, from_target = move_costs(fleet.engine.prices, D, np.array([source, target]))
        extra = from_source + from_target - from_source[target]
        possible = hosts_with_room(fleet, order.row, []) & (closed[0] == 0)
        possible[source] = False
        savings = order.saving, partners[0].saving
        gain = sum(np.inf if saving is None else saving for saving in savings)
        if possible.any() and extra[possible].min() < gain:
            aside = int(np.where(possible, extra, np.inf).argmin())
            return order._replace(host=aside, why="limit", saving=None)
    return None


def _leads(ways: Iterable[tuple[int, int]], start: int, end: int) -> bool:
    """Tell whether one can get from `start` to `end` along these pairs of hosts."""
    reached = {start}
    while more := {target for source, target in ways if source in reached} - reached:
        reached |= more
    return end in reached
