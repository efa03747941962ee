"""One policy's fleet under shared limits: a period is decided for all objects at once."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from pagemig.core._arrays import Array
from pagemig.core._layouts import are_new, by_host
from pagemig.core._limits import Limits
from pagemig.core._prices import Prices, move_costs
from pagemig.core.system._archive import with_prefix
from pagemig.engine.limits._contest import FleetContest, Positions
from pagemig.engine.limits._copies import Copies
from pagemig.engine.limits._detour import detour
from pagemig.engine.limits._paths import Members
from pagemig.engine.limits._planner import Planner
from pagemig.engine.limits._settle import ROUNDING, UNLIMITED, Options, overfull
from pagemig.engine.limits._settle_copies import settle_any
from pagemig.policies._hedge import GUARD
from pagemig.policies._rows import Choice, ExpectedCosts

_BINDING = 168  # periods for which limits count as binding, after a hedge would have broken one
_NEVER = 1 << 30  # periods to wait
_MOVES_OF_A_DETOUR = 2  # in its first period


class Setting(NamedTuple):
    """What every decision under shared limits goes by."""

    prices: Prices
    limits: Limits
    members: Members
    cooldown: int  # nanoseconds
    period: int  # nanoseconds
    copies: Copies | None  # with shares as in the latest period

    def loads(self, hosts: Array, volumes: Array) -> Array:
        """Sum up the members' requests by the real host that serves them."""
        count = len(self.limits.capacity)
        if self.copies is None:
            return np.bincount(hosts, volumes, count)
        shares = self.copies.shares[np.arange(len(hosts)) % len(self.copies.shares), hosts]
        return by_host(self.copies.hosts[hosts], volumes[:, None] * shares, count)


class EndedPeriod(NamedTuple):
    """The period that has just ended, with an entry for each member."""

    costs: Array  # (objects, hosts) what its requests would have cost at each host
    volumes: Array  # (objects,) requests
    staying: Array  # (objects,) whether it is not to move, as when nothing is known of its period
    end: int  # nanoseconds
    copies: Copies | None


class Settled(NamedTuple):
    """The members' hosts for the next period."""

    hosts: Array
    savings: Array  # what each move is expected to save the fleet; NaN if a closed host forces it
    displaced: Array  # whether the object moves for the limits' sake, and not for its own
    turns: Array  # an order of the moves in which each finds room
    scores: Array  # (objects, hosts) what each is expected to pay there, without the move


class SharedLimits:
    """Places the fleet by what its policy foresees.

    A hedge also runs as if there were no shared limits. While that breaks none, its choice stands.
    Once it does, its parts and a guard for the whole fleet compete to place all objects.

    Args:
        hosts: The number of the real ones.
        contestants: 1, or for a hedge its plan if it has one, its rule and the guard.
        leader: The index of the one that leads first.
        binding: Whether the limits are known to bind.
    """

    def __init__(self, hosts: int, contestants: int, leader: int, binding: bool) -> None:
        self._planners = [Planner(hosts) for _ in range(contestants)]
        self.contest = FleetContest(contestants, leader)
        self._state = {
            "moves_made": np.array(0),  # in the period that is under way
            "binding": np.array(_BINDING * binding),  # for so many periods more
        }

    @property
    def is_binding(self) -> bool:
        """Whether the hedge, left alone, would have broken a limit of late."""
        return bool(self._state["binding"])

    @property
    def moves_made(self) -> int:
        """The moves of the present period. A service corrects it to those that it has begun."""
        return int(self._state["moves_made"])

    @moves_made.setter
    def moves_made(self, moves: int) -> None:
        self._state["moves_made"][...] = max(0, moves)

    def start(self, rows: Array, hosts: Array) -> None:
        """Take in objects that are on `hosts`."""
        self.contest.start(rows)
        self.put(rows, hosts)

    def put(self, rows: Array, hosts: Array) -> None:
        """Go on from `hosts`, where the objects turned out to be."""
        self.contest.put(rows, hosts)
        for planner in self._planners:
            planner.start(rows)

    def unhindered(
        self, setting: Setting, period: EndedPeriod, volumes: Array, alone: Choice, real: Positions
    ) -> Settled | None:
        """Take the choice that a hedge has made `alone`, unless the limits bind.

        `volumes` are the requests that it expects of each member in the next period.
        """
        each, was_binding = np.arange(len(real.hosts)), self.is_binding
        before, after = alone.before, alone.positions
        if not was_binding:
            before, after = real.hosts, np.where(_waits(setting, period, real), real.hosts, after)
        if _breaks_a_limit(setting, before, after, (period.volumes, volumes)):
            self._state["binding"][...] = _BINDING
            if not was_binding:
                self.put(setting.members.rows, real.hosts)
            return None
        if was_binding:
            self._state["binding"] -= 1
            return None
        costs = alone.scores + move_costs(setting.prices, setting.members.D, before)
        savings = costs[each, before] - costs[each, after]
        savings[setting.members.closed[each, before] > 0] = np.nan
        self.moves_made = int(np.count_nonzero(after != before))
        return Settled(after, savings, np.zeros(len(each), bool), each, alone.scores)

    def decide(
        self,
        setting: Setting,
        period: EndedPeriod,
        expectations: Sequence[ExpectedCosts],
        real: Positions,
    ) -> Settled:
        """Charge for the period that has ended, and settle the next by what each one expects."""
        rows, contest = setting.members.rows, self.contest
        if len(expectations) == 1:
            self._serve(self._planners[0], setting, period, real.hosts)
            settled = _place(self._planners[0], setting, period, expectations[0], real)
        else:
            fleets = contest.fleets(rows, real)
            paid = [
                self._serve(planner, setting, period, fleet.hosts)
                for planner, fleet in zip(self._planners, fleets, strict=True)
            ]
            switches = [_moving(setting, real.hosts, fleet.hosts) for fleet in fleets]
            contest.judge(np.array(paid), np.array(switches))
            fleets[contest.leader], moving = real, np.zeros(len(fleets))
            for i, fleet in enumerate(fleets):
                placed = _place(self._planners[i], setting, period, expectations[i], fleet)
                moving[i] = _moving(setting, fleet.hosts, placed.hosts)
                moved_at = np.where(placed.hosts != fleet.hosts, period.end, fleet.moved_at)
                fleets[i] = Positions(placed.hosts, moved_at)
                if i == contest.leader:
                    settled = placed
            contest.record(rows, fleets, moving)
        self.moves_made = int(np.count_nonzero(settled.hosts != real.hosts))
        return settled

    def force(self, setting: Setting, recent: ExpectedCosts, hosts: Array) -> Settled:
        """Make only the moves that the hard limits force, with the moves that this period has left.

        `recent` is the objects' demand of late, by which they are spread over the hosts.
        """
        prices, limits, members = setting.prices, setting.limits, setting.members
        must_leave = members.closed[np.arange(len(hosts)), hosts] > 0
        planner, made, turns = Planner(len(limits.slots)), self.moves_made, np.empty_like(hosts)
        planner.start(members.rows)
        waits, copies = _NEVER * ~must_leave, setting.copies
        scores = planner.scores(prices, limits, members, recent, hosts, waits, copies)
        costs = scores + move_costs(prices, members.D, hosts)
        options = Options(costs, hosts, members.sizes, np.ones(len(hosts), bool))
        moves_left = max(0, _most_moves(limits) - made)
        chosen = settle_any(options, copies, limits.slots, moves_left, made > 0, turns)
        moved = chosen != hosts
        self.moves_made += int(np.count_nonzero(moved))
        self.put(members.rows[moved], chosen[moved])
        return Settled(chosen, np.full(len(hosts), np.nan), moved & ~must_leave, turns, scores)

    def _serve(
        self, planner: Planner, setting: Setting, period: EndedPeriod, hosts: Array
    ) -> float:
        """Price the period as served from `hosts`, and tell the planner the loads."""
        limits = setting.limits
        loads = setting.loads(hosts, period.volumes)
        planner.compare(loads)
        serving = period.costs[np.arange(len(hosts)), hosts].sum()
        return float(serving + limits.overload * limits.excess(loads).sum())

    def snapshot(self, rows: Array) -> dict[str, Array]:
        """Give the state of these objects, and that of the whole fleet."""
        state = self.contest.snapshot(rows) | self._state
        for number, planner in enumerate(self._planners):
            state |= {f"{number}.{key}": value for key, value in planner.snapshot(rows).items()}
        return state

    def restore(self, saved: Mapping[str, Array], count: int, hosts: int) -> None:
        """Take over a snapshot of `count` objects on so many hosts."""
        self.contest.restore(saved, count, hosts)
        for name, value in self._state.items():
            value[...] = saved[name]
        for number, planner in enumerate(self._planners):
            planner.restore(with_prefix(saved, f"{number}."), count, hosts)


def with_guards(expected: ExpectedCosts, alone: Choice) -> ExpectedCosts:
    """For the objects whose own guard leads, put its scores in place of what is expected."""
    if not (guarded := alone.leaders == GUARD).any():
        return expected
    costs, scores = expected.costs.copy(), alone.scores[guarded]
    costs[guarded] = 0
    costs[guarded, 0] = (scores - scores.min(axis=1, keepdims=True)) / (expected.lengths[0] or 1)
    return expected._replace(costs=costs)


def _breaks_a_limit(
    setting: Setting, before: Array, after: Array, volumes: Sequence[Array]
) -> bool:
    """Tell whether moving from `before` to `after` needs planning, with any of these volumes."""
    limits, members, moved = setting.limits, setting.members, before != after
    loads = [setting.loads(after, requests) for requests in volumes]
    old, new = (
        hosts[:, None] if setting.copies is None else setting.copies.hosts[hosts]
        for hosts in (before, after)
    )
    taken = members.sizes[:, None] * np.hstack([old >= 0, are_new(old, new)])
    return bool(
        np.count_nonzero(moved) > _most_moves(limits)
        or limits.excess(np.array(loads)).any()
        or overfull(np.hstack([old, new]), taken, limits.slots).any()
        or members.closed[np.arange(len(after)), after].any()
    )


def _waits(setting: Setting, period: EndedPeriod, positions: Positions) -> Array:
    """Count the periods until each member may move."""
    must_leave = setting.members.closed[np.arange(len(positions.hosts)), positions.hosts] > 0
    cooled_at = np.maximum(positions.moved_at, period.end - setting.cooldown) + setting.cooldown
    waits = -((period.end - cooled_at) // setting.period) * (setting.cooldown > 0)
    return np.asarray(np.maximum(waits, period.staying) * ~must_leave)


def _place(
    planner: Planner,
    setting: Setting,
    period: EndedPeriod,
    expected: ExpectedCosts,
    positions: Positions,
) -> Settled:
    prices, limits, members, hosts = (
        setting.prices,
        setting.limits,
        setting.members,
        positions.hosts,
    )
    each, waits, turns = (
        np.arange(len(hosts)),
        _waits(setting, period, positions),
        np.empty_like(hosts),
    )
    scores = planner.scores(prices, limits, members, expected, hosts, waits, setting.copies)
    costs = scores + move_costs(prices, members.D, hosts)
    options = Options(costs, hosts, members.sizes, waits > 0)
    chosen = settle_any(options, setting.copies, limits.slots, _most_moves(limits), turns=turns)
    moves_left = _most_moves(limits) - np.count_nonzero(chosen != hosts)
    must_leave = members.closed[each, hosts] > 0
    may_step_aside = limits.has_slots and not setting.cooldown and setting.copies is None
    if may_step_aside and moves_left >= _MOVES_OF_A_DETOUR:
        room = limits.slots * (1 + ROUNDING) - np.bincount(chosen, members.sizes, len(prices.d))
        rest = options._replace(held=options.held | (chosen != hosts) | must_leave)
        for i, host in detour(prices, members, rest, room, expected.costs[:, 0]):
            chosen[i], turns[i] = host, turns.max() + 1
    planner.expect(setting.loads(chosen, expected.volumes[:, 0]))
    savings = np.where(must_leave, np.nan, costs[each, hosts] - costs[each, chosen])
    return Settled(chosen, savings, savings < 0, turns, scores)


def _most_moves(limits: Limits) -> int:
    return UNLIMITED if limits.max_moves is None else limits.max_moves


def _moving(setting: Setting, before: Array, after: Array) -> float:
    """Price the members' moves."""
    moved = np.flatnonzero(before != after)
    costs = move_costs(setting.prices, setting.members.D[moved], before[moved])
    return float(costs[np.arange(len(moved)), after[moved]].sum())
