"""The one judge of times in a stream whose clocks may be wrong.

It goes by the stream's other times and never by the machine's clock, so any year can be replayed.
"""

from collections import deque
from collections.abc import Iterable, Iterator
from typing import Any, NamedTuple

import numpy as np

from pagemig.core._durations import DAY, HOUR, SECOND
from pagemig.core._errors import InputError, check_at_least, listed
from pagemig.core._trace import NO_TIME

TEN_YEARS = 3653 * DAY  # no pause in real traffic is that long
WITNESSES = 15  # the latest times, by which a new one is judged
_QUORUM = 5  # the fewest of them that can overrule an object's last time
_CONFIRMING = 3  # times in a row that make a leap believed


class Verdict(NamedTuple):
    """What `Clock.screen` has made of an item. Times are nanoseconds."""

    item: Any
    time: int
    believed: bool
    now: int  # the time that the stream has reached with it


class Clock:
    """Goes by the latest few requests, so that a few wrong times among them are outvoted.

    `screen` judges a time before it closes the periods of all objects, and `settle` judges one
    that lies before its object's last.

    Args:
        lateness: The seconds by which a request may be older than its object's last.
        trained_until: The end of the training log in nanoseconds, if it had times.
        recent: The latest times, from a saved state.
    """

    def __init__(self, lateness: float, trained_until: int | None, recent: Iterable[int]) -> None:
        if isinstance(lateness, bool) or not isinstance(lateness, int | float | np.number):
            raise InputError(f"lateness must be a number of seconds, not {lateness!r}")
        check_at_least("lateness", lateness, 0)
        self.lateness = round(float(lateness) * SECOND)
        self.recent = deque(recent, WITNESSES)
        self._far = -NO_TIME if trained_until is None else trained_until + TEN_YEARS
        self._reached = NO_TIME  # the latest time that `screen` has believed
        self._leaps: list[tuple[Any, int]] = []  # the items that it holds back, with their times

    @property
    def limit(self) -> int:
        """The latest time that the recent ones make plausible."""
        return _limit(self.recent) if self.recent else -NO_TIME

    @property
    def now(self) -> int:
        """The latest plausible time, or NO_TIME."""
        limit = self.limit
        return max((time for time in self.recent if time <= limit), default=NO_TIME)

    def screen(self, item: Any, time: int, period: int) -> Iterator[Verdict]:
        """Judge the next item of a stream, and yield the verdicts that are now ready.

        An item that is more than a `period` ahead is held back, until a few in a row confirm the
        leap or the stream goes on where it was.
        """
        reach = period + self.lateness
        if self._reached == NO_TIME:
            self._reached = self.now if self.recent else time
        if time > self._reached + reach:
            self._leaps.append((item, time))
            if len(self._leaps) >= _CONFIRMING:
                yield from self._believe_leap(period)
            return
        if time < self._reached - reach:  # this or the last time is wrong, as the next will show
            self._reached = time
        elif time >= self._reached - self.lateness:
            self._reached = max(self._reached, time)
            yield from self._refuse_leap()
        yield Verdict(item, time, True, self._reached)

    def last_verdicts(self, period: int, resumable: bool) -> Iterator[Verdict]:
        """Judge what is still held back when the stream ends.

        An implausible leap is refused only if a later run can bear it out.
        """
        while self._leaps:
            first = min(time for _, time in self._leaps)
            if first > self.limit and resumable:
                self.recent.append(first)
                yield from self._refuse_leap()
            else:
                yield from self._believe_leap(period)

    def _believe_leap(self, period: int) -> Iterator[Verdict]:
        leaps, self._leaps = self._leaps, []
        self._reached = min(time for _, time in leaps)
        for item, time in leaps:
            yield from self.screen(item, time, period)

    def _refuse_leap(self) -> list[Verdict]:
        leaps, self._leaps = self._leaps, []
        return [Verdict(item, time, False, self._reached) for item, time in leaps]

    def settle(self, name: str, time: int, last: int, firm: bool = False) -> int:
        """Give the time that a request counts for, when it is dated before its object's `last`.

        That is `last` for a late request, and its own where `last` was the wrong one. A `firm`
        one ended a period, and is only doubted where it is absurd.
        """
        if time >= last - self.lateness:
            return last
        absurd, others = last - time > TEN_YEARS, sorted(self.recent)
        if absurd and time <= self._far < last:  # the training log is a witness too
            return time
        if others and (absurd or (len(others) >= _QUORUM and not firm)):
            usual = others[(len(others) - 1) // 2]
            if usual - self.lateness <= time <= _limit([*others, time]) < last:
                return time
        raise InputError(
            f"time runs backwards for {listed([name])}: {written(time)} is before "
            f"{written(last)}, which it has reached; send its requests in time order, or allow for "
            f"slow clocks with lateness={-(-(last - time) // SECOND)}"
        )


def _limit(times: Iterable[int]) -> int:
    """Add to the median ten times its distance from the lower quartile, or half an hour."""
    ordered = sorted(times)
    middle = ordered[len(ordered) // 2]
    return middle + max(HOUR // 2, 10 * (middle - ordered[len(ordered) // 4]))


def written(time: int) -> str:
    """Write nanoseconds since 1970 in ISO 8601.

    >>> written(0), written(1_500_000_000)
    ('1970-01-01T00:00:00Z', '1970-01-01T00:00:01.500Z')
    """
    return f"{np.datetime64(time, 'ns').astype('M8[ms]' if time % SECOND else 'M8[s]')}Z"
