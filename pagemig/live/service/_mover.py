"""Makes the moves with the operator's command, each only if it is still allowed at its turn.

The fleet always holds where the objects really are. A decision is therefore taken back when it
arrives here, and recorded again once its command has succeeded. Meanwhile the policy goes on as if
the move had been made, as it does under a cooldown, and so orders again what was left undone.
"""

from collections import defaultdict
from collections.abc import Callable, Iterator
from concurrent.futures import FIRST_COMPLETED, Future, wait
from typing import NamedTuple

import numpy as np

from pagemig.core._durations import format_duration
from pagemig.core._errors import listed
from pagemig.core._trace import NO_TIME
from pagemig.live._decisions import Decisions
from pagemig.live._fleet import Fleet
from pagemig.live.service._commands import Command, CommandError, Runners
from pagemig.live.service._finder import Finder
from pagemig.live.service._log import log
from pagemig.live.service._orders import Order, OrderQueue, orders_in
from pagemig.live.service._retries import Retries

TICK = 0.2  # the most seconds that the service waits for anything without looking around


class _Failure(NamedTuple):
    """How a move's command failed, and what `locate` said afterwards."""

    error: CommandError
    located: str | CommandError | None


def take_back(fleet: Fleet, decisions: Decisions) -> None:
    """Put the objects that the decisions move back where they were before."""
    moves = decisions.take(np.flatnonzero(decisions.hosts != decisions.previous))
    rows, firsts = np.unique(moves.rows, return_index=True)
    placement = fleet.objects.placement
    placement.hosts[rows], placement.moved_at[rows] = moves.previous[firsts], NO_TIME


class Mover:
    """Runs `command` for the moves, as many at once as there are `runners`.

    Attributes:
        retries: The waits of moves that have failed.
        failures: How many commands have failed.
    """

    def __init__(self, fleet: Fleet, command: Command, finder: Finder, runners: Runners) -> None:
        self._fleet, self._command, self._finder, self._runners = fleet, command, finder, runners
        period = fleet.sites.period
        self.retries = Retries(period.length if period and period.timed else 0)
        self.failures = 0
        self._queue = OrderQueue()
        self._running: dict[Future[_Failure | None], Order] = {}

    @property
    def waiting(self) -> int:
        """How many objects wait for a move to start."""
        return len(self._queue)

    @property
    def running(self) -> int:
        """How many moves are under way."""
        return len(self._running)

    def add(self, decisions: Decisions, last_only: bool = False, urgent: bool = False) -> None:
        """Queue the moves among the decisions.

        Args:
            decisions: In time order for each object. One that leaves an object where an earlier
                one has sent it is a chance to try that move again.
            last_only: Whether an object's earlier decisions are for periods that are over.
            urgent: Whether they go before all that wait.
        """
        moving = decisions.rows[decisions.hosts != decisions.previous]
        by_row: dict[int, list[Order]] = defaultdict(list)
        for order in orders_in(decisions, np.flatnonzero(np.isin(decisions.rows, moving))):
            orders = by_row[order.row]
            if orders and order.host == order.previous:
                order = order._replace(why=orders[-1].why, saving=orders[-1].saving)
            orders.append(order._replace(number=-1) if urgent else order)
        take_back(self._fleet, decisions)
        for row, orders in by_row.items():
            self._queue.put(row, orders[-1:] if last_only else orders)

    def carry_out(
        self, between: Callable[[], None], give_up: Callable[[], bool]
    ) -> Iterator[Order]:
        """Work off the queue, and yield each move that was made.

        Args:
            between: Is called just before each move starts, and often while commands run.
            give_up: Tells whether to drop the moves that wait. Those under way are finished.
        """
        while True:
            while len(self._running) < self._runners.size and (order := self._queue.take()):
                if self._is_wanted(order):
                    between()
                    if give_up():
                        self._queue.release(order.row)
                        continue
                    if self._is_allowed(order):
                        self._start(order)
                        continue
                self._queue.release(order.row)
            if not self._running:
                return
            for future in wait(self._running, TICK, FIRST_COMPLETED).done:
                order = self._running.pop(future)
                if self._finish(order, future.result()):
                    yield order
                self._queue.release(order.row)
            between()

    def _is_wanted(self, order: Order) -> bool:
        objects = self._fleet.objects
        if order.number < 0 and not self._fleet.engine.drained[objects.hosts[order.row]]:
            return False  # a move that was under way has taken it off the drained host
        return order.host != objects.hosts[order.row] and self.retries.is_due(
            objects.names[order.row], order.host, order.time
        )

    def _is_allowed(self, order: Order) -> bool:
        return not self._fleet.engine.drained[order.host]

    def _start(self, order: Order) -> None:
        objects, hosts = self._fleet.objects, self._fleet.sites.names
        order = order._replace(previous=int(objects.hosts[order.row]))
        names = objects.names[order.row], hosts[order.previous], hosts[order.host]
        self._running[self._runners.submit(self._run, *names)] = order

    def _run(self, name: str, previous: str, site: str) -> _Failure | None:
        """Run the command, and after a failure ask where the object is. It is on its own thread."""
        try:
            self._command.run(object=name, site=site, previous=previous)
        except CommandError as error:
            return _Failure(error, self._finder.ask(name))
        return None

    def _finish(self, order: Order, failure: _Failure | None) -> bool:
        """Record where the object is now, and tell whether it has arrived."""
        objects, hosts = self._fleet.objects, self._fleet.sites.names
        row, name = order.row, objects.names[order.row]
        found = order.host if failure is None else self._finder.host_in(name, failure.located)
        if found is not None:
            objects.hosts[row], objects.pinned[row] = found, True
            self._finder.changed |= found != order.previous
        arrived = found == order.host
        attempt = self.retries.record(name, order.host, order.time, failed=not arrived)
        if arrived:
            objects.placement.moved_at[row] = order.time
        if failure is not None:
            self.failures += not arrived
            outcome = "it has arrived all the same"
            if not arrived:
                pause = format_duration(attempt.wait)
                outcome = f"it is at {hosts[objects.hosts[row]]}, and is not sent there for {pause}"
            log.warning(
                f"moving {listed([name])} to {hosts[order.host]}: {failure.error}; {outcome}"
            )
        return arrived
