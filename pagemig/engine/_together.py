"""Under shared limits: gathering one period of all objects, and deciding for them at once."""

import numpy as np

from pagemig.core._arrays import Array
from pagemig.core._prices import Prices, move_costs
from pagemig.core.demand._batch import Batch
from pagemig.engine._notes import Notes
from pagemig.engine._placement import DRAIN, POLICY, RESTRICTION, Placement
from pagemig.engine._terms import FleetTerms
from pagemig.engine.limits._contest import Positions
from pagemig.engine.limits._copies import Copies, copies_in
from pagemig.engine.limits._fixed import Volumes, fixed_placement
from pagemig.engine.limits._shared import EndedPeriod, Setting, with_guards
from pagemig.model._model import Model
from pagemig.policies._fleet import Foresight
from pagemig.policies._hedge import GUARD
from pagemig.policies._rows import Choice, ExpectedCosts


class Together:
    """One decision for all objects of a fleet. An object that has no step in it is foreseen to
    have no requests, but it still takes its slots."""

    def __init__(self, model: Model, prices: Prices, terms: FleetTerms) -> None:
        self._model, self._prices, self._terms = model, prices, terms
        self.rows = terms.all_rows()
        self._member_of_row = np.zeros(self.rows.max(initial=0) + 1, np.int64)
        self._member_of_row[self.rows] = np.arange(len(self.rows))
        self._foreseen: dict[Placement, list[tuple[Array, Foresight]]] = {}

    def note(self, placement: Placement, rows: Array, foresight: Foresight) -> None:
        """Keep what a placement's policy foresees for some objects. Threads may call this."""
        self._foreseen.setdefault(placement, []).append((self._member_of_row[rows], foresight))

    def period(self, batch: Batch, end: int) -> EndedPeriod:
        """Lay out the period that ended at `end`, of which `batch` has a step for some objects."""
        members, demand = self._member_of_row[batch.rows], batch.demand
        costs, volumes = np.zeros((len(self.rows), len(self._prices.d))), np.zeros(len(self.rows))
        costs[members], volumes[members] = demand.costs(self._prices.serve)[0], demand.volumes
        staying = ~self._terms.is_living(self.rows)
        staying[members] |= ~demand.known_steps()
        copies = self._copies(batch._replace(rows=members))
        return EndedPeriod(costs, volumes, staying, end, copies)

    def decide(
        self, period: EndedPeriod, recent: ExpectedCosts, notes: Notes | None, placement: Placement
    ) -> Array:
        """Place the objects for the next period. `recent` is the members' demand of late.

        Returns:
            By row, whom a hedge followed, or else -1.
        """
        shared, pieces, contest = (
            placement.shared,
            self._foreseen.pop(placement),
            placement.policy.contest,
        )
        assert shared is not None
        expectations = [self._joined(pieces, part) for part in range(len(pieces[0][1].expected))]
        real = Positions(placement.hosts[self.rows], placement.moved_at[self.rows])
        setting = self._setting(real.hosts, period.copies)
        leaders, settled = np.full(len(self.rows), -1), None
        keeps_its_way = False  # whether the policy goes on from its own positions
        if contest.parts:
            alone = self._joined_choice(pieces, real.hosts)
            expectations = [*(with_guards(expected, alone) for expected in expectations), recent]
            volumes = expectations[shared.contest.leader].volumes[:, 0]
            settled, leaders = (
                shared.unhindered(setting, period, volumes, alone, real),
                alone.leaders,
            )
            keeps_its_way = settled is not None or shared.is_binding
        if settled is None:
            settled = shared.decide(setting, period, expectations, real)
            leader = contest.leaders[shared.contest.leader]
            leaders = np.where(leaders == GUARD, GUARD, leader)
            placement.policy.side_with(self.rows, leader)
        why = forced_by(self._terms, self.rows, real.hosts, np.where(leaders < 0, POLICY, leaders))
        placement.commit_settled(self.rows, settled, period.end, why)
        if notes is not None:
            notes.decided(self.rows, settled.scores, real.hosts, leaders, period.end)
        if not keeps_its_way:
            astray = self.rows[placement.policy.positions(self.rows) != settled.hosts]
            placement.policy.relocate(astray, placement.hosts[astray])
        return leaders[self._member_of_row]

    def force(self, placement: Placement, recent: ExpectedCosts, time: int) -> None:
        """Make the moves that the hard limits force. `recent` is the members' demand of late."""
        assert placement.shared is not None
        hosts = placement.hosts[self.rows]
        settled = placement.shared.force(self._setting(hosts, self._copies(None)), recent, hosts)
        why = forced_by(self._terms, self.rows, hosts, POLICY)
        placement.commit_settled(self.rows, settled, time, why)
        moved = settled.hosts != hosts
        placement.policy.relocate(self.rows[moved], settled.hosts[moved])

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
        copies = self._copies(history._replace(rows=owners))
        best[self.rows] = fixed_placement(self._terms.limits, members, costs, volumes, copies)
        return best

    def _copies(self, by_member: Batch | None) -> Copies | None:
        return copies_in(self._model.space, self._terms.limits, by_member, len(self.rows))

    def _setting(self, hosts: Array, copies: Copies | None) -> Setting:
        model, members = self._model, self._terms.members(self.rows, hosts)
        limits, period = self._terms.limits, model.space.period.length
        return Setting(self._prices, limits, members, model.cooldown, period, copies)

    def _joined(self, pieces: list[tuple[Array, Foresight]], part: int) -> ExpectedCosts:
        first = pieces[0][1].expected[part]
        costs = np.zeros((len(self.rows), *first.costs.shape[1:]), np.float32)
        volumes = np.zeros(costs.shape[:2], np.float32)
        for members, (expected, _) in pieces:
            costs[members], volumes[members] = expected[part].costs, expected[part].volumes
        return first._replace(costs=costs, volumes=volumes)

    def _joined_choice(self, pieces: list[tuple[Array, Foresight]], hosts: Array) -> Choice:
        """Give the policy's own choice for all members. One without a step stays on `hosts`."""
        scores, leaders = np.zeros((len(hosts), len(self._prices.d))), np.full(len(hosts), -1)
        joined = Choice(hosts.copy(), hosts.copy(), scores, leaders)
        for members, (_, choice) in pieces:
            assert choice is not None
            for column, values in zip(joined, choice, strict=True):
                column[members] = values
        return joined


def forced_by(terms: FleetTerms, rows: Array, hosts: Array, otherwise: Array | int) -> Array:
    """Give for each object on `hosts` the reason why it must leave, or else `otherwise`."""
    copies = terms.copies[hosts]
    is_allowed = terms["allowed"][rows[:, None], copies].all(axis=1)
    restricted = np.where(is_allowed, otherwise, RESTRICTION)
    return np.where(terms.drained[copies].any(axis=1), DRAIN, restricted)
