"""Under shared limits: gathering one period of all objects, and deciding for them at once."""

import numpy as np

from pagemig.core._arrays import Array
from pagemig.core._prices import Prices, move_costs
from pagemig.core.demand._batch import Batch
from pagemig.engine._placement import DRAIN, POLICY, RESTRICTION, Placement
from pagemig.engine._terms import FleetTerms
from pagemig.engine.limits._fixed import Volumes, fixed_placement
from pagemig.engine.limits._shared import Period, Positions, Setting
from pagemig.model._model import Model
from pagemig.policies._rows import Prospect


class Together:
    """One decision for all objects of a fleet. An object that has no step in it is foreseen to
    have no requests, but it still takes its slots."""

    def __init__(self, model: Model, prices: Prices, terms: FleetTerms) -> None:
        self._model, self._prices, self._terms = model, prices, terms
        self.rows = terms.all_rows()
        self._member_of_row = np.zeros(self.rows.max(initial=0) + 1, np.int64)
        self._member_of_row[self.rows] = np.arange(len(self.rows))
        self._foreseen: dict[Placement, list[tuple[Array, list[Prospect]]]] = {}

    def note(self, placement: Placement, rows: Array, prospects: list[Prospect]) -> None:
        """Keep what a placement's policy foresees for some objects. Threads may call this."""
        self._foreseen.setdefault(placement, []).append((self._member_of_row[rows], prospects))

    def period(self, batch: Batch, end: int) -> Period:
        """Lay out the period that ended at `end`, of which `batch` has a step for some objects."""
        members, demand = self._member_of_row[batch.rows], batch.demand
        costs, volumes = np.zeros((len(self.rows), len(self._prices.d))), np.zeros(len(self.rows))
        costs[members], volumes[members] = demand.costs(self._prices.serve)[0], demand.volumes
        unknown = np.zeros(len(self.rows), bool)
        unknown[members] = ~demand.known_steps()
        return Period(costs, volumes, unknown, end)

    def decide(self, period: Period, placement: Placement) -> int:
        """Place the objects for the next period, and tell whom a hedge followed, or else -1."""
        assert placement.shared is not None
        pieces = self._foreseen.pop(placement)
        prospects = [self._joined(pieces, policy) for policy in range(len(pieces[0][1]))]
        real = Positions(placement.hosts[self.rows], placement.moved_at[self.rows])
        settled = placement.shared.decide(self._setting(real.hosts), period, prospects, real)
        leader = placement.policy.leader_named(placement.shared.leader)
        why = forced_by(self._terms, self.rows, real.hosts, POLICY if leader < 0 else leader)
        placement.commit_settled(self.rows, settled, period.end, why)
        return leader

    def force(self, placement: Placement, recent: Prospect, time: int) -> None:
        """Make the moves that the hard limits force. `recent` is the members' demand of late."""
        assert placement.shared is not None
        hosts = placement.hosts[self.rows]
        settled = placement.shared.force(self._setting(hosts), recent, hosts)
        why = forced_by(self._terms, self.rows, hosts, POLICY)
        placement.commit_settled(self.rows, settled, time, why)

    def best_on(self, history: Batch, hosts: Array, movable: Array) -> Array:
        """Find the fixed placement that is best on a history.

        Args:
            history: The periods of some objects.
            hosts: By row, where the objects are. Those without a history keep near it.
            movable: By row, whether the object is placed freely. Any other pays for its move.

        Returns:
            By row, the hosts.
        """
        members = self._terms.members(self.rows, hosts[self.rows])
        ways = move_costs(self._prices, members.D, hosts[self.rows])
        costs = ways * np.where(movable[self.rows], 1e-9, 1.0)[:, None]
        owners, demand = self._member_of_row[history.rows], history.demand
        costs[owners] += history.summed_costs(self._prices.serve)
        busy = np.flatnonzero(demand.volumes)
        firsts, ends = np.zeros((2, len(self.rows)), np.int64)
        bounds = busy.searchsorted(history.offsets)
        firsts[owners], ends[owners] = bounds[:-1], bounds[1:]
        assert demand.times is not None
        periods = np.unique(demand.times[busy], return_inverse=True)[1]
        volumes = Volumes(firsts, ends, periods, demand.volumes[busy])
        best = hosts.copy()
        best[self.rows] = fixed_placement(self._terms.limits, members, costs, volumes)
        return best

    def _setting(self, hosts: Array) -> Setting:
        model, members = self._model, self._terms.members(self.rows, hosts)
        limits, period = self._terms.limits, model.space.period.length
        return Setting(self._prices, limits, members, model.cooldown, period)

    def _joined(self, pieces: list[tuple[Array, list[Prospect]]], policy: int) -> Prospect:
        first = pieces[0][1][policy]
        costs = np.zeros((len(self.rows), *first.costs.shape[1:]), np.float32)
        volumes = np.zeros(costs.shape[:2], np.float32)
        for members, prospects in pieces:
            costs[members], volumes[members] = prospects[policy].costs, prospects[policy].volumes
        return first._replace(costs=costs, volumes=volumes)


def forced_by(terms: FleetTerms, rows: Array, hosts: Array, otherwise: int) -> Array:
    """Give for each object on `hosts` the reason why it must leave, or else `otherwise`."""
    restricted = np.where(terms["allowed"][rows, hosts], otherwise, RESTRICTION)
    return np.where(terms.drained[hosts], DRAIN, restricted)
