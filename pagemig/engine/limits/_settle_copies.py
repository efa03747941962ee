"""Choosing every replicated object's layout for one period, so that the hard limits hold.

The limits have the rank that `_settle.py` gives them. While a layout changes, the object takes
slots on the old hosts and on the new. So each move needs room on its new hosts when its turn comes.
"""

from collections import deque

import numpy as np

from pagemig.core._arrays import Array
from pagemig.core._layouts import by_host
from pagemig.engine.limits._copies import Copies, holding
from pagemig.engine.limits._settle import PASSES, ROUNDING, SHUT, Options, settle

_Move = tuple[int, int]  # an object, and its new layout


def settle_any(
    options: Options,
    copies: Copies | None,
    slots: Array,
    moves: int,
    can_wait: bool = False,
    turns: Array | None = None,
) -> Array:
    """Do as `settle`, for objects with one copy or with `copies`."""
    if copies is None:
        return settle(options, slots, moves, can_wait, turns)
    search = _Search(options, copies.hosts, slots, moves, in_turn=turns is not None)
    is_left = [search.leave_closed(i, can_wait) for i in search.on_closed()]
    for host in range(len(slots)):
        search.make_room(host, 0.0)
    for _ in range(PASSES if all(is_left) else 0):  # no object gains while another waits to leave
        if not search.improve():
            break
    if turns is not None:
        turns[:] = search.turns
    return search.at


class _Search:
    """Changes layouts one after another. `in_turn` lets each object move only once."""

    def __init__(
        self, options: Options, copies: Array, slots: Array, moves: int, in_turn: bool
    ) -> None:
        self._costs, self._starts, self._sizes, self._held = options
        self._holds, self._moves_left, self._in_turn = holding(copies, len(slots)), moves, in_turn
        self.at, self.turns, self._turn = options.hosts.copy(), 0 * options.hosts, 0
        self._room = slots * (1 + ROUNDING) - by_host(copies[self.at], self._sizes, len(slots))
        self._queues: dict[tuple[int, bool], deque[int]] = {}

    def on_closed(self) -> list[int]:
        """List the objects that must leave their layout."""
        return list(np.flatnonzero(self._costs[np.arange(len(self.at)), self.at] > SHUT))

    def leave_closed(self, i: int, can_wait: bool) -> bool:
        """Move object i to an open layout, with room if any can be made. Tell if it has left."""
        costs, size = self._costs[i], self._sizes[i]
        least_with = np.where(self._holds, costs[:, None], np.inf).min(axis=0)
        for host in np.argsort(least_with, kind="stable").tolist():
            if costs[self.at[i]] < SHUT or self._fitting(i).min() < SHUT:
                break
            if least_with[host] < SHUT and not self._holds[self.at[i], host]:
                self.make_room(host, size)
        if costs[self.at[i]] < SHUT or not self._moves_left:
            return bool(costs[self.at[i]] < SHUT)
        lacking = self._holds @ (np.maximum(size - self._room, 0) * ~self._holds[self.at[i]])
        best = int(np.lexsort((costs, lacking, costs > SHUT))[0])
        if lacking[best] and self._moves_left == 1 and (can_wait or self._turn):
            return False  # with more moves, room may yet be made
        self._move(i, best)
        return True

    def make_room(self, host: int, size: float) -> None:
        """Move copies off `host` until it has so many free slots, even those in their cooldown."""
        while self._room[host] < size and self._moves_left:
            direct = self._cheapest_off(host, forced=True)
            chain = [direct] if direct else self._chain_from(host)
            if not chain:
                return
            for move in chain[: self._moves_left]:
                self._move(*move)

    def improve(self) -> bool:
        """Let the objects move in the order of their gains, and tell whether any did."""
        self._queues.clear()
        present, turn = self._costs[np.arange(len(self.at)), self.at], self._turn
        gains = (present * (1 - 1e-12) - self._costs.min(axis=1)) * ~self._held
        for i in np.argsort(-gains, kind="stable")[: np.count_nonzero(gains > 0)].tolist():
            if self._moves_left and self._may_move(i):
                for move in self._best_moves_for(i):
                    self._move(*move)
        return self._turn > turn

    def _best_moves_for(self, i: int) -> list[_Move]:
        """Find the best layout that has room, or a better one for which one other makes way."""
        costs, fitting = self._costs[i], self._fitting(i)
        best, least = [], costs[self.at[i]] * (1 - 1e-12)
        if fitting.min() < least:
            best, least = [(i, int(fitting.argmin()))], fitting.min()
        if costs.min() >= least or self._moves_left < 2:
            return best
        is_full = (self._room < self._sizes[i]) & ~self._holds[self.at[i]]
        lacks_one = self._holds[:, is_full].sum(axis=1) == 1
        for host in np.flatnonzero(is_full).tolist():
            there = np.where(lacks_one & self._holds[:, host], costs, np.inf)
            if there.min() >= least or not (away := self._cheapest_off(host, forced=False)):
                continue
            (other, target), layout = away, int(there.argmin())
            room = self._room + self._sizes[other] * self._freed(other, target)
            total = there.min() + self._costs[other, target] - self._costs[other, self.at[other]]
            is_new = self._holds[layout] & ~self._holds[self.at[i]]
            if total < least and (room[is_new] >= self._sizes[i]).all():
                best, least = [away, (i, layout)], total
        return best

    def _cheapest_off(self, host: int, forced: bool) -> _Move | None:
        """Find the object that loses least for each slot by leaving `host` for hosts with room."""

        def way_off(i: int) -> tuple[float, int]:
            costs = np.where(self._holds[:, host], np.inf, self._fitting(i))
            loss = (costs.min() - self._costs[i, self.at[i]]) / self._sizes[i]
            return loss if costs.min() < SHUT else np.inf, int(costs.argmin())

        if (host, forced) not in self._queues:
            residents = [i for i in self._residents(host) if forced or not self._held[i]]
            residents.sort(key=lambda i: (self._held[i], way_off(i)))
            self._queues[host, forced] = deque(residents)
        queue = self._queues[host, forced]
        while queue:
            if self._holds[self.at[queue[0]], host] and self._may_move(queue[0]):
                loss, layout = way_off(queue[0])
                if loss < np.inf:
                    return queue[0], layout
            queue.popleft()
        return None

    def _chain_from(self, source: int) -> list[_Move]:
        """Find full hosts that each pass one copy on, up to one with room. Its move comes first."""
        chains: dict[int, list[_Move]] = {source: []}
        reached = deque([source])
        while reached:
            host = reached.popleft()
            chain = chains[host]
            needed = self._sizes[chain[0][0]] - self._room[host] if chain else 1e-12
            if needed <= 0:
                return chain
            for i in sorted(self._residents(host), key=self._sizes.__getitem__):
                if self._sizes[i] < needed or any(i == mover for mover, _ in chain):
                    continue
                added = self._holds & ~self._holds[self.at[i]]
                is_swap = (added.sum(axis=1) == 1) & ~self._holds[:, host]
                for target in sorted(set(range(len(self._room))) - chains.keys()):
                    costs = np.where(is_swap & added[:, target], self._costs[i], np.inf)
                    if costs.min() < SHUT:
                        chains[target] = [(i, int(costs.argmin())), *chain]
                        reached.append(target)
        return []

    def _residents(self, host: int) -> list[int]:
        here = np.flatnonzero(self._holds[self.at, host] & (self._sizes > 0)).tolist()
        return [i for i in here if self._may_move(i)]

    def _may_move(self, i: int) -> bool:
        return not self._in_turn or bool(self.at[i] == self._starts[i])

    def _fitting(self, i: int) -> Array:
        """Give object i's costs, with infinity for the layouts whose new hosts lack room."""
        is_full = (self._room < self._sizes[i]) & ~self._holds[self.at[i]] & (self._sizes[i] > 0)
        if not is_full.any():
            return self._costs[i]
        return np.where(self._holds[:, is_full].any(axis=1), np.inf, self._costs[i])

    def _freed(self, i: int, layout: int) -> Array:
        """Count by host the copies that object i takes away by going to `layout`."""
        return self._holds[self.at[i]].astype(np.int64) - self._holds[layout]

    def _move(self, i: int, layout: int) -> None:
        self._room += self._sizes[i] * self._freed(i, layout)
        self.at[i], self.turns[i] = layout, self._turn
        self._turn, self._moves_left = self._turn + 1, self._moves_left - 1
