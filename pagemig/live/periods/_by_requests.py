"""Periods that end after a number of an object's requests."""

from collections.abc import Iterator

import numpy as np

from pagemig.core._arrays import Array
from pagemig.core._trace import NO_TIME
from pagemig.core.demand._batch import Batch
from pagemig.live._decisions import Decisions
from pagemig.live._objects import Objects
from pagemig.live.periods._open import Counts, OpenPeriods


class PeriodsByRequests:
    """Closes an object's period once it has `length` requests. The methods are as on the clock."""

    def __init__(self, objects: Objects, length: int) -> None:
        self._objects, self._open, self.length = objects, OpenPeriods(objects), length

    def crossings(self, rows: list[int], times: list[int], counts: list[float]) -> Iterator[bool]:
        filled: dict[int, float] = {}
        for row, count in zip(rows, counts, strict=True):
            so_far = filled[row] if row in filled else float(self._objects.filled[row])
            yield so_far >= self.length
            filled[row] = so_far % self.length + count

    def prepare(self, rows: Array, times: Array) -> None:
        self._close_full(rows, times)
        empty = ~self._objects.has_counts[rows]
        self._objects.opened[rows[empty]] = times[empty]

    def record(self, rows: Array, origins: Array, counts: Array, times: Array) -> None:
        self._open.record(Counts(rows, origins, counts, np.full(len(rows), NO_TIME)))
        np.add.at(self._objects.filled, rows, counts)

    def rewind(self, rows: Array, times: Array) -> None:
        self._objects.opened[rows] = np.minimum(self._objects.opened[rows], times)

    def advance(self, rows: Array, time: int, skipped_are_known: bool) -> Iterator[Decisions]:
        yield self._close_full(rows, np.full(len(rows), time))

    def whole(self, batch: Batch, starts: Array) -> Decisions:
        self.prepare(batch.rows, starts)
        self._objects.filled[batch.rows] = 0
        return self._close(batch, starts)

    def warm(self, history: Batch) -> None:
        objects, rows, lasts = self._objects, history.rows, history.offsets[1:] - 1
        volumes, times = history.demand.volumes, history.demand.times
        objects.begun[rows], objects.ends_history[rows] = True, False
        filled = (
            objects.filled[rows] + np.add.reduceat(volumes, history.offsets[:-1])
        ) % self.length
        unfinished = lasts[volumes[lasts] <= filled]
        finished = np.delete(np.arange(len(volumes)), unfinished)
        self._open.close(
            history.select(finished), np.zeros(len(finished), np.int64), deciding=False
        )
        self._open.record(Counts.of(history.select(unfinished), np.full(len(unfinished), NO_TIME)))
        objects.filled[rows], objects.opened[rows] = filled, 0 if times is None else times[lasts]

    def resume(self, rows: Array, opened: Array, filled: Array) -> Array:
        objects = self._objects
        objects.counts[rows], objects.has_counts[rows] = 0, False
        objects.opened[rows], objects.filled[rows] = opened, filled
        return np.ones(len(rows), bool)

    def _close_full(self, rows: Array, times: Array) -> Decisions:
        full = self._objects.filled[rows] >= self.length
        self._objects.filled[rows[full]] %= self.length
        return self._close(self._open.without_requests(rows, full.astype(np.int64)), times[full])

    def _close(self, batch: Batch, times: Array) -> Decisions:
        batch.demand.times = self._objects.opened[batch.rows]
        return self._open.close(batch, times)
