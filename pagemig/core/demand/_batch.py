"""The next steps of several objects, as the engine takes them."""

from collections.abc import Iterator, Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from pagemig.core._arrays import Array
from pagemig.core.demand._demand import Demand


class Batch(NamedTuple):
    """Object i has row `rows[i]` in the fleet's state, and the steps from `offsets[i]` up to
    `offsets[i + 1]` of `demand`. No object occurs twice, and each has at least one step.
    """

    rows: Array
    offsets: Array
    demand: Demand

    @classmethod
    def of(cls, rows: Array, demands: Sequence[Demand]) -> "Batch":
        """Join each object's demand. Objects without steps are left out."""
        lengths = np.array([len(demand) for demand in demands], np.int64)
        joined = type(demands[0]).joined(demands)
        return cls(rows[lengths > 0], offsets_of(lengths[lengths > 0]), joined)

    @classmethod
    def alone(cls, demand: Demand, row: int = 0) -> "Batch":
        """Make the batch of one object."""
        return cls(np.array([row]), np.array([0, len(demand)]), demand)

    @property
    def lengths(self) -> Array:
        """The number of steps of each object."""
        return self.offsets[1:] - self.offsets[:-1]

    def each(self) -> Iterator[tuple[int, int, int]]:
        """Yield each object's row, its first step and the end of its steps."""
        bounds = self.offsets.tolist()
        return zip(self.rows.tolist(), bounds, bounds[1:], strict=False)

    def step_numbers(self) -> Array:
        """Number each object's steps from 0."""
        return np.arange(len(self.demand)) - np.repeat(self.offsets[:-1], self.lengths)

    def cut(self, first: int, end: int) -> "Batch":
        """Return the steps from `first` up to `end`, which may begin or end within an object."""
        if first == 0 and end >= len(self.demand):
            return self
        end = min(end, len(self.demand))
        low, high = self.offsets.searchsorted(first, "right") - 1, self.offsets.searchsorted(end)
        offsets = self.offsets[low : high + 1] - first
        offsets[0], offsets[-1] = 0, end - first
        return Batch(self.rows[low:high], offsets, self.demand.cut(first, end))

    def select(self, steps: Array) -> "Batch":
        """Copy the steps with these rising indices."""
        lengths = np.diff(steps.searchsorted(self.offsets))
        present = lengths > 0
        return Batch(self.rows[present], offsets_of(lengths[present]), self.demand.take(steps))

    def pieces(self, most: int) -> Iterator[tuple[slice, "Batch"]]:
        """Cut the batch into pieces of at most `most` steps, and yield each with its place."""
        total = len(self.demand)
        for first, end in pairwise([*range(0, total, most), total]):
            yield slice(first, end), self.cut(first, end)


def offsets_of(lengths: Array) -> Array:
    """Give the start of each of these runs, and the end of the last.

    >>> offsets_of(np.array([2, 3])).tolist()
    [0, 2, 5]
    """
    offsets = np.zeros(len(lengths) + 1, np.int64)
    np.cumsum(lengths, out=offsets[1:])
    return offsets
