"""One policy, running for every object of a fleet."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from pagemig.core._arrays import Array, kernel
from pagemig.core._claims import claims
from pagemig.core._prices import Prices, keep_off_closed, prices_of, repriced
from pagemig.core._spaces import Sites, as_places
from pagemig.core.demand._batch import Batch
from pagemig.core.demand._table import RowTable, row_of, stacked
from pagemig.core.system._archive import with_prefix
from pagemig.policies._base import Forecast, Policy
from pagemig.policies._hedge import LEADERS, PLAN, RULE, Hedge
from pagemig.policies._rows import (
    Advice,
    Choice,
    Outlook,
    Prospect,
    RowPolicy,
    Terms,
    Turn,
    choice_of,
    prospect_of,
)

_ONE_OBJECT_METHODS = ("start", "reset", "warm", "step", "decide", "relocate")


class Situation(NamedTuple):
    """All that the policies are told about a batch of known steps."""

    batch: Batch
    prices: Prices  # step t costs `prices.serve[steps[t], host]`
    steps: Array
    terms: Terms
    outlook: Outlook | None


class FleetPolicy(ABC):
    """A policy's state for many objects, each of which is known by its row."""

    compiled: bool  # whether kernels do all the work, so that threads can share it

    @abstractmethod
    def start(self, rows: Array, positions: Array, streams: Array, D: Array) -> None:
        """Begin afresh in these rows, for objects with these positions, random streams and D."""

    @abstractmethod
    def warm(self, batch: Batch) -> None:
        """Learn from earlier steps, on which nothing is decided."""

    @abstractmethod
    def step(self, situation: Situation) -> Choice:
        """Decide on each step, and go on from each object's last position."""

    @abstractmethod
    def skip(self, rows: Array, periods: Array) -> None:
        """Let so many unknown periods pass. A negative number takes periods back."""

    @abstractmethod
    def relocate(self, rows: Array, positions: Array) -> None:
        """Go on from `positions`, where the objects turned out to be."""

    @abstractmethod
    def positions(self, rows: Array) -> Array:
        """Tell where the policy wants the objects to be."""

    @abstractmethod
    def seen(self, rows: Array) -> Array:
        """Count the steps that the policy has decided or skipped for each object."""

    @abstractmethod
    def snapshot(self, rows: Array) -> dict[str, Array]:
        """Give the whole state of these objects, as arrays with a row for each."""

    @abstractmethod
    def restore(self, saved: Mapping[str, Array], streams: Array) -> None:
        """Take over a snapshot as rows 0, 1, 2 and so on."""

    def foresee(self, situation: Situation) -> list[Prospect]:
        """Take in one period of each object in place of `step`, and tell what is expected.

        Returns:
            One prospect, or for a hedge that of its plan and that of its rule.
        """
        return [prospect_of(self.step(situation).scores, situation.batch.demand.volumes)]

    def contest(self) -> tuple[int, int]:
        """Tell how many prospects `foresee` gives, and the index of the one that leads first."""
        return 1, 0

    def leader_named(self, prospect: int) -> int:
        """Give the index in `LEADERS` of the part that makes this prospect, or -1 if no hedge."""
        return -1

    def aim(self, rows: Array, hosts: Array) -> None:  # noqa: B027
        """Tell the policy which fixed placement was best on the history."""

    def inherit(self, rows: Array, other: "FleetPolicy", other_rows: Array) -> None:  # noqa: B027
        """Copy what `other` has learned about the traffic, as far as no model has shaped it."""


def fleet_policy(policy: Policy, sites: Sites, D: float) -> FleetPolicy:
    """Run `policy` on arrays if its kernels do all that it does, and else object by object."""
    if isinstance(policy, RowPolicy) and claims(policy, "_decide_rows", *_ONE_OBJECT_METHODS):
        return _OnArrays(policy, sites, D)
    return _ObjectByObject(policy, sites, D)


class _OnArrays(FleetPolicy):
    """Keeps the memory of all objects in arrays, and decides in one call of the policy's kernel."""

    def __init__(self, policy: RowPolicy, sites: Sites, D: float) -> None:
        self._policy = policy.start(sites, D)  # for its settings, and its memory as a blank
        self._memory = RowTable(self._policy.memory)
        self._progress = RowTable({"position": 0, "seen": 0})
        members = self._policy._members()
        self._parts = {name: fleet_policy(part, sites, D) for name, part in members.items()}
        # Under shared limits a hedge chooses between these for the whole fleet, with no guard.
        is_hedge = isinstance(self._policy, Hedge)
        self._contenders = [name for name in ("plan", "rule") if is_hedge and name in members]
        self.compiled = all(part.compiled for part in self._parts.values())

    def start(self, rows: Array, positions: Array, streams: Array, D: Array) -> None:
        self._memory.reset(rows)
        self._progress.reset(rows)
        self._progress["position"][rows] = positions
        for part in self._parts.values():
            part.start(rows, positions, streams, D)

    def warm(self, batch: Batch) -> None:
        for part in self._parts.values():
            part.warm(batch)
        self._policy._warm_rows(batch, self._memory.columns)

    def step(self, situation: Situation) -> Choice:
        prices, turn = situation.prices, self._turn(situation)
        parts = {name: part.step(situation) for name, part in self._parts.items()}
        advice = Advice(situation.batch, situation.outlook, parts)
        choice = self._policy._decide_rows(prices, turn, self._memory.columns, advice)
        progress = self._progress["position"], self._progress["seen"]
        _adopt(prices.d, turn.terms.closed, turn.rows, turn.offsets, choice.positions, progress)
        return choice

    def _turn(self, situation: Situation) -> Turn:
        rows, offsets, _ = situation.batch
        positions, seen = self._progress["position"][rows], self._progress["seen"][rows]
        return Turn(rows, offsets, situation.steps, positions, seen, situation.terms)

    def foresee(self, situation: Situation) -> list[Prospect]:
        turn = self._turn(situation)
        self._progress["seen"][turn.rows] += 1
        if self._contenders:
            parts = (self._parts[name] for name in self._contenders)
            return [part.foresee(situation)[part.contest()[1]] for part in parts]
        advice = Advice(situation.batch, situation.outlook, {})
        prospect = self._policy._foresee_rows(situation.prices, turn, self._memory.columns, advice)
        return [prospect._replace(doubt=self._policy._doubt)]

    def contest(self) -> tuple[int, int]:
        if isinstance(self._policy, Hedge) and len(self._contenders) == 2:
            return 2, PLAN if self._policy.trust else RULE
        return 1, 0

    def leader_named(self, prospect: int) -> int:
        return LEADERS.index(self._contenders[prospect]) if self._contenders else -1

    def aim(self, rows: Array, hosts: Array) -> None:
        self._policy._aim_rows(rows, hosts, self._memory.columns)
        for part in self._parts.values():
            part.aim(rows, hosts)

    def skip(self, rows: Array, periods: Array) -> None:
        self._progress["seen"][rows] += periods
        self._policy._skip_rows(rows, periods, self._memory.columns)
        for part in self._parts.values():
            part.skip(rows, periods)

    def relocate(self, rows: Array, positions: Array) -> None:
        self._progress["position"][rows] = positions
        for part in self._parts.values():
            part.relocate(rows, positions)

    def positions(self, rows: Array) -> Array:
        return self._progress["position"][rows]

    def seen(self, rows: Array) -> Array:
        return self._progress["seen"][rows]

    def snapshot(self, rows: Array) -> dict[str, Array]:
        state = self._progress.snapshot(rows)
        state |= {f"memory.{key}": value for key, value in self._memory.snapshot(rows).items()}
        for name, part in self._parts.items():
            state |= {f"{name}/{key}": value for key, value in part.snapshot(rows).items()}
        return state

    def restore(self, saved: Mapping[str, Array], streams: Array) -> None:
        self._progress.restore(saved, len(streams))
        as_places(self._policy.space, saved["position"])  # kernels do not check their indices
        self._memory.restore(with_prefix(saved, "memory."), len(streams))
        for name, part in self._parts.items():
            part.restore(with_prefix(saved, f"{name}/"), streams)

    def inherit(self, rows: Array, other: FleetPolicy, other_rows: Array) -> None:
        if not isinstance(other, _OnArrays):
            return
        if type(self._policy) is type(other._policy) and self._policy._learns_only_traffic:
            for name, column in self._memory.columns.items():
                column[rows] = other._memory[name][other_rows]
        for name in self._parts.keys() & other._parts.keys():
            self._parts[name].inherit(rows, other._parts[name], other_rows)


@kernel
def _adopt(
    d: Array,
    closed: Array,
    rows: Array,
    offsets: Array,
    chosen: Array,
    progress: tuple[Array, Array],
) -> None:
    """Move `chosen` off closed hosts, and record each object's last position and steps seen."""
    positions, seen = progress
    keep_off_closed(d, closed, offsets, chosen)
    for i in range(len(rows)):
        positions[rows[i]] = chosen[offsets[i + 1] - 1]
        seen[rows[i]] += offsets[i + 1] - offsets[i]


class _ObjectByObject(FleetPolicy):
    """Keeps a running copy of the policy for each object, and calls them in turn."""

    compiled = False

    def __init__(self, policy: Policy, sites: Sites, D: float) -> None:
        policy._check_space(sites)
        self._policy, self._sites, self._prices = policy, sites, prices_of(sites, D)
        self._running: dict[int, Policy] = {}

    def _each(self, rows: Array) -> list[Policy]:
        return [self._running[row] for row in rows.tolist()]

    def start(self, rows: Array, positions: Array, streams: Array, D: Array) -> None:
        for i, row in enumerate(rows.tolist()):
            self._running[row] = self._policy.start(
                self._sites, float(D[i]), positions[i], int(streams[i])
            )

    def warm(self, batch: Batch) -> None:
        for row, first, end in batch.each():
            for requests in batch.demand.cut(first, end).in_chunks():
                self._running[row].warm(requests.places)

    def step(self, situation: Situation) -> Choice:
        batch, terms = situation.batch, situation.terms
        before, positions = self.positions(batch.rows), np.empty(len(batch.demand), np.int64)
        for i, (row, first, end) in enumerate(batch.each()):
            running, forecast = self._running[row], None
            if situation.outlook is not None:
                outlook = situation.outlook.cut(first, end)
                forecast = Forecast(outlook.groups.spread(outlook.values), outlook.spans)
            running._set_prices(repriced(self._prices, terms.D[i], terms.closed[i]))
            requests = batch.demand.cut(first, end).to_requests().places
            positions[first:end] = running.step(requests, forecast)
        choice = choice_of(self._prices, before, positions, batch.offsets, terms.D)
        hedges = [running for running in self._each(batch.rows) if isinstance(running, Hedge)]
        leaders = np.concatenate([choice.leaders, *(hedge.leaders for hedge in hedges)])
        return choice._replace(leaders=leaders)

    def skip(self, rows: Array, periods: Array) -> None:
        for running, count in zip(self._each(rows), periods.tolist(), strict=True):
            running._skip(count)

    def relocate(self, rows: Array, positions: Array) -> None:
        for running, position in zip(self._each(rows), positions, strict=True):
            running.relocate(position)

    def positions(self, rows: Array) -> Array:
        return np.array([running.position for running in self._each(rows)], np.int64)

    def seen(self, rows: Array) -> Array:
        return np.array([running.seen for running in self._each(rows)], np.int64)

    def snapshot(self, rows: Array) -> dict[str, Array]:
        return stacked([running._snapshot() for running in self._each(rows)])

    def restore(self, saved: Mapping[str, Array], streams: Array) -> None:
        rows = np.arange(len(streams))
        self.start(rows, np.zeros_like(rows), streams, np.full(len(rows), self._prices.D))
        for row, running in enumerate(self._each(rows)):
            running._restore(row_of(saved, row))
