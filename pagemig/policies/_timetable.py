"""Planning on what each hour of the day or the week has cost so far."""

import numpy as np

from pagemig.core._arrays import Array
from pagemig.core._errors import InputError, check_at_least
from pagemig.core._prices import Prices
from pagemig.core.demand._batch import Batch
from pagemig.core.demand._seasons import Series, cycles_of, new_tables, seasonal_means
from pagemig.policies._plan import plan
from pagemig.policies._rows import Advice, Choice, Memory, RowPolicy, Turn, blank_choice
from pagemig.policies._spans import spans_and_steps


class Timetable(RowPolicy):
    """By periods, run the planner on the object's own mean for each hour of the day and the week.

    The tables go on learning, so the policy needs no training, only a history to be warmed on.

    Args:
        horizon: The periods that it plans ahead.
        smoothing: The week's table leans on the day's, which counts for so many weeks.
    """

    works_by_periods = True
    _learns_only_traffic = True

    def __init__(self, horizon: int = 24, smoothing: float = 2.0) -> None:
        check_at_least("horizon", horizon, 1)
        check_at_least("smoothing", smoothing, 0)
        self.horizon, self.smoothing = int(horizon), float(smoothing)

    def reset(self) -> None:
        if self.space.period is None:
            raise InputError("timetable works by periods: set period=, such as period=1h")
        self._cycles = cycles_of(self.space.period)
        self._spans, self._ahead = spans_and_steps(self.horizon, self.space)
        # The clock counts the periods since the object's first, which is all that a slot needs.
        self.memory = new_tables(self._cycles, len(self.space)) | {"clock": np.zeros(1, np.int64)}

    def _warm_rows(self, batch: Batch, memory: Memory) -> None:
        costs, _ = batch.demand.costs(self.space.serve)
        known, never = batch.demand.known_steps(), np.empty(0, np.int64)
        self._advance(batch.rows, batch.offsets, costs, known, never, memory)

    def _skip_rows(self, rows: Array, periods: Array, memory: Memory) -> None:
        memory["clock"][rows, 0] += periods

    def _decide_rows(self, prices: Prices, turn: Turn, memory: Memory, advice: Advice) -> Choice:
        known, choice = np.ones(len(turn.steps), bool), blank_choice(turn)
        expected = self._advance(turn.rows, turn.offsets, prices.serve, known, turn.steps, memory)
        # No plan outlives its period, so the scores can hold it.
        in_scores = turn._replace(rows=np.arange(len(turn.rows)))
        plan(prices, in_scores, expected, 1.0 * self._spans, 1, choice.scores, choice)
        return choice

    def _advance(
        self, rows: Array, offsets: Array, costs: Array, known: Array, at: Array, memory: Memory
    ) -> Array:
        """Take the periods' costs into the tables, and forecast the spans after those at `at`."""
        clocks, lengths = memory["clock"][:, 0], np.diff(offsets)
        numbers = np.repeat(clocks[rows] - offsets[:-1], lengths) + np.arange(len(costs))
        clocks[rows] += lengths
        series = Series(rows, offsets, numbers * self._cycles.period, costs, known)
        tables = memory["means"], memory["weights"]
        return seasonal_means(self._cycles, tables, self.smoothing, series, at, self._ahead)
