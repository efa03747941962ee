"""Where one policy has really put the objects, under the cooldown and the limits."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from pagemig.core._arrays import Array, kernel
from pagemig.core._prices import Prices, move_costs
from pagemig.core._spaces import as_places
from pagemig.core._trace import NO_TIME
from pagemig.core.demand._batch import Batch
from pagemig.core.demand._table import RowTable
from pagemig.core.system._archive import with_prefix
from pagemig.engine.limits._shared import Settled, SharedLimits
from pagemig.model._model import Model
from pagemig.policies import Policy
from pagemig.policies._fleet import fleet_policy
from pagemig.policies._hedge import LEADERS
from pagemig.policies._rows import Choice

# Why an object moved: a hedge followed one of its three parts, another policy wanted it, the host
# was drained or is not allowed, or the object had to make room.
REASONS = (*LEADERS, "policy", "drain", "restriction", "limit")
POLICY, DRAIN, RESTRICTION, LIMIT = range(len(LEADERS), len(REASONS))


class Decided(NamedTuple):
    """What became of a batch under one policy."""

    hosts: Array  # (n,) where the object is after each step
    leaders: Array  # (n,) whom a hedge followed; -1 for other policies and unknown steps

    @classmethod
    def blank(cls, steps: int) -> "Decided":
        """Make the arrays for so many steps."""
        return cls(np.empty(steps, np.int64), np.full(steps, -1, np.int8))


class Placement:
    """A policy, and the hosts that the objects are on.

    The two can differ. While a move waits for the cooldown, the policy goes on as if it had been
    made, and the object catches up when it may.

    Attributes:
        shared: Decides for all objects at once; None unless there are shared limits.
    """

    def __init__(self, model: Model, policy: Policy) -> None:
        self.policy = fleet_policy(policy, model.space, model.D)
        self.shared: SharedLimits | None = None
        self._model = model
        self._table = RowTable({"host": 0, "moved_at": NO_TIME})
        self._last_moves = RowTable(  # not saved
            {"reason": np.int8(POLICY), "saving": np.nan, "turn": 0, "made_at": NO_TIME}
        )

    @property
    def hosts(self) -> Array:
        """By row, where each object is."""
        return self._table["host"]

    @property
    def moved_at(self) -> Array:
        """By row, the time of each object's last move, or NO_TIME."""
        return self._table["moved_at"]

    @property
    def reasons(self) -> Array:
        """By row, the index in `REASONS` of why the last move was made."""
        return self._last_moves["reason"]

    @property
    def savings(self) -> Array:
        """By row, what the last move was expected to save beyond its cost, or NaN if unknown."""
        return self._last_moves["saving"]

    @property
    def turns(self) -> Array:
        """By row, the last move's place in an order in which the moves of its period find room."""
        return self._last_moves["turn"]

    @property
    def made_at(self) -> Array:
        """By row, `moved_at` as it is without the moves that a service has yet to make."""
        return self._last_moves["made_at"]

    def share_limits(self, shared: bool, rows: Array) -> None:
        """Begin or end deciding for all objects at once. `rows` are those in use."""
        if not shared:
            self.shared = None
        elif self.shared is None:
            contest = self.policy.contest
            hosts, binding = len(self._model.space.hosts), self._model._limits_bind
            self.shared = SharedLimits(hosts, len(contest.leaders), contest.first, binding)
            self.shared.start(rows, self.hosts[rows])

    def start(self, rows: Array, hosts: Array, streams: Array, D: Array) -> None:
        """Begin afresh in these rows, for objects that are on `hosts`."""
        self._table.reset(rows)
        self._last_moves.reset(rows)
        self.hosts[rows] = hosts
        self.policy.start(rows, hosts, streams, D)
        if self.shared is not None:
            self.shared.start(rows, hosts)

    def put(self, rows: Array, hosts: Array) -> None:
        """Record that the objects are on `hosts`, and let the policy go on from there."""
        self.hosts[rows] = hosts
        self.policy.relocate(rows, hosts)
        if self.shared is not None:
            self.shared.put(rows, hosts)

    def leave(self, rows: Array, closed: Array, costs: Array, times: Array, why: Array) -> None:
        """Move objects off hosts that are closed to them, whatever the cooldown says.

        Each goes where the policy wants it, or if that is closed too, where its row of the
        (objects, hosts) `costs` is least.
        """
        stuck = closed[np.arange(len(rows)), self.policy.positions(rows)] > 0
        self.policy.relocate(rows[stuck], (costs + closed)[stuck].argmin(axis=1))
        self.hosts[rows] = self.policy.positions(rows)
        self.moved_at[rows] = np.maximum(self.moved_at[rows], times)
        self.reasons[rows], self.savings[rows] = why, np.nan

    def commit(self, batch: Batch, choice: Choice, times: Array, prices: Prices, D: Array) -> Array:
        """Make the policy's moves as the cooldown allows, and give the host after each step."""
        state = self.hosts, self.moved_at
        path, moves = _commit(
            batch.rows, batch.offsets, choice.positions, times, self._model.cooldown, state
        )
        if len(moves):
            objects, steps, sources = moves.T
            rows, targets = batch.rows[objects], path[steps]
            ways = move_costs(prices, D[objects], sources)[np.arange(len(rows)), targets]
            scores = choice.scores[objects, sources] - choice.scores[objects, targets]
            is_scored = steps == batch.offsets[objects + 1] - 1  # only the last step is
            self.savings[rows] = np.where(is_scored, scores - ways, np.nan)
            self.reasons[rows] = choice.leaders[steps] if len(choice.leaders) else POLICY
        return path

    def commit_settled(self, rows: Array, settled: Settled, time: int, why: Array) -> None:
        """Make the moves that were settled for all objects. `why` has each one's reason."""
        moved = settled.hosts != self.hosts[rows]
        movers = rows[moved]
        self.reasons[movers] = np.where(settled.displaced, LIMIT, why)[moved]
        self.moved_at[movers] = np.maximum(self.moved_at[movers], time)
        self.savings[movers], self.turns[movers] = settled.savings[moved], settled.turns[moved]
        self.hosts[rows] = settled.hosts

    def snapshot(self, rows: Array) -> dict[str, Array]:
        """Give the state of these objects, as arrays with a row for each."""
        policy = {f"policy.{key}": value for key, value in self.policy.snapshot(rows).items()}
        shared = {} if self.shared is None else self.shared.snapshot(rows)
        shared = {f"shared.{key}": value for key, value in shared.items()}
        return self._table.snapshot(rows) | policy | shared

    def restore(self, saved: Mapping[str, Array], streams: Array) -> None:
        """Take over a snapshot as rows 0, 1, 2 and so on."""
        self._table.restore(saved, len(streams))
        self._last_moves.reset(np.arange(len(streams)))
        as_places(self._model.space, self.hosts)  # kernels do not check their indices
        self.policy.restore(with_prefix(saved, "policy."), streams)
        if self.shared is not None:
            self.shared.restore(with_prefix(saved, "shared."), len(streams), len(self._model.space))


@kernel
def _commit(
    rows: Array,
    offsets: Array,
    wishes: Array,
    times: Array,
    cooldown: int,
    state: tuple[Array, Array],
) -> tuple[Array, Array]:
    """Give the path, and for each object that moved its index, its last move's step and source."""
    hosts, moved_at = state
    path, moves, movers = np.empty_like(wishes), np.empty((len(rows), 3), np.int64), 0
    for i in range(len(rows)):
        row, moved = rows[i], False
        for t in range(offsets[i], offsets[i + 1]):
            cooled = cooldown == 0 or times[t] - cooldown >= moved_at[row]
            if wishes[t] != hosts[row] and cooled:
                moves[movers, 0], moves[movers, 1], moves[movers, 2] = i, t, hosts[row]
                hosts[row], moved_at[row], moved = wishes[t], times[t], True
            path[t] = hosts[row]
        movers += moved
    return path, moves[:movers]
