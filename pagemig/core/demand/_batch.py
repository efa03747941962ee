"""The next steps of several objects, as the engine takes them."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from pagemig.core._arrays import Array, kernel
from pagemig.core._sizes import NUMBERS_AT_ONCE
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

    @property
    def has_one_step_each(self) -> bool:
        """Whether no object has a second step, as is usual in live use."""
        return len(self.rows) == len(self.demand)

    @property
    def owners(self) -> Array:
        """For each step, the row of its object."""
        return self.rows if self.has_one_step_each else self.rows.repeat(self.lengths)

    def each(self) -> Iterator[tuple[int, int, int]]:
        """Yield each object's row, its first step and the end of its steps."""
        bounds = self.offsets.tolist()
        return zip(self.rows.tolist(), bounds, bounds[1:], strict=False)

    def step_numbers(self) -> Array:
        """Number each object's steps from 0."""
        if self.has_one_step_each:
            return np.zeros(len(self.rows), np.int64)
        return np.arange(len(self.demand)) - np.repeat(self.offsets[:-1], self.lengths)

    def summed_costs(self, serve: Array) -> Array:
        """Give the (objects, hosts) cost of serving all of each object's steps from each host."""
        sums = np.zeros((len(self.rows), serve.shape[1]))
        for place, piece in self.pieces(max(1, NUMBERS_AT_ONCE // serve.shape[1])):
            first = self.offsets.searchsorted(place.start, "right") - 1
            table, steps = piece.demand.costs(serve)
            _add_costs(table, steps, piece.offsets, sums[first:])
        return sums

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
        for first in range(0, total, most):
            end = min(first + most, total)
            yield slice(first, end), self.cut(first, end)


@kernel
def _add_costs(table: Array, steps: Array, offsets: Array, sums: Array) -> None:
    for i in range(len(offsets) - 1):
        for t in range(offsets[i], offsets[i + 1]):
            for x in range(table.shape[1]):
                sums[i, x] += table[steps[t], x]


def offsets_of(lengths: Array) -> Array:
    """Give the start of each of these runs, and the end of the last.

    >>> offsets_of(np.array([2, 3])).tolist()
    [0, 2, 5]
    """
    offsets = np.zeros(len(lengths) + 1, np.int64)
    np.add.accumulate(lengths, out=offsets[1:])
    return offsets
