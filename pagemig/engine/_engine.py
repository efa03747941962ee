"""The step: take in demand, forecast, let each policy choose, and commit the moves."""

from collections.abc import Callable, Mapping, Sequence
from functools import partial
from itertools import pairwise

import numpy as np

from pagemig.core._arrays import Array
from pagemig.core._errors import InputError
from pagemig.core._limits import Limits
from pagemig.core._prices import move_costs, prices_of
from pagemig.core._sizes import NUMBERS_AT_ONCE
from pagemig.core._spaces import Sites
from pagemig.core.demand._batch import Batch
from pagemig.core.demand._forms import form_of
from pagemig.core.demand._groups import OriginGroups
from pagemig.core.system._archive import with_prefix
from pagemig.core.system._threads import on_threads
from pagemig.engine._misses import Judge, Misses
from pagemig.engine._notes import Notes
from pagemig.engine._placement import POLICY, Decided, Placement
from pagemig.engine._recent import Recent
from pagemig.engine._terms import FleetTerms
from pagemig.engine._together import Together, forced_by
from pagemig.forecast._base import NEXT_STEP, FleetForecaster
from pagemig.model._model import Model
from pagemig.policies import Policy
from pagemig.policies._base import runs_of
from pagemig.policies._fleet import StepBatch
from pagemig.policies._rows import ForecastBySpan
from pagemig.policies._spans import spans_and_steps

_STEPS_FOR_A_THREAD = 2048
_STEPS_TO_LEARN_AT_ONCE = 1 << 18

# Deals with known steps for one policy: its name, the steps, and their place in the whole batch.
_Visit = Callable[[str, StepBatch, slice], None]


class Engine:
    """Places a fleet under one or more policies, which share one forecaster.

    An object's hosts depend neither on how its steps are cut into batches, nor on the number of
    threads. Under shared limits, each call of `step` is one period of the whole fleet.

    Args:
        model: A model whose space is a set of sites.
        policies: By name. Each has the objects to itself, as if the others did not exist.
        every: For single requests, forecast only after every so many of an object's requests.
        threads: The most threads that one step may use.
        keeps_notes: Whether to keep `notes` on the only policy's decisions, as live use does.

    Attributes:
        terms: The limits, the drains, and what holds for each object.
        groups: Those of the origins, by which the forecast goes.
        recent: Each object's demand of late.
        misses: After `watch_forecasts`, how the forecast did on each step of the last batch.
        missed: The mismatches of all batches since then, and the requests that were forecast.
    """

    def __init__(
        self,
        model: Model,
        policies: Mapping[str, Policy],
        every: int = 1,
        threads: int = 1,
        keeps_notes: bool = False,
    ) -> None:
        self.model, self.threads = model, threads
        self.sites: Sites = model.space
        self.prices = prices_of(self.sites, model.D)
        period = getattr(self.sites.period, "length", 1)
        self.terms = FleetTerms(model.D, model.limits_in_force, period, self.sites.copies)
        self.placements = {name: Placement(model, policy) for name, policy in policies.items()}
        self.forecaster, self.groups = None, OriginGroups.separate(self.sites)
        if any(policy.needs_forecast for policy in policies.values()):
            if model.forecaster is None:
                raise InputError(
                    "this policy needs a forecast: train a model other than model=none"
                )
            self.forecaster = FleetForecaster(model.forecaster)
            self.groups = self.forecaster.groups or self.groups
        self.misses, self.missed = Misses.none(0), np.zeros(2)
        self._judge: Judge | None = None
        self.recent = Recent(self.sites, model.horizon, by_host=keeps_notes)
        groups = 0 if self.forecaster is None else len(self.groups.serve)
        self.notes = Notes(self.sites, groups) if keeps_notes else None
        self._every = 1 if form_of(self.sites).served_late else every
        self._spans, self._ahead = spans_and_steps(model.horizon, self.sites)
        self._compiled = all(placement.policy.compiled for placement in self.placements.values())
        self._compiled &= self.forecaster is None or self.forecaster.compiled
        width = max((self.groups.serve if self._compiled else self.sites.serve).shape)
        if self._compiled and self.forecaster is None:  # then nothing is held for each origin
            width = len(self.sites)
        self._steps_at_once = max(1, NUMBERS_AT_ONCE // (len(self._spans) * width))
        self.set_limits(self.terms.limits, np.empty(0, np.int64), [])

    @property
    def drained(self) -> Array:
        """For each host, whether it is closed to all objects."""
        return self.terms.drained

    def set_limits(self, limits: Limits, rows: Array, names: Sequence[str]) -> None:
        """Keep to these limits from now on. `rows` and `names` are those of all objects."""
        self.terms.limits = limits
        self.terms.look_up(rows, names)
        for placement in self.placements.values():
            placement.share_limits(limits.shared, rows)

    def watch_forecasts(self) -> None:
        """From now on, compare each forecast with the step that follows, and keep `misses`."""
        if self.forecaster is not None:
            self._judge = Judge(len(self.groups.serve))
            self._judge.start(self.terms.all_rows())

    def start(self, rows: Array, names: Sequence[str], hosts: Array) -> None:
        """Begin afresh in these rows, for objects with these names that are on `hosts`."""
        self.recent.reset(rows)
        if self.notes is not None:
            self.notes.reset(rows)
        self.terms.start(rows, names)
        for placement in self.placements.values():
            placement.start(rows, hosts, self.terms["stream"][rows], self.terms["D"][rows])
        if self.forecaster is not None:
            self.forecaster.states.reset(rows)
        if self._judge is not None:
            self._judge.start(rows)

    def settle_in(self, history: Batch, movable: Array) -> None:
        """Under shared limits, find the fixed placement that is best on a history.

        The objects whose rows are `movable` begin there. `Fixed` takes the others there.
        """
        hosts = next(iter(self.placements.values())).hosts
        is_movable = np.isin(np.arange(len(hosts)), movable)
        best = Together(self.model, self.prices, self.terms).best_on(history, hosts, is_movable)
        for placement in self.placements.values():
            placement.put(movable, best[movable])
            placement.policy.aim(history.rows, best[history.rows])

    def make_room_for(self, rows: Array, costs: Array) -> None:
        """Put objects that take no slot, and are about to have requests, on hosts with room.

        `costs` is (objects, hosts): what those requests cost. No move is counted.
        """
        for placement in self.placements.values():
            hosts = self.terms.with_room(rows, costs, placement.hosts)
            elsewhere = hosts != placement.hosts[rows]
            placement.put(rows[elsewhere], hosts[elsewhere])
        self.terms["idle"][rows] = 0

    def learn(self, batch: Batch, forecaster_too: bool = True) -> None:
        """Take in steps on which nothing is decided."""

        def take_in(place: slice, share: Batch) -> None:
            for _, piece in share.pieces(_STEPS_TO_LEARN_AT_ONCE):
                for placement in self.placements.values():
                    placement.policy.warm(piece)
                if self.forecaster is not None and forecaster_too:
                    self._warm_forecaster(self.forecaster, piece)
                self.recent.add(piece, *piece.demand.costs(self.sites.serve), self.terms["idle"])

        self._share_out(take_in, batch)

    def _warm_forecaster(self, forecaster: FleetForecaster, piece: Batch) -> None:
        if self.notes is not None and self.notes.keeps_forecasts and piece.has_one_step_each:
            self.notes.forecast(
                piece, forecaster.advance(piece, piece.offsets[:-1], NEXT_STEP)[:, 0]
            )
        else:
            forecaster.warm(piece)

    def step(self, batch: Batch, times: Array) -> dict[str, Decided]:
        """Decide after each step of the batch.

        Args:
            batch: The next steps of some objects. An unknown step teaches nothing, and prompts no
                move. Under shared limits, objects that are not in the batch may move too.
            times: (n,) nanoseconds: when a move that each step prompts would be made.

        Returns:
            What each policy did.
        """
        decided = {name: Decided.blank(len(times)) for name in self.placements}
        if self._judge is not None:
            self.misses = Misses.none(len(times))
        if len(times):
            decide = self._step_together if self.terms.limits.shared else self._step_apart
            decide(batch, times, decided)
        if self._judge is not None:
            self.missed += self.misses.mismatches.sum(), self.misses.requests.sum()
        return decided

    def _step_apart(self, batch: Batch, times: Array, decided: dict[str, Decided]) -> None:
        def choose(name: str, step_batch: StepBatch, place: slice) -> None:
            placement, (hosts, leaders) = self.placements[name], decided[name]
            choice, D = placement.policy.step(step_batch), step_batch.move_prices.D
            (rows, offsets, _), before = step_batch.batch, placement.hosts[step_batch.batch.rows]
            hosts[place] = placement.commit(step_batch.batch, choice, times[place], self.prices, D)
            if len(choice.leaders) == len(choice.positions):
                leaders[place] = choice.leaders
            if self.notes is not None:
                lasts = place.start + offsets[1:] - 1
                if not step_batch.batch.has_one_step_each:
                    before = np.where(np.diff(offsets) > 1, hosts[lasts - 1], before)
                self.notes.decided(rows, choice.scores, before, leaders[lasts], times[lasts])

        self.evacuate(batch.rows, times[batch.offsets[:-1]])
        self._walk(batch, choose, decided)

    def _step_together(self, batch: Batch, times: Array, decided: dict[str, Decided]) -> None:
        together, known = Together(self.model, self.prices, self.terms), batch.demand.known_steps()

        def foresee(name: str, step_batch: StepBatch, place: slice) -> None:
            placement = self.placements[name]
            together.note(placement, step_batch.batch.rows, placement.policy.foresee(step_batch))

        self._walk(batch, foresee, decided)
        if known.any():
            period = together.period(batch, int(times[0]))
            decide = partial(
                together.decide, period, self.recent.going_on(together.rows), self.notes
            )
            placements = self.placements.values()
            is_large = self.threads > 1 and len(times) >= _STEPS_FOR_A_THREAD // 8
            leaders = (
                on_threads(decide, placements, self.threads)
                if is_large
                else map(decide, placements)
            )
            for name, leader in zip(self.placements, leaders, strict=True):
                decided[name].leaders[known] = leader[batch.rows[known]]
        else:
            self.pass_period(int(times[0]))
        for name, placement in self.placements.items():
            decided[name].hosts[:] = placement.hosts[batch.rows]

    def pass_period(self, end: int) -> None:
        """End a period of the whole fleet that gives nothing to decide on. Forced moves go on."""
        for placement in self.placements.values():
            if placement.shared is not None:
                placement.shared.moves_made = 0
        rows = self.terms.all_rows()
        self.evacuate(rows, np.full(len(rows), end))

    def evacuate(self, rows: Array, times: Array) -> None:
        """Move those of the objects that are on a host that is closed to them, at `times`.

        Under shared limits this is done for all objects, as far as the period has moves left, and
        overfull hosts are emptied too.
        """
        terms = self.terms
        for placement in self.placements.values():
            hosts = placement.hosts[rows]
            leaving = terms.leaving(rows, hosts)
            if placement.shared is not None:
                if len(leaving) or terms.overfull(rows, hosts).any():
                    together = Together(self.model, self.prices, terms)
                    together.force(placement, self.recent.going_on(together.rows), int(times[0]))
            elif len(leaving):
                movers, hosts = rows[leaving], hosts[leaving]
                D, closed = terms.move_prices(movers, hosts)
                costs = self.recent["demand"][movers] + move_costs(self.prices, D, hosts)
                why = forced_by(terms, movers, hosts, POLICY)
                placement.leave(movers, closed, costs, times[leaving], why)

    def inherit(self, rows: Array, other: "Engine", other_rows: Array) -> None:
        """Copy what an engine with the same hosts, steps and policies knows of the traffic."""
        for name, column in self.recent.columns.items():
            column[rows] = other.recent[name][other_rows]
        self.terms["idle"][rows] = other.terms["idle"][other_rows]
        for name, placement in self.placements.items():
            placement.policy.inherit(rows, other.placements[name].policy, other_rows)

    def snapshot(self, rows: Array) -> dict[str, Array]:
        """Give the state of these objects under the only policy, as arrays with a row for each."""
        (placement,) = self.placements.values()
        states = {} if self.forecaster is None else self.forecaster.states.snapshot(rows)
        states = {f"state.{key}": value for key, value in states.items()}
        noted = {} if self.notes is None else self.notes.snapshot(rows)
        states |= {f"notes.{key}": value for key, value in noted.items()}
        states["idle"] = self.terms["idle"][rows]
        return self.recent.snapshot(rows) | placement.snapshot(rows) | states

    def restore(self, saved: Mapping[str, Array], names: Sequence[str]) -> None:
        """Take over a snapshot of the objects with these names as rows 0, 1, 2 and so on."""
        (placement,) = self.placements.values()
        self.recent.restore(saved, len(names))
        if self.notes is not None:
            self.notes.restore(with_prefix(saved, "notes."), len(names))
        self.terms.start(np.arange(len(names)), names)
        self.terms["idle"][: len(names)] = saved["idle"]
        placement.restore(saved, self.terms["stream"][: len(names)])
        if self.forecaster is not None:
            self.forecaster.states.restore(with_prefix(saved, "state."), len(names))

    def _walk(self, batch: Batch, visit: _Visit, decided: dict[str, Decided]) -> None:
        """Forecast after every step, `visit` the known steps, and let the others pass."""

        def walk(place: slice, share: Batch) -> None:
            for first, end, known in runs_of(share.demand.known_steps()):
                for part, piece in share.cut(first, end).pieces(self._steps_at_once):
                    start = place.start + first + part.start
                    steps = slice(start, start + len(piece.demand))
                    by_span = self._forecast(piece)
                    if self._judge is not None and by_span is not None:
                        self._judge.compare(piece, by_span, self.misses, steps)
                    if (
                        self.notes is not None
                        and self.notes.keeps_forecasts
                        and by_span is not None
                    ):
                        self.notes.forecast(piece, by_span.values[:, 0])
                    if known:
                        self._visit(piece, by_span, visit, steps)
                    else:
                        self._wait(piece, steps, decided)

        self._share_out(walk, batch)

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

    def _forecast(self, piece: Batch) -> ForecastBySpan | None:
        if self.forecaster is None:
            return None
        at = np.arange(len(piece.demand))
        if self._every > 1:
            seen = next(iter(self.placements.values())).policy.seen(piece.rows)
            at = at[(seen.repeat(piece.lengths) + piece.step_numbers()) % self._every == 0]
        values = self.forecaster.advance(piece, at, self._ahead)
        return ForecastBySpan(values, at, self._spans, self.groups)

    def _visit(
        self, piece: Batch, by_span: ForecastBySpan | None, visit: _Visit, place: slice
    ) -> None:
        table, steps = piece.demand.costs(self.sites.serve)
        prices = self.prices._replace(serve=table)
        for name, placement in self.placements.items():
            move_prices = self.terms.move_prices(piece.rows, placement.hosts[piece.rows])
            visit(name, StepBatch(piece, prices, steps, move_prices, by_span), place)
        self.recent.add(piece, table, steps, self.terms["idle"])

    def _wait(self, piece: Batch, place: slice, decided: dict[str, Decided]) -> None:
        """Let unknown steps pass."""
        for name, placement in self.placements.items():
            placement.policy.skip(piece.rows, piece.lengths)
            decided[name].hosts[place] = placement.hosts[piece.owners]
