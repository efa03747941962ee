"""The moves that wait for their turn."""

import heapq
from collections import defaultdict, deque
from collections.abc import Callable, Iterator
from typing import NamedTuple

from pagemig.core._arrays import Array
from pagemig.live._decisions import Decisions
from pagemig.live._restrictions import Restrictions


class Order(NamedTuple):
    """That an object should be on a host."""

    number: int  # its place among the decisions that it came with, or −1 if it is urgent
    row: int
    time: int  # nanoseconds
    previous: int  # the host that the object was on before
    host: int
    why: str
    saving: float | None  # None where the move is forced, or the policy has no estimate
    turn: int = 0  # moves find room if they are made in the order of their turns

    @property
    def rank(self) -> tuple[bool, int, int]:
        """Its place among all orders."""
        return self.number >= 0, self.turn, self.number

    @property
    def is_forced(self) -> bool:
        """Whether the object must leave its host."""
        return self.why in ("drain", "restriction")


def orders_in(decisions: Decisions, numbers: Array, restrictions: Restrictions) -> Iterator[Order]:
    """Spell out the decisions with these numbers, which the fleet has just made."""
    some = decisions.take(numbers)
    columns = numbers, some.rows, some.times, some.previous, some.hosts
    last_of_row = dict(zip(some.rows.tolist(), numbers.tolist(), strict=True))
    for number, row, *way in zip(*(column.tolist() for column in columns), strict=True):
        why, saving = restrictions.explain(row)  # of the object's latest move
        saving = saving if number == last_of_row[row] else None
        yield Order._make((number, row, *way, why, saving, restrictions.turn(row)))


class OrderQueue:
    """Hands out orders by their rank, but never a second one of an object that is busy.

    Those that wait for room on a host get it in the order in which they came.
    """

    def __init__(self) -> None:
        self._by_row: dict[int, deque[Order]] = {}
        self._ready: list[tuple[tuple[bool, int, int], int]] = []  # a heap of (rank, row)
        self._busy: set[int] = set()
        self._held: dict[int, deque[Order]] = defaultdict(deque)  # by host

    def __len__(self) -> int:
        """Count the objects that wait for a move and have none under way."""
        return len(self._by_row.keys() - self._busy) + sum(map(len, self._held.values()))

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
        """Let an order that was handed out wait for room."""
        self._held[order.host].append(order)

    def is_awaited(self, host: int) -> bool:
        """Tell whether an order waits for room on this host."""
        return bool(self._held.get(host))

    def take_held(self, test: Callable[[Order], bool]) -> Order | None:
        """Hand out again the earliest order that is the next for its host, and passes the test."""
        firsts = [orders[0] for orders in self._held.values() if orders and test(orders[0])]
        return (
            self._held[min(firsts, key=lambda order: order.rank).host].popleft() if firsts else None
        )

    def resume(self) -> None:
        """Queue the orders that wait for room again, unless their objects have newer ones."""
        for orders in self._held.values():
            for order in orders:
                self._by_row.setdefault(order.row, deque([order]))
                self.release(order.row)
        self._held.clear()

    def _offer(self, row: int) -> None:
        heapq.heappush(self._ready, (self._by_row[row][0].rank, row))
