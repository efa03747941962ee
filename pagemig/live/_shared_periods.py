"""Periods under shared limits: requests are only recorded, and `advance` decides for all."""

from collections import defaultdict
from typing import Any, NamedTuple

import numpy as np

from pagemig.core._arrays import Array
from pagemig.core._spaces import Period
from pagemig.core._trace import NO_TIME
from pagemig.core.demand._batch import Batch
from pagemig.core.demand._forms import PeriodCounts
from pagemig.live._decisions import Decisions
from pagemig.live._objects import Objects
from pagemig.live._periods import Periods

_LONGEST_DECIDED_GAP = 2000  # periods; nothing is decided on the earlier ones of a longer silence


class Cells(NamedTuple):
    """Counts that wait for their period to open. A count of NaN makes its period unknown."""

    rows: Array
    origins: Array
    counts: Array
    starts: Array  # of the period


class SharedPeriods(Periods):
    """All objects go through the periods in step.

    Attributes:
        decided_until: The start of the first period that is not decided yet, or NO_TIME.
    """

    in_step = True

    def __init__(self, objects: Objects, period: Period) -> None:
        super().__init__(objects, period)
        self._waiting: dict[int, list[Cells]] = defaultdict(list)
        self.decided_until = NO_TIME
        rows = objects.all_rows()
        self._catch_up(rows, int(objects.opened[rows].max(initial=NO_TIME)))

    def due(self, rows: Any) -> Any:
        reached = self._objects.reached[rows]
        recorded = np.where(reached == NO_TIME, NO_TIME, self.start_of(reached))
        return np.maximum(np.maximum(super().due(rows), recorded), self.decided_until)

    def due_if_new(self) -> int:
        return self.decided_until

    def prepare(self, rows: Array, times: Array) -> None:
        opened, first = self._objects.opened, np.maximum(self.start_of(times), self.decided_until)
        opened[rows] = np.where(opened[rows] == NO_TIME, first, opened[rows])

    def add(self, rows: Array, origins: Array, counts: Array, times: Array) -> None:
        cells = Cells(rows, origins, counts, self.start_of(times))
        later = cells.starts > self._objects.opened[rows]
        super().add(*(column[~later] for column in cells))
        for start in np.unique(cells.starts[later]).tolist():
            chosen = later & (cells.starts == start)
            self._waiting[start].append(Cells(*(column[chosen] for column in cells)))

    def rewind(self, rows: Array, times: Array) -> None:
        """Do nothing, since no request's time has closed a period."""

    def whole(self, batch: Batch, starts: Array, skipped_are_known: bool = True) -> Decisions:
        objects, demand, rows = self._objects, batch.demand, batch.owners
        assert isinstance(demand, PeriodCounts)
        self.prepare(batch.rows, starts)
        times = starts.repeat(batch.lengths) + batch.step_numbers() * self.length
        steps, unknown = demand.cell_steps(), np.flatnonzero(~demand.known)
        self.add(rows[steps], demand.origins, demand.counts, times[steps])
        self.add(rows[unknown], 0 * unknown, np.full(len(unknown), np.nan), times[unknown])
        objects.reached[batch.rows] = times[batch.offsets[1:] - 1] + self.length
        return Decisions(rows, times + self.length, objects.hosts[rows], objects.hosts[rows])

    def advance(self, rows: Array, time: int, skipped_are_known: bool = True) -> Decisions:
        objects, end, made = self._objects, self.start_of(time), []
        opened = objects.opened[rows]
        start = int(opened[opened != NO_TIME].min(initial=end))
        while start < end:
            made.append(self._decide(rows, start, skipped_are_known))
            start += self.length
            busy_again = min([end, *self._waiting])
            if busy_again - start > _LONGEST_DECIDED_GAP * self.length:
                start = busy_again - _LONGEST_DECIDED_GAP * self.length
                self._catch_up(rows, start, skipped_are_known)
            self.decided_until = max(self.decided_until, start)
            for cells in self._waiting.pop(start, []):
                super().add(*cells)
        return Decisions.joined(made)

    def warm(self, history: Batch) -> None:
        super().warm(history)
        self._catch_up(history.rows, self.decided_until, known=False)

    def forget(self, row: int) -> None:
        for waiting in self._waiting.values():
            for i, cells in enumerate(waiting):
                if (cells.rows == row).any():
                    waiting[i] = Cells(*(column[cells.rows != row] for column in cells))

    def waiting(self) -> Cells:
        """Give all the counts whose period is not open yet."""
        nothing = Cells(*(np.empty(0, kind) for kind in (np.int64, np.int64, float, np.int64)))
        parts = [cells for waiting in self._waiting.values() for cells in waiting]
        return Cells(*map(np.concatenate, zip(nothing, *parts, strict=True)))

    def _catch_up(self, rows: Array, start: int, known: bool = True) -> None:
        """Bring objects that are behind to the period at `start`, without deciding."""
        rows = rows[self._objects.opened[rows] != NO_TIME]
        self._close(rows, np.full(len(rows), start), known, deciding=False)

    def _decide(self, rows: Array, start: int, skipped_are_known: bool) -> Decisions:
        """Close the period at `start`. The decisions cover the objects that had it, or moved."""
        objects, end = self._objects, start + self.length
        before, has_it = objects.hosts[rows], objects.opened[rows] == start
        deciding = has_it & ~objects.ends_history[rows]
        batch = self._empty(rows, has_it.astype(np.int64))
        if not skipped_are_known:
            was_recorded = (objects.reached[batch.rows] >= end) | objects.has_counts[batch.rows]
            batch.demand.known_steps()[:] = was_recorded | objects.ends_history[batch.rows]
        self._take(batch)
        if not (deciding & objects.begun[rows]).any():
            self._engine.pass_period(end)
        hosts = objects.hosts[rows]
        return Decisions(rows, np.full(len(rows), end), before, hosts).take(
            deciding | (hosts != before)
        )
