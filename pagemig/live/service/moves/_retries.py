"""How long a move waits before it is tried again."""

import time
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from pagemig.core._durations import HOUR, SECOND
from pagemig.live._fleet import Fleet
from pagemig.live.service.moves._orders import Order

_FIRST_WAIT = 5 * SECOND
_FAILURES_TO_AVOID = 2  # in a row, after which an object is sent to its next best host


class Attempt(NamedTuple):
    """The last try to move one object to one host. Times are nanoseconds."""

    failures: int  # in a row; 0 if this one succeeded
    wait: int  # until the next try
    stream_time: int
    machine_time: int

    def age(self, stream_time: int) -> int:
        """Go by the stream's time, which a replay hurries, or the machine's, if more has passed."""
        return max(stream_time - self.stream_time, time.monotonic_ns() - self.machine_time)


class Retries:
    """Doubles the wait with each try at the same move, and has the fleet plan around the waits.

    A move that was made and is ordered again has not held, and waits like one that failed.
    """

    def __init__(self, fleet: Fleet) -> None:
        self._fleet, period = fleet, fleet.on_the_clock.length if fleet.on_the_clock else 0
        self._first_wait, self._longest_wait = max(_FIRST_WAIT, 2 * period), max(HOUR, 16 * period)
        self._attempts: dict[str, dict[int, Attempt]] = {}  # by object and host
        self._troubled: set[str] = set()  # the objects for which a wait has got in the way

    def allows(self, order: Order) -> bool:
        """Tell whether the object may be sent to that host now."""
        name = self._fleet.objects.names[order.row]
        last = self._attempts.get(name, {}).get(order.host)
        if last is None or last.age(order.time) >= last.wait:
            return True
        self._plan_around(name, order.time)
        return False

    def record(self, order: Order, failed: bool) -> int:
        """Note a try that has just ended, and give the wait until the next."""
        objects = self._fleet.objects
        name = objects.names[order.row]
        earlier = self._attempts.get(name, {})
        wait, failures, last = self._first_wait, int(failed), earlier.get(order.host)
        if last is not None and last.age(order.time) < 2 * self._longest_wait:
            wait = min(2 * last.wait, self._longest_wait)
            failures = last.failures + 1 if failed else 0
        failing = {other: tried for other, tried in earlier.items() if tried.failures}
        self._attempts[name] = failing | {
            order.host: Attempt(failures, wait, order.time, time.monotonic_ns())
        }
        if failed:
            self._plan_around(name, order.time)
            if failures >= _FAILURES_TO_AVOID or order.is_forced:
                objects.placement.put(np.array([order.row]), objects.hosts[[order.row]])
        return wait

    def look_again(self, stream_time: int) -> None:
        """Open the hosts that objects were kept from, as far as the waits are over."""
        troubled, self._troubled = self._troubled, set()
        self._fleet.engine.terms.avoided = set()
        for name in troubled & self._fleet.objects.rows.keys():
            self._plan_around(name, stream_time)

    def _plan_around(self, name: str, stream_time: int) -> None:
        """Keep the object from the hosts that it should not be planned on for now.

        One that need not leave first tries its host a second time. Under shared limits it makes no
        move meanwhile, nor while several hosts fail, so that it takes no other's move or slot.
        """
        fleet, attempts = self._fleet, self._attempts.get(name, {})
        terms, row = fleet.engine.terms, fleet.objects.rows[name]
        at = int(fleet.objects.hosts[row])
        waits = {
            host: last
            for host, last in attempts.items()
            if host != at and last.age(stream_time) < last.wait
        }
        if not waits:
            return
        hosts = {host for host, last in waits.items() if last.failures >= _FAILURES_TO_AVOID}
        several_fail = sum(last.failures > 0 for last in attempts.values()) > 1
        if not fleet.restrictions.may_move(row, at):
            hosts = set(waits)
        elif terms.limits.shared and (hosts != waits.keys() or several_fail):
            hosts = set(range(len(fleet.sites)))
        terms.avoided |= {(row, host) for host in hosts}
        self._troubled.add(name)

    def forget(self, names: Iterable[str]) -> None:
        """Drop what is known of these objects."""
        for name in names:
            self._attempts.pop(name, None)
