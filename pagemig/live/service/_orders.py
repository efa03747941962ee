"""The moves that wait for their turn."""

import heapq
from collections import deque
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from pagemig.core._arrays import Array
from pagemig.live._decisions import Decisions


class Order(NamedTuple):
    """That an object should be on a host."""

    number: int  # its place among the decisions that it came with, or −1 if it is urgent
    row: int
    time: int  # nanoseconds
    previous: int  # the host that the object was on before
    host: int
    why: str
    saving: float  # NaN where the policy has no estimate


def orders_in(decisions: Decisions, numbers: Array) -> Iterator[Order]:
    """Spell out the decisions with these numbers."""
    some = decisions.take(numbers)
    columns = numbers, some.rows, some.times, some.previous, some.hosts
    for values in zip(*(column.tolist() for column in columns), strict=True):
        yield Order._make((*values, "plan", np.nan))


class OrderQueue:
    """Hands out orders by their number, but never a second one of an object that is busy."""

    def __init__(self) -> None:
        self._by_row: dict[int, deque[Order]] = {}
        self._ready: list[tuple[int, int]] = []  # a heap of (number, row)
        self._busy: set[int] = set()

    def __len__(self) -> int:
        """Count the objects that wait for a move and have none under way."""
        return len(self._by_row.keys() - self._busy)

    def put(self, row: int, orders: list[Order]) -> None:
        """Give an object these orders, in place of any that it has."""
        self._by_row[row] = deque(orders)
        if row not in self._busy:
            self._offer(row)

    def take(self) -> Order | None:
        """Hand out the next order. Its object is busy until `release`."""
        while self._ready:
            _, row = heapq.heappop(self._ready)
            if row in self._by_row and row not in self._busy:
                self._busy.add(row)
                order = self._by_row[row].popleft()
                if not self._by_row[row]:
                    del self._by_row[row]
                return order
        return None

    def release(self, row: int, again: Order | None = None) -> None:
        """Let an object have its next order. That is `again`, unless it has got newer ones."""
        self._busy.remove(row)
        if again is not None and row not in self._by_row:
            self._by_row[row] = deque([again])
        if row in self._by_row:
            self._offer(row)

    def _offer(self, row: int) -> None:
        heapq.heappush(self._ready, (self._by_row[row][0].number, row))
