"""Each object's open period: recording requests in it, and closing it through the engine."""

from collections import defaultdict
from typing import NamedTuple

import numpy as np

from pagemig.core._arrays import Array
from pagemig.core.demand._batch import Batch, offsets_of
from pagemig.core.demand._forms import PeriodCounts
from pagemig.live._decisions import Decisions
from pagemig.live._objects import Objects


class Counts(NamedTuple):
    """Requests, with an entry for each object and origin. NaN makes a period unknown."""

    rows: Array
    origins: Array
    counts: Array
    starts: Array  # of the period

    @classmethod
    def of(cls, batch: Batch, starts: Array) -> "Counts":
        """Take the counts of a batch, whose steps begin at `starts`."""
        demand = batch.demand
        assert isinstance(demand, PeriodCounts)
        unknown = np.flatnonzero(~demand.known)
        steps = np.append(demand.cell_steps(), unknown)
        counts = np.append(demand.counts, np.full(len(unknown), np.nan))
        return cls(
            batch.owners[steps], np.append(demand.origins, 0 * unknown), counts, starts[steps]
        )

    def take(self, chosen: Array) -> "Counts":
        """Select some entries."""
        return Counts(*(column[chosen] for column in self))


class OpenPeriods:
    """The counts on which nothing has been decided yet."""

    def __init__(self, objects: Objects) -> None:
        self._objects, self._engine = objects, objects.engine
        self._waiting: dict[int, list[Counts]] = defaultdict(list)  # for later periods, by start
        self._forgotten: list[int] = []  # rows that may still have waiting counts

    def record(self, counts: Counts) -> None:
        """Count requests in the open periods. Those of a later period wait until `reach`."""
        objects = self._objects
        if (later := counts.starts > objects.opened[counts.rows]).any():
            self._drop_forgotten()
            for start in np.unique(counts.starts[later]).tolist():
                self._waiting[start].append(counts.take(later & (counts.starts == start)))
            counts = counts.take(~later)
        np.add.at(objects.counts, (counts.rows, counts.origins), counts.counts)
        objects.has_counts[counts.rows[counts.counts != 0]] = True

    def close(self, batch: Batch, times: Array, deciding: bool = True) -> Decisions:
        """Close each object's open period, and those after it, through the engine.

        Args:
            batch: The periods. What was recorded is added to each object's first.
            times: When each ends.
            deciding: Whether to decide on them, or only to learn.
        """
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

    def without_requests(self, rows: Array, lengths: Array, known: bool = True) -> Batch:
        """Make a batch of so many empty periods for each object."""
        demand = PeriodCounts.empty(lengths.sum(), self._objects.counts.shape[1], known)
        return Batch(rows[lengths > 0], offsets_of(lengths[lengths > 0]), demand)

    def reach(self, start: int) -> None:
        """Record the counts that have waited for the period at `start`, which is now open."""
        self._drop_forgotten()
        for counts in self._waiting.pop(start, []):
            self.record(counts)

    def awaited(self) -> list[int]:
        """List the starts of the periods for which counts wait."""
        return list(self._waiting)

    def waiting(self) -> Counts:
        """Give all the counts whose period is not open yet."""
        self._drop_forgotten()
        nothing = Counts(*(np.empty(0, kind) for kind in (np.int64, np.int64, float, np.int64)))
        parts = [counts for waiting in self._waiting.values() for counts in waiting]
        return Counts(*map(np.concatenate, zip(nothing, *parts, strict=True)))

    def forget(self, row: int) -> None:
        """Drop an object's waiting counts. That is done later, for many objects at once."""
        if self._waiting:
            self._forgotten.append(row)

    def _drop_forgotten(self) -> None:
        if rows := self._forgotten:
            self._forgotten = []
            counts = self.waiting()
            self._waiting.clear()
            counts = counts.take(~np.isin(counts.rows, rows))
            for start in np.unique(counts.starts).tolist():
                self._waiting[start].append(counts.take(counts.starts == start))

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
        free = beginning & ~objects.pinned[rows] & (not self._engine.terms.limits.shared)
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
