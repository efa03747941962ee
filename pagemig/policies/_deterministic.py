"""The classical deterministic algorithms. The ratios are those of the serve-first model."""

import numpy as np

from pagemig.core._arrays import Array, inline_kernel, kernel
from pagemig.core._prices import Prices, best_move
from pagemig.offline._dp import relax
from pagemig.policies._rows import (
    Choice,
    KernelBatch,
    Memory,
    PolicyInputs,
    RowPolicy,
    blank_choice,
    prices_for,
    score_by_nearness,
)


class MoveToMin(RowPolicy):
    """After every D requests, move to their median. Its competitive ratio is 7."""

    works_with_hosts = True

    def reset(self) -> None:
        self.memory["sums"] = np.zeros(len(self.space))

    def _decide_rows(
        self, prices: Prices, batch: KernelBatch, memory: Memory, inputs: PolicyInputs
    ) -> Choice:
        choice = blank_choice(batch)
        _move_to_min(prices, batch, memory["sums"], choice)
        return choice


class DynamicLocalMin(RowPolicy):
    """Decide after phases of 1.75·D requests, or of 2.25·D if those leave doubt.

    Its competitive ratio is 4.
    """

    works_with_hosts = True

    def reset(self) -> None:
        self.memory["means"] = np.zeros((3, len(self.space)))  # over each part of the phase
        self.memory["count"] = np.zeros(1, np.int64)  # the phase's requests so far

    def _decide_rows(
        self, prices: Prices, batch: KernelBatch, memory: Memory, inputs: PolicyInputs
    ) -> Choice:
        choice = blank_choice(batch)
        _local_min(prices, batch, memory["means"], memory["count"], choice)
        return choice


class WorkFunction(RowPolicy):
    """Move to the x that minimises the optimum so far ending at x, plus the cost of going there.

    Its competitive ratio is 2k − 1 on k hosts, whatever the serving costs.
    """

    works_with_hosts = works_by_periods = True

    def reset(self) -> None:
        self.memory["work"] = np.full(len(self.space), np.nan)  # until the first known step

    def _decide_rows(
        self, prices: Prices, batch: KernelBatch, memory: Memory, inputs: PolicyInputs
    ) -> Choice:
        choice = blank_choice(batch)
        _work_function(prices, batch, memory["work"], choice)
        return choice


@inline_kernel
def _whole(requests: float) -> int:
    """Round a number of requests up, as `core._arrays.ceil` does."""
    return int(np.ceil(requests - 1e-9))


@kernel
def _move_to_min(shared: Prices, batch: KernelBatch, all_sums: Array, choice: Choice) -> None:
    for i in range(len(batch.rows)):
        prices, sums = prices_for(shared, batch, i), all_sums[batch.rows[i]]
        position, seen = batch.positions[i], batch.seen[i]
        for t in range(batch.offsets[i], batch.offsets[i + 1]):
            for x in range(len(sums)):
                sums[x] += prices.serve[batch.steps[t], x]
            seen += 1
            if seen % _whole(prices.D) == 0:
                position = best_move(prices, 0.0, position, sums)
                sums[:] = 0
            choice.positions[t] = position
        score_by_nearness(prices, position, choice.scores[i])


@kernel
def _local_min(
    shared: Prices, batch: KernelBatch, all_means: Array, counts: Array, choice: Choice
) -> None:
    for i in range(len(batch.rows)):
        prices, means = prices_for(shared, batch, i), all_means[batch.rows[i]]
        position, count = batch.positions[i], counts[batch.rows[i], 0]
        lengths = _whole(prices.D), _whole(0.75 * prices.D), _whole(0.5 * prices.D)  # of the parts
        short_phase, long_phase = lengths[0] + lengths[1], sum(lengths)
        for t in range(batch.offsets[i], batch.offsets[i + 1]):
            part = 0 if count < lengths[0] else 1 if count < short_phase else 2
            for x in range(len(prices.d)):
                means[part, x] += prices.serve[batch.steps[t], x] / lengths[part]
            count, target = count + 1, -1
            if count == short_phase:
                costs = 2 * means[0] + means[1]
                x = best_move(prices, 1.0, position, costs)
                if prices.d[position, x] + costs[x] <= 1.5 * means[1, position]:
                    target = x
            elif count >= long_phase:
                costs = means[0] + 1.25 * means[1] + 0.75 * means[2]
                target = best_move(prices, 1.0, position, costs)
            if target >= 0:
                position, count = target, 0
                means[:] = 0
            choice.positions[t] = position
        counts[batch.rows[i], 0] = count
        score_by_nearness(prices, position, choice.scores[i])


@kernel
def _work_function(shared: Prices, batch: KernelBatch, all_work: Array, choice: Choice) -> None:
    hosts = len(shared.d)
    scratch = np.empty((2, hosts), np.int16)
    for i in range(len(batch.rows)):
        prices, work = prices_for(shared, batch, i), all_work[batch.rows[i]]
        position = batch.positions[i]
        if batch.seen[i] == 0 or np.isnan(work[0]):
            for x in range(hosts):
                work[x] = prices.D * prices.d[position, x]
        for t in range(batch.offsets[i], batch.offsets[i + 1]):
            for x in range(hosts):
                choice.scores[i, x] = work[x] + prices.serve[batch.steps[t], x]
                work[x] = choice.scores[i, x] + prices.closed[x]
            position = choice.positions[t] = best_move(prices, prices.D, position, work)
            relax(prices, work, scratch)
            # Only differences matter, and small values keep them exact over an endless stream.
            level = work[position]
            for x in range(hosts):
                work[x] -= level
