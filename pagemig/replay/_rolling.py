"""The rolling protocol: the engine decides after each step of the past, and that is priced."""

from collections.abc import Iterator, Mapping

import numpy as np

from pagemig.core._arrays import Array
from pagemig.core._errors import InputError
from pagemig.core._limits import UNBORN
from pagemig.core._schedule import Paid, charge_blocks
from pagemig.core.demand._batch import Batch
from pagemig.core.demand._forms import PeriodCounts
from pagemig.core.system._progress import with_progress
from pagemig.engine._engine import Engine
from pagemig.engine._misses import Misses
from pagemig.engine._placement import Decided
from pagemig.engine._starts import starts_of
from pagemig.forecast._base import FleetForecaster
from pagemig.model._model import Model
from pagemig.policies import Fixed, Policy
from pagemig.workload._stretch import Stretch


class Replay:
    """An engine that has learned the history of some stretches, and is about to replay their parts.

    Row i of the engine is the object of stretch i. Under shared limits, the stretches must be the
    whole fleet's, and come from `Workload.side_by_side`.

    Attributes:
        batch: The parts' steps, one object after another.
        prices: Step t of the batch costs `prices.serve[steps[t], host]`.
        starts: Where each object is before its part.
        living: After `run`, whether each step's object took its slots.
        misses: After `run`, how the forecast did on each step.
    """

    def __init__(
        self,
        model: Model,
        policies: Mapping[str, Policy],
        stretches: list[Stretch],
        every: int = 1,
        threads: int = 1,
    ) -> None:
        self.model, self.stretches, self._policies = model, stretches, policies
        self.engine = engine = Engine(model, policies, every, threads)
        self.limits, rows = engine.terms.limits, np.arange(len(stretches))
        engine.watch_forecasts()
        names = [stretch.name for stretch in stretches]
        engine.start(rows, names, starts_of(stretches, model.space, engine.terms))
        history = Batch.of(rows, [stretch.past for stretch in stretches])
        if self.limits.has_slots:
            engine.terms["idle"][rows] = UNBORN
        engine.learn(history, forecaster_too=False)
        if self.limits.shared:
            engine.settle_in(history, rows[[stretch.reference is None for stretch in stretches]])
        if engine.forecaster is not None:
            engine.forecaster.warm_on_histories(stretches)
        self.starts = next(iter(engine.placements.values())).hosts[rows]
        self.batch = Batch.of(rows, [stretch.part for stretch in stretches])
        table, self.steps = self.batch.demand.costs(model.space.serve)
        self.prices = engine.prices._replace(serve=table)
        self.misses, self.living = Misses.none(len(self.steps)), np.ones(len(self.steps), bool)
        self._first_slots: list[tuple[Array, dict[str, Array]]] = []  # steps, with their hosts

    def copy_of_forecaster(self) -> FleetForecaster | None:
        """Copy the forecaster, which until `run` has read each history but for its last step."""
        return None if self.engine.forecaster is None else self.engine.forecaster.copy()

    def run(self, *, in_time_order: bool = False, label: str = "replaying") -> dict[str, Decided]:
        """Decide on every step, and give for each policy the hosts that served the steps.

        Args:
            in_time_order: Whether all objects take one period before any takes the next, as in live
                use. Under shared limits they always do.
            label: Of the progress bar, which only that order shows.
        """
        batch, engine, firsts = self.batch, self.engine, self.batch.offsets[:-1]
        if engine.forecaster is not None:
            lasts = [s.demand.cut(max(0, s.first - 1), s.first) for s in self.stretches]
            engine.forecaster.warm(Batch.of(batch.rows, lasts))
        times = self._decision_times()
        engine.evacuate(batch.rows, times[firsts] - self._timed_period)
        openings = {name: placed.hosts[batch.rows] for name, placed in engine.placements.items()}
        together = in_time_order or self.limits.shared
        decided = {name: Decided.blank(len(times)) for name in engine.placements}
        for steps in self._by_forecaster():
            if together:
                self._in_time_order(steps, times, decided, label)
            else:
                for name, (hosts, _) in self._step(steps, times, decided).items():
                    decided[name].hosts[steps] = hosts
        for name, (hosts, _) in decided.items() if batch.demand.served_late else ():
            # The target of `Fixed` follows from the history alone, so it is there from the start.
            at_once = type(self._policies[name]) is Fixed and not self.limits.shared
            opening = hosts[firsts] if at_once else openings[name]
            hosts[1:] = hosts[:-1].copy()
            hosts[firsts] = opening
            for steps, found in self._first_slots:
                hosts[steps] = found[name]
        return decided

    @property
    def _timed_period(self) -> int:
        period = self.model.space.period
        return period.length if period is not None and period.timed else 0

    def _by_forecaster(self) -> Iterator[Array]:
        """Put each forecaster in charge in turn, and give the steps of the batch that it reads."""
        if self.engine.forecaster is None:
            yield np.arange(len(self.steps))
            return
        for version, steps in self.model._in_force(
            np.concatenate([s.rows for s in self.stretches])
        ):
            self.engine.forecaster.go_on_with(version)
            yield steps

    def _step(self, steps: Array, times: Array, decided: dict[str, Decided]) -> dict[str, Decided]:
        """Decide on these steps. Note their leaders in `decided`, and their `misses`."""
        batch = self.batch if len(steps) == len(times) else self.batch.select(steps)
        made = self.engine.step(batch, times[steps])
        for name, (_, leaders) in made.items():
            decided[name].leaders[steps] = leaders
        if self.engine.forecaster is not None:
            for column, values in zip(self.misses, self.engine.misses, strict=True):
                column[steps] = values
        return made

    def _in_time_order(
        self, among: Array, times: Array, decided: dict[str, Decided], label: str
    ) -> None:
        batch, engine, starts = self.batch, self.engine, self.batch.demand.times
        assert starts is not None
        owners, order = batch.owners, among[np.argsort(starts[among], kind="stable")]
        waits = [0 if s.first else int(np.argmax(s.part.volumes > 0)) for s in self.stretches]
        has_begun = batch.step_numbers() >= np.repeat(waits, batch.lengths)
        periods = np.split(order, np.flatnonzero(np.diff(starts[order])) + 1)
        for present in with_progress(periods, label, "period"):
            steps = present[has_begun[present]]
            if self.limits.has_slots:
                self._find_slots(present, owners[present])
            if len(steps) == 0:
                engine.pass_period(int(times[present[0]]))
            for name in self._step(steps, times, decided):
                decided[name].hosts[present] = engine.placements[name].hosts[owners[present]]

    def _find_slots(self, steps: Array, rows: Array) -> None:
        """Before a period, find room for the objects whose requests begin, or begin again."""
        engine, living = self.engine, self.engine.terms.is_living(rows)
        coming = ~living & (self.batch.demand.volumes[steps] > 0)
        self.living[steps] = living | coming
        if coming.any():
            engine.make_room_for(rows[coming], self.prices.serve[self.steps[steps[coming]]])
            hosts = {name: placed.hosts[rows[coming]] for name, placed in engine.placements.items()}
            self._first_slots.append((steps[coming], hosts))

    def _decision_times(self) -> Array:
        """Tell when each step's move would be made. A period's is made as the next begins."""
        demand = self.batch.demand
        if demand.times is None:
            if self.model.cooldown:
                raise InputError(
                    "a cooldown needs times, and the log has none: add them, or set cooldown=0"
                )
            return np.zeros(len(demand), np.int64)
        if demand.served_late and not self._timed_period:
            return np.roll(demand.times, -1)
        return demand.times + self._timed_period

    def charge(self, hosts: Array, bounds: Array | None = None) -> Paid:
        """Price the hosts that served the steps: by stretch, or by block within `bounds`.

        A host's overload is part of the serving cost, and is shared by its objects' requests.
        """
        offsets = self.batch.offsets
        bounds = offsets if bounds is None else bounds
        before = hosts[bounds[:-1] - 1]
        before[bounds.searchsorted(offsets[:-1])] = self.starts
        D = self.engine.terms["D"][offsets.searchsorted(bounds[:-1], "right") - 1]
        paid = charge_blocks(self.prices, self.steps, hosts, bounds, before, D)
        if self.limits.has_capacity:
            demand, sites = self.batch.demand, self.model.space
            assert isinstance(demand, PeriodCounts)
            above = self.limits.above_capacity(
                self.batch.step_numbers(), sites.copies[hosts], demand.by_copy(sites, hosts)
            )
            paid.serve_cost[:] += self.limits.overload * np.add.reduceat(above, bounds[:-1])
        return paid
