"""The rolling protocol step by step: what a single request costs, and what each move brings."""

from functools import cached_property
from typing import Any

import numpy as np

from pagemig.core._arrays import Array
from pagemig.core._durations import DAY
from pagemig.core._layouts import Layouts, are_new
from pagemig.core.demand._forms import PeriodCounts
from pagemig.model._model import Model
from pagemig.readers.sites._locator import Locator
from pagemig.replay._results import Rolling
from pagemig.workload._workload import Workload

_PERCENTILES = {"p50": 0.5, "p95": 0.95, "p99": 0.99}
_SHARES_OF_THE_SAVING = 0.5, 0.8, 0.95
_FEWEST_DAYS, _MOST_SLICES, _SLICES_OF_A_SHORT_LOG = 5, 60, 8


class Steps:
    """Splits up the costs of `rolling`. A step is a row of the test part."""

    def __init__(self, workload: Workload, model: Model, rolling: Rolling) -> None:
        self._workload, self._model, self._rolling = workload, model, rolling
        self._owners = workload.steps.objects.codes[workload.test_start :]
        demand = workload.test_demand
        # For each origin of each step: the step, the origin, and its requests.
        if isinstance(demand, PeriodCounts):
            self._cells = demand.cell_steps(), demand.origins.astype(np.int64), demand.counts
        else:
            self._cells = np.arange(len(demand)), demand.to_requests().places, demand.volumes
        self._by_slice: dict[str, Array] = {}

    def percentiles(self, name: str) -> dict[str, float | None]:
        """Give the median and the 95th and 99th percentiles of what a request costs to serve."""
        (steps, origins, counts), space = self._cells, self._model.space
        serve = space.serve
        pairs = origins * serve.shape[1] + self._rolling.positions[name][steps]
        requests = np.bincount(pairs, counts, serve.size)
        if isinstance(space, Layouts) and (share := space.replication.write_share) is not None:
            serve = np.append(space.read_costs, space.write_costs)
            requests = np.append((1 - share) * requests, share * requests)
        costs, requests = serve.ravel()[requests > 0], requests[requests > 0]
        if len(costs) == 0:
            return dict.fromkeys(_PERCENTILES)
        order = np.argsort(costs)
        shares = np.cumsum(requests[order]) / requests.sum()
        return {
            key: float(costs[order[shares.searchsorted(share - 1e-12)]])
            for key, share in _PERCENTILES.items()
        }

    def remote_share(self, name: str) -> float:
        """Give the share of the requests that are served anywhere but at their own site."""
        (steps, origins, counts), space = self._cells, self._model.space
        own = np.array(list(map(Locator(space.hosts).index, space.hosts.origins.names)))
        copies = space.copies[self._rolling.positions[name][steps]]
        is_remote = (copies != own[origins % len(own), None]).all(axis=1)
        return float(counts[is_remote].sum() / (counts.sum() or 1))

    def changes(self, name: str) -> dict[str, int]:
        """Count a policy's changes of leader and its new copies, if objects have several."""
        if not isinstance(space := self._model.space, Layouts):
            return {}
        before, after = (
            space.copies[self._before(name)],
            space.copies[self._rolling.positions[name]],
        )
        return {
            "handovers": int(np.count_nonzero(before[:, 0] != after[:, 0])),
            "new_copies": int(are_new(before, after).sum()),
        }

    def by_object_and_day(self, name: str) -> Array:
        """Give a policy's cost as an (objects, slices) table.

        A slice is a day, or several of a long test part, or an eighth of a short one.
        """
        if name not in self._by_slice:
            objects, slices = np.unique(self._owners, return_inverse=True)[1], self._slices
            shape = objects.max() + 1, slices.max() + 1
            costs = self._serving(name) + self._moving(name)[0]
            self._by_slice[name] = np.bincount(
                objects * shape[1] + slices, costs, shape[0] * shape[1]
            ).reshape(shape)
        return self._by_slice[name]

    def best_moves(self, name: str, baseline: str) -> dict[str, Any] | None:
        """Find how many of a policy's moves bring most of its saving, or None if it has none.

        A move is credited with what the object saves over `baseline` until its next move. One that
        only returns it to the baseline's host is counted with the move that took it away.
        """
        order, positions = self._by_object, self._rolling.positions
        (moving, moved), (still_moving, _) = self._moving(name), self._moving(baseline)
        saved = (self._serving(baseline) + still_moving - self._serving(name) - moving)[order]
        begins = (moved & (positions[name] != positions[baseline]))[order] | self._is_first
        trips = np.cumsum(begins) - 1
        savings, moves = np.bincount(trips, saved), np.bincount(trips, moved[order])
        savings, moves = savings[moves > 0], moves[moves > 0]
        if saved.sum() <= 0 or savings.sum() <= 0:
            return None
        best = np.argsort(-savings / moves, kind="stable")
        reached, needed = np.cumsum(savings[best]) / savings.sum(), np.cumsum(moves[best])
        lasts = [int(np.argmax(reached >= share)) for share in _SHARES_OF_THE_SAVING]
        levels = [
            {
                "share": share,
                "moves": int(needed[last]),
                "least_saving": float((savings / moves)[best[last]]),
            }
            for share, last in zip(_SHARES_OF_THE_SAVING, lasts, strict=True)
        ]
        return {"moves": int(moves.sum()), "levels": levels}

    @cached_property
    def _slices(self) -> Array:
        times, steps = self._workload.steps.times, len(self._owners)
        if times is None:
            return np.arange(steps) * _SLICES_OF_A_SHORT_LOG // steps
        since, period = (
            times[self._workload.test_start :] - times[self._workload.test_start],
            self._model.space.period,
        )
        span = int(since[-1]) + (period.length if period and period.timed else 1)
        if span < _FEWEST_DAYS * DAY:
            return (since / span * _SLICES_OF_A_SHORT_LOG).astype(np.int64)
        length = DAY * -(-span // (DAY * _MOST_SLICES))
        return np.asarray(np.minimum(since // length, round(span / length) - 1))

    @cached_property
    def _by_object(self) -> Array:
        return np.argsort(self._owners, kind="stable")

    @cached_property
    def _is_first(self) -> Array:
        """Tell for each step, in the order of `_by_object`, whether it is its object's first."""
        return np.diff(self._owners[self._by_object], prepend=-1) != 0

    def _serving(self, name: str) -> Array:
        """Give each step's cost of serving, with its share of the overload."""
        (steps, origins, counts), rolling = self._cells, self._rolling
        hosts = rolling.positions[name]
        costs = np.bincount(
            steps, counts * self._model.space.serve[origins, hosts[steps]], len(hosts)
        )
        if rolling.limits.has_capacity and (grid := rolling.grid):
            periods, copies = np.arange(len(hosts)) // len(grid.sizes), grid.sites.copies[hosts]
            above = rolling.limits.above_capacity(periods, copies, grid.served(hosts))
            return costs + rolling.limits.overload * above
        return costs

    def _before(self, name: str) -> Array:
        """Give the position that each step's object had before it."""
        order, hosts = self._by_object, self._rolling.positions[name]
        before = np.empty_like(hosts)
        before[order] = np.where(
            self._is_first, self._rolling.starts[order], np.roll(hosts[order], 1)
        )
        return before

    def _moving(self, name: str) -> tuple[Array, Array]:
        """Give the cost of the move before each step, and whether there was one."""
        space, before, hosts = self._model.space, self._before(name), self._rolling.positions[name]
        own = self._rolling.limits.objects.terms_for(self._workload.steps.objects.names).D
        D = np.where(np.isnan(own), self._model.D, own)[self._owners]
        surcharges = space.surcharges[before, hosts] if space.surcharges.size else 0
        return D * space.distances[before, hosts] + surcharges, before != hosts
