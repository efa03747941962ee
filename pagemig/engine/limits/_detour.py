"""Letting objects on full hosts change places, over two periods and by way of a third host."""

from collections.abc import Iterable

import numpy as np

from pagemig.core._arrays import Array
from pagemig.core._prices import CLOSED, Prices, move_costs
from pagemig.engine.limits._paths import Members
from pagemig.engine.limits._settle import Options


def detour(
    prices: Prices, members: Members, options: Options, room: Array, next_costs: Array
) -> list[tuple[int, int]]:
    """Find an object that steps aside to a host with room, and one that takes its place.

    The first goes on in a later period, to the host that it wants. That must have room by then, so
    the moves that objects want must lead from there to the second's host. The two must also gain
    more than the way round costs.

    Args:
        prices: For the costs of moving.
        members: The objects.
        options: Their costs. Those that are `held` stay.
        room: (hosts,) the free slots.
        next_costs: (objects, hosts) of serving the next period.

    Returns:
        The two moves in their order, each as an object's index and a host, or none.
    """
    costs, hosts, sizes, held = options
    wanted, each = costs.argmin(axis=1), np.arange(len(hosts))
    gains = (costs[each, hosts] - costs[each, wanted]) * (~held & (room[wanted] < sizes))
    waiting = np.flatnonzero(gains > 0)
    waiting = waiting[np.argsort(-gains[waiting], kind="stable")]
    _, firsts = np.unique(hosts[waiting] * len(room) + wanted[waiting], return_index=True)
    keenest = {(int(hosts[i]), int(wanted[i])): i for i in waiting[np.sort(firsts)].tolist()}
    best, most = [], 0.0
    for (source, target), i in keenest.items():
        onward = _reached_from(target, keenest)
        partners = [
            other
            for (start, end), other in keenest.items()
            if end == source and start in onward and sizes[other] <= room[source] + sizes[i]
        ]
        possible = (room >= sizes[i]) & (costs[i] < CLOSED / 2) & (np.arange(len(room)) != source)
        if not partners or not possible.any():
            continue
        from_source, from_target = move_costs(prices, members.D[[i, i]], np.array([source, target]))
        extra = (
            from_source + from_target - from_source[target] + next_costs[i] - next_costs[i, target]
        )
        aside = int(np.where(possible, extra, np.inf).argmin())
        if (gain := gains[i] + gains[partners[0]] - extra[aside]) > most:
            best, most = [(i, aside), (partners[0], source)], gain
    return best


def _reached_from(start: int, ways: Iterable[tuple[int, int]]) -> set[int]:
    """Collect the hosts to which these pairs of hosts lead from `start`, and `start` itself."""
    reached = {start}
    while more := {target for source, target in ways if source in reached} - reached:
        reached |= more
    return reached
