"""The moves that wait for their turn."""

import heapq
from collections import deque
from collections.abc import Iterator
from typing import NamedTuple

from pagemig.core._arrays import Array
from pagemig.live._decisions import Decisions
from pagemig.live._rules import Rules


class Order(NamedTuple):
    """That an object should be on a host."""

    number: int  # its place among the decisions that it came with, or −1 if it is urgent
    row: int
    time: int  # nanoseconds
    previous: int  # the host that the object was on before
    host: int
    why: str
    saving: float | None  # None where the move is forced, or the policy has no estimate


def orders_in(decisions: Decisions, numbers: Array, rules: Rules) -> Iterator[Order]:
    """Spell out the decisions with these numbers, which the fleet of `rules` has just made."""
    some = decisions.take(numbers)
    columns = numbers, some.rows, some.times, some.previous, some.hosts
    last_of_row = dict(zip(some.rows.tolist(), numbers.tolist(), strict=True))
    for number, row, *way in zip(*(column.tolist() for column in columns), strict=True):
        why, saving = rules.explain(row)  # of the object's latest move
        yield Order._make((number, row, *way, why, saving if number == last_of_row[row] else None))


class OrderQueue:
    """Hands out orders by their number, but never a second one of an object that is busy."""

    def __init__(self) -> None:
        self._by_row: dict[int, deque[Order]] = {}
        self._ready: list[tuple[int, int]] = []  # a heap of (number, row)
        self._busy: set[int] = set()
        self.held: list[Order] = []

    def __len__(self) -> int:
        """Count the objects that wait for a move and have none under way."""
        return len(self._by_row.keys() - self._busy) + len(self.held)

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

    def release(self, row: int) -> None:
        """Let an object have its next order."""
        self._busy.remove(row)
        if row in self._by_row:
            self._offer(row)

    def hold(self, order: Order) -> None:
        """Set an order that was handed out aside, until `resume`."""
        self.held.append(order)

    def resume(self) -> None:
        """Hand out the orders that were set aside again, unless their objects have newer ones."""
        held, self.held = self.held, []
        for order in held:
            self._by_row.setdefault(order.row, deque([order]))
            self.release(order.row)

    def drop_held(self) -> None:
        """Give up the orders that were set aside."""
        held, self.held = self.held, []
        for order in held:
            self.release(order.row)

    def _offer(self, row: int) -> None:
        heapq.heappush(self._ready, (self._by_row[row][0].number, row))
