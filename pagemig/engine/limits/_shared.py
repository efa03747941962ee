"""One policy's fleet under shared limits: a period is decided for all objects at once."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from pagemig.core._arrays import Array
from pagemig.core._limits import Limits
from pagemig.core._prices import Prices, move_costs
from pagemig.core._trace import NO_TIME
from pagemig.core.demand._table import RowTable
from pagemig.core.system._archive import with_prefix
from pagemig.engine.limits._paths import Members
from pagemig.engine.limits._planner import Planner
from pagemig.engine.limits._settle import UNLIMITED, Options, settle
from pagemig.policies._rows import Prospect

# The rival takes over once it has saved the threshold. The leader's own savings count up to the
# credit. Both are in mean periods of the whole fleet's cost.
_THRESHOLD, _CREDIT = 0.5, 1.0
_COST_MEMORY = 168  # periods
_NEVER = 1 << 30  # periods to wait


class Setting(NamedTuple):
    """What every decision under shared limits goes by."""

    prices: Prices
    limits: Limits
    members: Members
    cooldown: int  # nanoseconds
    period: int  # nanoseconds


class Period(NamedTuple):
    """The period that has just ended, with an entry for each member."""

    costs: Array  # (objects, hosts) what its requests would have cost at each host
    volumes: Array  # (objects,) requests
    unknown: Array  # (objects,) whether nothing is known of it, so that the object is to stay
    end: int  # nanoseconds


class Positions(NamedTuple):
    """Where the members are, and since when."""

    hosts: Array
    moved_at: Array


class Settled(NamedTuple):
    """The members' hosts for the next period."""

    hosts: Array
    savings: Array  # what each move is expected to save the fleet; NaN if a closed host forces it
    displaced: Array  # whether the object moves for the limits' sake, and not for its own


class SharedLimits:
    """Places the fleet by what its leading policy foresees.

    A hedge has two policies, its plan and its rule. The one that does not lead is the rival, and
    places a fleet of its own in thought, under the same limits. Where that has cost enough less,
    the two change roles.

    Args:
        hosts: Their number.
        policies: 1, or 2 for a hedge.
        leader: The index of the policy that leads first.
    """

    def __init__(self, hosts: int, policies: int, leader: int) -> None:
        self._planners = [Planner(hosts) for _ in range(policies)]
        self._rival = RowTable({"rival_host": 0, "rival_moved_at": NO_TIME})
        self._state = {
            "leader": np.array(leader),
            "moves_made": np.array(0),  # in the period that is under way
            "lag": np.zeros(()),  # what the leader has cost more than the rival
            "mean_cost": np.zeros(()),
            "periods": np.array(0),  # that went into that mean
        }

    @property
    def leader(self) -> int:
        """The index of the policy that places the fleet."""
        return int(self._state["leader"])

    def start(self, rows: Array, hosts: Array) -> None:
        """Take in objects that are on `hosts`."""
        self._rival.reset(rows)
        self.put(rows, hosts)

    def put(self, rows: Array, hosts: Array) -> None:
        """Go on from `hosts`, where the objects turned out to be."""
        self._rival["rival_host"][rows] = hosts
        for planner in self._planners:
            planner.start(rows)

    def decide(
        self, setting: Setting, period: Period, prospects: Sequence[Prospect], real: Positions
    ) -> Settled:
        """Charge for the period that has ended, and settle the next. Each policy has a prospect."""
        rows, state = setting.members.rows, self._state
        paid = self._serve(self.leader, setting, period, real.hosts)
        if len(prospects) > 1:
            rival = Positions(self._rival["rival_host"][rows], self._rival["rival_moved_at"][rows])
            if self._falls_behind(paid, self._serve(1 - self.leader, setting, period, rival.hosts)):
                state["leader"][...], rival = 1 - self.leader, real
            thought = self._place(1 - self.leader, setting, period, prospects, rival).hosts
            self._rival["rival_host"][rows] = thought
            moved_at = np.where(thought != rival.hosts, period.end, rival.moved_at)
            self._rival["rival_moved_at"][rows] = moved_at
            state["lag"] -= _moving(setting, rival.hosts, thought)
        settled = self._place(self.leader, setting, period, prospects, real)
        state["lag"] += _moving(setting, real.hosts, settled.hosts) * (len(prospects) > 1)
        state["moves_made"][...] = np.count_nonzero(settled.hosts != real.hosts)
        return settled

    def force(self, setting: Setting, recent: Prospect, hosts: Array) -> Settled:
        """Make only the moves that the hard limits force, with the moves that this period has left.

        `recent` is the objects' demand of late, by which they are spread over the hosts.
        """
        prices, limits, members = setting.prices, setting.limits, setting.members
        must_leave = members.closed[np.arange(len(hosts)), hosts] > 0
        planner, made = Planner(len(prices.d)), int(self._state["moves_made"])
        planner.start(members.rows)
        scores = planner.scores(prices, limits, members, recent, hosts, _NEVER * ~must_leave)
        costs = scores + move_costs(prices, members.D, hosts)
        options = Options(costs, hosts, members.sizes, np.ones(len(hosts), bool))
        chosen = settle(options, limits.slots, max(0, _most_moves(limits) - made), made > 0)
        moved = chosen != hosts
        self._state["moves_made"] += np.count_nonzero(moved)
        self.put(members.rows[moved], chosen[moved])
        return Settled(chosen, np.full(len(hosts), np.nan), moved & ~must_leave)

    def begin_period(self) -> None:
        """Allow new moves, after a period on which nothing was decided."""
        self._state["moves_made"][...] = 0

    def _serve(self, policy: int, setting: Setting, period: Period, hosts: Array) -> float:
        """Price the period as served from `hosts`, and tell the policy's planner the loads."""
        limits = setting.limits
        loads = np.bincount(hosts, period.volumes, len(limits.capacity))
        self._planners[policy].compare(loads)
        serving = period.costs[np.arange(len(hosts)), hosts].sum()
        return float(serving + limits.overload * limits.excess(loads).sum())

    def _falls_behind(self, paid: float, rival_paid: float) -> bool:
        """Add a period to the leader's lag, and tell whether the rival is to take over."""
        state = self._state
        state["periods"][...] = min(state["periods"] + 1, _COST_MEMORY)
        # One period, such as one with a false count, may weigh only so much.
        usual = float(state["mean_cost"]) or min(paid, rival_paid)
        believed = min(paid, rival_paid, 4 * usual)
        state["mean_cost"] += (believed - state["mean_cost"]) / state["periods"]
        mean = float(state["mean_cost"])
        state["lag"][...] = max(state["lag"] + min(paid - rival_paid, mean), -_CREDIT * mean)
        if state["lag"] <= _THRESHOLD * mean:
            return False
        state["lag"][...] = -_THRESHOLD * mean
        return True

    def _place(
        self,
        policy: int,
        setting: Setting,
        period: Period,
        prospects: Sequence[Prospect],
        positions: Positions,
    ) -> Settled:
        prices, limits, members = setting.prices, setting.limits, setting.members
        planner, prospect, hosts = self._planners[policy], prospects[policy], positions.hosts
        each = np.arange(len(hosts))
        must_leave = members.closed[each, hosts] > 0
        cooled_at = np.maximum(positions.moved_at, period.end - setting.cooldown) + setting.cooldown
        waits = -((period.end - cooled_at) // setting.period) * (setting.cooldown > 0)
        waits = np.maximum(waits, period.unknown) * ~must_leave
        scores = planner.scores(prices, limits, members, prospect, hosts, waits)
        costs = scores + move_costs(prices, members.D, hosts)
        options = Options(costs, hosts, members.sizes, waits > 0)
        chosen = settle(options, limits.slots, _most_moves(limits))
        planner.expect(np.bincount(chosen, prospect.volumes[:, 0], len(prices.d)))
        savings = np.where(must_leave, np.nan, costs[each, hosts] - costs[each, chosen])
        return Settled(chosen, savings, savings < 0)

    def snapshot(self, rows: Array) -> dict[str, Array]:
        """Give the state of these objects, and that of the whole fleet."""
        state = self._rival.snapshot(rows) | self._state
        for number, planner in enumerate(self._planners):
            state |= {f"{number}.{key}": value for key, value in planner.snapshot(rows).items()}
        return state

    def restore(self, saved: Mapping[str, Array], count: int, hosts: int) -> None:
        """Take over a snapshot of `count` objects on so many hosts."""
        self._rival.restore(saved, count)
        for name, value in self._state.items():
            value[...] = saved[name]
        known = np.isin(self._rival["rival_host"], np.arange(hosts)).all()
        if not known or self.leader not in range(len(self._planners)):
            raise ValueError("an index is out of range")  # kernels do not check their indices
        for number, planner in enumerate(self._planners):
            planner.restore(with_prefix(saved, f"{number}."), count)


def _most_moves(limits: Limits) -> int:
    return UNLIMITED if limits.max_moves is None else limits.max_moves


def _moving(setting: Setting, before: Array, after: Array) -> float:
    """Price the members' moves."""
    moved = np.flatnonzero(before != after)
    costs = move_costs(setting.prices, setting.members.D[moved], before[moved])
    return float(costs[np.arange(len(moved)), after[moved]].sum())
