"""The schedules that only hindsight knows: the optimum, and the best host to stay on."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from pagemig.core._arrays import Array
from pagemig.core._prices import Prices, best_move, repriced
from pagemig.core.demand._batch import Batch
from pagemig.engine.limits._copies import copies_in
from pagemig.engine.limits._settle import overfull
from pagemig.offline._dp import cheapest_path
from pagemig.policies import Fixed
from pagemig.policies._rows import (
    Choice,
    ExpectedCosts,
    Foreseen,
    KernelBatch,
    Memory,
    PolicyInputs,
    RowPolicy,
)
from pagemig.policies._spans import SPANS_OF_PERIODS
from pagemig.replay._bound import Bound, Hindsight, improved, lower_bound
from pagemig.replay._rolling import Replay


class InHindsight(NamedTuple):
    """Two schedules, as the host of each step of the replay."""

    optimum: Array  # under shared limits, the best schedule that was found
    best_static: Array
    bound: Bound | None = None  # under shared limits


def in_hindsight(replay: Replay, paths: Mapping[str, Array]) -> InHindsight:
    """Find the schedules for a replay that has run. `paths` are those of its policies."""
    return _together(replay, paths) if replay.limits.shared else each_alone(replay)


def each_alone(replay: Replay) -> InHindsight:
    """Solve each object exactly, by its own D and on its own hosts, without the shared limits."""
    batch, shared = replay.batch, replay.prices
    all_D, all_closed = replay.engine.terms.move_prices(batch.rows, replay.starts)
    sums, optima, statics = batch.summed_costs(replay.model.space.serve), [], []
    for row, first, end in batch.each():
        prices, steps, start = shared, replay.steps[first:end], replay.starts[row]
        if replay.limits.objects.names:
            prices = repriced(shared, all_D[row], all_closed[row])
            prices = prices._replace(serve=shared.serve[steps] + prices.closed)
            steps = np.arange(len(steps))
        optima.append(cheapest_path(prices, steps, start))
        statics.append(best_move(prices, prices.D, start, sums[row]))
    return InHindsight(np.concatenate(optima), np.repeat(statics, batch.lengths))


def _together(replay: Replay, paths: Mapping[str, Array]) -> InHindsight:
    batch, terms, objects = replay.batch, replay.engine.terms, len(replay.starts)
    costs = replay.prices.serve.reshape(objects, -1, len(replay.prices.d))
    volumes = batch.demand.volumes.reshape(objects, -1)
    assert batch.demand.times is not None
    policies = {"seer": _Seer(costs, volumes, batch.demand.times[0]), "best_static": Fixed()}
    knowing = Replay(replay.model, policies, replay.stretches, threads=replay.engine.threads)
    knowing.engine.settle_in(batch, np.empty(0, np.int64))
    found = {
        name: decided.hosts for name, decided in knowing.run(label="planning in hindsight").items()
    }

    schedules = [path.reshape(objects, -1) for path in (*paths.values(), *found.values())]
    members = terms.members(batch.rows, replay.starts)._replace(sizes=terms["size"][batch.rows])
    living, grace = replay.living.reshape(objects, -1), 0
    for schedule in schedules:
        for period, hosts in enumerate(schedule.T):
            is_closed = members.closed[batch.rows, hosts] > 0
            sizes = members.sizes * living[:, period]
            if is_closed.any() or overfull(terms.copies[hosts], sizes, replay.limits.slots).any():
                grace = max(grace, period + 1)
    each = np.arange(len(batch.demand) + 1)
    by_step = Batch(each[:-1], each, batch.demand)
    copies = copies_in(replay.model.space, replay.limits, by_step, len(batch.demand))
    known = Hindsight(
        replay.prices, replay.limits, members, replay.starts, costs, volumes, living, grace, copies
    )

    def cost_of(schedule: Array) -> float:
        return float(replay.charge(schedule.ravel()).cost.sum())

    best = improved(known, min(schedules, key=cost_of))
    return InHindsight(best.ravel(), found["best_static"], lower_bound(known, cost_of(best)))


class _Seer(RowPolicy):
    """Foresees the periods as they really came. It runs only under shared limits."""

    works_by_periods = True

    def __init__(self, costs: Array, volumes: Array, first_time: int) -> None:
        self._costs, self._volumes, self._first_time = costs, volumes, first_time

    def _decide_rows(
        self, prices: Prices, batch: KernelBatch, memory: Memory, inputs: PolicyInputs
    ) -> Choice:
        raise NotImplementedError

    def _foresee_rows(
        self, prices: Prices, batch: KernelBatch, memory: Memory, inputs: PolicyInputs
    ) -> Foreseen:
        times, periods = inputs.batch.demand.times, self._volumes.shape[1]
        assert times is not None
        now = (times[0] - self._first_time) // self.space.period.length
        ahead = now + 1 + np.arange(SPANS_OF_PERIODS)
        chosen, exists = np.ix_(batch.rows, np.minimum(ahead, periods - 1)), ahead < periods
        costs, volumes = self._costs[chosen] * exists[:, None], self._volumes[chosen] * exists
        expected = ExpectedCosts(costs, volumes, np.ones(SPANS_OF_PERIODS))
        return Foreseen(expected, lambda: self._decide_rows(prices, batch, memory, inputs))
