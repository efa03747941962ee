"""`place` beside a Prometheus server: one question a period."""

import time
from dataclasses import asdict, replace
from typing import Any
from urllib.parse import urlsplit

import numpy as np

from pagemig.core._durations import SECOND, format_duration
from pagemig.core._errors import InputError, listed
from pagemig.core._layouts import tells_writes
from pagemig.core._trace import NO_TIME, Labels, Trace
from pagemig.live._clock import written
from pagemig.live._counts import observe_all
from pagemig.live._decisions import Decisions
from pagemig.live._origins import Origins, site_and_op
from pagemig.live.service._log import log
from pagemig.live.service._service import Service
from pagemig.live.service._settings import PlaceConfig, reading_as_trained
from pagemig.live.service._vanished import VanishedOrigins
from pagemig.live.service.moves._mover import TICK, take_back
from pagemig.model._model import Model
from pagemig.readers.prometheus._failures import BusyError
from pagemig.readers.prometheus._read_prometheus import counts_at, read_prometheus
from pagemig.readers.prometheus._server import Server

_SEASONS_OF_HISTORY = 4  # that are read by default
_MOST_HISTORY = 50_000  # periods in those seasons
_MOST_MISSED = 2000  # periods that are asked for afterwards; earlier ones stay unknown
_MOST_STRANGERS = 4096  # unknown origins that are remembered, so that each is named once
_RETRY = 30 * SECOND
_GOOGLE, _GOOGLES_DELAY = "monitoring.googleapis.com", 240  # seconds

_Counts = dict[str, dict[Any, float]] | None  # by object and origin; None if the period is unknown


class Feed:
    """Gives a model's history, and then feeds the service the counts of each period that ends.

    Attributes:
        name: The server's address, without secrets.

    Raises:
        InputError: The model has no period of time, or the address or the query is wrong.
    """

    def __init__(self, model: Model, config: PlaceConfig) -> None:
        period, server = model.space.period, config.data.prometheus
        if period is None or not period.timed:
            raise InputError(
                "Prometheus gives counts for each period of time, and this model has no such "
                "period: train one with period=, such as period=5min"
            )
        trained = model.provenance.setting("data.prometheus.query")
        self._url, self._query = server.url or "", server.query or trained or ""
        self._server = Server(self._url, self._query, period.length, **server.access())
        self.name = self._server.name
        asked = {role: name for role, name in asdict(config.data.columns).items() if name}
        usual = model.provenance.trained_on.columns if self._query == trained else {}
        self._columns, self._config, self._period = usual | asked, config, period
        self._origins = Origins(model.space)
        self._ops = tells_writes(model.space)
        is_rate = reading_as_trained(config.data, model).rate
        self._scale = period.length / SECOND if is_rate else 1.0  # from a value to requests
        self._strangers: set[str] = set()
        self._troubled, self._vanished = False, VanishedOrigins(period.length)

    def history(self) -> Trace | None:
        """Read up to the period before the last, so that the last can be decided on at once."""
        start, length = self._config.data.prometheus.start, self._period.length
        if start == "none":
            return None
        end = self._last_end(round((self._config.lateness or 0) * SECOND)) - length
        season = max(self._period.seasons, default=24 * length)
        span = min(_SEASONS_OF_HISTORY * season, _MOST_HISTORY * length)
        try:
            trace = read_prometheus(
                self._url,
                self._query,
                written(end - span) if start is None else start,
                written(end),
                format_duration(length),
                columns=self._columns,
                skip_bad_rows=self._config.data.skip_bad_rows,
                sites=self._origins.sites,
                allow_partial=False,
                ops=self._ops,
                offset=self._period.offset / SECOND,
                **self._config.data.prometheus.access(),
            )
        except InputError as error:
            if start is not None:
                raise
            log.warning(f"starting with no history: {error}")
            return None
        assert trace.sites is not None
        assert trace.counts is not None
        codes, names = trace.sites
        known = np.array([self._is_known(name, needs_op=False) for name in names])
        names = np.where(known, names, self._origins.sites.names[0]).tolist()
        counts = trace.counts * known[codes] * self._scale
        return replace(trace, sites=Labels(codes, names), counts=counts)

    def follow(self, service: Service) -> None:
        """Decide on each period, `lateness` after its end, until the service is stopped."""
        fleet, length = service.fleet, self._period.length
        periods, delay = fleet.on_the_clock, fleet.clock.lateness
        assert periods is not None
        if urlsplit(self._url).hostname == _GOOGLE and delay < _GOOGLES_DELAY * SECOND:
            log.warning(
                f"Google's samples can be {_GOOGLES_DELAY} s late, and are then missed: set "
                f"lateness={_GOOGLES_DELAY}"
            )
        dues = [due for due in periods.due(fleet.objects.all_rows()).tolist() if due != NO_TIME]
        done, ask_at = min(dues, default=self._last_end(delay) - length), 0
        if done > self._last_end(0) + length:
            log.warning(f"the state is at {written(done)}, ahead of this machine's clock: waiting")
        while not service.stopping():
            end = self._last_end(delay)
            if end > done and time.monotonic_ns() >= ask_at:
                try:
                    latest = self._ask(end)
                except InputError as error:
                    self._report(f"nothing moves until the metrics are back: {error}")
                    ask_at = time.monotonic_ns() + min(length, _RETRY)
                else:
                    first = max(done, end - _MOST_MISSED * length)
                    done = self._catch_up(service, first, end - length)
                    if done < end - length:
                        ask_at = time.monotonic_ns() + min(length, _RETRY)
                    elif not service.stopping():
                        self._act_on(service, end, latest)
                        done = end
            service.look_after()
            to_next = (end + length + delay - time.time_ns()) / SECOND
            time.sleep(min(TICK, max(to_next, 0.001)))

    def _catch_up(self, service: Service, first: int, end: int) -> int:
        """Learn from the missed periods from `first` to `end`, without making their moves.

        Returns the time that was reached. It is before `end` if the server asks for a pause.
        """
        for start in range(first, end, self._period.length):
            if service.stopping():
                return start
            try:
                counts = self._ask(start + self._period.length)
            except BusyError as error:
                self._report(f"nothing moves until the missed periods are read: {error}")
                return start
            except InputError as error:
                log.warning(f"the periods from {written(start)} stay unknown: {error}")
                break
            take_back(service.fleet, self._decide(service, start, counts))
        return end

    def _act_on(self, service: Service, end: int, counts: _Counts) -> None:
        """Decide on the period that has just ended, and make moves until the next one is due."""
        if counts is None:
            self._report(f"nothing moves: {self.name} has no sample for the query")
        elif self._troubled:
            log.info(f"{self.name} has counts again")
            self._troubled = False
        next_due = end + self._period.length + service.fleet.clock.lateness
        is_late = 2 * (next_due - time.time_ns()) < self._period.length
        decisions = self._decide(service, end - self._period.length, counts)
        service.actor.act(decisions, new_period=True, is_late=is_late, until=next_due / SECOND)

    def _decide(self, service: Service, start: int, counts: _Counts) -> Decisions:
        """Give the fleet the period from `start`, and charge its requests."""
        fleet, busy = service.fleet, {}
        if counts is not None and not self._vanished.believes(start, counts):
            counts = None
        service.actor.before_deciding(start + self._period.length)
        for name, by_origin in (counts or {}).items():
            sent = {origin: value * self._scale for origin, value in by_origin.items() if value}
            if located := {origin: n for origin, n in sent.items() if self._is_known(origin)}:
                busy[name] = located
        service.meet(busy)
        steps = None if counts is None else fleet.origins.counts(list(busy.values()))
        decisions = observe_all(fleet, start, list(busy), steps)
        if steps is not None:
            service.note_input()
            served_at = fleet.objects.hosts.copy()
            served_at[decisions.rows] = decisions.previous
            rows = fleet.objects.find(busy)[steps.cell_steps()]
            service.ledger.served(rows, served_at[rows], steps.origins, steps.counts)
            service.ledger.end_period(start + self._period.length)
        return decisions

    def _last_end(self, delay: int) -> int:
        """Find the end of the last period that has been over for `delay` nanoseconds."""
        now = time.time_ns() - delay
        return now - (now - self._period.offset) % self._period.length

    def _ask(self, end: int) -> _Counts:
        return counts_at(
            self._server,
            end,
            columns=self._columns,
            skip_bad_rows=self._config.data.skip_bad_rows,
            ops=self._ops,
        )

    def _is_known(self, key: Any, needs_op: bool = True) -> bool:
        """Tell whether the model can place a key of the counts, and warn of one that it cannot."""
        (origin, op), fault = site_and_op(key), None
        if not self._origins.knows(origin):
            fault = "the model has no such origin, and cannot locate it; train one that has it"
        elif needs_op:
            try:
                self._origins.shift(op)
            except InputError as error:
                fault = str(error)
        if fault and key not in self._strangers:
            if len(self._strangers) < _MOST_STRANGERS:
                self._strangers.add(key)
            log.warning(f"requests from {listed([origin])} are not counted: {fault}")
        return fault is None

    def _report(self, trouble: str) -> None:
        log.warning(trouble)
        self._troubled = True
