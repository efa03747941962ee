"""What holds for each object of a fleet: its D, its size, and the hosts that are open to it."""

from collections.abc import Sequence

import numpy as np

from pagemig.core._arrays import Array, kernel
from pagemig.core._limits import Limits, ObjectRules
from pagemig.core._prices import CLOSED
from pagemig.core.demand._table import RowTable
from pagemig.engine.limits._paths import Members
from pagemig.policies._base import stream_of
from pagemig.policies._rows import Terms


class FleetTerms:
    """Keeps the terms of each object by its row.

    Attributes:
        limits: Those in force.
        drained: (hosts,) whether each is closed to all objects.
        restrictions: For some objects by name, the (hosts,) mask of those that are allowed. It
            stands above `limits.objects`, and holds also before an object is known.
        avoided: Pairs of a row and a host, to which that object makes no move if it has a choice.
    """

    def __init__(self, D: float, limits: Limits) -> None:
        hosts = len(limits.slots)
        self._D, self.limits = float(D), limits
        self.drained = np.zeros(hosts, bool)
        self.restrictions: dict[str, Array] = {}
        self.avoided: set[tuple[int, int]] = set()
        self._table = RowTable(
            {
                "present": False,
                "stream": 0,
                "D": self._D,
                "size": 1.0,
                "allowed": np.ones(hosts, bool),
            }
        )

    def __getitem__(self, name: str) -> Array:
        """Give the column "stream", "D", "size" or "allowed"."""
        return self._table[name]

    def start(self, rows: Array, names: Sequence[str]) -> None:
        """Take in objects with these names."""
        self._table.reset(rows)
        self._table["present"][rows] = True
        self._table["stream"][rows] = np.fromiter(map(stream_of, names), np.int64, len(names))
        self.look_up(rows, names)

    def look_up(self, rows: Array, names: Sequence[str]) -> None:
        """Read these objects' terms from the limits and the restrictions."""
        self["D"][rows], self["size"][rows], self["allowed"][rows] = self.rules_for(names)

    def remove(self, row: int) -> None:
        """Let an object go, so that it takes no slot any more."""
        self._table["present"][row] = False
        self.avoided = {pair for pair in self.avoided if pair[0] != row}

    def of(self, rows: Array, hosts: Array) -> Terms:
        """Give the terms of objects that are on `hosts`. One with no open host may stay there."""
        closed = _closed(self["allowed"], rows, self.drained, hosts)
        if self.avoided:
            place = {row: i for i, row in enumerate(rows.tolist())}
            for row, host in sorted(self.avoided):
                i = place.get(row)
                if i is not None and host != hosts[i] and np.count_nonzero(closed[i] == 0) > 1:
                    closed[i, host] = CLOSED
        return Terms(self["D"][rows], closed)

    def all_rows(self) -> Array:
        """List the rows in use, in an order that depends on the objects' names alone."""
        rows = np.flatnonzero(self._table["present"])
        return rows[np.argsort(self["stream"][rows], kind="stable")]

    def members(self, rows: Array, hosts: Array) -> Members:
        """Describe objects that are on `hosts`, for the shared limits."""
        D, closed = self.of(rows, hosts)
        return Members(rows, D, self["size"][rows], closed)

    def leaving(self, rows: Array, hosts: Array) -> Array:
        """List the indices of the objects that are on a closed host, and have an open one."""
        return _leaving(self["allowed"], rows, self.drained, hosts)

    def stranded(self, rows: Array) -> Array:
        """Tell for each object whether every host that it is allowed is drained."""
        return np.count_nonzero(self["allowed"][rows] & ~self.drained, axis=1) == 0

    def slots_used(self, hosts: Array) -> Array:
        """Sum up the sizes on each host, where `hosts` has each row's."""
        rows = np.flatnonzero(self._table["present"])
        return np.bincount(hosts[rows], self["size"][rows], len(self.drained))

    def first_hosts(self, names: Sequence[str], costs: Array, hosts: Array) -> Array:
        """Choose where new objects start: on the cheapest host that is open and has room.

        Args:
            names: The new objects.
            costs: (objects, hosts) what their first requests cost.
            hosts: By row, where the others are.
        """
        _, sizes, allowed = self.rules_for(names)
        is_open = allowed & ~self.drained
        is_open = np.where(is_open.any(axis=1, keepdims=True), is_open, allowed)
        costs = np.where(is_open, costs, np.inf)
        if not self.limits.has_slots:
            return costs.argmin(axis=1)
        return _cheapest_with_room(costs, sizes, self.limits.slots - self.slots_used(hosts))

    def rules_for(self, names: Sequence[str]) -> ObjectRules:
        """Look up the rules of objects by their names. Every D is a number."""
        D, sizes, allowed = self.limits.objects.rules_for(names)
        for i, name in enumerate(names if self.restrictions else ()):
            allowed[i] = self.restrictions.get(name, allowed[i])
        return ObjectRules(np.where(np.isnan(D), self._D, D), sizes, allowed)


@kernel
def _closed(allowed: Array, rows: Array, drained: Array, hosts: Array) -> Array:
    closed = np.empty((len(rows), len(drained)))
    for i in range(len(rows)):
        any_open = False
        for x in range(len(drained)):
            is_open = allowed[rows[i], x] and not drained[x]
            closed[i, x], any_open = 0.0 if is_open else CLOSED, any_open or is_open
        if not any_open:
            closed[i, hosts[i]] = 0.0
    return closed


@kernel
def _leaving(allowed: Array, rows: Array, drained: Array, hosts: Array) -> Array:
    closed, indices, count = _closed(allowed, rows, drained, hosts), np.empty_like(rows), 0
    for i in range(len(rows)):
        if closed[i, hosts[i]]:
            indices[count], count = i, count + 1
    return indices[:count]


@kernel
def _cheapest_with_room(costs: Array, sizes: Array, room: Array) -> Array:
    """Place the objects in turn. One that fits nowhere goes to the open host with the most room."""
    hosts = np.empty(len(sizes), np.int64)
    for i in range(len(sizes)):
        with_room = np.where(room * (1 + 1e-9) >= sizes[i], costs[i], np.inf)
        hosts[i] = with_room.argmin()
        if with_room[hosts[i]] == np.inf:
            hosts[i] = np.where(costs[i] < np.inf, room, -np.inf).argmax()
        room[hosts[i]] -= sizes[i]
    return hosts
