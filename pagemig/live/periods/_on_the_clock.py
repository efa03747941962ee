"""Periods that end at times of the clock."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from pagemig.core._arrays import Array
from pagemig.core._durations import DAY
from pagemig.core._spaces import Period
from pagemig.core._trace import NO_TIME
from pagemig.core.demand._batch import Batch
from pagemig.live._clock import TEN_YEARS
from pagemig.live._decisions import Decisions
from pagemig.live._objects import Objects
from pagemig.live.periods._open import Counts, OpenPeriods

_LONGEST_GAP = 20_000  # periods; the rest of a longer one counts as unknown, which costs no time
_LONGEST_DECIDED_GAP = 2000  # in step, nothing is decided on the earlier periods of a longer one
_EMPTY_STEPS_AT_ONCE = 1 << 17
_LEAP = 28 * DAY  # a silence so long may come from a wrong date


class PeriodsOnTheClock:
    """Closes periods as time passes. Each method takes the rows of any number of objects.

    Attributes:
        open: What has been recorded.
        in_step: Whether all objects go through the periods together, as shared limits need. Only
            `advance` then closes a period. Otherwise an object's own later request does too.
        decided_until: In step, the start of the first period that is not decided yet, or NO_TIME.
        leap: The start and the end of the latest very long silence, or None.
    """

    def __init__(self, objects: Objects, period: Period) -> None:
        self._objects, self.period, self.length = objects, period, period.length
        self.begin()

    def begin(self) -> None:
        """Start with no period decided and no count waiting."""
        self.open, self.in_step, self.decided_until = OpenPeriods(self._objects), False, NO_TIME
        self.leap: tuple[int, int] | None = None

    def keep_in_step(self, wanted: bool) -> None:
        """Begin or end going in step. It does not end while counts wait for a later period."""
        if wanted and not self.in_step:
            self.in_step, rows = True, self._objects.all_rows()
            self._catch_up(rows, int(self._objects.opened[rows].max(initial=NO_TIME)))
        elif self.in_step and not wanted and not len(self.open.waiting().rows):
            self.in_step, self.decided_until = False, NO_TIME

    def start_of(self, time: Any) -> Any:
        """Find the start of the period of a time, or of each of an array of times."""
        return time - (time - self.period.offset) % self.length

    def due(self, rows: Any) -> Any:
        """Tell the start of the first period for which whole counts may be given, or NO_TIME."""
        due = self._objects.opened[rows] + self.length * self._objects.ends_history[rows]
        if not self.in_step:
            return due
        reached = self._objects.reached[rows]
        is_new = reached == NO_TIME
        recorded = np.where(is_new, NO_TIME, self.start_of(reached * ~is_new))
        return np.maximum(np.maximum(due, recorded), self.decided_until)

    def crossings(self, rows: list[int], times: list[int], counts: list[float]) -> Iterator[bool]:
        """Tell for each request whether it may close the period of its object's request before."""
        starts: dict[int, int] = {}
        for row, start in zip(rows, map(self.start_of, times), strict=True):
            yield starts.get(row, start) != start
            starts[row] = start

    def prepare(self, rows: Array, times: Array) -> None:
        """Get ready for requests at `times`: unless in step, close the periods that are over."""
        if self.in_step:
            opened, first = (
                self._objects.opened,
                np.maximum(self.start_of(times), self.decided_until),
            )
            opened[rows] = np.where(opened[rows] == NO_TIME, first, opened[rows])
        else:
            _run(self._close_until(rows, self.start_of(times)))

    def record(self, rows: Array, origins: Array, counts: Array, times: Array) -> None:
        """Count requests, after `prepare`. A row may occur several times."""
        self.open.record(Counts(rows, origins, counts, self.start_of(times)))

    def rewind(self, rows: Array, times: Array) -> None:
        """Take back the periods that a wrong time has closed. The timetable counts periods."""
        objects = self._objects
        ahead = (objects.opened[rows] > times) & (not self.in_step)  # then a time closes none
        rows, starts = rows[ahead], self.start_of(times[ahead])
        periods = starts // self.length - objects.opened[rows] // self.length
        objects.placement.policy.skip(rows, periods * objects.begun[rows])
        objects.opened[rows] = starts

    def advance(self, rows: Array, time: int, skipped_are_known: bool) -> Iterator[Decisions]:
        """Close the periods that have ended by `time`, and give the decisions a few at a time."""
        opened, end = self._objects.opened[rows], self.start_of(time)
        if (latest := int(opened.max(initial=NO_TIME))) != NO_TIME and end - latest > _LEAP:
            self.leap = latest, end
        if not self.in_step:
            rows = rows[opened != NO_TIME]
            yield from self._close_until(rows, np.full(len(rows), end), skipped_are_known)
            return
        start = int(opened[opened != NO_TIME].min(initial=end))
        while start < end:
            decisions = self._close_for_all(rows, start, skipped_are_known)
            start += self.length
            busy_again = min([end, *self.open.awaited()])
            if busy_again - start > _LONGEST_DECIDED_GAP * self.length:
                start = busy_again - _LONGEST_DECIDED_GAP * self.length
                self._catch_up(rows, start, skipped_are_known)
            self.decided_until = max(self.decided_until, start)
            self.open.reach(start)
            yield decisions

    def whole(self, batch: Batch, starts: Array, skipped_are_known: bool = True) -> Decisions:
        """Take each object's consecutive periods, the first of which begins at `starts`.

        In step they are only recorded, and the decisions leave the objects where they are.
        """
        if not self.in_step:
            _run(self._close_until(batch.rows, starts, skipped_are_known))
            return self._close(batch)
        self.prepare(batch.rows, starts)
        objects, rows = self._objects, batch.owners
        times = starts.repeat(batch.lengths) + batch.step_numbers() * self.length
        self.open.record(Counts.of(batch, times))
        objects.reached[batch.rows] = times[batch.offsets[1:] - 1] + self.length
        return Decisions(rows, times + self.length, objects.hosts[rows], objects.hosts[rows])

    def warm(self, history: Batch) -> None:
        """Learn from a history. Its last period stays open, since a log may end within one."""
        objects, rows, lasts = self._objects, history.rows, history.offsets[1:] - 1
        assert history.demand.times is not None
        _run(self._close_until(rows, history.demand.times[history.offsets[:-1]], deciding=False))
        objects.begun[rows] = True
        self._close(
            history.select(np.delete(np.arange(len(history.demand)), lasts)), deciding=False
        )
        self.open.record(Counts.of(history.select(lasts), objects.opened[rows]))
        objects.ends_history[rows] = True
        self._catch_up(rows, self.decided_until, known=False)

    def resume(self, rows: Array, opened: Array, filled: Array) -> Array:
        """Open the periods that another placer had open, and tell for which objects that holds.

        It does not where a history has already covered the period.
        """
        behind = self._objects.opened[rows] < opened
        _run(self._close_until(rows[behind], opened[behind], known=False, deciding=False))
        return behind

    def _catch_up(self, rows: Array, start: int, known: bool = True) -> None:
        """Bring objects that are behind to the period at `start`, without deciding."""
        rows = rows[self._objects.opened[rows] != NO_TIME]
        _run(self._close_until(rows, np.full(len(rows), start), known, deciding=False))

    def _close_for_all(self, rows: Array, start: int, skipped_are_known: bool) -> Decisions:
        """Close the period at `start`. The decisions cover the objects that had it, or moved."""
        objects, end = self._objects, start + self.length
        before, has_it = objects.hosts[rows], objects.opened[rows] == start
        deciding = has_it & ~objects.ends_history[rows]
        batch = self.open.without_requests(rows, has_it.astype(np.int64))
        if not skipped_are_known:
            was_recorded = (objects.reached[batch.rows] >= end) | objects.has_counts[batch.rows]
            batch.demand.known_steps()[:] = was_recorded | objects.ends_history[batch.rows]
        self._close(batch)
        if not (deciding & objects.begun[rows]).any():
            objects.engine.pass_period(end)
        hosts = objects.hosts[rows]
        decisions = Decisions(rows, np.full(len(rows), end), before, hosts)
        return decisions.take(deciding | (hosts != before))

    def _close_until(
        self, rows: Array, ends: Array, known: bool = True, deciding: bool = True
    ) -> Iterator[Decisions]:
        """Close the open periods, and the empty or unknown ones after them, up to `ends`."""
        objects = self._objects
        opened = objects.opened[rows]
        objects.opened[rows] = opened = np.where(opened == NO_TIME, ends, opened)
        if not np.count_nonzero(behind := opened < ends):
            return
        rows, ends = rows[behind], ends[behind]
        has_one = (objects.ends_history[rows] | objects.has_counts[rows]).astype(np.int64)
        yield self._close(self.open.without_requests(rows, has_one), deciding)
        left = ends // self.length - objects.opened[rows] // self.length
        worth_stepping = objects.begun[rows] & (left <= TEN_YEARS // self.length)
        skipped = np.maximum(left - _LONGEST_GAP * worth_stepping, 0)
        objects.placement.policy.skip(rows, skipped * objects.begun[rows])
        objects.opened[rows] += skipped * self.length
        objects.reached[rows] = np.maximum(objects.reached[rows], ends)
        left -= skipped
        while waiting := int(np.count_nonzero(left)):
            lengths = np.minimum(left, max(1, _EMPTY_STEPS_AT_ONCE // waiting))
            yield self._close(self.open.without_requests(rows, lengths, known), deciding)
            left -= lengths

    def _close(self, batch: Batch, deciding: bool = True) -> Decisions:
        """Close each object's open period and those after it."""
        objects, rows, lengths = self._objects, batch.rows, batch.lengths
        starts = objects.opened[batch.owners] + batch.step_numbers() * self.length
        batch.demand.times = starts
        objects.opened[rows] += lengths * self.length
        objects.reached[rows] = np.maximum(objects.reached[rows], objects.opened[rows])
        return self.open.close(batch, starts + self.length, deciding)


def _run(closing: Iterator[Decisions]) -> None:
    """Close periods whose decisions nobody is told."""
    for _ in closing:
        pass
