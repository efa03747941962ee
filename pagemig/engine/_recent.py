"""Each object's demand of late, by which forced moves and the fleet's guard go."""

import numpy as np

from pagemig.core._arrays import Array, kernel
from pagemig.core._spaces import Sites
from pagemig.core.demand._batch import Batch
from pagemig.core.demand._table import RowTable
from pagemig.policies._rows import ExpectedCosts


class Recent(RowTable):
    """Sums that fade over `horizon` steps.

    | Column | What it sums |
    | --- | --- |
    | `demand` | (hosts,) what the requests would have cost at each |
    | `volume`, `steps` | The requests, and the known steps |
    | `near` | If `by_host`, the requests that each real host would have served best |
    """

    def __init__(self, sites: Sites, horizon: int, by_host: bool) -> None:
        self._horizon = horizon
        nearest = sites.copies[sites.nearest, :1]
        self._is_nearest = 1.0 * (nearest == np.arange(len(sites.hosts) * by_host))
        near = np.zeros(self._is_nearest.shape[1])
        super().__init__(
            {"demand": np.zeros(len(sites)), "volume": 0.0, "steps": 0.0, "near": near}
        )

    def add(self, batch: Batch, table: Array, steps: Array, idle: Array) -> None:
        """Take in steps that cost `table[steps]`, and count each row's `idle` ones."""
        demand = batch.demand
        near = demand.costs(self._is_nearest)[0] if self._is_nearest.size else table[:, :0].copy()
        taken = table, near, steps, demand.volumes, demand.known_steps()
        sums = self["demand"], self["near"], self["volume"], self["steps"]
        _fade(batch.rows, batch.offsets, taken, 1 - 1 / self._horizon, sums, idle)

    def going_on(self, rows: Array) -> ExpectedCosts:
        """Expect that the objects' demand goes on as it has been."""
        steps = np.maximum(self["steps"][rows, None], 1)
        costs, volumes = (self["demand"][rows] / steps)[:, None], self["volume"][rows, None] / steps
        lengths = np.array([float(self._horizon)])
        return ExpectedCosts(costs.astype(np.float32), volumes.astype(np.float32), lengths)


@kernel
def _fade(
    rows: Array,
    offsets: Array,
    taken: tuple[Array, Array, Array, Array, Array],
    keep: float,
    sums: tuple[Array, Array, Array, Array],
    idle: Array,
) -> None:
    (table, near, steps, volumes, known), (cost_sums, near_sums, volume_sums, step_sums) = (
        taken,
        sums,
    )
    for i in range(len(rows)):
        row = rows[i]
        for t in range(offsets[i], offsets[i + 1]):
            if known[t]:
                idle[row] = 0 if volumes[t] else idle[row] + 1
                step_sums[row] = keep * step_sums[row] + 1
                # The tiny term keeps a long silence from fading into subnormal numbers.
                volume_sums[row] = keep * volume_sums[row] + volumes[t] + 1e-200
                for x in range(cost_sums.shape[1]):
                    cost_sums[row, x] = keep * cost_sums[row, x] + table[steps[t], x] + 1e-200
                for x in range(near_sums.shape[1]):
                    near_sums[row, x] = keep * near_sums[row, x] + near[steps[t], x] + 1e-200
