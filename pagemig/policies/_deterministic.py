"""The classical deterministic algorithms. The ratios are those of the serve-first model."""

import numpy as np

from pagemig.core._arrays import Array, ceil, inline_kernel, kernel
from pagemig.offline._dp import relax
from pagemig.policies._base import Forecast, Policy


class MoveToMin(Policy):
    """After every D requests, move to their median. Ratio 7."""

    needs_sites = True

    def reset(self) -> None:
        self.memory["sums"] = np.zeros(len(self.space))

    def decide(self, requests: Array, forecast: Forecast | None) -> Array:
        d, sums = self.space.distances, self.memory["sums"]
        return _move_to_min(d, ceil(self.D), requests, self.position, self.seen, sums)


class DynamicLocalMin(Policy):
    """Phases of 1.75·D requests, extended to 2.25·D where those do not settle the move. Ratio 4."""

    needs_sites = True

    def reset(self) -> None:
        self.memory["means"] = np.zeros((3, len(self.space)))
        self.memory["count"] = np.zeros(1, np.int64)

    def decide(self, requests: Array, forecast: Forecast | None) -> Array:
        lengths = ceil(self.D), ceil(0.75 * self.D), ceil(0.5 * self.D)
        means, count = self.memory["means"], self.memory["count"]
        return _local_min(self.space.distances, lengths, requests, self.position, means, count)


class WorkFunction(Policy):
    """Move to the x that minimises the optimum so far ending at x, plus the cost of going there."""

    needs_sites = True

    def reset(self) -> None:
        self.memory["work"] = np.zeros(len(self.space))

    def decide(self, requests: Array, forecast: Forecast | None) -> Array:
        d, work = self.space.distances, self.memory["work"]
        if self.seen == 0:
            work[:] = self.D * d[self.position]
        return _work_function(d, self.space.is_uniform, self.D, requests, self.position, work)


@inline_kernel
def best_move(d: Array, weight: float, position: int, costs: Array) -> int:
    """The x that minimises costs[x] + weight·d(position, x). On ties, rounding included, stay."""
    best, least = position, costs[position] - 1e-12 * abs(costs[position])
    for x in range(len(costs)):
        total = costs[x] + weight * d[position, x]
        if total < least:
            best, least = x, total
    return best


@kernel
def _move_to_min(
    d: Array, length: int, requests: Array, position: int, seen: int, sums: Array
) -> Array:
    positions = np.empty_like(requests)
    for t in range(len(requests)):
        for x in range(len(d)):
            sums[x] += d[requests[t], x]
        if (seen + t + 1) % length == 0:
            position = best_move(d, 0.0, position, sums)
            sums[:] = 0
        positions[t] = position
    return positions


@kernel
def _local_min(
    d: Array,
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
        for x in range(len(d)):
            means[part, x] += d[requests[t], x] / lengths[part]
        count[0] += 1
        target = -1
        if count[0] == short:
            costs = 2 * means[0] + means[1]
            x = best_move(d, 1.0, position, costs)
            if d[position, x] + costs[x] <= 1.5 * means[1, position]:
                target = x
        elif count[0] == short + lengths[2]:
            target = best_move(d, 1.0, position, means[0] + 1.25 * means[1] + 0.75 * means[2])
        if target >= 0:
            position, count[0] = target, 0
            means[:] = 0
        positions[t] = position
    return positions


@kernel
def _work_function(
    d: Array, uniform: bool, D: float, requests: Array, position: int, work: Array
) -> Array:
    positions = np.empty_like(requests)
    unused = np.empty(len(d), np.int64)
    for t in range(len(requests)):
        for x in range(len(d)):
            work[x] += d[requests[t], x]
        position = positions[t] = best_move(d, D, position, work)
        relax(d, uniform, D, work, unused)
        # Only differences matter, and small values keep them exact over an endless stream.
        level = work[position]
        for x in range(len(d)):
            work[x] -= level
    return positions
