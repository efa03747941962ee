"""How long a move waits before it is tried again."""

import time
from collections.abc import Iterable
from typing import NamedTuple

from pagemig.core._durations import HOUR, SECOND

_FIRST_WAIT = 5 * SECOND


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
    """Doubles the wait with each try at the same move. `period` is in nanoseconds, or 0.

    A move that was made and is ordered again has not held, and waits like one that failed.
    """

    def __init__(self, period: int) -> None:
        self._first_wait, self._longest_wait = max(_FIRST_WAIT, 2 * period), max(HOUR, 16 * period)
        self._attempts: dict[str, dict[int, Attempt]] = {}  # by object and host

    def is_due(self, name: str, host: int, stream_time: int) -> bool:
        """Tell whether the object may be sent to `host` now."""
        last = self._attempts.get(name, {}).get(host)
        return last is None or last.age(stream_time) >= last.wait

    def record(self, name: str, host: int, stream_time: int, failed: bool) -> Attempt:
        """Note a try that has just ended."""
        earlier = self._attempts.get(name, {})
        wait, failures, last = self._first_wait, int(failed), earlier.get(host)
        if last is not None and last.age(stream_time) < 2 * self._longest_wait:
            wait = min(2 * last.wait, self._longest_wait)
            failures = last.failures + 1 if failed else 0
        attempt = Attempt(failures, wait, stream_time, time.monotonic_ns())
        failing = {other: tried for other, tried in earlier.items() if tried.failures}
        self._attempts[name] = failing | {host: attempt}
        return attempt

    def forget(self, names: Iterable[str]) -> None:
        """Drop what is known of these objects."""
        for name in names:
            self._attempts.pop(name, None)
