"""Planning on what each hour of the day or the week has cost so far."""

import numpy as np

from pagemig.core._arrays import Array
from pagemig.core._errors import InputError, check_at_least
from pagemig.core._prices import Prices
from pagemig.core.demand._batch import Batch
from pagemig.core.demand._seasons import (
    Learning,
    Series,
    Tables,
    cycles_of,
    new_tables,
    seasonal_means,
)
from pagemig.policies._plan import plan
from pagemig.policies._rows import (
    Choice,
    ExpectedCosts,
    Foreseen,
    KernelBatch,
    Memory,
    PolicyInputs,
    RowPolicy,
    blank_choice,
)
from pagemig.policies._shortlist import shortlist_length
from pagemig.policies._spans import discounts, spans_and_steps


class Timetable(RowPolicy):
    """By periods, run the planner on the object's own mean for each hour of the day and the week.

    The tables go on learning, so the policy needs no training, only a history to be warmed on.

    Args:
        horizon: The periods that it plans ahead.
        smoothing: The week's table leans on the day's, which counts for so many weeks.
        cycles: The mean of an hour fades over so many days, or weeks.
        surge: If given, one period teaches no more than so many times the usual volume would.
        follows_clock: Whether the tables shift by an hour when the traffic has.
        discount: If given, a cost so many periods ahead counts 1/e.
    """

    works_by_periods = True
    _learns_only_traffic = True

    def __init__(
        self,
        horizon: int = 24,
        smoothing: float = 2.0,
        cycles: float = 64.0,
        surge: float | None = None,
        follows_clock: bool = False,
        discount: float | None = None,
    ) -> None:
        check_at_least("discount", 1 if discount is None else discount, 1)
        check_at_least("horizon", horizon, 1)
        check_at_least("smoothing", smoothing, 0)
        check_at_least("cycles", cycles, 1)
        check_at_least("surge", 1 if surge is None else surge, 1)
        self.horizon, self.smoothing = int(horizon), float(smoothing)
        self._learning, self._discount = Learning(cycles, surge, follows_clock), discount

    def reset(self) -> None:
        if self.space.period is None:
            raise InputError("timetable works by periods: set period=, such as period=1h")
        self._cycles = cycles_of(self.space.period, self._learning)
        self._spans, self._ahead = spans_and_steps(self.horizon, self.space)
        # The clock counts the periods since the object's first, which is all that a slot needs.
        self.memory = new_tables(self._cycles, len(self.space)) | {"clock": np.zeros(1, np.int64)}

    def _warm_rows(self, batch: Batch, memory: Memory) -> None:
        costs, _ = batch.demand.costs(self.space.serve)
        self._advance(batch, costs, np.empty(0, np.int64), memory)

    def _skip_rows(self, rows: Array, periods: Array, memory: Memory) -> None:
        memory["clock"][rows, 0] += periods

    def _decide_rows(
        self, prices: Prices, batch: KernelBatch, memory: Memory, inputs: PolicyInputs
    ) -> Choice:
        return self._foresee_rows(prices, batch, memory, inputs).choose()

    def _foresee_rows(
        self, prices: Prices, batch: KernelBatch, memory: Memory, inputs: PolicyInputs
    ) -> Foreseen:
        expected = self._advance(inputs.batch, prices.serve, batch.steps, memory)

        def choose() -> Choice:
            # No plan outlives its period, so the scores can hold it.
            choice, in_scores = blank_choice(batch), batch._replace(rows=np.arange(len(batch.rows)))
            few = shortlist_length(self.space)
            plan(prices, in_scores, expected.costs, expected.lengths, 1, few, choice.scores, choice)
            return choice

        return Foreseen(expected, choose)

    def _next_period(self, rows: Array, memory: Memory) -> ExpectedCosts:
        each, times = np.arange(len(rows) + 1), (memory["clock"][rows, 0] - 1) * self._cycles.period
        nothing = np.zeros((len(rows), len(self.space)))
        unknown = Series(
            rows, each, times, nothing, nothing[:, 0].copy(), np.zeros(len(rows), bool)
        )
        means = seasonal_means(
            self._cycles, Tables.of(memory), self.smoothing, unknown, each[:-1], self._ahead[:1]
        )
        return ExpectedCosts(*means, np.ones(1))

    def _advance(self, batch: Batch, costs: Array, at: Array, memory: Memory) -> ExpectedCosts:
        """Take the periods' costs into the tables, and forecast the spans after those at `at`."""
        rows, offsets, demand = batch
        clocks = memory["clock"][:, 0]
        times = (clocks[batch.owners] + batch.step_numbers()) * self._cycles.period
        clocks[rows] += batch.lengths
        series = Series(rows, offsets, times, costs, demand.volumes, demand.known_steps())
        tables = Tables.of(memory)
        costs, volumes = seasonal_means(
            self._cycles, tables, self.smoothing, series, at, self._ahead
        )
        if self._discount is not None:
            costs *= discounts(self._spans, self._discount)[:, None].astype(np.float32)
        return ExpectedCosts(costs, volumes, 1.0 * self._spans)
