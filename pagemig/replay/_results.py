"""What the rolling protocol found: each policy's costs and positions, and the hosts' loads."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from pagemig.core._arrays import Array
from pagemig.core._layouts import by_host
from pagemig.core._limits import Limits
from pagemig.core._schedule import NO_COST, Costs
from pagemig.core._spaces import Sites
from pagemig.core.demand._demand import Demand
from pagemig.core.demand._forms import PeriodCounts
from pagemig.engine._misses import Misses
from pagemig.replay._bound import Bound


class Usage(NamedTuple):
    """What one policy asked of the hosts."""

    loads: Array  # (periods, hosts) requests served
    slots: Array  # (periods, hosts) the sum of the sizes of the objects there
    moves: Array  # (periods,) made just before each


class FleetGrid(NamedTuple):
    """The test part as a table of periods by objects, where the periods are on the clock."""

    times: Array  # (periods,) their starts in nanoseconds
    demand: Demand  # period by period
    living: Array  # (periods, objects) whether it takes its slots
    sizes: Array  # (objects,)
    starts: Array  # (objects,) the host of each before the first period
    sites: Sites

    def served(self, positions: Array) -> Array:
        """Give the (steps, copies) requests that each copy serves."""
        assert isinstance(self.demand, PeriodCounts)
        return self.demand.by_copy(self.sites, positions.ravel())

    def usage(self, positions: Array) -> Usage:
        """Sum up a policy's `Rolling.positions`."""
        placed, hosts = positions.reshape(self.living.shape), len(self.sites.hosts)
        served = self.served(positions).reshape(*placed.shape, -1)
        loads, slots = np.empty((2, len(placed), hosts))
        for period, copies in enumerate(map(self.sites.copies.__getitem__, placed)):
            loads[period] = by_host(copies, served[period], hosts)
            slots[period] = by_host(copies, self.sizes * self.living[period], hosts)
        moved = placed != np.vstack([self.starts, placed[:-1]])
        moved[1:] &= self.living[:-1] | ~self.living[1:]  # finding a first slot is no move
        return Usage(loads, slots, moved.sum(axis=1))


@dataclass(frozen=True, eq=False)
class Rolling(Costs):
    """Arrays over steps cover the test part, in time order."""

    owners: Array  # for each block, its index in `Workload.test`
    positions: dict[str, Array]
    starts: Array  # where the request's object began the test part
    leaders: Array  # whom `hedge` followed, or -1 where nothing was decided
    misses: Misses  # by block
    q_window: float
    limits: Limits
    bound: Bound | None  # under shared limits, where "opt" is only the best schedule found
    grid: FleetGrid | None  # where the periods are on the clock

    @property
    def yardstick(self) -> float:
        return super().yardstick if self.bound is None else self.bound.cost

    def usage(self, name: str) -> Usage | None:
        """Give a policy's loads, slots and moves in each period, where those are on the clock."""
        return None if self.grid is None else self.grid.usage(self.positions[name])

    def totals(self) -> dict[str, dict[str, Any]]:
        """Add, under a capacity, the cost of the overload and the share of requests above it."""
        totals = super().totals()
        for name, figures in totals.items() if self.limits.has_capacity else ():
            usage = self.usage(name)
            assert usage is not None
            above = float(self.limits.excess(usage.loads).sum())
            figures["overload_cost"] = self.limits.overload * above
            figures["serve_cost"] -= figures["overload_cost"]
            figures["above_capacity"] = above / (float(usage.loads.sum()) or 1)
        return totals

    @property
    def q(self) -> float | None:
        """The share of mismatches one step ahead, or None without a forecast."""
        checked = self.misses.requests.sum()
        return float(self.misses.mismatches.sum() / checked) if checked else None

    @property
    def windows(self) -> pd.DataFrame:
        """The blocks that have both a q and a ratio, with each policy's cost."""
        checked, wrong = self.misses.requests, self.misses.mismatches
        table = pd.DataFrame({name: self.of(name) for name in self.names})
        table["q"] = wrong / np.maximum(checked, NO_COST)
        return table[(checked > 0) & (table["opt"] > NO_COST)]

    def by_object(self, name: str) -> Array:
        return np.bincount(self.owners, self.of(name))
