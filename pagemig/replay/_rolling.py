"""The rolling protocol: the engine decides after each step of the past, and that is priced."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from pagemig.core._arrays import Array
from pagemig.core._errors import InputError
from pagemig.core._prices import best_move
from pagemig.core._schedule import Paid, charge_blocks
from pagemig.core.demand._batch import Batch
from pagemig.engine._engine import Decided, Engine
from pagemig.forecast._fleet import FleetForecaster
from pagemig.model._model import Model
from pagemig.offline._dp import cheapest_path
from pagemig.policies import Policy
from pagemig.policies._rows import Outlook
from pagemig.policies.paper._mismatch import window_shares
from pagemig.workload._stretch import Stretch

_BLOCKS = 40  # the most into which an object's steps are cut, for a bootstrap to resample


class Misses(NamedTuple):
    """How the forecast did one step ahead, for each step or each block of steps."""

    requests: Array  # those that were forecast
    mismatches: Array
    volume_error: Array  # in requests


class Rolled(NamedTuple):
    """The outcome for some stretches. Steps and blocks follow one object after another."""

    positions: dict[str, Array]  # by policy, "opt" first: the int16 host that served each step
    leaders: Array  # whom "hedge" followed at each step, or -1
    paid: Paid  # blocks × policies
    blocks: Array  # how many each stretch has
    misses: Misses  # by block
    q_window: float  # the worst share of mismatches in a window of D requests


class Replay:
    """An engine that has learned the history of some stretches, and is about to replay their parts.

    Row i of the engine is the object of stretch i.
    """

    def __init__(
        self, model: Model, policies: Mapping[str, Policy], stretches: list[Stretch], every: int = 1
    ) -> None:
        self.model, self.stretches = model, stretches
        self.engine = engine = Engine(model, policies, every)
        rows, self.starts = np.arange(len(stretches)), np.array([s.start for s in stretches])
        engine.start(rows, [stretch.name for stretch in stretches], self.starts)
        engine.learn(Batch.of(rows, [stretch.past for stretch in stretches]), forecaster_too=False)
        if engine.forecaster is not None:
            warm_but_for_the_last_step(engine.forecaster, stretches)
        self.batch = Batch.of(rows, [stretch.part for stretch in stretches])
        table, self._steps = self.batch.demand.costs(model.space.serve)
        self._prices = engine.prices._replace(serve=table)
        self._misses = Misses(*np.zeros((3, len(self._steps))))

    def copy_of_forecaster(self) -> FleetForecaster | None:
        """Give, before `run`, what `warmed_forecaster` would, without a second warming."""
        return None if self.engine.forecaster is None else self.engine.forecaster.copy()

    def run(self, together: bool = False) -> dict[str, Decided]:
        """Decide on every step, and give for each policy the hosts that served the steps.

        With `together`, all objects take one period before any takes the next, as in live use.
        """
        batch, engine = self.batch, self.engine
        if engine.forecaster is not None:
            lasts = [s.demand.cut(max(0, s.first - 1), s.first) for s in self.stretches]
            engine.forecaster.warm(Batch.of(batch.rows, lasts))
        times = self._decision_times()
        decided = self._in_time_order(times) if together else engine.step(batch, times, self._judge)
        if not batch.demand.served_late:
            return decided
        for hosts, _ in decided.values():
            hosts[1:] = hosts[:-1].copy()
            hosts[batch.offsets[:-1]] = self.starts
        return decided

    def _in_time_order(self, times: Array) -> dict[str, Decided]:
        n, starts = len(times), self.batch.demand.times
        assert starts is not None
        decided = {
            name: Decided(np.empty(n, np.int64), np.empty(n, np.int8))
            for name in self.engine.placements
        }
        order = np.argsort(starts, kind="stable")
        for steps in np.split(order, np.flatnonzero(np.diff(starts[order])) + 1):

            def judge(outlook: Outlook, steps: Array = steps) -> None:
                self._judge(outlook._replace(at=steps[outlook.at]))

            period = self.engine.step(self.batch.select(steps), times[steps], judge)
            for name, (hosts, leaders) in period.items():
                decided[name].hosts[steps], decided[name].leaders[steps] = hosts, leaders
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
        return np.roll(demand.times, -1) if demand.served_late else demand.times

    def _judge(self, outlook: Outlook) -> None:
        """Compare each forecast with the step that followed it."""
        offsets, following = self.batch.offsets, outlook.at + 1
        exists = offsets[offsets.searchsorted(following)] != following
        steps = following[exists]
        came = self.batch.demand.take(steps)
        wrong, off = came.misses(outlook.values[exists, 0], outlook.groups)
        for column, values in zip(self._misses, (came.volumes, wrong, off), strict=True):
            column[steps] = values

    def charge(self, hosts: Array, bounds: Array | None = None) -> Paid:
        """Price the hosts that served the steps: by stretch, or by block within `bounds`."""
        offsets = self.batch.offsets
        bounds = offsets if bounds is None else bounds
        before = hosts[bounds[:-1] - 1]
        before[bounds.searchsorted(offsets[:-1])] = self.starts
        return charge_blocks(self._prices, self._steps, hosts, bounds, before)

    def outcome(self, decided: dict[str, Decided]) -> Rolled:
        """Price what `run` gave, beside the optimum and the other schedules known in hindsight."""
        paths = {"opt": self._optimum()} | {name: hosts for name, (hosts, _) in decided.items()}
        paths["best_static"] = self._best_static()
        recorded = [s.reference[s.first :] for s in self.stretches if s.reference is not None]
        if recorded:
            paths["actual"] = np.concatenate(recorded)
        shortest = self.model.horizon * (1 if self.batch.demand.served_late else 4)
        firsts = [
            np.arange(first, end, max(shortest, (end - first) // _BLOCKS + 1))
            for _, first, end in self.batch.each()
        ]
        bounds = np.concatenate([*firsts, self.batch.offsets[-1:]])
        paid = [self.charge(path, bounds) for path in paths.values()]
        hedge = decided.get("hedge")
        return Rolled(
            positions={name: path.astype(np.int16) for name, path in paths.items()},
            leaders=np.full(len(self._steps), -1, np.int8) if hedge is None else hedge.leaders,
            paid=Paid(*map(np.column_stack, zip(*paid, strict=True))),
            blocks=np.array([len(each) for each in firsts]),
            misses=Misses(*(np.add.reduceat(column, bounds[:-1]) for column in self._misses)),
            q_window=self._worst_window(),
        )

    def _optimum(self) -> Array:
        paths = [
            cheapest_path(self._prices, self._steps[first:end], self.starts[row])
            for row, first, end in self.batch.each()
        ]
        return np.concatenate(paths)

    def _best_static(self) -> Array:
        """Put each object on the one host that is cheapest in hindsight, the move included."""
        prices, serve = self.engine.prices, self.model.space.serve
        hosts = [
            best_move(prices, prices.D, stretch.start, stretch.part.totals(len(serve)) @ serve)
            for stretch in self.stretches
        ]
        return np.repeat(hosts, self.batch.lengths)

    def _worst_window(self) -> float:
        requests, wrong, _ = self._misses
        worst = 0.0
        for _, first, end in self.batch.each():
            if wrong[first:end].any():
                window = self.batch.demand.cut(first, end).window(self.model.D)
                shares = window_shares(wrong[first:end], requests[first:end], window)
                worst = max(worst, float(shares.max()))
        return worst


def warm_but_for_the_last_step(forecaster: FleetForecaster, stretches: list[Stretch]) -> None:
    """Take in each history but for its last step, after which a forecast may be wanted."""
    histories = [stretch.demand.cut(0, max(0, stretch.first - 1)) for stretch in stretches]
    forecaster.warm(Batch.of(np.arange(len(stretches)), histories))


def roll(
    model: Model,
    policies: Mapping[str, Policy],
    stretches: list[Stretch],
    every: int = 1,
    together: bool = False,
) -> Rolled:
    """Run the policies over the stretches, and price them beside the optimum."""
    replay = Replay(model, policies, stretches, every)
    return replay.outcome(replay.run(together))
