"""The base of the built-in policies, whose kernels decide for many objects in one call."""

from collections.abc import Mapping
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


class Terms(NamedTuple):
    """What differs from one object of a batch to the next."""

    D: Array  # (objects,)
    closed: Array  # (objects, hosts) 0, or CLOSED where the object may not go


class Turn(NamedTuple):
    """A batch as a policy's kernel takes it. Every step in it is known."""

    rows: Array  # (objects,) each object's row in the memory
    offsets: Array  # (objects + 1,) as in `Batch`
    steps: Array  # (n,) step t costs `prices.serve[steps[t], host]`
    positions: Array  # (objects,) where the policy has each object before its first step
    seen: Array  # (objects,) the steps that it has decided before
    terms: Terms


class Outlook(NamedTuple):
    """The forecasts for a batch, by groups of origins."""

    values: Array  # (len(at), spans, groups), as in `Forecast`
    at: Array  # the steps after which they were made
    spans: Array
    groups: OriginGroups

    def cut(self, first: int, end: int) -> "Outlook":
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


class Prospect(NamedTuple):
    """What a policy foresees after each step. Under shared limits, it gives this for a choice."""

    costs: Array  # (n, spans, hosts) of serving one period of each span
    volumes: Array  # (n, spans) the requests in one period of each span
    lengths: Array  # (spans,) the periods that each span counts for
    doubt: float = 1.0  # the planner allows for so many times the loads' mean error


class Advice(NamedTuple):
    """What a policy may consult beside its memory."""

    batch: Batch
    outlook: Outlook | None
    parts: Mapping[str, Choice]  # what its parts have decided on the same batch


class RowPolicy(Policy):
    """A policy that writes `_decide_rows`. To run on one object is to run on a single row."""

    needs_sites = True
    _learns_only_traffic = False  # if so, its memory stays true under a retrained model
    _doubt = 1.0  # as in `Prospect`; set by `doubting`

    def _members(self) -> dict[str, Policy]:
        """Name the policies that this one runs as its parts."""
        return {}

    def _decide_rows(self, prices: Prices, turn: Turn, memory: Memory, advice: Advice) -> Choice:
        """Decide on each step of `turn`, and update the objects' rows of `memory`."""
        raise NotImplementedError

    def _foresee_rows(self, prices: Prices, turn: Turn, memory: Memory, advice: Advice) -> Prospect:
        """Take in one period of each object, as `_decide_rows` would, but leave the choice open."""
        scores = self._decide_rows(prices, turn, memory, advice).scores
        return prospect_of(scores, advice.batch.demand.volumes)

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
        batch, parts = Batch.alone(demand_of(self.space, requests)), {}
        terms = Terms(np.array([self.D]), self._prices.closed[None])
        for name, part in self.parts.items():
            before, positions = np.array([part.position], np.int64), part.step(requests, forecast)
            parts[name] = choice_of(self._prices, before, positions, batch.offsets, terms.D)
        table, steps = batch.demand.costs(self.space.serve)
        position, seen = np.array([self.position], np.int64), np.array([self.seen])
        turn, outlook = Turn(batch.rows, batch.offsets, steps, position, seen, terms), None
        if forecast is not None:
            values, at = forecast.probabilities, np.arange(len(forecast.probabilities))
            outlook = Outlook(values, at, forecast.spans, OriginGroups.separate(self.space))
        prices = self._prices._replace(serve=table)
        return self._decide_rows(
            prices, turn, as_one_row(self.memory), Advice(batch, outlook, parts)
        )


def doubting(policy: _Policy, doubt: float) -> _Policy:
    """Set how much room `policy` leaves below a capacity, as `Prospect.doubt`, and return it."""
    policy._doubt = doubt
    return policy


def blank_choice(turn: Turn, with_leaders: bool = False) -> Choice:
    """Make the arrays that a kernel fills."""
    positions, scores = np.empty(len(turn.steps), np.int64), np.empty(turn.terms.closed.shape)
    leaders = np.empty(len(positions), np.int8) if with_leaders else _NO_LEADERS
    return Choice(turn.positions, positions, scores, leaders)


def prospect_of(scores: Array, volumes: Array) -> Prospect:
    """Let a policy's scores stand for its forecast, with these volumes in the next period."""
    return Prospect(scores[:, None], volumes[:, None], np.ones(1))


def choice_of(prices: Prices, before: Array, positions: Array, offsets: Array, D: Array) -> Choice:
    """Complete the choice of a policy that gives only positions."""
    scores = _scores_by_nearness(prices, positions[offsets[1:] - 1], D)
    return Choice(before, positions, scores, _NO_LEADERS)


@inline_kernel
def prices_for(prices: Prices, turn: Turn, i: int) -> Prices:
    """Give the prices of the turn's object i."""
    return repriced(prices, turn.terms.D[i], turn.terms.closed[i])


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
