"""What holds for each object of a fleet: its D, its size, and the hosts that are open to it."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from pagemig.core._arrays import Array, kernel
from pagemig.core._layouts import by_host
from pagemig.core._limits import Limits, ObjectTerms
from pagemig.core._prices import CLOSED
from pagemig.core.demand._table import RowTable
from pagemig.engine.limits._paths import Members
from pagemig.engine.limits._settle import overfull
from pagemig.policies._base import stream_of
from pagemig.policies._rows import MovePrices


class FleetTerms:
    """Keeps the terms of each object by its row.

    Attributes:
        limits: Those in force. They, the drains and the restrictions go by the real hosts.
        copies: As in `Sites`. With several copies, the `hosts` of the methods are layouts.
        drained: (hosts,) whether each is closed to all objects.
        restrictions: For some objects by name, the (hosts,) mask of those that are allowed. It
            stands above `limits.objects`, and holds also before an object is known.
        avoided: Pairs of a row and a host, to which that object makes no move.
        holds: By their reason, tests of an object's name. One that passes any is never moved, not
            even by a drain. After a change, call `look_up` for the objects concerned.
    """

    def __init__(self, D: float, limits: Limits, period: int, copies: Array) -> None:
        hosts, self.copies = len(limits.slots), copies
        self._D, self.limits, self._period = float(D), limits, period
        self.drained = np.zeros(hosts, bool)
        self.restrictions: dict[str, Array] = {}
        self.avoided: set[tuple[int, int]] = set()
        self.holds: dict[str, Callable[[str], bool]] = {}
        self._table = RowTable(
            {
                "present": False,
                "stream": 0,
                "D": self._D,
                "size": 1.0,
                "allowed": np.ones(hosts, bool),
                "held": False,
                "idle": 0,  # the known periods since its last request
            }
        )

    def __getitem__(self, name: str) -> Array:
        """Give the column "stream", "D", "size", "allowed", "held" or "idle"."""
        return self._table[name]

    def start(self, rows: Array, names: Sequence[str]) -> None:
        """Take in objects with these names."""
        self._table.reset(rows)
        self._table["present"][rows] = True
        self._table["stream"][rows] = np.fromiter(map(stream_of, names), np.int64, len(names))
        self.look_up(rows, names)

    def look_up(self, rows: Array, names: Sequence[str]) -> None:
        """Read these objects' terms from the limits and the restrictions."""
        self["D"][rows], self["size"][rows], self["allowed"][rows] = self.terms_for(names)
        self["held"][rows] = False
        for is_held in self.holds.values():
            self["held"][rows] |= np.fromiter(map(is_held, names), bool, len(names))

    def is_living(self, rows: Array) -> Array:
        """Tell for each object whether it has had a request, and has not been idle for too long."""
        return self["idle"][rows] < self.limits.idle_periods(self._period)

    def sizes(self, rows: Any) -> Any:
        """Give the slots that the objects take now."""
        return self["size"][rows] * self.is_living(rows)

    def remove(self, row: int) -> None:
        """Let an object go, so that it takes no slot any more."""
        self._table["present"][row] = False
        self.avoided = {pair for pair in self.avoided if pair[0] != row}

    def move_prices(self, rows: Array, hosts: Array) -> MovePrices:
        """Give the terms of objects that are on `hosts`. One with no open host may stay there."""
        closed = _closed(self["allowed"], self["held"], rows, self.drained, self.copies, hosts)
        if self.avoided:
            place = {row: i for i, row in enumerate(rows.tolist())}
            for row, host in sorted(self.avoided):
                i = place.get(row)
                if i is not None and host != hosts[i]:
                    closed[i, host] = CLOSED
                    closed[i, hosts[i]] *= not closed[i].all()
        return MovePrices(self["D"][rows], closed)

    def all_rows(self) -> Array:
        """List the rows in use, in an order that depends on the objects' names alone."""
        rows = np.flatnonzero(self._table["present"])
        return rows[np.argsort(self["stream"][rows], kind="stable")]

    def members(self, rows: Array, hosts: Array) -> Members:
        """Describe objects that are on `hosts`, for the shared limits."""
        D, closed = self.move_prices(rows, hosts)
        return Members(rows, D, self.sizes(rows), closed)

    def leaving(self, rows: Array, hosts: Array) -> Array:
        """List the indices of the objects that are on a closed host, and have an open one."""
        astray = self.astray(rows, hosts)
        return astray[self.can_leave(rows[astray], hosts[astray])] if len(astray) else astray

    def can_leave(self, rows: Array, hosts: Array) -> Array:
        """Tell for objects that are `astray` whether any host is open to them now."""
        return self.move_prices(rows, hosts).closed[np.arange(len(rows)), hosts] > 0

    def astray(self, rows: Array, hosts: Array) -> Array:
        """List the indices of the objects that are on a drained or forbidden host."""
        return _astray(self["allowed"], rows, self.drained, self.copies, hosts)

    def stranded(self, rows: Array) -> Array:
        """Tell for each object whether drains leave it fewer allowed hosts than it has copies."""
        open_hosts = np.count_nonzero(self["allowed"][rows] & ~self.drained, axis=1)
        return np.asarray(open_hosts < self.copies.shape[1])

    def slots_used(self, hosts: Array) -> Array:
        """Sum up the sizes on each host, where `hosts` has each row's."""
        rows = np.flatnonzero(self._table["present"])
        return by_host(self.copies[hosts[rows]], self.sizes(rows), len(self.drained))

    def overfull(self, rows: Array, hosts: Array) -> Array:
        """Tell for each real host whether objects that are on `hosts` take more than its slots."""
        return overfull(self.copies[hosts], self.sizes(rows), self.limits.slots)

    def within(self, masks: Array) -> Array:
        """Tell for masks of real hosts, on the last axis, which positions use only those."""
        return np.asarray(masks[..., self.copies].all(axis=-1))

    def first_hosts(self, names: Sequence[str], costs: Array, hosts: Array) -> Array:
        """Choose where new objects start: on the cheapest host that is open and has room.

        Args:
            names: The new objects.
            costs: (objects, hosts) what their first requests cost.
            hosts: By row, where the others are.
        """
        _, sizes, allowed = self.terms_for(names)
        is_open = self.within(allowed & ~self.drained)
        is_open = np.where(is_open.any(axis=1, keepdims=True), is_open, self.within(allowed))
        costs = np.where(is_open, costs, np.inf)
        if not self.limits.has_slots:
            return costs.argmin(axis=1)
        room = self.limits.slots - self.slots_used(hosts)
        return _cheapest_with_room(costs, sizes, room, self.copies)

    def with_room(self, rows: Array, costs: Array, hosts: Array) -> Array:
        """Find room for objects that take no slot yet: where they are, or else as `first_hosts`."""
        costs = costs + self.move_prices(rows, hosts[rows]).closed
        costs = np.where(costs < CLOSED / 2, costs, np.inf)
        costs[np.arange(len(rows)), hosts[rows]] -= costs[np.isfinite(costs)].max() + 1
        room = self.limits.slots - self.slots_used(hosts)
        return _cheapest_with_room(costs, self["size"][rows], room, self.copies)

    def terms_for(self, names: Sequence[str]) -> ObjectTerms:
        """Look up the terms of objects by their names. Every D is a number."""
        D, sizes, allowed = self.limits.objects.terms_for(names)
        for i, name in enumerate(names if self.restrictions else ()):
            allowed[i] = self.restrictions.get(name, allowed[i])
        return ObjectTerms(np.where(np.isnan(D), self._D, D), sizes, allowed)


@kernel
def _closed(
    allowed: Array, held: Array, rows: Array, drained: Array, copies: Array, hosts: Array
) -> Array:
    """Open to each object the positions with the fewest copies on hosts that are closed to it.

    No new copy goes to such a host. Where one must remain, the leader at least is to leave.
    """
    closed = np.empty((len(rows), len(copies)))
    for i in range(len(rows)):
        fewest = np.inf
        for x in range(len(copies)):
            faults = np.inf if held[rows[i]] and x != hosts[i] else 0.0
            for c in range(copies.shape[1]):
                host = copies[x, c]
                if drained[host] or not allowed[rows[i], host]:
                    is_there = False
                    for present in range(copies.shape[1]):
                        is_there |= copies[hosts[i], present] == host
                    faults += 1 + (c == 0) / 2 if is_there else np.inf
            closed[i, x], fewest = faults, min(fewest, faults)
        for x in range(len(copies)):
            closed[i, x] = CLOSED if closed[i, x] > fewest else 0.0
    return closed


@kernel
def _astray(allowed: Array, rows: Array, drained: Array, copies: Array, hosts: Array) -> Array:
    indices, count = np.empty_like(rows), 0
    for i in range(len(rows)):
        for c in range(copies.shape[1]):
            host = copies[hosts[i], c]
            if drained[host] or not allowed[rows[i], host]:
                indices[count], count = i, count + 1
                break
    return indices[:count]


@kernel
def _cheapest_with_room(costs: Array, sizes: Array, room: Array, copies: Array) -> Array:
    """Place the objects in turn. One that fits nowhere goes to the open host with the most room."""
    hosts, least_room = np.empty(len(sizes), np.int64), np.empty(len(copies))
    for i in range(len(sizes)):
        least_room[:] = np.inf
        for x in range(len(copies)):
            for c in range(copies.shape[1]):
                least_room[x] = min(least_room[x], room[copies[x, c]])
        with_room = np.where(least_room * (1 + 1e-9) >= sizes[i], costs[i], np.inf)
        hosts[i] = with_room.argmin()
        if with_room[hosts[i]] == np.inf:
            hosts[i] = np.where(costs[i] < np.inf, least_room, -np.inf).argmax()
        for host in copies[hosts[i]]:
            room[host] -= sizes[i]
    return hosts
