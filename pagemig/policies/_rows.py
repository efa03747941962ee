"""The base of the built-in policies, whose kernels decide for many objects in one call."""

from collections.abc import Callable, Mapping
from typing import NamedTuple, TypeVar

import numpy as np

from pagemig.core._arrays import Array, inline_kernel, kernel
from pagemig.core._prices import Prices, repriced
from pagemig.core.demand._batch import Batch
from pagemig.core.demand._forms import demand_of
from pagemig.core.demand._groups import OriginGroups
from pagemig.core.demand._table import as_one_row
from pagemig.policies._base import Forecast, Policy

Memory = dict[str, Array]  # the arrays of `Policy.memory`, each with a row for each object
_Policy = TypeVar("_Policy", bound="RowPolicy")
_NO_LEADERS = np.empty(0, np.int8)


class MovePrices(NamedTuple):
    """What a move costs each object of a batch."""

    D: Array  # (objects,)
    closed: Array  # (objects, hosts) 0, or CLOSED where the object may not go


class KernelBatch(NamedTuple):
    """A batch as a policy's kernel takes it. Every step in it is known."""

    rows: Array  # (objects,) each object's row in the memory
    offsets: Array  # (objects + 1,) as in `Batch`
    steps: Array  # (n,) step t costs `prices.serve[steps[t], host]`
    positions: Array  # (objects,) where the policy has each object before its first step
    seen: Array  # (objects,) the steps that it has decided before
    move_prices: MovePrices


class ForecastBySpan(NamedTuple):
    """The forecasts for a batch, by groups of origins."""

    values: Array  # (len(at), spans, groups), as in `Forecast`
    at: Array  # the steps after which they were made
    spans: Array
    groups: OriginGroups

    def cut(self, first: int, end: int) -> "ForecastBySpan":
        """Keep the forecasts that were made after the steps from `first` up to `end`."""
        kept = slice(*self.at.searchsorted([first, end]))
        return self._replace(values=self.values[kept], at=self.at[kept] - first)


class Choice(NamedTuple):
    """What a policy has decided for a batch."""

    before: Array  # (objects,) its position before each object's first step
    positions: Array  # (n,) its position after each step
    # (objects, hosts) after each object's last step: the cost that it expects from then on at each
    # host, without the move there. Only the differences within a row have a meaning.
    scores: Array
    leaders: Array  # (n,) whom a hedge followed; empty for other policies


class ExpectedCosts(NamedTuple):
    """The serving costs that a policy expects. Under shared limits, it gives these for a choice."""

    costs: Array  # (n, spans, hosts) of serving one period of each span
    volumes: Array  # (n, spans) the requests in one period of each span
    lengths: Array  # (spans,) the periods that each span counts for
    headroom: float = 1.0  # the planner allows for so many times the loads' mean error


class Contest(NamedTuple):
    """The parts of a policy that compete with a guard to place a fleet, where limits bind."""

    parts: tuple[str, ...]  # their names
    leaders: tuple[int, ...]  # how each, and last the guard, is recorded in `Choice.leaders`
    first: int  # the index of the one that leads at first


class Foreseen(NamedTuple):
    """What a policy expects after a period, and the way to what it would choose by itself."""

    expected: ExpectedCosts
    choose: Callable[[], Choice]


NO_CONTEST = Contest((), (-1,), 0)  # the policy itself places the fleet


class PolicyInputs(NamedTuple):
    """What a policy may consult beside its memory."""

    batch: Batch
    by_span: ForecastBySpan | None
    parts: Mapping[str, Choice]  # what its parts have decided on the same batch


class RowPolicy(Policy):
    """A policy that writes `_decide_rows`. To run on one object is to run on a single row."""

    needs_sites = True
    _learns_only_traffic = False  # if so, its memory stays true under a retrained model
    _headroom = 1.0  # as in `ExpectedCosts`; set by `with_headroom`

    def _members(self) -> dict[str, Policy]:
        """Name the policies that this one runs as its parts."""
        return {}

    def _decide_rows(
        self, prices: Prices, batch: KernelBatch, memory: Memory, inputs: PolicyInputs
    ) -> Choice:
        """Decide on each step of `batch`, and update the objects' rows of `memory`."""
        raise NotImplementedError

    def _foresee_rows(
        self, prices: Prices, batch: KernelBatch, memory: Memory, inputs: PolicyInputs
    ) -> Foreseen:
        """Take in one period of each object, as `_decide_rows` would, but leave the choice open."""
        choice = self._decide_rows(prices, batch, memory, inputs)
        return Foreseen(
            expected_from_scores(choice.scores, inputs.batch.demand.volumes), lambda: choice
        )

    def _contest(self) -> Contest:
        """Name the parts between which this policy chooses for a whole fleet, if there are any."""
        return NO_CONTEST

    def _next_period(self, rows: Array, memory: Memory) -> ExpectedCosts | None:
        """Tell what the objects' next period should bring, if the memory alone can say."""
        return None

    def _side_with(self, rows: Array, leader: int, memory: Memory) -> None:
        """Hear which of `Contest.leaders` has placed the fleet, instead of this policy."""

    def _aim_rows(self, rows: Array, hosts: Array, memory: Memory) -> None:
        """Hear which fixed placement was best on the history, under the shared limits."""

    def _warm_rows(self, batch: Batch, memory: Memory) -> None:
        """Learn from `batch`, which may hold unknown steps, without deciding."""

    def _skip_rows(self, rows: Array, periods: Array, memory: Memory) -> None:
        """Let so many unknown periods pass for each of `rows`."""

    def decide(self, requests: Array, forecast: Forecast | None) -> Array:
        return self._choose(requests, forecast).positions

    def warm(self, requests: Array) -> None:
        super().warm(requests)
        if len(requests):
            self._warm_rows(Batch.alone(demand_of(self.space, requests)), as_one_row(self.memory))

    def _skip(self, periods: int) -> None:
        super()._skip(periods)
        self._skip_rows(np.zeros(1, np.int64), np.array([periods]), as_one_row(self.memory))

    def _choose(self, requests: Array, forecast: Forecast | None) -> Choice:
        """Decide for this running copy's object."""
        alone, parts = Batch.alone(demand_of(self.space, requests)), {}
        move_prices = MovePrices(np.array([self.D]), self._prices.closed[None])
        for name, part in self.parts.items():
            before, positions = np.array([part.position], np.int64), part.step(requests, forecast)
            parts[name] = choice_of(self._prices, before, positions, alone.offsets, move_prices.D)
        table, steps = alone.demand.costs(self.space.serve)
        position, seen = np.array([self.position], np.int64), np.array([self.seen])
        batch, by_span = (
            KernelBatch(alone.rows, alone.offsets, steps, position, seen, move_prices),
            None,
        )
        if forecast is not None:
            values, at = forecast.probabilities, np.arange(len(forecast.probabilities))
            by_span = ForecastBySpan(values, at, forecast.spans, OriginGroups.separate(self.space))
        prices = self._prices._replace(serve=table)
        return self._decide_rows(
            prices, batch, as_one_row(self.memory), PolicyInputs(alone, by_span, parts)
        )


def with_headroom(policy: _Policy, headroom: float) -> _Policy:
    """Set how much room `policy` leaves below a capacity, as in `ExpectedCosts`, and return it."""
    policy._headroom = headroom
    return policy


def blank_choice(batch: KernelBatch, with_leaders: bool = False) -> Choice:
    """Make the arrays that a kernel fills."""
    positions, scores = (
        np.empty(len(batch.steps), np.int64),
        np.empty(batch.move_prices.closed.shape),
    )
    leaders = np.empty(len(positions), np.int8) if with_leaders else _NO_LEADERS
    return Choice(batch.positions, positions, scores, leaders)


def expected_from_scores(scores: Array, volumes: Array) -> ExpectedCosts:
    """Let a policy's scores stand for its forecast, with these volumes in the next period."""
    return ExpectedCosts(scores[:, None], volumes[:, None], np.ones(1))


def choice_of(prices: Prices, before: Array, positions: Array, offsets: Array, D: Array) -> Choice:
    """Complete the choice of a policy that gives only positions."""
    scores = _scores_by_nearness(prices, positions[offsets[1:] - 1], D)
    return Choice(before, positions, scores, _NO_LEADERS)


@inline_kernel
def prices_for(prices: Prices, batch: KernelBatch, i: int) -> Prices:
    """Give the prices of the batch's object i."""
    return repriced(prices, batch.move_prices.D[i], batch.move_prices.closed[i])


@inline_kernel
def score_by_nearness(prices: Prices, position: int, scores: Array) -> None:
    """Write the scores of a policy that has none, so steep that `position` is worth the move."""
    for x in range(len(scores)):
        scores[x] = 2 * prices.D * prices.d[position, x]


@kernel
def _scores_by_nearness(prices: Prices, positions: Array, D: Array) -> Array:
    scores = np.empty((len(positions), len(prices.d)))
    for i in range(len(positions)):
        score_by_nearness(repriced(prices, D[i], prices.closed), positions[i], scores[i])
    return scores
