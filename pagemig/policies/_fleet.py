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
from pagemig.policies._rows import (
    NO_CONTEST,
    Choice,
    Contest,
    ExpectedCosts,
    ForecastBySpan,
    KernelBatch,
    MovePrices,
    PolicyInputs,
    RowPolicy,
    choice_of,
    expected_from_scores,
)

_ONE_OBJECT_METHODS = ("start", "reset", "warm", "step", "decide", "relocate")


class StepBatch(NamedTuple):
    """All that the policies are told about a batch of known steps."""

    batch: Batch
    prices: Prices  # step t costs `prices.serve[steps[t], host]`
    steps: Array
    move_prices: MovePrices
    by_span: ForecastBySpan | None


class Foresight(NamedTuple):
    """What a policy tells the shared limits after a period."""

    expected: list[ExpectedCosts]  # by each part in its contest, or without a contest by itself
    choice: Choice | None  # what it would do were there no shared limits, if that was needed


class FleetPolicy(ABC):
    """A policy's state for many objects, each of which is known by its row."""

    compiled: bool  # whether kernels do all the work, so that threads can share it
    contest: Contest = NO_CONTEST

    @abstractmethod
    def start(self, rows: Array, positions: Array, streams: Array, D: Array) -> None:
        """Begin afresh in these rows, for objects with these positions, random streams and D."""

    @abstractmethod
    def warm(self, batch: Batch) -> None:
        """Learn from earlier steps, on which nothing is decided."""

    @abstractmethod
    def step(self, step_batch: StepBatch) -> Choice:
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

    def foresee(self, step_batch: StepBatch, choosing: bool = False) -> Foresight:
        """Take in one period of each object in place of `step`, and tell what is expected.

        If `choosing`, or if it has a contest, the policy also goes on as `step` would.
        """
        choice = self.step(step_batch)
        return Foresight(
            [expected_from_scores(choice.scores, step_batch.batch.demand.volumes)], choice
        )

    def next_period(self, rows: Array) -> ExpectedCosts | None:
        """Tell what the policy, or its rule, expects of the next period without a forecaster."""
        return None

    def side_with(self, rows: Array, leader: int) -> None:  # noqa: B027
        """Tell the policy which of `contest.leaders` has placed the fleet instead of it."""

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
        self.contest = self._policy._contest()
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

    def step(self, step_batch: StepBatch) -> Choice:
        parts = {name: part.step(step_batch) for name, part in self._parts.items()}
        return self._decide(step_batch, parts)

    def _decide(self, step_batch: StepBatch, parts: Mapping[str, Choice]) -> Choice:
        prices, for_kernel = step_batch.prices, self._for_kernel(step_batch)
        inputs = PolicyInputs(step_batch.batch, step_batch.by_span, parts)
        choice = self._policy._decide_rows(prices, for_kernel, self._memory.columns, inputs)
        return self._adopted(prices, for_kernel, choice)

    def _adopted(self, prices: Prices, batch: KernelBatch, choice: Choice) -> Choice:
        progress, closed = (
            (self._progress["position"], self._progress["seen"]),
            batch.move_prices.closed,
        )
        _adopt(prices.d, closed, batch.rows, batch.offsets, choice.positions, progress)
        return choice

    def _for_kernel(self, step_batch: StepBatch) -> KernelBatch:
        rows, offsets, _ = step_batch.batch
        positions, seen = self._progress["position"][rows], self._progress["seen"][rows]
        return KernelBatch(rows, offsets, step_batch.steps, positions, seen, step_batch.move_prices)

    def foresee(self, step_batch: StepBatch, choosing: bool = False) -> Foresight:
        if self.contest.parts:
            told = {name: part.foresee(step_batch, True) for name, part in self._parts.items()}
            choices = {name: choice for name, (_, choice) in told.items() if choice is not None}
            return Foresight(
                [
                    told[name].expected[self._parts[name].contest.first]
                    for name in self.contest.parts
                ],
                self._decide(step_batch, choices),
            )
        prices, for_kernel = step_batch.prices, self._for_kernel(step_batch)
        inputs = PolicyInputs(step_batch.batch, step_batch.by_span, {})
        expected, choose = self._policy._foresee_rows(
            prices, for_kernel, self._memory.columns, inputs
        )
        with_headroom = [expected._replace(headroom=self._policy._headroom)]
        if choosing:
            return Foresight(with_headroom, self._adopted(prices, for_kernel, choose()))
        self._progress["seen"][for_kernel.rows] += 1
        return Foresight(with_headroom, None)

    def next_period(self, rows: Array) -> ExpectedCosts | None:
        if "rule" in self._parts:
            return self._parts["rule"].next_period(rows)
        return self._policy._next_period(rows, self._memory.columns)

    def side_with(self, rows: Array, leader: int) -> None:
        self._policy._side_with(rows, leader, self._memory.columns)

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

    def step(self, step_batch: StepBatch) -> Choice:
        batch, move_prices = step_batch.batch, step_batch.move_prices
        before, positions = self.positions(batch.rows), np.empty(len(batch.demand), np.int64)
        for i, (row, first, end) in enumerate(batch.each()):
            running, forecast = self._running[row], None
            if step_batch.by_span is not None:
                by_span = step_batch.by_span.cut(first, end)
                forecast = Forecast(by_span.groups.spread(by_span.values), by_span.spans)
            running._set_prices(repriced(self._prices, move_prices.D[i], move_prices.closed[i]))
            requests = batch.demand.cut(first, end).to_requests().places
            positions[first:end] = running.step(requests, forecast)
        choice = choice_of(self._prices, before, positions, batch.offsets, move_prices.D)
        leaders = [running._latest_leaders() for running in self._each(batch.rows)]
        return choice._replace(leaders=np.concatenate([choice.leaders, *leaders]))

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
