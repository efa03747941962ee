"""All objects of a placer. Each call checks its input first, and changes things only then."""

from collections.abc import Iterable, Sequence
from time import time_ns

import numpy as np

from pagemig.core._arrays import Array
from pagemig.core._errors import InputError, listed
from pagemig.core._limits import Limits
from pagemig.core._spaces import Sites
from pagemig.core._trace import NO_TIME, Trace
from pagemig.core.demand._batch import Batch
from pagemig.core.demand._demand import Demand
from pagemig.core.demand._forms import PeriodCounts
from pagemig.core.system._threads import cores
from pagemig.engine._engine import Engine
from pagemig.engine._starts import starts_of
from pagemig.live._blocks import Blocks
from pagemig.live._clock import TEN_YEARS, WITNESSES, Clock
from pagemig.live._decisions import Decision, Decisions
from pagemig.live._objects import Objects
from pagemig.live._origins import Origins
from pagemig.live._periods import Periods
from pagemig.live._rules import Rules
from pagemig.live._shared_periods import SharedPeriods
from pagemig.model._model import Model
from pagemig.policies import Policy
from pagemig.readers.sites._locator import Locator
from pagemig.workload._limits import check_periods
from pagemig.workload._stretch import Stretch
from pagemig.workload._workload import attached, by_object


class Fleet:
    """Feeds the engine the present, for one policy.

    Attributes:
        policy_name: The name by which the model knows the policy, or None for an instance.
        rules: Changes and explains where objects may go.
        periods: The objects' open periods, or None for single requests.
        view: What the forecaster sees of all objects together, or None if it looks at each alone.
        dry_run: Whether `place` has printed this fleet's moves without making them.
    """

    dry_run = False

    def __init__(
        self,
        model: Model,
        policy: str | Policy | None,
        every: int,
        lateness: float,
        recent: Iterable[int] = (),
        limits: Limits | None = None,
    ) -> None:
        if not isinstance(model.space, Sites):
            raise InputError("this model is for the plane, and a Placer needs one trained on sites")
        if not isinstance(every, int) or every < 1:
            raise InputError(f"replan_every must be a whole number from 1 up, not {every!r}")
        policy = "hedge" if policy is None else policy
        self.model, self.sites, self.every = model, model.space, every
        self.policy_name = policy if isinstance(policy, str) else None
        self.policy = model.policy(policy, every) if isinstance(policy, str) else policy
        self.policy.start(self.sites, model.D)  # it may refuse these sites
        watching, self.view = model.watching() if self.policy.needs_forecast else (model, None)
        self.engine = Engine(watching, {"live": self.policy}, every, threads=cores())
        self.objects = Objects(self.engine)
        self.hosts, self.origins = Locator(self.sites), Origins(self.sites.origins)
        self.clock = Clock(lateness, model.provenance.trained_on.last_seen_time, recent)
        period = self.sites.period
        self.periods = period and (Periods if period.timed else Blocks)(self.objects, period)
        self.rules = Rules(self.objects)
        self.set_limits(model.limits_in_force if limits is None else limits)

    def set_limits(self, limits: Limits) -> None:
        """Keep to these limits from the next decision on."""
        check_periods(limits, self.sites)
        self.engine.set_limits(limits, self.objects.all_rows(), list(self.objects.rows))
        self.keep_in_step(limits.shared)
        if self.view is not None:
            self.view.lag = limits.fleet_lag
        self.rules.warn_of_unmet_limits()

    def keep_in_step(self, wanted: bool) -> None:
        """Begin or end taking all objects through the periods together.

        It does not end while counts wait for a later period.
        """
        periods = self.periods
        if periods is not None and wanted and not periods.in_step:
            self.periods = SharedPeriods(self.objects, periods.period)
        elif isinstance(periods, SharedPeriods) and not wanted and not len(periods.waiting().rows):
            self.periods = Periods(self.objects, periods.period)

    def forget(self, name: str) -> bool:
        """Drop an object, and tell whether it was known. Its restriction stays."""
        if self.periods is not None and name in self.objects.rows:
            self.periods.forget(self.objects.rows[name])
        return self.objects.remove(name)

    def by_periods(self, what: str) -> Periods:
        """Give the open periods, or refuse `what` if the model is for single requests."""
        if self.periods is None:
            raise InputError(
                f"{what} needs a model by periods, and this one is for single requests: train "
                "one with period=, such as period=1h"
            )
        return self.periods

    def named(self, decisions: Decisions) -> list[Decision]:
        """Spell decisions out with the names of their objects and hosts."""
        return decisions.named(self.objects.names, self.sites.names)

    def rows_for(self, names: Sequence[str], hosts: Array) -> Array:
        """Find the objects' rows. Those that are new are taken in on their entry of `hosts`."""
        rows = self.objects.find(names)
        if len(new := np.flatnonzero(rows < 0)):
            rows[new] = self.objects.add(
                [names[i] for i in new.tolist()], hosts[new], self.clock.now
            )
        return rows

    def relocate(self, names: Sequence[str], hosts: Array) -> Array:
        """Record where objects really are, and return their rows."""
        rows = self.rows_for(names, hosts)
        self.objects.placement.put(rows, hosts)
        self.objects.pinned[rows] = True
        return rows

    def confirm(self, rows: Array, hosts: Array) -> None:
        """Record where objects are, without disturbing a policy that still waits for its move."""
        elsewhere = self.objects.hosts[rows] != hosts
        self.objects.placement.put(rows[elsewhere], hosts[elsewhere])
        self.objects.pinned[rows] = True

    def observe_periods(
        self, names: list[str], batch: Batch, starts: Array, placed: Array
    ) -> Decisions:
        """Decide on whole periods.

        Args:
            names: The objects of the batch.
            batch: Each object's periods in time order, with −1 as the row of a new object.
            starts: (n,) the start of each period.
            placed: (n,) the host that the object was really on in that period, or −1.

        Returns:
            A decision for each period, in the order of the batch.
        """
        periods, objects = self.by_periods("counts"), self.objects
        firsts, lasts = batch.offsets[:-1], batch.offsets[1:] - 1
        now = self.clock.recent[-1] if self.clock.recent else NO_TIME
        periods.check_next(names, batch.rows, starts[firsts], starts[lasts], now)
        batch = batch._replace(rows=self._with_newcomers(names, batch.rows, batch.demand, firsts))
        self._show(batch.demand, starts)

        previous, hosts = np.empty((2, len(starts)), np.int64)
        for steps in periods.rounds(batch, starts, placed >= 0):
            run = batch if len(steps) == len(starts) else batch.select(steps)
            heads = steps[run.offsets[:-1]]
            if np.count_nonzero(given := placed[heads] >= 0):
                self.confirm(run.rows[given], placed[heads][given])
            before = objects.hosts[run.rows]
            made = periods.whole(run, starts[heads])
            previous[steps], hosts[steps] = made.previous, made.hosts
            previous[heads] = before

        rows, busy = batch.owners, batch.demand.volumes > 0
        objects.active[rows[busy]] = starts[busy]
        self.clock.recent.extend(np.sort(starts)[-WITNESSES:].tolist())
        return Decisions(rows, starts, previous, hosts)

    def observe_in_step(
        self, names: list[str], batch: Batch, starts: Array, placed: Array
    ) -> Decisions:
        """Record each period of the batch, and decide on it for all objects.

        The arguments are those of `observe_periods`. The decisions are in time order.
        """
        periods, made = self.by_periods("counts"), []
        firsts, lasts = batch.offsets[:-1], batch.offsets[1:] - 1
        now = self.clock.recent[-1] if self.clock.recent else NO_TIME
        periods.check_next(names, batch.rows, starts[firsts], starts[lasts], now)
        self.objects.check_room(int((batch.rows < 0).sum()))
        owners = np.arange(len(names)).repeat(batch.lengths)
        order = np.argsort(starts, kind="stable")
        for steps in np.split(order, np.flatnonzero(np.diff(starts[order])) + 1):
            start, present = int(starts[steps[0]]), [names[i] for i in owners[steps].tolist()]
            made.append(self.advance(start))
            period = batch.select(steps)._replace(rows=self.objects.find(present))
            made_now = self.observe_periods(present, period, starts[steps], placed[steps])
            if self.by_periods("counts").in_step:
                made_now = self.advance(start + periods.length)
                made_now = made_now._replace(times=made_now.times - periods.length)
            made[-1] = made[-1]._replace(times=made[-1].times - periods.length)
            made.append(made_now)
        return Decisions.joined(made)

    def observe_all(self, start: int, names: list[str], counts: PeriodCounts | None) -> Decisions:
        """Decide on one period of every object. Periods that were skipped count as unknown.

        Args:
            start: The period's.
            names: The objects that had requests in it.
            counts: A step for each of those, or None if nothing is known about the period.
        """
        periods, objects = self.by_periods("counts"), self.objects
        objects.check_room(int((objects.find(names) < 0).sum()))
        self.clock.recent.append(start)
        silent = PeriodCounts.empty(1, len(self.sites.origins), known=counts is not None)
        steps = PeriodCounts.joined([silent] if counts is None else [silent, counts])
        step_of_name = np.arange(len(names)) + 1
        busy = self._with_newcomers(names, objects.find(names), steps, step_of_name)
        objects.active[busy] = start
        self._show(steps, np.full(len(steps), start))
        step_of_row = np.zeros(len(objects.names), np.int64)
        step_of_row[busy] = step_of_name
        rows = objects.all_rows()
        rows = rows[periods.due(rows) <= start]
        batch = Batch(rows, np.arange(len(rows) + 1), steps.take(step_of_row[rows]))
        before = objects.hosts[rows]
        made = periods.whole(batch, np.full(len(rows), start), skipped_are_known=False)
        if periods.in_step:
            return self.advance(start + periods.length, skipped_are_known=False)
        return made._replace(previous=before)

    def _show(self, demand: Demand, starts: Array) -> None:
        """Add whole periods that begin at `starts` to the view of the fleet."""
        if self.view is not None:
            assert isinstance(demand, PeriodCounts)
            self.view.add(starts[demand.cell_steps()], demand.origins, demand.counts)

    def _with_newcomers(
        self, names: list[str], rows: Array, demand: Demand, firsts: Array
    ) -> Array:
        """Give each new object a row, on the host that serves its step of `firsts` best."""
        new = np.flatnonzero(rows < 0)
        if len(new) == 0:
            return rows
        first_steps, rows = demand.take(firsts[new]), rows.copy()
        costs, _ = first_steps.costs(self.sites.serve)
        costs[first_steps.volumes == 0] = self.sites.serve.sum(axis=0)
        names = [names[i] for i in new]
        rows[new] = self.objects.add(names, self.objects.first_hosts(names, costs), self.clock.now)
        return rows

    def advance(self, time: int, skipped_are_known: bool = True) -> Decisions:
        """Close all periods that have ended by `time`, and give the decisions in time order."""
        if self.periods is None:
            return Decisions.joined([])
        if time - self.clock.now > TEN_YEARS:
            self.clock.recent.clear()
        rows = self.objects.all_rows()
        made = self.periods.advance(rows, time, skipped_are_known)
        self.keep_in_step(self.engine.terms.limits.shared)
        if len(made.rows):
            self.rules.warn_of_unmet_limits()
        rank = np.empty(len(self.objects.names), np.int64)
        rank[rows] = np.arange(len(rows))
        return made.take(np.lexsort((rank[made.rows], made.times)))

    def warm(self, trace: Trace) -> None:
        """Learn from earlier requests, on which nothing is decided."""
        lives = by_object(*attached(self.origins.renamed(trace), self.sites)) if len(trace) else []
        if not lives:
            return
        objects, names = self.objects, [life.name for life in lives]
        objects.check_room(int((objects.find(names) < 0).sum()))
        for life in lives:
            self._check_history(life)
        times = [time_ns()] if trace.times is None else trace.times[-WITNESSES:].tolist()
        self.clock.recent.extend(times)

        ends = [life.window(self.sites, len(life.rows), len(life.rows)) for life in lives]
        starts = starts_of(ends, self.sites, self.engine.terms)
        rows = self.rows_for(names, starts)
        untouched = (objects.placement.policy.seen(rows) == 0) & ~objects.pinned[rows]
        objects.placement.put(rows[untouched], starts[untouched])
        history = Batch.of(rows, [life.demand for life in lives])
        if self.view is not None:
            self.view.add_steps(history.demand, is_history=True)
        if self.engine.terms.limits.shared:
            self.engine.settle_in(history, rows[untouched & (trace.placed is None)])
        (self.periods.warm if self.periods else self.engine.learn)(history)
        if (step_times := history.demand.times) is None:
            objects.active[rows] = times[-1]
            return
        busy, ends_of_lives = np.flatnonzero(history.demand.volumes), history.offsets[1:]
        objects.active[rows] = step_times[busy[busy.searchsorted(ends_of_lives) - 1]]
        objects.reached[rows] = np.maximum(objects.reached[rows], step_times[ends_of_lives - 1])

    def _check_history(self, life: Stretch) -> None:
        """Refuse a history that begins before the time that its object has reached."""
        row = self.objects.rows.get(life.name)
        if row is None or life.demand.times is None:
            return
        first = int(life.demand.times[0])
        reached = int((self.objects.opened if self.periods else self.objects.reached)[row])
        if first < reached and self.clock.settle(life.name, first, reached) == first:
            raise InputError(f"{listed([life.name])} is past this history: forget it first")

    def set_drained(self, drained: Array) -> None:
        """From now on, keep objects off each host v for which `drained[v]`."""
        if drained.all():
            raise InputError("that would drain every host: undrain another one first")
        self.engine.terms.drained = drained
        self.rules.warn_of_unmet_limits()

    def evacuate(self) -> Decisions:
        """Move the objects that are on a host that is closed to them, as the limits allow."""
        terms = self.engine.terms
        if not (terms.drained.any() or terms.limits or terms.restrictions):
            return Decisions.joined([])
        rows = self.objects.all_rows()
        before, times = self.objects.hosts[rows], np.full(len(rows), self.clock.now)
        self.engine.evacuate(rows, times)
        self.rules.warn_of_unmet_limits()
        hosts = self.objects.hosts[rows]
        return Decisions(rows, times, before, hosts).take(hosts != before)
