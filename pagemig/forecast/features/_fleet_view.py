"""What a count network sees of the whole fleet: its patterns, and how far off them it is now.

The fleet's totals go through the same tables as one object's counts. Each period then leaves a
picture, so that objects may be forecast in any order, each from the pictures before its own time.
"""

import threading
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from pagemig.core._arrays import Array, inline_kernel, kernel
from pagemig.core._spaces import Period
from pagemig.core.demand._demand import Demand
from pagemig.core.demand._forms import PeriodCounts
from pagemig.core.demand._seasons import (
    Cycles,
    Learning,
    Tables,
    believed_share,
    cycles_of,
    new_tables,
    remember,
    slot_of,
    table_time,
    trust_in,
)
from pagemig.core.demand._table import as_one_row

# A picture has these rows, with a number for each group of origins. The first four are shares of
# the fleet's usual period. NEXT_DAY and NEXT_WEEK are about the same time, one cycle later.
USUAL, LATEST, NEXT_DAY, NEXT_WEEK, SURPRISE = range(5)  # SURPRISE begins a row for each memory
_MEMORIES = (1.0, 4.0, 24.0, 168.0)  # periods; the last only tells how large the fleet is by now
SURPRISES = len(_MEMORIES) - 1
_ROWS = SURPRISE + SURPRISES
_LEARNING = Learning(cycles=16.0, surge=8.0, follows_clock=True)
_WEEK_SMOOTHING = 2.0
_LONGEST_CYCLE = 2048  # periods; the fleet has no pattern for a longer season
_KEPT = 2 * _LONGEST_CYCLE  # pictures before the latest
_NO_OUTAGE = 20.0  # where more requests are expected, a period without any is taken for an outage
_LEAST_SHARE, _MOST_PEAK, _MOST_SURPRISE = 1e-6, 100.0, 4.0
_CLOSING = threading.Lock()


class Pictures(NamedTuple):
    """The fleet after each of some periods in a row, as kernels take it."""

    values: Array  # (periods, rows, groups) float32
    surprises: Array  # (periods, SURPRISES) the logarithm of all requests over those expected
    first: int  # the number of the first period, counted from 1970
    length: int  # of a period, in nanoseconds
    lag: int  # the periods by which an object's picture is older than its own last step
    day: int  # the periods in the shortest cycle
    week: int  # and in the longest


class FleetView:
    """Sums up the fleet's counts by period, and makes the pictures as time passes.

    Args:
        period: The model's.
        labels: (origins,) each origin's group.
        known: What `summary` gave after training, or nothing. A view starts from it, unless it is
            given the training log itself.

    Attributes:
        lag: 1, or 0 where no object is decided on before all have had the period.
    """

    def __init__(self, period: Period, labels: Array, known: Mapping[str, Array]) -> None:
        seasons = tuple(s for s in period.seasons if s <= _LONGEST_CYCLE * period.length)
        self._cycles = cycles_of(period._replace(seasons=seasons), _LEARNING)
        self._labels, self._groups, self._known = labels, int(labels.max()) + 1, known
        lags = [-(-season // period.length) for season in seasons] or [1]
        self._day, self._week, self.lag = lags[0], lags[-1], 1
        self._open: dict[int, Array] = {}  # the totals of periods that have no picture yet
        self._begin(int(known.get("end", 0)), from_known=True)
        self._began: int | None = None  # the first period with counts

    def _begin(self, period: int, from_known: bool) -> None:
        """Start afresh, with `period` as the first to be taken in."""
        self._state = new_tables(self._cycles, self._groups)
        for name, array in self._state.items() if from_known and self._known else ():
            array[...] = self._known[name]
        self._state["fading"] = np.zeros((2, len(_MEMORIES), self._groups))  # actual, expected
        self._skip_to(period)

    def _skip_to(self, period: int) -> None:
        """Drop all pictures, and draw a cycle's worth before `period` from the tables alone."""
        self._first = self._end = period - self._week - 1
        self._values = np.empty((0, _ROWS, self._groups), np.float32)
        self._surprises = np.empty((0, SURPRISES), np.float32)
        self._take_in(np.full((self._week + 1, self._groups), np.nan))

    def add(self, times: Array, origins: Array, counts: Array, is_history: bool = False) -> None:
        """Count requests at `times`. Those of a period that has its picture come too late.

        A history that begins before all that was seen so far takes its place.
        """
        if len(times) == 0:
            return
        numbers = times // self._cycles.period
        periods, place = numbers[:1], np.zeros(len(numbers), np.int64)
        if np.count_nonzero(numbers != numbers[0]):  # one period alone needs no sorting
            periods, place = np.unique(numbers, return_inverse=True)
        first, last = int(periods[0]), int(periods[-1])
        if self._began is None or (is_history and first < self._began):
            self._begin(first, from_known=first > int(self._known.get("began", first)))
            self._began = first
        elif last < self._first:  # the time that the view had reached was wrong
            self._skip_to(first)
        surplus = min(self._end, first) - self._first - _KEPT
        if surplus > _KEPT // 4:
            self._first += surplus
            self._values, self._surprises = self._values[surplus:], self._surprises[surplus:]
        cells = place * self._groups + self._labels[origins]
        totals = np.bincount(cells, counts, len(periods) * self._groups).reshape(len(periods), -1)
        for period, row in zip(periods.tolist(), totals, strict=True):
            if period >= self._end:
                self._open[period] = self._open.get(period, 0) + row

    def add_steps(self, demand: Demand, is_history: bool = False) -> None:
        """Do as `add` for steps that have their times."""
        assert isinstance(demand, PeriodCounts)
        assert demand.times is not None
        self.add(demand.times[demand.cell_steps()], demand.origins, demand.counts, is_history)

    def pictures(self, time: int) -> Pictures:
        """Give what is needed to forecast after steps up to the one that starts at `time`."""
        with _CLOSING:
            end = time // self._cycles.period - self.lag + 1
            while self._began is not None and self._end < end:
                busy_again = min([end, *self._open])
                if busy_again - self._end > _KEPT:
                    self._skip_to(busy_again)
                periods = range(self._end, min(end, self._end + _KEPT))
                silent = np.zeros(self._groups)
                totals = [self._open.pop(period, silent) for period in periods]
                self._take_in(np.array(totals))
            drawn = self._end - self._first
            shape = self._first, self._cycles.period, self.lag, self._day, self._week
            return Pictures(self._values[:drawn], self._surprises[:drawn], *shape)

    def _take_in(self, totals: Array) -> None:
        """Draw the pictures of the next periods, which had these totals."""
        drawn, needed = self._end - self._first, self._end - self._first + len(totals)
        if needed > len(self._values):
            room = needed + needed // 8
            self._values = np.resize(self._values, (room, _ROWS, self._groups))
            self._surprises = np.resize(self._surprises, (room, SURPRISES))
        tables, fading = Tables.of(as_one_row(self._state)), self._state["fading"]
        pictures = self._values[drawn:needed], self._surprises[drawn:needed]
        _draw(self._cycles, tables, fading, totals, self._end, *pictures)
        self._end += len(totals)

    def summary(self) -> dict[str, Array]:
        """Give the tables and the span that they have seen, for a later view to start from."""
        tables = {name: self._state[name].copy() for name in Tables._fields}
        return tables | {"began": np.array(self._began or 0), "end": np.array(self._end)}

    def snapshot(self) -> dict[str, Array]:
        """Give the whole state."""
        drawn, periods = self._end - self._first, sorted(self._open)
        return self._state | {
            "span": np.array([self._first, self._end]),
            "began": np.array([] if self._began is None else [self._began], np.int64),
            "values": self._values[:drawn],
            "surprises": self._surprises[:drawn],
            "open_periods": np.array(periods, np.int64),
            "open_totals": np.reshape([self._open[p] for p in periods], (-1, self._groups)),
        }

    def restore(self, saved: Mapping[str, Array]) -> None:
        """Take over a snapshot. Arrays of a wrong shape raise `ValueError`."""
        for name, array in self._state.items():
            array[...] = saved[name]
        self._first, self._end = saved["span"].tolist()
        if (drawn := self._end - self._first) <= self._week:
            raise ValueError("too few pictures")  # kernels do not check their indices
        self._began = next(iter(saved["began"].tolist()), None)
        self._values = saved["values"].reshape(drawn, _ROWS, self._groups).astype(np.float32)
        self._surprises = saved["surprises"].reshape(drawn, SURPRISES).astype(np.float32)
        totals = saved["open_totals"].reshape(len(saved["open_periods"]), self._groups)
        self._open = dict(zip(saved["open_periods"].tolist(), totals, strict=True))


@inline_kernel
def picture_of(pictures: Pictures, time: int) -> int:
    """Find the latest picture that an object may see after its step at `time`."""
    wanted = time // pictures.length - pictures.lag - pictures.first
    return min(max(wanted, pictures.week - 1), len(pictures.values) - 1)


@inline_kernel
def picture_about(pictures: Pictures, latest: int, time: int, cycle: int) -> int:
    """Find the last picture up to `latest` that lies whole cycles of periods before `time`."""
    return latest - (latest + pictures.first - time // pictures.length) % cycle


@inline_kernel
def _expect(cycles: Cycles, tables: Tables, time: int, depth: int, counts: Array) -> None:
    """Write what the tables expect at `time`, going by the first `depth` cycles."""
    for v in range(len(counts)):
        counts[v] = tables.means[0, 0, v]
    for cycle in range(min(depth, len(cycles.lengths))):
        slot = slot_of(cycles, cycle, time)
        trust = trust_in(tables.weights[0, slot], cycle, _WEEK_SMOOTHING)
        for v in range(len(counts)):
            counts[v] += trust * (tables.means[0, slot, v] - counts[v])


@kernel
def _draw(
    cycles: Cycles,
    tables: Tables,
    fading: Array,
    totals: Array,
    first: int,
    values: Array,
    surprises: Array,
) -> None:
    """Take in the totals of the periods from the number `first` on, and draw their pictures."""
    groups, all_cycles = totals.shape[1], len(cycles.lengths)
    counts, usual = np.empty(groups), np.empty(groups)
    for p in range(len(totals)):
        time, volume = table_time(tables, 0, (first + p) * cycles.period), totals[p].sum()
        _expect(cycles, tables, time, all_cycles, usual)
        if volume > 0 or (volume == 0 and usual.sum() <= _NO_OUTAGE):
            share = believed_share(cycles, tables, 0, time, volume)
            for v in range(groups):
                counts[v] = share * totals[p, v]
                expected = usual[v] if tables.weights[0, 0] else counts[v]
                for m in range(len(_MEMORIES)):
                    fading[0, m, v] += (counts[v] + 1e-200 - fading[0, m, v]) / _MEMORIES[m]
                    fading[1, m, v] += (expected + 1e-200 - fading[1, m, v]) / _MEMORIES[m]
            remember(cycles, tables, 0, time, counts, share * volume)

        # The day's slots fade sooner than the mean of all time, so they tell the present level.
        usual[:] = tables.means[0, 0]
        if all_cycles and tables.weights[0, 1 : cycles.firsts[1]].min() > 0:
            usual[:] = tables.means[0, 1 : cycles.firsts[1]].sum(axis=0) / cycles.slots[0]
        level = usual.sum() + 1e-30
        for row, depth in ((NEXT_DAY, 1), (NEXT_WEEK, all_cycles)):
            _expect(cycles, tables, time, depth, counts)
            for v in range(groups):
                values[p, row, v] = min(counts[v], _MOST_PEAK * usual[v]) / level + _LEAST_SHARE
        size = (fading[0, -1].sum() + 1e-30) / (fading[1, -1].sum() + 1e-30)
        for v in range(groups):
            values[p, USUAL, v] = usual[v] / level + _LEAST_SHARE
            values[p, LATEST, v] = min(fading[0, 0, v] / (size * level), _MOST_PEAK) + _LEAST_SHARE
        for m in range(SURPRISES):
            all_actual = all_expected = 0.0
            for v in range(groups):
                prior = 0.1 * usual[v] + _LEAST_SHARE * level
                actual, expected = fading[0, m, v] / size + prior, fading[1, m, v] + prior
                values[p, SURPRISE + m, v] = min(actual / expected, _MOST_SURPRISE)
                all_actual, all_expected = all_actual + actual, all_expected + expected
            surprises[p, m] = np.log(all_actual / all_expected)
