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
from pagemig.live.service._log import log
from pagemig.live.service.moves._commands import Command, CommandError, Runners
from pagemig.live.service.moves._finder import Finder
from pagemig.live.service.moves._orders import Order, OrderQueue, orders_in
from pagemig.live.service.moves._retries import Retries
from pagemig.live.service.moves._room import detour, hosts_with_room

TICK = 0.2  # the most seconds that the service waits for anything without looking around
_FAILURES_TO_AVOID = 2  # in a row, after which an object is sent to its next best host
_MOVES_OF_A_DETOUR = 3  # one object steps aside, another takes its place, and the first goes on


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
        self._moves_this_period = 0  # made or under way

    @property
    def waiting(self) -> int:
        """How many objects wait for a move to start."""
        return len(self._queue)

    @property
    def running(self) -> int:
        """How many moves are under way."""
        return len(self._running)

    def begin_period(self, start: int) -> None:
        """Allow `max_moves` new moves from the time `start` on."""
        self._moves_this_period = 0
        self.reopen_hosts(start)

    def reopen_hosts(self, now: int) -> None:
        """Let objects use the hosts that they were kept from, if the wait is over by `now`."""
        names, terms = self._fleet.objects.names, self._fleet.engine.terms
        terms.avoided = {
            (row, host)
            for row, host in terms.avoided
            if not self.retries.is_due(names[row], host, now)
        }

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
        numbers = np.flatnonzero(np.isin(decisions.rows, moving))
        for order in orders_in(decisions, numbers, self._fleet.rules):
            by_row[order.row].append(order._replace(number=-1) if urgent else order)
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
                self._consider(order, between, give_up)
            if not self._running and self._queue.held:
                self._unblock(give_up)
            if not self._running and not self._queue:
                return
            for future in wait(self._running, TICK, FIRST_COMPLETED).done:
                order = self._running.pop(future)
                if self._finish(order, future.result()):
                    yield order
                self._queue.release(order.row)
                self._queue.resume()
            between()

    def _consider(
        self, order: Order, between: Callable[[], None], give_up: Callable[[], bool]
    ) -> None:
        """Start a move, set it aside until there is room, or drop it, by the present rules."""
        fleet, wanted = self._fleet, self._is_wanted(order)
        if wanted:
            between()
        if not wanted or give_up() or not fleet.rules.may_move(order.row, order.host):
            self._queue.release(order.row)
        elif hosts_with_room(fleet, order.row, self._running.values())[order.host]:
            self._start(order)
        else:
            self._queue.hold(order)

    def _is_wanted(self, order: Order) -> bool:
        objects = self._fleet.objects
        name, host = objects.names[order.row], objects.hosts[order.row]
        if order.host == host or self._moves_left() < 1:
            return False
        if order.number < 0 and order.why != "limit" and host != order.previous:
            return False  # a move that was under way has taken it off the closed host
        return self.retries.is_due(name, order.host, order.time)

    def _moves_left(self) -> float:
        most = self._fleet.engine.terms.limits.max_moves
        return np.inf if most is None else most - self._moves_this_period

    def _unblock(self, give_up: Callable[[], bool]) -> None:
        """Start a detour, or else drop the moves that wait for room, since none will come."""
        fleet, held = self._fleet, self._queue.held
        allowed = self._moves_left() >= _MOVES_OF_A_DETOUR and not fleet.model.cooldown
        aside = detour(fleet, held) if allowed and not give_up() else None
        if aside is None or not self._is_wanted(aside):
            names = listed((fleet.objects.names[order.row] for order in held), 3)
            log.warning(f"the moves of {names} wait for room that no other move makes: they stay")
            self._queue.drop_held()
            return
        onward = next(order for order in held if order.row == aside.row)
        held.remove(onward)
        self._queue.put(aside.row, [onward._replace(previous=aside.host)])
        self._start(aside)

    def _start(self, order: Order) -> None:
        objects, hosts = self._fleet.objects, self._fleet.sites.names
        order = order._replace(previous=int(objects.hosts[order.row]))
        names = objects.names[order.row], hosts[order.previous], hosts[order.host]
        self._running[self._runners.submit(self._run, *names)] = order
        self._moves_this_period += 1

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
        elif attempt.failures >= _FAILURES_TO_AVOID or order.why in ("drain", "restriction"):
            self._fleet.engine.terms.avoided.add((row, order.host))
            objects.placement.put(np.array([row]), objects.hosts[[row]])
        self._moves_this_period -= not arrived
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
