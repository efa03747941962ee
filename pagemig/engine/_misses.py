"""Comparing each forecast of the next step with what came."""

from typing import NamedTuple

import numpy as np

from pagemig.core._arrays import Array
from pagemig.core.demand._batch import Batch
from pagemig.core.demand._table import RowTable
from pagemig.policies._rows import ForecastBySpan


class Misses(NamedTuple):
    """How the forecast did one step ahead, for each step or each block of steps."""

    requests: Array  # those that were forecast
    mismatches: Array
    volume_error: Array  # in requests

    @classmethod
    def none(cls, steps: int) -> "Misses":
        """Make the arrays for so many steps, none of which was forecast."""
        return cls(*np.zeros((3, steps)))


class Judge:
    """Keeps each object's forecast of its next step until that step comes."""

    def __init__(self, groups: int) -> None:
        self._next = RowTable({"forecast": np.zeros(groups, np.float32), "made": False})

    def start(self, rows: Array) -> None:
        """Forget the forecasts of these rows."""
        self._next.reset(rows)

    def compare(self, batch: Batch, by_span: ForecastBySpan, misses: Misses, place: slice) -> None:
        """Judge the batch's steps into `place` of `misses`, and keep each last forecast."""
        rows, firsts, lasts = batch.rows, batch.offsets[:-1], batch.offsets[1:] - 1
        made = np.zeros(len(batch.demand), bool)
        forecasts = np.zeros((len(made), by_span.values.shape[2]), np.float32)
        made[by_span.at], forecasts[by_span.at] = True, by_span.values[:, 0]
        for after, kept in ((made, self._next["made"]), (forecasts, self._next["forecast"])):
            earlier, kept[rows] = kept[rows], after[lasts]
            after[1:] = after[:-1].copy()  # each step now has the forecast from before it
            after[firsts] = earlier
        came = batch.demand.take(steps := np.flatnonzero(made))
        found = came.volumes, *came.misses(forecasts[steps], by_span.groups)
        for column, values in zip(misses, found, strict=True):
            column[place][steps] = values
