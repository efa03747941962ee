"""Noticing that a metrics server has lost a region's series without saying so."""

from collections import Counter
from collections.abc import Mapping

from pagemig.core._durations import HOUR, format_duration
from pagemig.core._errors import listed
from pagemig.live._clock import written
from pagemig.live.service._log import log

_BUSY_SHARE, _BUSY_REQUESTS = 0.05, 100  # an origin with less of either may simply fall silent
_LONGEST_HOLD, _FEWEST_PERIODS = 6 * HOUR, 3


class VanishedOrigins:
    """Compares each period of this `length` with the last that was believed.

    Thanos, for one, leaves an unhealthy store out of its answers with no warning. An origin that
    is merely quiet still has its series, with counts of 0.
    """

    def __init__(self, length: int) -> None:
        self._patience = max(_LONGEST_HOLD, _FEWEST_PERIODS * length)
        self._busy: set[str] = set()
        self._since: int | None = None

    def believes(self, start: int, counts: Mapping[str, Mapping[str, float]]) -> bool:
        """Judge the counts, by object and origin, of the period that begins at `start`."""
        totals: Counter[str] = Counter()
        for by_origin in counts.values():
            totals.update(by_origin)
        if gone := listed(sorted(self._busy - totals.keys())):
            if self._since is None:
                self._since = start
                log.warning(
                    f"all series of the busy origin {gone} have vanished at once, so nothing moves "
                    f"for up to {format_duration(self._patience)}: check the server's stores, or "
                    "restart place if that traffic has really ended"
                )
            if start - self._since < self._patience:
                return False
            log.warning(
                f"{gone} has had no series since {written(self._since)}: it counts as silent"
            )
        elif self._since is not None:
            log.info("the series that had vanished are back")
        least = max(_BUSY_REQUESTS, _BUSY_SHARE * totals.total())
        self._busy, self._since = {origin for origin, n in totals.items() if n >= least}, None
        return True
