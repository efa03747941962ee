"""The rolling protocol: the engine decides after each step of the past, and that is priced."""

from collections.abc import Mapping

import numpy as np

from pagemig.core._arrays import Array
from pagemig.core._errors import InputError
from pagemig.core._schedule import Paid, charge_blocks
from pagemig.core.demand._batch import Batch
from pagemig.core.system._progress import with_progress
from pagemig.engine._engine import Engine
from pagemig.engine._misses import Misses
from pagemig.engine._placement import Decided
from pagemig.engine._starts import starts_of
from pagemig.forecast._fleet import FleetForecaster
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
        engine.learn(history, forecaster_too=False)
        if self.limits.shared:
            engine.settle_in(history, rows[[stretch.reference is None for stretch in stretches]])
        if engine.forecaster is not None:
            warm_but_for_the_last_step(engine.forecaster, stretches)
        self.starts = next(iter(engine.placements.values())).hosts[rows]
        self.batch = Batch.of(rows, [stretch.part for stretch in stretches])
        table, self.steps = self.batch.demand.costs(model.space.serve)
        self.prices = engine.prices._replace(serve=table)
        self.misses = Misses.none(len(self.steps))

    def copy_of_forecaster(self) -> FleetForecaster | None:
        """Give, before `run`, what `warmed_forecaster` would, without a second warming."""
        return None if self.engine.forecaster is None else self.engine.forecaster.copy()

    def run(self, label: str | None = None) -> dict[str, Decided]:
        """Decide on every step, and give for each policy the hosts that served the steps.

        Under shared limits, or if there is a `label` for the progress bar, all objects take one
        period before any takes the next, as in live use.
        """
        batch, engine, firsts = self.batch, self.engine, self.batch.offsets[:-1]
        if engine.forecaster is not None:
            lasts = [s.demand.cut(max(0, s.first - 1), s.first) for s in self.stretches]
            engine.forecaster.warm(Batch.of(batch.rows, lasts))
        times = self._decision_times()
        engine.evacuate(batch.rows, times[firsts] - self._timed_period)
        openings = {name: placed.hosts[batch.rows] for name, placed in engine.placements.items()}
        if label is not None or self.limits.shared:
            decided = self._in_time_order(times, label or "replaying")
        else:
            decided = engine.step(batch, times)
            self.misses = engine.misses if engine.forecaster else self.misses
        for name, (hosts, _) in decided.items() if batch.demand.served_late else ():
            # The target of `Fixed` follows from the history alone, so it is there from the start.
            at_once = type(self._policies[name]) is Fixed and not self.limits.shared
            opening = hosts[firsts] if at_once else openings[name]
            hosts[1:] = hosts[:-1].copy()
            hosts[firsts] = opening
        return decided

    @property
    def _timed_period(self) -> int:
        period = self.model.space.period
        return period.length if period is not None and period.timed else 0

    def _in_time_order(self, times: Array, label: str) -> dict[str, Decided]:
        batch, engine, starts = self.batch, self.engine, self.batch.demand.times
        assert starts is not None
        decided = {name: Decided.blank(len(times)) for name in engine.placements}
        owners, order = batch.owners, np.argsort(starts, kind="stable")
        waits = [0 if s.first else int(np.argmax(s.part.volumes > 0)) for s in self.stretches]
        has_begun = batch.step_numbers() >= np.repeat(waits, batch.lengths)
        periods = np.split(order, np.flatnonzero(np.diff(starts[order])) + 1)
        for present in with_progress(periods, label, "period"):
            steps = present[has_begun[present]]
            if len(steps) == 0:
                engine.pass_period(int(times[present[0]]))
            for name, (_, leaders) in engine.step(batch.select(steps), times[steps]).items():
                decided[name].hosts[present] = engine.placements[name].hosts[owners[present]]
                decided[name].leaders[steps] = leaders
            if engine.forecaster is not None:
                for column, values in zip(self.misses, engine.misses, strict=True):
                    column[steps] = values
        return decided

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
            volumes, k = self.batch.demand.volumes, len(self.prices.d)
            cells = self.batch.step_numbers() * k + hosts
            loads = np.bincount(cells, volumes, self.batch.lengths[0] * k).reshape(-1, k)
            shares = (self.limits.excess(loads) / np.where(loads > 0, loads, 1)).ravel()
            above = np.add.reduceat(volumes * shares[cells], bounds[:-1])
            paid.serve_cost[:] += self.limits.overload * above
        return paid


def warm_but_for_the_last_step(forecaster: FleetForecaster, stretches: list[Stretch]) -> None:
    """Take in each history but for its last step, after which a forecast may be wanted."""
    histories = [stretch.demand.cut(0, max(0, stretch.first - 1)) for stretch in stretches]
    forecaster.warm(Batch.of(np.arange(len(stretches)), histories))
