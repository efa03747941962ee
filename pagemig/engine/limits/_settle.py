"""Choosing every object's host for one period, so that the hard limits hold.

Their rank is: the hosts that are open to an object, then the slots, then the cooldown. The limit on
moves is never passed, and moves that are forced use it first.

The search starts where the objects are, and every change keeps the limits. So it can stop wherever
the moves run out. An object gets onto a full host by displacing those that lose least by leaving.

While it moves, an object takes a slot on both hosts. So a real fleet's moves are made in turn, each
to a host that has room by then, and objects on two full hosts cannot simply change places.
"""

from typing import NamedTuple

import numpy as np

from pagemig.core._arrays import Array, inline_kernel, kernel, stable_order
from pagemig.core._layouts import by_host
from pagemig.core._prices import CLOSED

UNLIMITED = 1 << 60  # moves
SHUT = CLOSED / 2  # a cost above this is that of a closed host or layout
PASSES = 4
_TOO_LARGE_IN_A_ROW = 32  # after so many candidates that do not fit, a queue is given up
ROUNDING = 1e-9  # the share by which a sum of sizes may pass its limit
# With a plain True or False, numba would compile each kernel once for either.
_FORCED, _VOLUNTARY = np.True_, np.False_


class Options(NamedTuple):
    """What each object of the fleet would pay at each host, and what holds it back."""

    costs: Array  # (objects, hosts) with the move there; CLOSED where it may not go
    hosts: Array  # (objects,) where it is
    sizes: Array  # (objects,)
    held: Array  # (objects,) whether it moves only if it must, as during its cooldown


class _Search(NamedTuple):
    at: Array  # (objects,) the host chosen so far
    room: Array  # (hosts,) free slots; negative where a host is overfull
    moves: Array  # (1,) how many objects are not where they were
    # For each pair of hosts there is a queue of the objects on the first, by what they would lose
    # for each slot by going to the second. It is sorted when it is first needed in a pass.
    queues: Array  # (hosts, objects) the queue from a to b is queues[b, bounds[a] : bounds[a + 1]]
    residents: Array  # (objects,) by their host at the start of the pass
    bounds: Array  # (hosts + 1,) where each host's residents begin
    heads: Array  # (hosts, hosts) where each queue begins now, or -1 if it is not sorted yet
    trail: Array  # (objects,) the objects that the present attempt has displaced
    hopeless: Array  # (hosts,) whether no chain of moves can make room there
    turns: Array  # (objects + 1,) the place of each object's move among all, and last their number
    in_turn: bool  # whether every move that is not forced needs room before it starts


def settle(
    options: Options, slots: Array, moves: int, can_wait: bool = False, turns: Array | None = None
) -> Array:
    """Give each object its host.

    Args:
        options: The objects. Of two that have the same claim, the earlier is served first.
        slots: (hosts,) the limit on the sum of the sizes; infinite for none.
        moves: The most objects that may change their host.
        can_wait: Whether a later call will be allowed more moves. An object that must leave, and
            has no way to within the slots, then waits for that call.
        turns: (objects,) if given, the moves can be made one by one. It receives their order.

    Returns:
        (objects,) hosts.
    """
    options = options._replace(costs=np.ascontiguousarray(options.costs))
    objects, hosts = options.costs.shape
    used = np.bincount(options.hosts, options.sizes, hosts)
    search = _Search(
        at=options.hosts.copy(),
        room=slots * (1 + ROUNDING) - used,
        moves=np.zeros(1, np.int64),
        queues=np.empty((hosts, objects), np.int32),
        residents=np.empty(objects, np.int64),
        bounds=np.zeros(hosts + 1, np.int64),
        heads=np.empty((hosts, hosts), np.int64),
        trail=np.empty(objects, np.int64),
        hopeless=np.zeros(hosts, bool),
        turns=np.zeros(objects + 1, np.int64),
        in_turn=turns is not None and bool(np.isfinite(slots).any()),
    )
    _leave_closed_hosts(options, search, moves, can_wait)
    _empty_overfull_hosts(options, search, moves)
    # No object moves for its own gain while another waits to leave.
    for _ in range(0 if (options.costs[np.arange(objects), search.at] > SHUT).any() else PASSES):
        if search.in_turn:  # a second move would come too late for those that rely on the first
            options = options._replace(held=options.held | (search.at != options.hosts))
        if not _improve(options, search, moves):
            break
    if turns is not None:
        turns[:] = search.turns[:-1]
    return search.at


def overfull(hosts: Array, sizes: Array, slots: Array) -> Array:
    """Tell for each host whether the objects on it take more than its slots.

    `hosts` has each object's host, or a row with those of its copies.
    """
    return by_host(hosts, sizes, len(slots)) > slots * (1 + ROUNDING)


@kernel
def _leave_closed_hosts(options: Options, search: _Search, moves: int, can_wait: bool) -> None:
    costs, at = options.costs, search.at
    _clear_queues(search)
    for i in range(len(at)):
        if costs[i, at[i]] < SHUT or search.moves[0] >= moves:
            continue
        if _move_if_it_gains(options, search, i, moves, _FORCED):
            continue
        open_hosts = [x for x in np.argsort(costs[i]) if costs[i, x] < SHUT]
        roomiest = open_hosts[0]
        for x in open_hosts:
            while search.room[x] < options.sizes[i] and _shift_a_chain(options, search, x, moves):
                pass
            if search.room[x] > search.room[roomiest]:
                roomiest = x
            if search.room[x] >= options.sizes[i]:
                break
        fits = search.room[roomiest] >= options.sizes[i]
        needs_a_swap = moves - search.moves[0] == 1 and (can_wait or search.moves[0] > 0)
        if search.moves[0] < moves and (fits or not needs_a_swap):
            _put(options, search, i, roomiest)
            _take_turn(search, i)


@kernel
def _empty_overfull_hosts(options: Options, search: _Search, moves: int) -> None:
    _clear_queues(search)
    for x in range(len(search.room)):
        while search.room[x] < 0 and search.moves[0] < moves:
            i, target = _cheapest_to_displace(options, search, x, _FORCED)
            if i >= 0:
                _put(options, search, i, target)
                _take_turn(search, i)
            elif not _shift_a_chain(options, search, x, moves):
                break


@kernel
def _improve(options: Options, search: _Search, moves: int) -> bool:
    """Let the objects move in the order of their gains, and tell whether any did."""
    costs, at, gains = options.costs, search.at, np.zeros(len(search.at))
    for i in range(len(at)):
        if not options.held[i] and costs[i, at[i]] < SHUT:
            gains[i] = costs[i, at[i]] * (1 - 1e-12) - costs[i].min()
    willing, changed = np.flatnonzero(gains > 0), False
    _clear_queues(search)
    for i in willing[np.argsort(-gains[willing], kind="mergesort")]:
        has_moved = at[i] != options.hosts[i]
        if has_moved and search.in_turn:
            continue
        if has_moved or search.moves[0] < moves:
            changed |= _move_if_it_gains(options, search, i, moves, _VOLUNTARY)
    return changed


@kernel
def _move_if_it_gains(
    options: Options, search: _Search, i: int, moves: int, forced: np.bool_
) -> bool:
    """Move object i where it gains most, less what those that it displaces lose."""
    costs, source = options.costs[i], search.at[i]
    best, least = source, costs[source] * (1 - 1e-12)
    for x in range(len(costs)):
        if costs[x] < min(least, SHUT) and search.room[x] >= options.sizes[i]:
            best, least = x, costs[x]
    for x in range(len(costs)):
        if costs[x] < min(least, SHUT) and x != source:
            heads = np.maximum(search.heads[x], search.bounds[x])
            loss, displaced = _enter(options, search, i, x, forced)
            if costs[x] + loss < min(least, SHUT) and search.moves[0] <= moves:
                best, least = x, costs[x] + loss
            for other in search.trail[:displaced]:
                _put(options, search, other, x)
            _put(options, search, i, source)
            search.heads[x] = np.minimum(search.heads[x], heads)  # the displaced are back
    if best != source:
        for other in search.trail[: _enter(options, search, i, best, forced)[1]]:
            _take_turn(search, other)
        _take_turn(search, i)
    return best != source


@kernel
def _enter(
    options: Options, search: _Search, i: int, host: int, forced: np.bool_
) -> tuple[float, int]:
    """Put object i on `host`, and displace others until it fits.

    Returns:
        What those lose, which is infinite if it still does not fit, and how many they are.
    """
    loss, displaced, source = 0.0, 0, search.at[i]
    still_taken = options.sizes[i] * (search.in_turn and not forced)  # until the others have left
    _put(options, search, i, host)
    search.room[source] -= still_taken
    while search.room[host] < 0 and options.sizes[i] > 0:
        other, target = _cheapest_to_displace(options, search, host, forced)
        if other < 0 or other == i:
            loss = np.inf
            break
        if options.costs[other, host] < SHUT:  # or else it had to leave anyway
            loss += options.costs[other, target] - options.costs[other, host]
        _put(options, search, other, target)
        search.trail[displaced] = other
        displaced += 1
    search.room[source] += still_taken
    return loss, displaced


@inline_kernel
def _put(options: Options, search: _Search, i: int, host: int) -> None:
    source, first = search.at[i], options.hosts[i]
    search.room[source] += options.sizes[i]
    search.room[host] -= options.sizes[i]
    search.moves[0] += int(host != first) - int(source != first)
    search.at[i] = host


@inline_kernel
def _take_turn(search: _Search, i: int) -> None:
    search.turns[i] = search.turns[-1]
    search.turns[-1] += 1


@kernel
def _clear_queues(search: _Search) -> None:
    search.heads[:] = -1
    search.bounds[1:] = np.cumsum(np.bincount(search.at, minlength=len(search.room)))
    search.residents[:] = stable_order(search.at, len(search.room))


@inline_kernel
def _loss_for_a_slot(options: Options, i: int, source: int, target: int) -> float:
    if options.costs[i, target] > SHUT or options.sizes[i] == 0:
        return np.inf
    return (options.costs[i, target] - options.costs[i, source]) / options.sizes[i]


@kernel
def _sort_queue(options: Options, search: _Search, source: int, target: int) -> None:
    """Put the objects that may leave first, then those that are held, then those that cannot."""
    first, end = search.bounds[source], search.bounds[source + 1]
    residents = search.residents[first:end]
    losses = np.array([_loss_for_a_slot(options, i, source, target) for i in residents])
    order = np.argsort(losses, kind="mergesort")
    tiers = np.where(losses[order] == np.inf, 2, options.held[residents[order]].astype(np.int64))
    search.queues[target, first:end] = residents[order[stable_order(tiers, 3)]]
    search.heads[source, target] = first


@kernel
def _cheapest_to_displace(
    options: Options, search: _Search, source: int, forced: np.bool_
) -> tuple[int, int]:
    """Find the object on `source` that loses least by going where there is room, and that host.

    The object is -1 if there is none. One that is held is taken only if `forced`, and then last.
    """
    best, best_target, least = -1, -1, (True, np.inf)
    for target in range(len(search.room)):
        if target == source or search.room[target] <= 0:
            continue
        if search.heads[source, target] < 0:
            _sort_queue(options, search, source, target)
        too_large = 0
        for place in range(search.heads[source, target], search.bounds[source + 1]):
            i = search.queues[target, place]
            if search.at[i] != source:
                search.heads[source, target] += place == search.heads[source, target]
                continue
            claim = options.held[i], _loss_for_a_slot(options, i, source, target)
            if claim >= least or claim[1] == np.inf or (options.held[i] and not forced):
                break
            if options.sizes[i] <= search.room[target]:
                best, best_target, least = i, target, claim
                break
            too_large += 1
            if too_large == _TOO_LARGE_IN_A_ROW:
                break
    return best, best_target


@kernel
def _shift_a_chain(options: Options, search: _Search, source: int, moves: int) -> bool:
    """Make room on `source` through a chain of full hosts, each of which passes an object on.

    The last move of the chain is made first, so that the slots hold wherever the moves run out.

    Returns:
        Whether an object has left `source`.
    """
    if search.hopeless[source] or search.moves[0] >= moves:
        return False
    hosts, sizes = len(search.room), options.sizes
    arriving, reached = np.full(hosts, -1), [source]  # the object that would come to each host
    while reached:
        host = reached.pop(0)
        least_size = 0.0 if host == source else sizes[arriving[host]] - search.room[host]
        if host != source and least_size <= 0:
            while host != source and search.moves[0] < moves:
                i = arriving[host]
                previous = search.at[i]
                _put(options, search, i, host)
                _take_turn(search, i)
                host = previous
            return host == source
        known = arriving >= 0
        for other in np.flatnonzero((search.at == host) & (sizes >= least_size) & (sizes > 0)):
            for x in range(hosts):
                is_new = x != source and not known[x] and options.costs[other, x] < SHUT
                if is_new and (arriving[x] < 0 or sizes[other] < sizes[arriving[x]]):
                    arriving[x] = other
        for found in np.flatnonzero((arriving >= 0) & ~known):
            reached.append(int(found))
    search.hopeless[source] = True
    return False
