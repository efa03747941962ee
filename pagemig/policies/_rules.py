"""The rules of thumb that running systems use."""

import numpy as np

from pagemig.core._arrays import Array, inline_kernel, kernel
from pagemig.core._errors import check_at_least
from pagemig.core._prices import Prices, best_move
from pagemig.core.demand._batch import Batch
from pagemig.core.demand._forms import form_of
from pagemig.policies._base import Forecast
from pagemig.policies._rows import (
    Choice,
    ExpectedCosts,
    Foreseen,
    KernelBatch,
    Memory,
    PolicyInputs,
    RowPolicy,
    blank_choice,
    expected_from_scores,
    prices_for,
    score_by_nearness,
)

_STREAK = np.dtype([("host", np.int64), ("length", np.int64)])


class Stay(RowPolicy):
    """Never move."""

    needs_sites = False
    works_with_hosts = works_by_periods = True

    def decide(self, requests: Array, forecast: Forecast | None) -> Array:
        return np.repeat([self.position], len(requests), axis=0)

    def _decide_rows(
        self, prices: Prices, batch: KernelBatch, memory: Memory, inputs: PolicyInputs
    ) -> Choice:
        positions = np.repeat(batch.positions, np.diff(batch.offsets))
        scores = np.zeros(batch.move_prices.closed.shape)
        return blank_choice(batch)._replace(positions=positions, scores=scores)

    def _foresee_rows(
        self, prices: Prices, batch: KernelBatch, memory: Memory, inputs: PolicyInputs
    ) -> Foreseen:
        choice = self._decide_rows(prices, batch, memory, inputs)
        return Foreseen(
            expected_from_scores(choice.scores, np.zeros(len(batch.rows))), lambda: choice
        )


class Fixed(RowPolicy):
    """Go once to the host that was best on the history, if that would have repaid the move.

    The history is what the policy is warmed on. Without one, the object stays where it is.
    """

    works_with_hosts = works_by_periods = True
    _learns_only_traffic = True

    def reset(self) -> None:
        self.memory["history"] = np.zeros(len(self.space))  # what it cost at each host
        self.memory["target"] = np.full(1, -1)  # until the first decision
        self.memory["aim"] = np.full(1, -1)  # the target within the shared limits, if there is one

    def _warm_rows(self, batch: Batch, memory: Memory) -> None:
        memory["history"][batch.rows] += batch.summed_costs(self.space.serve)

    def _aim_rows(self, rows: Array, hosts: Array, memory: Memory) -> None:
        memory["aim"][rows, 0] = hosts

    def _decide_rows(
        self, prices: Prices, batch: KernelBatch, memory: Memory, inputs: PolicyInputs
    ) -> Choice:
        choice = blank_choice(batch)
        _fix(prices, batch, memory["history"], memory["target"], choice)
        return choice

    def _foresee_rows(
        self, prices: Prices, batch: KernelBatch, memory: Memory, inputs: PolicyInputs
    ) -> Foreseen:
        choice, aimed = self._decide_rows(prices, batch, memory, inputs), blank_choice(batch)
        histories, aims, targets = (memory[key][batch.rows] for key in ("history", "aim", "target"))
        in_order = batch._replace(rows=np.arange(len(aims)))
        _fix(prices, in_order, histories, np.where(aims < 0, targets, aims), aimed)
        no_volumes = np.zeros(len(aims))  # the aim has counted the loads
        return Foreseen(expected_from_scores(aimed.scores, no_volumes), lambda: choice)


class FirstTouch(RowPolicy):
    """Stay at the host of the object's very first request, as an operating system's pages do.

    If it is warmed on a history, that request is the history's first. It then moves there once.
    """

    works_with_hosts = True
    _learns_only_traffic = True

    def reset(self) -> None:
        self.memory["home"] = np.full(1, -1)

    def _warm_rows(self, batch: Batch, memory: Memory) -> None:
        firsts = batch.demand.to_requests().places[batch.offsets[:-1]]
        homes = memory["home"][batch.rows, 0]
        memory["home"][batch.rows, 0] = np.where(homes < 0, self.space.nearest[firsts], homes)

    def _decide_rows(
        self, prices: Prices, batch: KernelBatch, memory: Memory, inputs: PolicyInputs
    ) -> Choice:
        self._warm_rows(inputs.batch._replace(rows=batch.rows), memory)
        homes, choice = memory["home"][batch.rows, 0], blank_choice(batch)
        _jump(prices, batch, homes.repeat(np.diff(batch.offsets)), batch.steps >= 0, choice)
        return choice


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

    def _decide_rows(
        self, prices: Prices, batch: KernelBatch, memory: Memory, inputs: PolicyInputs
    ) -> Choice:
        wanted, choice = self.space.nearest[batch.steps], blank_choice(batch)
        lengths = _streak_lengths(batch.rows, batch.offsets, wanted, memory["streak"].view(_STREAK))
        _jump(prices, batch, wanted, lengths >= self.count, choice)
        return choice


class Decay(RowPolicy):
    """Go where a fading average of the past requests says that the next ones are cheapest.

    `train` tunes both settings. They count requests, or by periods they count periods.

    Args:
        memory: The steps over which the average forgets. The default is D, or 2 periods.
        horizon: The steps over which a move must pay. The default is 2·D, or 4 periods.
        surge: If given, a period counts for at most so many times the average volume, or that
            of the period before.
    """

    works_with_hosts = works_by_periods = True
    _learns_only_traffic = True

    def __init__(
        self, memory: float | None = None, horizon: float | None = None, surge: float | None = None
    ) -> None:
        check_at_least("surge", 1 if surge is None else surge, 1)
        check_at_least("memory", 1 if memory is None else memory, 1)
        check_at_least("horizon", 0 if horizon is None else horizon, 0)
        self._settings, self._surge = (memory, horizon), np.inf if surge is None else float(surge)

    def reset(self) -> None:
        memory, horizon = self._settings
        usual = self.D if self.space.period is None else 2
        self._rate = 1 / (usual if memory is None else memory)
        self._horizon = float(2 * usual if horizon is None else horizon)
        self.memory["average"] = np.zeros(len(self.space))
        self._in_counts = form_of(self.space).served_late
        if self._in_counts:
            self.memory["volume"] = np.zeros(1)  # the same average of the requests in a period
            self.memory["last_volume"] = np.zeros(1)  # what the latest period counted for

    def _warm_rows(self, batch: Batch, memory: Memory) -> None:
        costs, steps = batch.demand.costs(self.space.serve)
        known = batch.demand.known_steps()
        if self._in_counts:
            costs = self._believed(costs, batch, memory)
        _warm(batch.rows, batch.offsets, costs, steps, known, self._rate, memory["average"])

    def _decide_rows(
        self, prices: Prices, batch: KernelBatch, memory: Memory, inputs: PolicyInputs
    ) -> Choice:
        choice = blank_choice(batch)
        if self._in_counts:
            prices = prices._replace(serve=self._believed(prices.serve, inputs.batch, memory))
        _decay(prices, batch, self._rate, self._horizon, memory["average"], choice)
        return choice

    def _foresee_rows(
        self, prices: Prices, batch: KernelBatch, memory: Memory, inputs: PolicyInputs
    ) -> Foreseen:
        choice = self._decide_rows(prices, batch, memory, inputs)
        costs, volumes = memory["average"][batch.rows, None], memory["volume"][batch.rows]
        return Foreseen(ExpectedCosts(costs, volumes, np.array([self._horizon])), lambda: choice)

    def _believed(self, costs: Array, batch: Batch, memory: Memory) -> Array:
        """Take in the volumes of the periods, and scale down the costs of those that surge."""
        rows, offsets, demand = batch
        steps, state = (
            (demand.volumes, demand.known_steps()),
            (memory["volume"], memory["last_volume"]),
        )
        shares = _fade_volumes(rows, offsets, steps, self._rate, self._surge, state)
        return costs if self._surge == np.inf else costs * shares[:, None]


@kernel
def _fix(
    shared: Prices, batch: KernelBatch, histories: Array, targets: Array, choice: Choice
) -> None:
    for i in range(len(batch.rows)):
        prices, row, position = prices_for(shared, batch, i), batch.rows[i], batch.positions[i]
        if targets[row, 0] < 0:
            targets[row, 0] = best_move(prices, prices.D, position, histories[row])
        target = targets[row, 0]
        if prices.closed[target]:  # wait on the best host that is open
            target = best_move(prices, prices.D, position, histories[row])
        choice.positions[batch.offsets[i] : batch.offsets[i + 1]] = target
        score_by_nearness(prices, target, choice.scores[i])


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
def _jump(shared: Prices, batch: KernelBatch, targets: Array, jumps: Array, choice: Choice) -> None:
    """Move to `targets[t]` where `jumps[t]`, and otherwise stay."""
    for i in range(len(batch.rows)):
        prices, position = prices_for(shared, batch, i), batch.positions[i]
        for t in range(batch.offsets[i], batch.offsets[i + 1]):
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
def _fade_volumes(
    rows: Array,
    offsets: Array,
    steps: tuple[Array, Array],
    rate: float,
    surge: float,
    state: tuple[Array, Array],
) -> Array:
    """Fade the average volumes, and give the share of each period that is believed."""
    (volumes, known), (averages, lasts) = steps, state
    shares = np.ones(len(volumes))
    for i in range(len(rows)):
        row = rows[i]
        for t in range(offsets[i], offsets[i + 1]):
            if known[t]:
                most = surge * max(1.0, averages[row, 0], lasts[row, 0])
                if averages[row, 0] > 0 and volumes[t] > most:
                    shares[t] = most / volumes[t]
                lasts[row, 0] = shares[t] * volumes[t]
                averages[row, 0] += rate * (lasts[row, 0] - averages[row, 0] + 1e-200)
    return shares


@kernel
def _decay(
    shared: Prices, batch: KernelBatch, rate: float, horizon: float, averages: Array, choice: Choice
) -> None:
    serve, unserved = shared.serve, 0.0 if shared.late else 1.0
    for i in range(len(batch.rows)):
        prices, average = prices_for(shared, batch, i), averages[batch.rows[i]]
        position, scores = batch.positions[i], choice.scores[i]
        for t in range(batch.offsets[i], batch.offsets[i + 1]):
            step = batch.steps[t]
            _fade(serve, step, rate, average)
            for x in range(len(average)):
                scores[x] = unserved * serve[step, x] + horizon * average[x]
            position = choice.positions[t] = best_move(prices, prices.D, position, scores)
