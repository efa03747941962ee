"""The rules of thumb that running systems use."""

import numpy as np

from pagemig.core._arrays import Array, inline_kernel, kernel
from pagemig.core._errors import check_at_least
from pagemig.core._prices import Prices, best_move
from pagemig.core.demand._batch import Batch
from pagemig.policies._base import Forecast
from pagemig.policies._rows import (
    Advice,
    Choice,
    Memory,
    RowPolicy,
    Turn,
    blank_choice,
    prices_for,
    score_by_nearness,
)

_STREAK = np.dtype([("host", np.int64), ("length", np.int64)])


class Stay(RowPolicy):
    """Never move. This is first-touch placement."""

    needs_sites = False
    works_with_hosts = works_by_periods = True

    def decide(self, requests: Array, forecast: Forecast | None) -> Array:
        return np.repeat([self.position], len(requests), axis=0)

    def _decide_rows(self, prices: Prices, turn: Turn, memory: Memory, advice: Advice) -> Choice:
        positions = np.repeat(turn.positions, np.diff(turn.offsets))
        scores = np.zeros(turn.terms.closed.shape)
        return blank_choice(turn)._replace(positions=positions, scores=scores)


class Consecutive(RowPolicy):
    """Move to a site once it has sent `count` requests in a row.

    Args:
        count: The length of such a run, 1 or more. With hosts, a request stands for the host that
            serves it most cheaply.
    """

    works_with_hosts = True

    def __init__(self, count: int = 2) -> None:
        check_at_least("count", count, 1)
        self.count = count

    def reset(self) -> None:
        self.memory["streak"] = np.array([-1, 0])  # see _STREAK

    def _warm_rows(self, batch: Batch, memory: Memory) -> None:
        wanted = self.space.nearest[batch.demand.to_requests().places]
        _streak_lengths(batch.rows, batch.offsets, wanted, memory["streak"].view(_STREAK))

    def _decide_rows(self, prices: Prices, turn: Turn, memory: Memory, advice: Advice) -> Choice:
        wanted, choice = self.space.nearest[turn.steps], blank_choice(turn)
        lengths = _streak_lengths(turn.rows, turn.offsets, wanted, memory["streak"].view(_STREAK))
        _jump(prices, turn, wanted, lengths >= self.count, choice)
        return choice


class Decay(RowPolicy):
    """Go where a fading average of the past requests says that the next ones are cheapest.

    `train` tunes both settings. They count requests, or by periods they count periods.

    Args:
        memory: The steps over which the average forgets. The default is D, or 2 periods.
        horizon: The steps over which a move must pay. The default is 2·D, or 4 periods.
    """

    works_with_hosts = works_by_periods = True
    _learns_only_traffic = True

    def __init__(self, memory: float | None = None, horizon: float | None = None) -> None:
        check_at_least("memory", 1 if memory is None else memory, 1)
        check_at_least("horizon", 0 if horizon is None else horizon, 0)
        self._settings = memory, horizon

    def reset(self) -> None:
        memory, horizon = self._settings
        usual = self.D if self.space.period is None else 2
        self._rate = 1 / (usual if memory is None else memory)
        self._horizon = float(2 * usual if horizon is None else horizon)
        self.memory["average"] = np.zeros(len(self.space))

    def _warm_rows(self, batch: Batch, memory: Memory) -> None:
        costs, steps = batch.demand.costs(self.space.serve)
        known = batch.demand.known_steps()
        _warm(batch.rows, batch.offsets, costs, steps, known, self._rate, memory["average"])

    def _decide_rows(self, prices: Prices, turn: Turn, memory: Memory, advice: Advice) -> Choice:
        choice = blank_choice(turn)
        _decay(prices, turn, self._rate, self._horizon, memory["average"], choice)
        return choice


@kernel
def _streak_lengths(rows: Array, offsets: Array, hosts: Array, streaks: Array) -> Array:
    """Count for each request how many in a row have now stood for the same host."""
    lengths = np.empty(len(hosts), np.int64)
    for i in range(len(rows)):
        streak = streaks[rows[i], 0]
        for t in range(offsets[i], offsets[i + 1]):
            streak.length = streak.length + 1 if hosts[t] == streak.host else 1
            streak.host, lengths[t] = hosts[t], streak.length
    return lengths


@kernel
def _jump(shared: Prices, turn: Turn, targets: Array, jumps: Array, choice: Choice) -> None:
    """Move to `targets[t]` where `jumps[t]`, and otherwise stay."""
    for i in range(len(turn.rows)):
        prices, position = prices_for(shared, turn, i), turn.positions[i]
        for t in range(turn.offsets[i], turn.offsets[i + 1]):
            position = choice.positions[t] = targets[t] if jumps[t] else position
        score_by_nearness(prices, position, choice.scores[i])


@inline_kernel
def _fade(costs: Array, step: int, rate: float, average: Array) -> None:
    for x in range(len(average)):
        # The tiny term keeps a long stay from fading into subnormal numbers, which are slow.
        average[x] += rate * (costs[step, x] - average[x] + 1e-200)


@kernel
def _warm(
    rows: Array,
    offsets: Array,
    costs: Array,
    steps: Array,
    known: Array,
    rate: float,
    averages: Array,
) -> None:
    for i in range(len(rows)):
        average = averages[rows[i]]
        for t in range(offsets[i], offsets[i + 1]):
            if known[t]:
                _fade(costs, steps[t], rate, average)


@kernel
def _decay(
    shared: Prices, turn: Turn, rate: float, horizon: float, averages: Array, choice: Choice
) -> None:
    serve, unserved = shared.serve, 0.0 if shared.late else 1.0
    for i in range(len(turn.rows)):
        prices, average = prices_for(shared, turn, i), averages[turn.rows[i]]
        position, scores = turn.positions[i], choice.scores[i]
        for t in range(turn.offsets[i], turn.offsets[i + 1]):
            step = turn.steps[t]
            _fade(serve, step, rate, average)
            for x in range(len(average)):
                scores[x] = unserved * serve[step, x] + horizon * average[x]
            position = choice.positions[t] = best_move(prices, prices.D, position, scores)
