"""The step: take in demand, forecast, let each policy choose, and commit the moves."""

from collections.abc import Callable, Mapping, Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from pagemig.core._arrays import Array, kernel
from pagemig.core._errors import InputError
from pagemig.core._prices import CLOSED, prices_of
from pagemig.core._sizes import NUMBERS_AT_ONCE
from pagemig.core._spaces import Sites
from pagemig.core.demand._batch import Batch
from pagemig.core.demand._demand import form_of
from pagemig.core.demand._groups import OriginGroups
from pagemig.core.demand._table import RowTable
from pagemig.core.system._archive import with_prefix
from pagemig.core.system._threads import on_threads
from pagemig.engine._placement import Placement
from pagemig.forecast._fleet import fleet_forecaster
from pagemig.model._model import Model
from pagemig.policies import Policy
from pagemig.policies._base import runs_of, stream_of
from pagemig.policies._fleet import Situation
from pagemig.policies._rows import Outlook, Terms
from pagemig.policies._spans import spans_and_steps

_STEPS_FOR_A_THREAD = 2048
_STEPS_TO_LEARN_AT_ONCE = 1 << 18

# Is shown each forecast, with `at` counting the steps of the whole batch.
Watcher = Callable[[Outlook], None]


class Decided(NamedTuple):
    """What became of a batch under one policy."""

    hosts: Array  # (n,) where the object is after each step
    leaders: Array  # (n,) whom a hedge followed; -1 for other policies and unknown steps


class Engine:
    """Places a fleet under one or more policies, which share one forecaster.

    An object's hosts depend neither on how its steps are cut into batches, nor on the other objects
    in a batch, nor on the number of threads.

    Args:
        model: A model whose space is a set of sites.
        policies: By name. Each has the objects to itself, as if the others did not exist.
        every: For single requests, forecast only after every so many of an object's requests.
        threads: The most threads that one step may use.
    """

    def __init__(
        self, model: Model, policies: Mapping[str, Policy], every: int = 1, threads: int = 1
    ) -> None:
        self.model, self.threads = model, threads
        self.sites: Sites = model.space
        self.prices = prices_of(self.sites, model.D)
        self.drained = np.zeros(len(self.sites), bool)
        self.placements = {name: Placement(model, policy) for name, policy in policies.items()}
        self.forecaster, self._groups = None, OriginGroups.separate(self.sites)
        if any(policy.needs_forecast for policy in policies.values()):
            if model.forecaster is None:
                raise InputError(
                    "this policy needs a forecast: train a model other than model=none"
                )
            self.forecaster = fleet_forecaster(model.forecaster)
            self._groups = self.forecaster.groups(self.sites)
        # What about the last `horizon` steps would have cost at each host.
        self._recent = RowTable({"demand": np.zeros(len(self.sites))})
        self._every = 1 if form_of(self.sites).served_late else every
        self._spans, self._ahead = spans_and_steps(model.horizon, self.sites)
        self._compiled = all(placement.policy.compiled for placement in self.placements.values())
        self._compiled &= self.forecaster is None or self.forecaster.compiled
        width = max((self._groups.serve if self._compiled else self.sites.serve).shape)
        self._steps_at_once = max(1, NUMBERS_AT_ONCE // (len(self._spans) * width))

    def start(self, rows: Array, names: Sequence[str], hosts: Array) -> None:
        """Begin afresh in these rows, for objects with these names that are on `hosts`."""
        self._recent.reset(rows)
        streams, D = _streams(names), self._terms(rows).D
        for placement in self.placements.values():
            placement.start(rows, hosts, streams, D)
        if self.forecaster is not None:
            self.forecaster.start(rows)

    def cheapest(self, costs: Array) -> Array:
        """Find for each row of (objects, hosts) costs the cheapest host that is not drained."""
        return (costs + CLOSED * self.drained).argmin(axis=-1)

    def learn(self, batch: Batch, forecaster_too: bool = True) -> None:
        """Take in steps on which nothing is decided."""

        def take_in(place: slice, share: Batch) -> None:
            for _, piece in share.pieces(_STEPS_TO_LEARN_AT_ONCE):
                for placement in self.placements.values():
                    placement.policy.warm(piece)
                if self.forecaster is not None and forecaster_too:
                    self.forecaster.warm(piece)
                self._remember(piece, *piece.demand.costs(self.sites.serve))

        self._share_out(take_in, batch)

    def step(self, batch: Batch, times: Array, watch: Watcher | None = None) -> dict[str, Decided]:
        """Decide after each step of the batch.

        Args:
            batch: The next steps of some objects. An unknown step teaches and moves nothing.
            times: (n,) nanoseconds: when a move that each step prompts would be made.
            watch: Is shown each forecast.

        Returns:
            What each policy did.
        """
        n = len(batch.demand)
        decided = {
            name: Decided(np.empty(n, np.int64), np.full(n, -1, np.int8))
            for name in self.placements
        }
        self.evacuate(batch.rows, times[batch.offsets[:-1]])

        def decide(place: slice, share: Batch) -> None:
            for first, end, known in runs_of(share.demand.known_steps()):
                for part, piece in share.cut(first, end).pieces(self._steps_at_once):
                    start = place.start + first + part.start
                    steps = slice(start, start + len(piece.demand))
                    outlook = self._forecast(piece)
                    if watch is not None and outlook is not None:
                        watch(outlook._replace(at=outlook.at + start))
                    if known:
                        self._choose(piece, outlook, times, steps, decided)
                    else:
                        self._wait(piece, steps, decided)

        self._share_out(decide, batch)
        return decided

    def evacuate(self, rows: Array, times: Array) -> None:
        """Move those of the objects that are on a drained host to the best one left, at `times`."""
        if not self.drained.any():
            return
        for placement in self.placements.values():
            leaving = self.drained[placement.hosts[rows]]
            chosen, terms = rows[leaving], self._terms(rows[leaving])
            ways = terms.D[:, None] * self.prices.d[placement.hosts[chosen]]
            costs = self._recent["demand"][chosen] + ways
            placement.leave(chosen, terms.closed, costs, times[leaving])

    def inherit(self, rows: Array, other: "Engine", other_rows: Array) -> None:
        """Copy what an engine with the same hosts, steps and policies knows of the traffic."""
        self._recent["demand"][rows] = other._recent["demand"][other_rows]
        for name, placement in self.placements.items():
            placement.policy.inherit(rows, other.placements[name].policy, other_rows)

    def snapshot(self, rows: Array) -> dict[str, Array]:
        """Give the state of these objects under the only policy, as arrays with a row for each."""
        (placement,) = self.placements.values()
        states = {} if self.forecaster is None else self.forecaster.snapshot(rows)
        states = {f"state.{key}": value for key, value in states.items()}
        return self._recent.snapshot(rows) | placement.snapshot(rows) | states

    def restore(self, saved: Mapping[str, Array], names: Sequence[str]) -> None:
        """Take over a snapshot of the objects with these names as rows 0, 1, 2 and so on."""
        (placement,) = self.placements.values()
        self._recent.restore(saved, len(names))
        placement.restore(saved, _streams(names))
        if self.forecaster is not None:
            self.forecaster.restore(with_prefix(saved, "state."), len(names))

    def _terms(self, rows: Array) -> Terms:
        closed = np.empty((len(rows), len(self.drained)))
        closed[:] = CLOSED * self.drained
        return Terms(np.full(len(rows), self.prices.D), closed)

    def _share_out(self, work: Callable[[slice, Batch], None], batch: Batch) -> None:
        """Do `work` on shares of whole objects, on several threads if the batch is large."""
        n = len(batch.demand)
        if self.threads == 1 or n < 2 * _STEPS_FOR_A_THREAD or not self._compiled:
            work(slice(0, n), batch)
            return
        marks = batch.offsets.searchsorted([*range(0, n, _STEPS_FOR_A_THREAD), n])
        places = [slice(*pair) for pair in pairwise(np.unique(batch.offsets[marks]).tolist())]
        shares = ((place, batch.cut(place.start, place.stop)) for place in places)
        for _ in on_threads(lambda share: work(*share), shares, self.threads):
            pass

    def _forecast(self, piece: Batch) -> Outlook | None:
        if self.forecaster is None:
            return None
        at = np.arange(len(piece.demand))
        if self._every > 1:
            seen = next(iter(self.placements.values())).policy.seen(piece.rows)
            at = at[(seen.repeat(piece.lengths) + piece.step_numbers()) % self._every == 0]
        values = self.forecaster.advance(piece, at, self._ahead)
        return Outlook(values, at, self._spans, self._groups)

    def _choose(
        self,
        piece: Batch,
        outlook: Outlook | None,
        times: Array,
        place: slice,
        decided: dict[str, Decided],
    ) -> None:
        """Decide on known steps, which are those at `place` of the whole batch."""
        table, steps = piece.demand.costs(self.sites.serve)
        prices = self.prices._replace(serve=table)
        situation = Situation(piece, prices, steps, self._terms(piece.rows), outlook)
        for name, placement in self.placements.items():
            choice = placement.policy.step(situation)
            decided[name].hosts[place] = placement.commit(piece, choice.positions, times[place])
            if len(choice.leaders) == len(steps):
                decided[name].leaders[place] = choice.leaders
        self._remember(piece, table, steps)

    def _wait(self, piece: Batch, place: slice, decided: dict[str, Decided]) -> None:
        """Let unknown steps pass."""
        for name, placement in self.placements.items():
            placement.policy.skip(piece.rows, piece.lengths)
            decided[name].hosts[place] = placement.hosts[piece.rows].repeat(piece.lengths)

    def _remember(self, piece: Batch, table: Array, steps: Array) -> None:
        keep, known = 1 - 1 / self.model.horizon, piece.demand.known_steps()
        _fade(piece.rows, piece.offsets, table, steps, known, keep, self._recent["demand"])


def _streams(names: Sequence[str]) -> Array:
    return np.fromiter(map(stream_of, names), np.int64, len(names))


@kernel
def _fade(
    rows: Array, offsets: Array, table: Array, steps: Array, known: Array, keep: float, sums: Array
) -> None:
    for i in range(len(rows)):
        for t in range(offsets[i], offsets[i + 1]):
            for x in range(sums.shape[1] if known[t] else 0):
                # The tiny term keeps a long silence from fading into subnormal numbers.
                sums[rows[i], x] = keep * sums[rows[i], x] + table[steps[t], x] + 1e-200
