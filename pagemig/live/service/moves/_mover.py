"""Makes the moves with the operator's command, each only if it is still allowed at its turn.

The fleet always holds where the objects really are. A decision is therefore taken back when it
arrives here, and recorded again once its command has succeeded. Meanwhile the policy goes on as if
the move had been made, as it does under a cooldown, and so orders again what was left undone.
"""

import time
from collections import defaultdict
from collections.abc import Callable, Iterator
from concurrent.futures import FIRST_COMPLETED, Future, wait
from typing import NamedTuple

import numpy as np

from pagemig.core._arrays import Array
from pagemig.core._durations import format_duration
from pagemig.core._errors import listed
from pagemig.core._layouts import SEPARATOR, are_new
from pagemig.live._decisions import Decisions
from pagemig.live._fleet import Fleet
from pagemig.live.service._log import log
from pagemig.live.service.moves._commands import Command, CommandError, Runners
from pagemig.live.service.moves._finder import Finder
from pagemig.live.service.moves._journal import Entry, Journal
from pagemig.live.service.moves._orders import Order, OrderQueue, orders_in
from pagemig.live.service.moves._retries import Retries

TICK = 0.2  # the most seconds that the service waits for anything without looking around


class _Failure(NamedTuple):
    """How a move's command failed, and what `locate` said afterwards."""

    error: CommandError
    located: str | CommandError | None


def take_back(fleet: Fleet, decisions: Decisions) -> None:
    """Put the objects that the decisions move back where they were, as if they had not moved."""
    moves = decisions.take(np.flatnonzero(decisions.hosts != decisions.previous))
    rows, firsts = np.unique(moves.rows, return_index=True)
    placement = fleet.objects.placement
    placement.hosts[rows], placement.moved_at[rows] = (
        moves.previous[firsts],
        placement.made_at[rows],
    )
    if placement.shared is not None:
        placement.shared.moves_made -= len(moves.rows)


class Mover:
    """Runs `command` for the moves, as many at once as there are `runners`.

    Attributes:
        retries: The waits of moves that have failed.
        failures: How many commands have failed.
    """

    def __init__(
        self,
        fleet: Fleet,
        command: Command,
        finder: Finder,
        runners: Runners,
        journal: Journal | None,
    ) -> None:
        self._fleet, self._command, self._finder, self._runners = fleet, command, finder, runners
        self._journal, self._terms = journal, fleet.engine.terms
        self.retries = Retries(fleet)
        self.failures = 0
        self._queue = OrderQueue()
        self._running: dict[Future[_Failure | None], tuple[Order, Entry]] = {}
        self._used = np.zeros(len(fleet.sites.hosts))  # slots; a move takes old and new ones

    @property
    def waiting(self) -> int:
        """How many objects wait for a move to start."""
        return len(self._queue)

    @property
    def running(self) -> int:
        """How many moves are under way."""
        return len(self._running)

    @property
    def needs_a_record(self) -> bool:
        """Whether a move that a crash left unrecorded could lead to a broken limit."""
        limits = self._terms.limits
        return bool(limits.has_slots or limits.max_moves is not None or self._fleet.model.cooldown)

    def add(self, decisions: Decisions, urgent: bool = False) -> None:
        """Queue the moves among the decisions.

        Args:
            decisions: In time order for each object. One that leaves an object where an earlier
                one has sent it is a chance to try that move again.
            urgent: Whether they go before all that wait.
        """
        moving = decisions.rows[decisions.hosts != decisions.previous]
        by_row: dict[int, list[Order]] = defaultdict(list)
        numbers = np.flatnonzero(np.isin(decisions.rows, moving))
        for order in orders_in(decisions, numbers, self._fleet.restrictions):
            by_row[order.row].append(order._replace(number=-1) if urgent else order)
        take_back(self._fleet, decisions)
        for row, orders in by_row.items():
            self._queue.put(row, orders)
        self._queue.resume()
        self._count_slots()

    def repeat(self, orders: list[Order]) -> None:
        """Start moves again whose outcome is not known. They have had their room and their turn."""
        self._count_slots()
        for order in orders:
            self._queue.put(order.row, [order])
            self._queue.take()
            self._start(order, counted=True)

    def carry_out(
        self, between: Callable[[], None], give_up: Callable[[], bool]
    ) -> Iterator[Order]:
        """Work off the queue, and yield each move that was made.

        Args:
            between: Is called just before each move starts, and often while commands run.
            give_up: Tells whether to drop the moves that wait. Those under way are finished.
        """
        while True:
            while len(self._running) < self._runners.size:
                if order := self._queue.take_held(self._fits):
                    self._consider(order, between, give_up, self._fits)
                elif order := self._queue.take():
                    self._consider(order, between, give_up, self._fits_at_once)
                elif not self._running and (order := self._queue.take_held(bool)):
                    self._give_no_room(order, between, give_up)
                else:
                    break
            if not self._running:
                return
            for future in wait(self._running, TICK, FIRST_COMPLETED).done:
                order, entry = self._running.pop(future)
                if self._finish(order, entry, future.result()):
                    yield order
                self._queue.release(order.row)
            between()

    def _consider(
        self,
        order: Order,
        between: Callable[[], None],
        give_up: Callable[[], bool],
        fits: Callable[[Order], bool],
    ) -> None:
        """Start a move, let it wait for room, or drop it, as things stand."""
        if wanted := self._is_wanted(order):
            between()
        may_move = (
            self._fleet.restrictions.may_move(order.row, order.host) and self._has_moves_left()
        )
        if not wanted or not may_move or give_up():
            self._queue.release(order.row)
        elif fits(order):
            self._start(order)
        else:
            self._queue.hold(order)

    def _give_no_room(
        self, order: Order, between: Callable[[], None], give_up: Callable[[], bool]
    ) -> None:
        """Drop a move for which no other makes room, unless it is forced and no host has any."""
        closed = self._terms.move_prices(np.array([order.row]), np.array([order.previous])).closed[
            0
        ]
        elsewhere = (order._replace(host=int(host)) for host in np.flatnonzero(closed == 0))
        if order.is_forced and not any(map(self._fits, elsewhere)):
            self._consider(order, between, give_up, bool)
            return
        if self._is_wanted(order) and not give_up():
            name = listed([self._fleet.objects.names[order.row]])
            log.warning(f"{name} stays, since the move that was to make room for it was not made")
        self._queue.release(order.row)

    def _is_wanted(self, order: Order) -> bool:
        host = self._fleet.objects.hosts[order.row]
        if order.host == host or not self._has_moves_left():
            return False
        if order.number < 0 and order.why != "limit" and host != order.previous:
            return False  # a move that was under way has taken it off the closed host
        return self.retries.allows(order)

    def _has_moves_left(self) -> bool:
        shared, most = self._fleet.objects.placement.shared, self._terms.limits.max_moves
        return shared is None or most is None or shared.moves_made < most

    def _count_move(self, change: int) -> int:
        """Add to the moves of this period, and give their number."""
        if (shared := self._fleet.objects.placement.shared) is None:
            return 0
        shared.moves_made += change
        return shared.moves_made

    def _count_slots(self) -> None:
        if self._terms.limits.has_slots:
            self._used = self._terms.slots_used(self._fleet.objects.hosts)
            for order, _ in self._running.values():
                self._used[self._new_hosts(order)] += self._terms.sizes(order.row)

    def _new_hosts(self, order: Order) -> Array:
        """List the real hosts on which the move takes slots that the object does not have yet."""
        old, new = self._terms.copies[[self._fleet.objects.hosts[order.row], order.host]]
        return np.asarray(new[are_new(old, new)])

    def _fits(self, order: Order) -> bool:
        hosts = self._new_hosts(order)
        needed = self._used[hosts] + self._terms.sizes(order.row)
        return bool((needed <= self._terms.limits.slots[hosts] * (1 + 1e-9)).all())

    def _fits_at_once(self, order: Order) -> bool:
        return self._fits(order) and not self._queue.is_awaited(order.host)

    def _start(self, order: Order, counted: bool = False) -> None:
        objects, hosts = self._fleet.objects, self._fleet.sites.names
        order = order._replace(previous=int(objects.hosts[order.row]))
        names = objects.names[order.row], hosts[order.previous], hosts[order.host]
        entry = Entry(*names, order.time, order.why, self._count_move(not counted), time.time())
        if self._journal and not self._journal.write(entry, durably=True) and self.needs_a_record:
            log.warning(
                f"{listed(names[:1])} stays, since its move cannot be recorded: free some space"
            )
            self._count_move(-1)
            self._queue.release(order.row)
            return
        self._used[self._new_hosts(order)] += self._terms.sizes(order.row)
        self._running[self._runners.submit(self._run, entry)] = order, entry

    def _run(self, move: Entry) -> _Failure | None:
        """Run the command, and after a failure ask where the object is. It is on its own thread."""
        fields, journal = (
            {"object": move.object, "site": move.site, "previous": move.previous},
            self._journal,
        )
        if self._terms.copies.shape[1] > 1:
            fields["leader"] = move.site.partition(SEPARATOR)[0]
        try:
            if journal is None:
                self._command.run(fields)
            else:
                self._command.run(
                    fields, journal.lock, lambda pid: journal.write(move._replace(process=pid))
                )
        except CommandError as error:
            return _Failure(error, self._finder.ask(move.object))
        return None

    def _finish(self, order: Order, entry: Entry, failure: _Failure | None) -> bool:
        """Record where the object is now, and tell whether it has arrived."""
        objects, hosts = self._fleet.objects, self._fleet.sites.names
        row, name = order.row, entry.object
        found = order.host if failure is None else self._finder.host_in(name, failure.located)
        copies, size = self._terms.copies, self._terms.sizes(row)
        self._used[np.union1d(copies[order.previous], copies[order.host])] -= size
        if found is not None:
            objects.hosts[row], objects.pinned[row] = found, True
            self._finder.changed |= found != order.previous
        self._used[copies[objects.hosts[row]]] += size
        arrived = found == order.host
        pause, made = self.retries.record(order, failed=not arrived), self._count_move(arrived - 1)
        if self._journal is not None:
            self._journal.write(entry._replace(moves_made=made, ended_on=hosts[objects.hosts[row]]))
        if failure is not None:
            self.failures += not arrived
            outcome = "it has arrived all the same"
            if not arrived:
                at, how_long = hosts[objects.hosts[row]], format_duration(pause)
                outcome = f"it is at {at}, and is not sent there for {how_long}"
            log.warning(
                f"moving {listed([name])} to {hosts[order.host]}: {failure.error}; {outcome}"
            )
        return arrived
