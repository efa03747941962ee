"""The simple forecasters that a network must beat: persistence, Markov and seasonal."""

import numpy as np

from pagemig.core._arrays import Array
from pagemig.core._durations import HOUR
from pagemig.core._spaces import Sites
from pagemig.core.demand._batch import Batch
from pagemig.core.demand._demand import Requests
from pagemig.core.demand._forms import PeriodCounts
from pagemig.core.demand._seasons import (
    Series,
    Tables,
    cycles_of,
    new_tables,
    seasonal_means,
)
from pagemig.forecast._base import Forecaster, State, TrainingData
from pagemig.forecast._rows import (
    RowForecaster,
    learn_groups,
    learned_groups,
    learning_in,
    times_of,
)
from pagemig.policies._spans import span_ends, spans_and_steps

_CACHED_NUMBERS = 1 << 25
_HOURS_IN_A_WEEK = 7 * 24


class Persistence(Forecaster):
    """Repeats the last request, or the last known period. It takes no arguments."""

    needs_sites = False
    works_by_periods = True

    def new_state(self) -> State:
        return {"last": np.zeros(len(self.space.origins))} if self.space.period else {}

    def advance(self, state: State, requests: Requests, at: Array, steps: Array) -> Array:
        last = requests.places[at]
        if "last" in state:
            rows = np.vstack([state["last"], requests.places])
            # For each row, the index of the latest one up to it that is known.
            known = np.maximum.accumulate(np.where(np.isnan(rows[:, 0]), 0, np.arange(len(rows))))
            last, state["last"][:] = rows[known[at + 1]].astype(np.float32), rows[known[-1]]
        elif isinstance(self.space, Sites):
            last = (last[:, None] == np.arange(len(self.space))).astype(np.float32)
        return np.repeat(last[:, None], len(steps), axis=1)


class Markov(Forecaster):
    """A first-order chain over the sites, shared by all objects. It takes no arguments."""

    def fit(self, lesson: TrainingData) -> None:
        counts = np.zeros((len(self.space),) * 2)
        for stretch in lesson.train:
            np.add.at(counts, (stretch.places[:-1], stretch.places[1:]), 1)
        counts[np.diag_indices_from(counts)] += 1  # a site never left is expected to persist
        self.learned["transitions"] = counts / counts.sum(axis=1, keepdims=True)

    def refit(self, lesson: TrainingData) -> None:
        self.fit(lesson.as_one_part())

    def prepare(self) -> None:
        self._cache: dict[tuple[int, bytes], Array] = {}

    def advance(self, state: State, requests: Requests, at: Array, steps: Array) -> Array:
        sites, index = np.unique(requests.places[at], return_inverse=True)
        rows = np.array([self._ahead(site, steps) for site in sites], np.float32)
        return rows.reshape(len(sites), len(steps), len(self.space))[index]

    def _ahead(self, site: int, steps: Array) -> Array:
        """Give the distribution at each of `steps` after a request from `site`."""
        key = site, steps.tobytes()
        if key in self._cache:
            return self._cache[key]
        transitions = self.learned["transitions"]
        rows, row, reached = np.empty((len(steps), len(transitions))), transitions[site], 1
        for j, step in enumerate(steps):
            for _ in range(step - reached):
                row = row @ transitions
            rows[j], reached = row, step
        if len(self._cache) * rows.size < _CACHED_NUMBERS:
            self._cache[key] = rows
        return rows


class Seasonal(RowForecaster):
    """Forecasts what followed at this hour of the week, or where data is thin, of the day.

    Without times, this is the share of each site. By periods, it is each object's own running mean
    for each slot of the seasons.

    Args:
        smoothing: How many requests the coarser table counts for. By periods, the day's table
            counts for `smoothing` / 50 weeks beside the week's.
    """

    works_by_periods = True

    def __init__(self, smoothing: float = 100.0) -> None:
        self.smoothing = smoothing

    def fit(self, lesson: TrainingData) -> None:
        if self.space.period is not None:
            self.learned = learn_groups(self.space, lesson.train)
            self.learned["learning"] = np.array(lesson.learning, float)
            return
        _, steps = spans_and_steps(self.horizon, self.space)
        self.learned["timed"] = np.array(lesson.train[0].demand.times is not None)
        counts = np.zeros((_HOURS_IN_A_WEEK, len(steps), len(self.space)))
        for stretch in lesson.train:
            hours = self._hours(times_of(stretch.part))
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

    def refit(self, lesson: TrainingData) -> None:
        if self.space.period is None:  # by periods, the tables learn all the time
            self.fit(lesson.as_one_part())

    def prepare(self) -> None:
        if self.space.period is not None:
            self._cycles = cycles_of(self.space.period, learning_in(self.learned))
            self._groups = learned_groups(self.space, self.learned)

    def new_state(self) -> State:
        if self._groups is None:  # single requests need no memory
            return {}
        return new_tables(self._cycles, len(self._groups.serve))

    def _advance_rows(self, states: State, batch: Batch, at: Array, steps: Array) -> Array:
        demand, times = batch.demand, times_of(batch.demand)
        if self._groups is None:  # single requests
            spans = np.searchsorted(span_ends(self.horizon), steps)
            return self.learned["table"][self._hours(times)[at, None], spans]
        assert isinstance(demand, PeriodCounts)
        counts = demand.by_group(self._groups.labels)
        series = Series(batch.rows, batch.offsets, times, counts, demand.volumes, demand.known)
        tables = Tables.of(states)
        return seasonal_means(self._cycles, tables, self.smoothing / 50, series, at, steps)[0]

    def _hours(self, times: Array) -> Array:
        """Give each time's hour of the week, or 0 if the training log had no times."""
        return times // HOUR % _HOURS_IN_A_WEEK if self.learned["timed"] else np.zeros_like(times)
