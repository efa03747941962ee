"""`place` beside a Prometheus server: one question a period."""

import time
from dataclasses import asdict, replace

import numpy as np

from pagemig.core._durations import SECOND, format_duration
from pagemig.core._errors import InputError, counted, listed
from pagemig.core._trace import NO_TIME, Labels, Trace
from pagemig.live._clock import written
from pagemig.live._decisions import Decisions
from pagemig.live._origins import Origins
from pagemig.live.service._service import TICK, Duty, tell, warn
from pagemig.live.service._settings import PlaceConfig
from pagemig.model._model import Model
from pagemig.readers.prometheus._read_prometheus import counts_at, read_prometheus
from pagemig.readers.prometheus._server import Server

_SEASONS, _MOST_HISTORY = 4, 50_000  # of history by default, and the most periods in that
_MOST_MISSED = 2000  # periods that are asked for afterwards; earlier ones stay unknown
_RETRY = 30 * SECOND
_Found = dict[str, dict[str, float]] | None


class Feed:
    def __init__(self, model: Model, config: PlaceConfig) -> None:
        period, server = model.space.period, config.data.prometheus
        if period is None or not period.timed:
            raise InputError(
                "Prometheus gives counts for each period of time, and this model has no such "
                "period: train one with period=, such as period=5min"
            )
        trained = model.provenance.setting("data.prometheus.query")
        self._url, self._query = server.url or "", server.query or trained or ""
        self._name = Server(self._url, self._query, period.length, 1).name  # it checks them
        asked = {role: name for role, name in asdict(config.data.columns).items() if name}
        usual = model.provenance.trained_on.columns if self._query == trained else {}
        self._columns, self._config, self._period = usual | asked, config, period
        self._origins = Origins(model.space.origins)
        self._strangers: set[str] = set()
        self._trouble: str | None = None

    def history(self) -> Trace | None:
        """Up to the period before the last, so that the last can be decided on at once."""
        start, length = self._config.data.prometheus.start, self._period.length
        if start == "none":
            return None
        end = self._last_end(round((self._config.lateness or 0) * SECOND)) - length
        span = min(
            _SEASONS * max(self._period.seasons, default=24 * length), _MOST_HISTORY * length
        )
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
            )
        except InputError as error:
            if start is not None:
                raise
            warn(f"starting with no history: {error}")
            return None
        for warning in trace.warnings:
            warn(warning)
        assert trace.sites is not None
        assert trace.counts is not None
        assert trace.times is not None
        codes, names = trace.sites
        known = np.array([self._is_known(name) for name in names])
        names = np.where(known, names, self._origins.sites.names[0]).tolist()
        periods = counted(int(trace.times[-1] - trace.times[0]) // length + 1, "period")
        tell(f"learned from {periods} of history")
        return replace(trace, sites=Labels(codes, names), counts=trace.counts * known[codes])

    def follow(self, duty: Duty) -> None:
        fleet, length = duty.fleet, self._period.length
        periods, delay = fleet.by_periods("Prometheus"), fleet.clock.lateness
        dues = [due for due in periods.due(fleet.objects.all_rows()).tolist() if due != NO_TIME]
        done, ask_at = min(dues, default=self._last_end(delay) - length), 0
        if done > self._last_end(0) + length:
            warn(f"the state is at {written(done)}, ahead of this machine's clock: waiting for it")
        dry = " (a dry run)" * (self._config.on_move is None)
        tell(f"asking {self._name} every {self._period}{dry}")
        while not duty.stopping():
            end = self._last_end(delay)
            if end > done and time.monotonic_ns() >= ask_at:
                try:
                    latest = self._ask(end)
                except InputError as error:
                    self._report(f"nothing moves until the metrics are back: {error}")
                    ask_at = time.monotonic_ns() + min(length, _RETRY)
                else:
                    done = self._catch_up(duty, max(done, end - _MOST_MISSED * length), end, latest)
            duty.tend()
            to_end = (end + length + delay - time.time_ns()) / SECOND
            time.sleep(min(TICK, max(to_end, 0.001)))

    def _catch_up(self, duty: Duty, done: int, end: int, latest: _Found) -> int:
        """Learn from the periods that were missed, but make only the moves that still hold."""
        fleet, length = duty.fleet, self._period.length
        self._report(
            f"nothing moves: {self._name} has no sample for the query" if latest is None else None
        )
        placement, made = fleet.objects.placement, []
        moved_at = placement.moved_at.copy()
        while done < end and not duty.stopping():
            found, done = latest, done + length
            if done < end:
                try:
                    found = self._ask(done)
                except InputError as error:
                    warn(f"the periods from {written(done - length)} stay unknown: {error}")
                    done = end
            busy = {name: self._located(counts) for name, counts in (found or {}).items()}
            busy = {name: counts for name, counts in busy.items() if counts}
            duty.mover.meet(busy)
            steps = None if found is None else fleet.origins.counts(list(busy.values()))
            made.append(fleet.observe_all(done - length, list(busy), steps))
        every = Decisions.joined(made)
        first = every.take(np.sort(np.unique(every.rows, return_index=True)[1]))
        rows, before, caught_up = first.rows, first.previous, latest is not None and done == end
        if not caught_up:
            placement.hosts[rows] = before
        moved_at = np.append(moved_at, np.full(len(placement.moved_at) - len(moved_at), NO_TIME))
        placement.moved_at[rows] = np.where(placement.hosts[rows] != before, done, moved_at[rows])
        duty.act(Decisions(rows, np.full(len(rows), done), before, placement.hosts[rows]))
        return done

    def _last_end(self, delay: int) -> int:
        now = time.time_ns() - delay
        return now - (now - self._period.offset) % self._period.length

    def _ask(self, end: int) -> _Found:
        return counts_at(
            self._url,
            self._query,
            end,
            self._period.length,
            columns=self._columns,
            skip_bad_rows=self._config.data.skip_bad_rows,
        )

    def _located(self, counts: dict[str, float]) -> dict[str, float]:
        """Keep the counts above 0 whose origins the model knows or can locate."""
        return {origin: n for origin, n in counts.items() if n and self._is_known(origin)}

    def _is_known(self, origin: str) -> bool:
        known = self._origins.index(origin) >= 0
        if not known and origin not in self._strangers:
            self._strangers.add(origin)
            warn(
                f"requests from {listed([origin])} are not counted: the model has no such origin, "
                "and cannot locate it; train one that has it"
            )
        return known

    def _report(self, trouble: str | None) -> None:
        """Say each change once."""
        if trouble != self._trouble:
            warn(trouble) if trouble else tell(f"{self._name} has counts again")
        self._trouble = trouble
