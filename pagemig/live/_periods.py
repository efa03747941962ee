"""Collecting each object's requests in its open period, and closing every period in turn."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from pagemig.core._arrays import Array, stable_order
from pagemig.core._errors import InputError, listed
from pagemig.core._spaces import Period
from pagemig.core._trace import NO_TIME
from pagemig.core.demand._batch import Batch, offsets_of
from pagemig.core.demand._forms import PeriodCounts
from pagemig.live._clock import TEN_YEARS, written
from pagemig.live._decisions import Decisions
from pagemig.live._objects import Objects

_LONGEST_GAP = 20_000  # periods; the rest of a longer one counts as unknown, which costs no time
_EMPTY_STEPS_AT_ONCE = 1 << 20


class Periods:
    """Periods on the clock. Each method takes the rows of any number of objects."""

    in_step = False  # whether all objects go through the periods together

    def __init__(self, objects: Objects, period: Period) -> None:
        self._objects, self._engine = objects, objects.engine
        self.period, self.length = period, period.length

    def start_of(self, time: Any) -> Any:
        """Find the start of the period of a time, or of each of an array of times."""
        return time - (time - self.period.offset) % self.length

    def due(self, rows: Any) -> Any:
        """Tell the start of the first period for which whole counts may be given, or NO_TIME."""
        return self._objects.opened[rows] + self.length * self._objects.ends_history[rows]

    def due_if_new(self) -> int:
        """Tell the same for an object that is not known yet."""
        return NO_TIME

    def forget(self, row: int) -> None:
        """Drop what is kept of an object outside its row."""

    def check_leap(self, name: str, time: int, reached: int) -> None:
        """Refuse a time over ten years ahead: it would close every period until then."""
        if reached != NO_TIME and time - reached > TEN_YEARS:
            raise InputError(
                f"{written(time)} is over ten years ahead for {listed([name])}: "
                "correct it, or if it is right, call advance with it first"
            )

    def over(self, name: str, start: int, due: int) -> InputError:
        """Make the error for a period that an object has already had."""
        return InputError(
            f"the period from {written(start)} is over for {listed([name])}: send each period "
            f"once and in order; the next one starts at {written(due)}"
        )

    def check_next(
        self, names: list[str], rows: Array, firsts: Array, lasts: Array, now: int
    ) -> None:
        """Refuse whole periods from `firsts` to `lasts` that may not come next for these objects.

        An object that has no row or no open period is judged by the time `now`.
        """
        due = np.full(len(rows), self.due_if_new())
        due[rows >= 0] = self.due(rows[rows >= 0])
        if np.count_nonzero(over := firsts < due):
            i = over.argmax()
            raise self.over(names[i], int(firsts[i]), int(due[i]))
        for times, reached in ((firsts, np.where(due == NO_TIME, now, due)), (lasts, firsts)):
            for i in ((reached != NO_TIME) & (times - TEN_YEARS > reached)).nonzero()[0]:
                self.check_leap(names[i], int(times[i]), int(reached[i]))

    def rounds(self, batch: Batch, starts: Array, begins_run: Array) -> list[Array]:
        """Group the batch's steps, by their indices, so that each group is one call of `whole`.

        Periods that follow one another form a run. A new one begins after a gap, and at the steps
        where `begins_run` is True. Each round takes the next run of every object.
        """
        if batch.has_one_step_each:
            return [np.arange(len(starts))]
        runs = np.cumsum(np.append(True, ~self._follow_on(starts)) | begins_run)
        rounds = runs - runs[batch.offsets[:-1]].repeat(batch.lengths)
        order, bounds = stable_order(rounds, rounds.max() + 1), offsets_of(np.bincount(rounds))
        return np.split(order, bounds[1:-1])

    def _follow_on(self, starts: Array) -> Array:
        """Tell for each start but the first whether its period directly follows the one before."""
        return np.diff(starts) == self.length

    def crossings(self, rows: list[int], times: list[int], counts: list[float]) -> Iterator[bool]:
        """Tell for each request whether it may close the period of its object's request before."""
        starts: dict[int, int] = {}
        for row, start in zip(rows, map(self.start_of, times), strict=True):
            yield starts.get(row, start) != start
            starts[row] = start

    def prepare(self, rows: Array, times: Array) -> None:
        """Close the periods that are over when requests come at `times`."""
        self._close(rows, self.start_of(times))

    def add(self, rows: Array, origins: Array, counts: Array, times: Array) -> None:
        """Count requests in the open periods. A row may occur several times."""
        np.add.at(self._objects.counts, (rows, origins), counts)
        self._objects.has_counts[rows[counts != 0]] = True

    def rewind(self, rows: Array, times: Array) -> None:
        """Take back the periods that a wrong time has closed. The timetable counts periods."""
        objects = self._objects
        ahead = objects.opened[rows] > times
        rows, starts = rows[ahead], self.start_of(times[ahead])
        periods = starts // self.length - objects.opened[rows] // self.length
        objects.placement.policy.skip(rows, periods * objects.begun[rows])
        objects.opened[rows] = starts

    def advance(self, rows: Array, time: int, skipped_are_known: bool = True) -> Decisions:
        """Close the periods that have ended by `time`, and decide after each."""
        rows = rows[self._objects.opened[rows] != NO_TIME]
        made: list[Decisions] = []
        self._close(rows, np.full(len(rows), self.start_of(time)), skipped_are_known, made=made)
        return Decisions.joined(made)

    def whole(self, batch: Batch, starts: Array, skipped_are_known: bool = True) -> Decisions:
        """Decide on each object's consecutive periods, the first of which begins at `starts`."""
        self._close(batch.rows, starts, skipped_are_known)
        return self._take(batch)

    def warm(self, history: Batch) -> None:
        """Learn from a history. Its last period stays open, since a log may end within one."""
        objects, rows, lasts = self._objects, history.rows, history.offsets[1:] - 1
        assert history.demand.times is not None
        self._close(rows, history.demand.times[history.offsets[:-1]], deciding=False)
        objects.begun[rows] = True
        self._take(history.select(np.delete(np.arange(len(history.demand)), lasts)), deciding=False)
        self._leave_open(history.select(lasts))
        objects.ends_history[rows] = True

    def resume(self, rows: Array, opened: Array, filled: Array) -> Array:
        """Open the periods that another placer had open, and tell for which objects that holds.

        It does not where a history has already covered the period.
        """
        behind = self._objects.opened[rows] < opened
        self._close(rows[behind], opened[behind], known=False, deciding=False)
        return behind

    def _leave_open(self, batch: Batch) -> None:
        """Add the batch, which has one step for each object, to the open periods."""
        demand = batch.demand
        assert isinstance(demand, PeriodCounts)
        rows = batch.rows[demand.cell_steps()]
        self.add(rows, demand.origins, demand.counts, self._objects.opened[rows])
        unknown = batch.rows[~demand.known]
        self._objects.counts[unknown], self._objects.has_counts[unknown] = np.nan, True

    def _close(
        self,
        rows: Array,
        ends: Array,
        known: bool = True,
        deciding: bool = True,
        made: list[Decisions] | None = None,
    ) -> None:
        """Close the open periods, and the empty or unknown ones after them, up to `ends`.

        The decisions are added to `made`, if that is given.
        """
        objects = self._objects
        opened = objects.opened[rows]
        objects.opened[rows] = opened = np.where(opened == NO_TIME, ends, opened)
        if not np.count_nonzero(behind := opened < ends):
            return
        rows, ends = rows[behind], ends[behind]

        def take_empty(lengths: Array, known: bool) -> None:
            decisions = self._take(self._empty(rows, lengths, known), deciding)
            if made is not None:
                made.append(decisions)

        take_empty((objects.ends_history[rows] | objects.has_counts[rows]).astype(np.int64), True)
        left = ends // self.length - objects.opened[rows] // self.length
        worth_stepping = objects.begun[rows] & (left <= TEN_YEARS // self.length)
        skipped = np.maximum(left - _LONGEST_GAP * worth_stepping, 0)
        objects.placement.policy.skip(rows, skipped * objects.begun[rows])
        objects.opened[rows] += skipped * self.length
        objects.reached[rows] = np.maximum(objects.reached[rows], ends)
        left -= skipped
        while waiting := int(np.count_nonzero(left)):
            lengths = np.minimum(left, max(1, _EMPTY_STEPS_AT_ONCE // waiting))
            take_empty(lengths, known)
            left -= lengths

    def _empty(self, rows: Array, lengths: Array, known: bool = True) -> Batch:
        """Make a batch of so many periods without requests for each object."""
        demand = PeriodCounts.empty(lengths.sum(), self._objects.counts.shape[1], known)
        return Batch(rows[lengths > 0], offsets_of(lengths[lengths > 0]), demand)

    def _take(self, batch: Batch, deciding: bool = True) -> Decisions:
        """Take each object's open period and those after it."""
        objects, rows, lengths = self._objects, batch.rows, batch.lengths
        starts = objects.opened[batch.owners] + batch.step_numbers() * self.length
        batch.demand.times = starts
        objects.opened[rows] += lengths * self.length
        objects.reached[rows] = np.maximum(objects.reached[rows], objects.opened[rows])
        return self._step(batch, starts + self.length, deciding)

    def _step(self, batch: Batch, times: Array, deciding: bool) -> Decisions:
        """Feed the engine periods, each object's first with its open counts added."""
        if len(batch.rows) == 0:
            return Decisions.joined([])
        objects, batch = self._objects, self._with_open_counts(batch)
        rows, lengths, n = batch.rows, batch.lengths, len(times)
        before = objects.hosts[rows]
        learning = objects.ends_history[rows] | (not deciding)
        if not learning.any() and objects.begun[rows].all():
            (decided,) = self._engine.step(batch, times).values()
            return Decisions.along(batch, times, before, decided.hosts)
        objects.ends_history[rows] = False
        learned = learning.repeat(lengths)
        self._engine.learn(batch.select(np.flatnonzero(learned)))
        steps = np.flatnonzero(np.arange(n) >= self._begin(batch, learning).repeat(lengths))
        hosts = before.repeat(lengths)
        (decided,) = self._engine.step(batch.select(steps), times[steps]).values()
        hosts[steps] = decided.hosts
        return Decisions.along(batch, times, before, hosts).take(~learned)

    def _begin(self, batch: Batch, learning: Array) -> Array:
        """Find each object's first step to decide on: a new object waits for its first requests.

        Unless its position was given, it then starts where those are served best.
        """
        objects, rows = self._objects, batch.rows
        firsts, ends = batch.offsets[:-1], batch.offsets[1:]
        busy = np.append(np.flatnonzero(batch.demand.volumes), len(batch.demand))
        new = ~objects.begun[rows] & ~learning
        firsts = np.where(new, busy[busy.searchsorted(firsts)], firsts)
        beginning = new & (firsts < ends)
        objects.begun[rows[beginning]] = True
        free = beginning & ~objects.pinned[rows] & (not self.in_step)
        costs, _ = batch.demand.take(firsts[free]).costs(self._engine.sites.serve)
        names = [objects.names[row] for row in rows[free].tolist()]
        objects.placement.put(rows[free], objects.first_hosts(names, costs))
        return np.where(learning, ends, firsts)

    def _with_open_counts(self, batch: Batch) -> Batch:
        """Move the open counts into each object's first step."""
        objects, demand = self._objects, batch.demand
        holding = np.flatnonzero(objects.has_counts[batch.rows])
        if len(holding) == 0:
            return batch
        assert isinstance(demand, PeriodCounts)
        rows = batch.rows[holding]
        which, origins = np.nonzero(objects.counts[rows])
        merged = PeriodCounts.from_cells(
            np.append(demand.cell_steps(), batch.offsets[holding[which]]),
            np.append(demand.origins, origins),
            np.append(demand.counts, objects.counts[rows[which], origins]),
            demand.known,
            demand.width,
        )
        merged.times = demand.times
        objects.counts[rows], objects.has_counts[rows] = 0, False
        return batch._replace(demand=merged)
