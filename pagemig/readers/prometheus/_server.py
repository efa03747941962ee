"""Asking a server for one period or for a range, at a pace and in pieces that it can bear."""

import json
import logging
import re
from collections.abc import Iterator
from time import monotonic, sleep, time_ns
from typing import Any

from pagemig.core._durations import SECOND, format_duration
from pagemig.core._errors import InputError, check_within
from pagemig.core.system._progress import progress
from pagemig.readers.prometheus._connection import Connection
from pagemig.readers.prometheus._credentials import Headers
from pagemig.readers.prometheus._failures import BusyError, TooHeavyError, failure, reason_in

_MILLISECOND, _MINUTE = SECOND // 1000, 60 * SECOND
_POINTS = 10_000  # the periods in one range query; Prometheus allows 11,000
_SUCCESSES_TO_GROW = 4  # a range that was shortened doubles again after so many good replies
# These are all in seconds.
_PERIOD_TIMEOUT, _HISTORY_TIMEOUT = 10.0, 30.0
_FIRST_PAUSE, _LONGEST_PAUSE = 1.0, 60.0  # a pause doubles while the server stays busy
_LONGEST_RETRY_AFTER = 3600.0
_PATIENCE = 120.0  # how long a history waits in all for one busy reply to turn into a good one
_NOTICEABLE_PAUSE = 5.0

_log = logging.getLogger(__name__)


class Server:
    """Runs one query on one server. The arguments are checked at once, without a connection.

    After a 429 or a 503, it sends nothing until a pause is over. So keep one instance for as long
    as you ask.

    Args:
        url: The server's address, which may hold a user and a password.
        query: PromQL, in which `$period` is filled in.
        period: The query's step in nanoseconds, which must be whole milliseconds.
        headers: Further headers, as a mapping or as text such as `{X-Scope-OrgID: team-a}`.
        token_file: A file that holds a bearer token. It is read again for each request.
        timeout: The seconds to wait for each reply. None is 10 for a period and 30 for a history.

    Attributes:
        name: The address without its secrets, for messages.
        period: As given.

    Raises:
        InputError: An argument is malformed, or the token file cannot be read.
    """

    def __init__(
        self,
        url: str,
        query: str,
        period: int,
        *,
        headers: Headers = None,
        token_file: str | None = None,
        timeout: float | None = None,
    ) -> None:
        self._connection = Connection(url, headers, token_file)
        if not query or not query.strip():
            raise InputError(
                "data.prometheus.query is empty: write one such as "
                "sum by (region) (increase(requests_total[$period]))"
            )
        if period % _MILLISECOND:
            raise InputError("Prometheus counts time in milliseconds: set a period of whole ones")
        if timeout is not None:
            check_within("data.prometheus.timeout, in seconds,", timeout, 0.01, 86_400)
        self.name, self.period, self._timeout = self._connection.name, period, timeout
        self._step = format_duration(period).replace("min", "m")
        self._query = re.sub(r"\$period\b|\$\{period\}", self._step, query)
        # Without this field, VictoriaMetrics answers for a recent time with the values of 30 s ago.
        # Most other servers ignore it.
        self._extra_fields = {"nocache": "1"}
        self._busy: str | None = None  # the message of the last reply, if that was a busy one
        self._paused_until, self._next_pause = 0.0, _FIRST_PAUSE

    def sample_at(self, end: int) -> Any:
        """Ask for the period that ends at `end`, in nanoseconds since 1970. It never sleeps.

        Returns:
            The JSON of a good reply.

        Raises:
            BusyError: The server is busy, or the pause after its last busy reply is not over.
            InputError: Any other failure.
        """
        return self._ask("query", {"time": _api_time(end)}, self._timeout or _PERIOD_TIMEOUT)

    def history(self, first: int, last: int) -> Iterator[Any]:
        """Ask for the periods that end from `first` to `last`, in nanoseconds since 1970.

        It asks for long ranges, and for shorter ones where the server finds a range too heavy. It
        waits for a busy server.

        Yields:
            The JSON of good replies, in order of time.

        Raises:
            InputError: The server fails, stays busy, or finds even one period too heavy.
        """
        # In a range with steps under a minute, VictoriaMetrics overwrites the last 30 seconds with
        # the value before them, whatever `nocache` says. So recent periods are asked for singly.
        last_in_ranges = min(last, time_ns() - _MINUTE) if self.period < _MINUTE else last
        if first % self.period:  # a caching frontend would shift a range onto the UTC clock
            last_in_ranges = first
        most_periods, successes = _POINTS, 0
        with progress("asking Prometheus", (last - first) // self.period + 1, "period") as bar:
            while first <= last:
                periods = max(1, min(most_periods, (last_in_ranges - first) // self.period + 1))
                try:
                    reply = self._ask_patiently(first, periods)
                except TooHeavyError:
                    if periods == 1:
                        raise
                    most_periods, successes = max(1, periods // 8), 0
                    continue
                yield reply
                bar.update(periods)
                first += periods * self.period
                successes += 1
                if successes % _SUCCESSES_TO_GROW == 0:
                    most_periods = min(2 * most_periods, _POINTS)

    def _ask_patiently(self, first: int, periods: int) -> Any:
        """Ask for so many periods, of which one ends at `first`, and sleep through the pauses."""
        if periods == 1:
            endpoint, fields = "query", {"time": _api_time(first)}
        else:
            start, end = _api_time(first), _api_time(first + (periods - 1) * self.period)
            endpoint, fields = "query_range", {"start": start, "end": end, "step": self._step}
        give_up_at = monotonic() + _PATIENCE
        while True:
            try:
                return self._ask(endpoint, fields, self._timeout or _HISTORY_TIMEOUT)
            except BusyError:
                if self._paused_until > give_up_at:
                    raise
            pause = max(0, self._paused_until - monotonic())
            if pause > _NOTICEABLE_PAUSE:
                _log.warning("%s is busy: asking again in %.0f s", self.name, pause)
            sleep(pause)

    def _ask(self, endpoint: str, fields: dict[str, str], timeout: float) -> Any:
        """Send the query with `fields` to an endpoint, and return the JSON of a good reply."""
        if self._busy and monotonic() < self._paused_until:
            raise BusyError(self._busy)
        # The server gives up a little sooner than we do, so that it can say why.
        common = {"query": self._query, "timeout": f"{0.9 * timeout:.3f}", **self._extra_fields}
        response = self._connection.get(endpoint, fields | common, timeout)
        credentials = self._connection.credentials
        try:
            reply = json.loads(response.body)
        except (ValueError, RecursionError):
            reply = None
        if response.status < 400 and isinstance(reply, dict) and reply.get("status") == "success":
            self._busy, self._next_pause = None, _FIRST_PAUSE
            for kind in ("warnings", "infos"):  # these end up in reports and models
                if isinstance(reply.get(kind), list):
                    reply[kind] = [credentials.hide(str(remark)) for remark in reply[kind]]
            return reply

        reason = reason_in(reply, response.body, credentials)
        if response.status == 400 and any(name in reason for name in self._extra_fields):
            self._extra_fields = {}  # Google refuses a field that it does not know, by its name
            return self._ask(endpoint, fields, timeout)
        error = failure(self.name, response.status, reply, reason, credentials.source)
        if isinstance(error, BusyError):
            pause = max(self._next_pause, min(response.retry_after, _LONGEST_RETRY_AFTER))
            self._busy, self._paused_until = str(error), monotonic() + pause
            self._next_pause = min(2 * self._next_pause, _LONGEST_PAUSE)
        raise error


def _api_time(nanoseconds: int) -> str:
    """Write a time as the API takes it: in seconds since 1970, to the millisecond."""
    return f"{nanoseconds // _MILLISECOND / 1000:.3f}"
