"""Forecasters that count."""

import numpy as np

from pagemig.core._arrays import Array
from pagemig.core._durations import HOUR
from pagemig.core._seasons import cycles_of, new_tables, seasonal_means
from pagemig.core._spaces import Sites
from pagemig.forecast._base import Forecaster, Lesson, State
from pagemig.forecast._count_features import clock
from pagemig.policies._spans import span_ends, spans_and_steps
from pagemig.workload._stretch import Requests

_CACHED_NUMBERS = 1 << 25


class Persistence(Forecaster):
    """Every coming request is where the last one was; every period is like the last known one."""

    needs_sites = False
    _counts = True

    def new_state(self) -> State:
        return {"last": np.zeros(len(self.space.origins))} if self.space.period else {}

    def advance(self, state: State, requests: Requests, at: Array, steps: Array) -> Array:
        last = requests.places[at]
        if self.space.period is not None:
            rows = np.vstack([state["last"], requests.places])
            known = np.maximum.accumulate(np.where(np.isnan(rows[:, 0]), 0, np.arange(len(rows))))
            last, state["last"][:] = rows[known[at + 1]].astype(np.float32), rows[known[-1]]
        elif isinstance(self.space, Sites):
            last = (last[:, None] == np.arange(len(self.space))).astype(np.float32)
        return np.repeat(last[:, None], len(steps), axis=1)


class Markov(Forecaster):
    """A first-order chain over the sites, shared by all objects."""

    def fit(self, lesson: Lesson) -> None:
        counts = np.zeros((len(self.space),) * 2)
        for stretch in lesson.train:
            np.add.at(counts, (stretch.places[:-1], stretch.places[1:]), 1)
        counts[np.diag_indices_from(counts)] += 1  # a site never left is expected to persist
        self.learned["transitions"] = counts / counts.sum(axis=1, keepdims=True)

    def prepare(self) -> None:
        self._rows: dict[tuple[int, bytes], Array] = {}

    def advance(self, state: State, requests: Requests, at: Array, steps: Array) -> Array:
        sites, index = np.unique(requests.places[at], return_inverse=True)
        rows = np.array([self._ahead(site, steps) for site in sites], np.float32)
        return rows.reshape(len(sites), len(steps), len(self.space))[index]

    def _ahead(self, site: int, steps: Array) -> Array:
        key = site, steps.tobytes()
        if key in self._rows:
            return self._rows[key]
        transitions = self.learned["transitions"]
        rows, row, reached = np.empty((len(steps), len(transitions))), transitions[site], 1
        for j, step in enumerate(steps):
            for _ in range(step - reached):
                row = row @ transitions
            rows[j], reached = row, step
        if len(self._rows) * rows.size < _CACHED_NUMBERS:
            self._rows[key] = rows
        return rows


class Seasonal(Forecaster):
    """What followed at this hour of the week, leaning on the hour of the day where data is thin.

    `smoothing` is how many requests the coarser table counts for. Without times, this is the
    share of each site. By periods, it is each object's own running mean for each slot of the
    seasons, and the coarser table counts for `smoothing` / 50 cycles.
    """

    _counts = True

    def __init__(self, smoothing: float = 100.0) -> None:
        self.smoothing = smoothing

    def fit(self, lesson: Lesson) -> None:
        if self.space.period is not None:
            return
        _, steps = spans_and_steps(self.horizon)
        self.learned["timed"] = np.array(lesson.train[0].requests.times is not None)
        counts = np.zeros((7 * 24, len(steps), len(self.space)))
        for stretch in lesson.train:
            hours = self._hours(stretch.requests)
            for j, step in enumerate(steps):
                np.add.at(counts[:, j], (hours[:-step], stretch.places[step:]), 1)
        by_day = counts.reshape(7, 24, *counts.shape[1:])
        table = np.full(len(self.space), 1 / len(self.space))
        for level, weight in (
            (counts.sum(axis=0), 1.0),
            (by_day.sum(axis=0), max(self.smoothing, 1e-9)),
            (by_day, max(self.smoothing, 1e-9)),
        ):
            table = (level + weight * table) / (level.sum(axis=-1, keepdims=True) + weight)
        self.learned["table"] = table.reshape(counts.shape).astype(np.float32)

    def prepare(self) -> None:
        self._cycles = self.space.period and cycles_of(self.space.period)

    def new_state(self) -> State:
        return new_tables(self._cycles, len(self.space.origins)) if self._cycles else {}

    def advance(self, state: State, requests: Requests, at: Array, steps: Array) -> Array:
        if self._cycles:
            tables, counts, times = (
                (state["means"], state["weights"]),
                requests.places,
                clock(requests),
            )
            return seasonal_means(
                self._cycles, tables, self.smoothing / 50, times, counts, at, steps
            )
        spans = np.searchsorted(span_ends(self.horizon), steps)
        return self.learned["table"][self._hours(requests)[at, None], spans]

    def _hours(self, requests: Requests) -> Array:
        if requests.times is None or not self.learned["timed"]:
            return np.zeros(len(requests.places), np.int64)
        return requests.times // HOUR % (7 * 24)
