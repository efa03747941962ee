"""Closing an object's period after a number of its requests, and not by the clock."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from pagemig.core._arrays import Array
from pagemig.core.demand._batch import Batch
from pagemig.live._decisions import Decisions
from pagemig.live._periods import Periods


class Blocks(Periods):
    """Periods that are a number of an object's requests. No time closes one."""

    def start_of(self, time: Any) -> Any:
        return time

    def check_leap(self, name: str, time: int, reached: int) -> None:
        """Accept any time."""

    def check_next(
        self, names: list[str], rows: Array, firsts: Array, lasts: Array, now: int
    ) -> None:
        """Accept any block."""

    def _follow_on(self, starts: Array) -> Array:
        return np.zeros(len(starts) - 1, bool)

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

    def add(self, rows: Array, origins: Array, counts: Array, times: Array) -> None:
        super().add(rows, origins, counts, times)
        np.add.at(self._objects.filled, rows, counts)

    def rewind(self, rows: Array, times: Array) -> None:
        self._objects.opened[rows] = np.minimum(self._objects.opened[rows], times)

    def advance(self, rows: Array, time: int, skipped_are_known: bool = True) -> Decisions:
        return self._close_full(rows, np.full(len(rows), time))

    def whole(self, batch: Batch, starts: Array, skipped_are_known: bool = True) -> Decisions:
        self.prepare(batch.rows, starts)
        self._objects.filled[batch.rows] = 0
        return self._decide_blocks(batch, starts)

    def warm(self, history: Batch) -> None:
        objects, rows, lasts = self._objects, history.rows, history.offsets[1:] - 1
        volumes, times = history.demand.volumes, history.demand.times
        objects.begun[rows], objects.ends_history[rows] = True, False
        filled = (
            objects.filled[rows] + np.add.reduceat(volumes, history.offsets[:-1])
        ) % self.length
        unfinished = lasts[volumes[lasts] <= filled]
        finished = np.delete(np.arange(len(volumes)), unfinished)
        self._step(history.select(finished), np.zeros(len(finished), np.int64), deciding=False)
        self._leave_open(history.select(unfinished))
        objects.filled[rows], objects.opened[rows] = filled, 0 if times is None else times[lasts]

    def resume(self, rows: Array, opened: Array, filled: Array) -> Array:
        objects = self._objects
        objects.counts[rows], objects.has_counts[rows] = 0, False
        objects.opened[rows], objects.filled[rows] = opened, filled
        return np.ones(len(rows), bool)

    def _close_full(self, rows: Array, times: Array) -> Decisions:
        full = self._objects.filled[rows] >= self.length
        self._objects.filled[rows[full]] %= self.length
        return self._decide_blocks(self._empty(rows, full.astype(np.int64)), times[full])

    def _decide_blocks(self, batch: Batch, times: Array) -> Decisions:
        batch.demand.times = self._objects.opened[batch.rows]
        return self._step(batch, times, deciding=True)
