"""The classical deterministic algorithms. The ratios are those of the serve-first model."""

import numpy as np

from pagemig.core._arrays import Array, ceil, kernel
from pagemig.core._prices import Prices, best_move
from pagemig.offline._dp import relax
from pagemig.policies._base import HOSTS, PERIODS, Forecast, Policy


class MoveToMin(Policy):
    """After every D requests, move to their median. Ratio 7."""

    needs_sites = True
    _scope = HOSTS

    def reset(self) -> None:
        self.memory["sums"] = np.zeros(len(self.space))

    def decide(self, requests: Array, forecast: Forecast | None) -> Array:
        sums = self.memory["sums"]
        return _move_to_min(self._prices, ceil(self.D), requests, self.position, self.seen, sums)


class DynamicLocalMin(Policy):
    """Phases of 1.75·D requests, extended to 2.25·D where those do not settle the move. Ratio 4."""

    needs_sites = True
    _scope = HOSTS

    def reset(self) -> None:
        self.memory["means"] = np.zeros((3, len(self.space)))
        self.memory["count"] = np.zeros(1, np.int64)

    def decide(self, requests: Array, forecast: Forecast | None) -> Array:
        lengths = ceil(self.D), ceil(0.75 * self.D), ceil(0.5 * self.D)
        means, count = self.memory["means"], self.memory["count"]
        return _local_min(self._prices, lengths, requests, self.position, means, count)


class WorkFunction(Policy):
    """Move to the x that minimises the optimum so far ending at x, plus the cost of going there.

    Ratio 2k − 1 on k hosts, whatever the serving costs.
    """

    needs_sites = True
    _scope = PERIODS

    def reset(self) -> None:
        self.memory["work"] = np.zeros(len(self.space))

    def _begin(self) -> None:
        self.memory["work"][:] = self.D * self._prices.d[self.position]

    def _skip(self, periods: int) -> None:
        if self.seen == 0:
            self._begin()
        super()._skip(periods)

    def decide(self, requests: Array, forecast: Forecast | None) -> Array:
        work = self.memory["work"]
        if self.seen == 0:
            self._begin()
        return _work_function(*self._steps(requests), self.position, work)


@kernel
def _move_to_min(
    prices: Prices, length: int, requests: Array, position: int, seen: int, sums: Array
) -> Array:
    positions = np.empty_like(requests)
    for t in range(len(requests)):
        for x in range(len(prices.d)):
            sums[x] += prices.serve[requests[t], x]
        if (seen + t + 1) % length == 0:
            position = best_move(prices, 0.0, position, sums)
            sums[:] = 0
        positions[t] = position
    return positions


@kernel
def _local_min(
    prices: Prices,
    lengths: tuple[int, int, int],
    requests: Array,
    position: int,
    means: Array,
    count: Array,
) -> Array:
    positions = np.empty_like(requests)
    short = lengths[0] + lengths[1]
    for t in range(len(requests)):
        part = 0 if count[0] < lengths[0] else 1 if count[0] < short else 2
        for x in range(len(prices.d)):
            means[part, x] += prices.serve[requests[t], x] / lengths[part]
        count[0] += 1
        target = -1
        if count[0] == short:
            costs = 2 * means[0] + means[1]
            x = best_move(prices, 1.0, position, costs)
            if prices.d[position, x] + costs[x] <= 1.5 * means[1, position]:
                target = x
        elif count[0] == short + lengths[2]:
            target = best_move(prices, 1.0, position, means[0] + 1.25 * means[1] + 0.75 * means[2])
        if target >= 0:
            position, count[0] = target, 0
            means[:] = 0
        positions[t] = position
    return positions


@kernel
def _work_function(prices: Prices, requests: Array, position: int, work: Array) -> Array:
    positions = np.empty_like(requests)
    scratch = np.empty((2, len(work)), np.int16)
    for t in range(len(requests)):
        for x in range(len(prices.d)):
            work[x] += prices.serve[requests[t], x] + prices.closed[x]
        position = positions[t] = best_move(prices, prices.D, position, work)
        relax(prices, work, scratch)
        # Only differences matter, and small values keep them exact over an endless stream.
        level = work[position]
        for x in range(len(prices.d)):
            work[x] -= level
    return positions
