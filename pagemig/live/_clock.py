"""What time it is in a stream whose clocks may be wrong. The machine's own is no judge of that."""

from collections import deque
from collections.abc import Iterable

import numpy as np

from pagemig.core._durations import DAY, HOUR, SECOND
from pagemig.core._errors import InputError, check_at_least, listed
from pagemig.core._trace import NO_TIME

TEN_YEARS = 3653 * DAY  # no pause in real traffic is that long
WITNESSES, _QUORUM = 15, 5


class Clock:
    """Goes by the latest few requests, so that a few wrong times among them are outvoted."""

    def __init__(self, lateness: float, trained_until: int | None, recent: Iterable[int]) -> None:
        if isinstance(lateness, bool) or not isinstance(lateness, int | float | np.number):
            raise InputError(f"lateness must be a number of seconds, not {lateness!r}")
        check_at_least("lateness", lateness, 0)
        self.lateness = round(float(lateness) * SECOND)
        self.recent = deque(recent, WITNESSES)
        self._far = -NO_TIME if trained_until is None else trained_until + TEN_YEARS

    @property
    def limit(self) -> int:
        """The latest time that the recent ones make plausible."""
        return _limit(self.recent) if self.recent else -NO_TIME

    @property
    def now(self) -> int:
        """The latest plausible time, or NO_TIME."""
        limit = self.limit
        return max((time for time in self.recent if time <= limit), default=NO_TIME)

    def settle(self, name: str, time: int, last: int, firm: bool = False) -> int:
        """The time that a request counts for, when it is dated before its object's `last`.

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
    ordered = sorted(times)
    middle = ordered[len(ordered) // 2]
    return middle + max(HOUR // 2, 10 * (middle - ordered[len(ordered) // 4]))


def written(time: int) -> str:
    """ISO 8601.

    >>> written(0), written(1_500_000_000)
    ('1970-01-01T00:00:00Z', '1970-01-01T00:00:01.500Z')
    """
    return f"{np.datetime64(time, 'ns').astype('M8[ms]' if time % SECOND else 'M8[s]')}Z"
