"""All objects of a placer. Each call checks its input first, and changes things only then."""

import logging
from collections.abc import Iterable, Iterator, Sequence
from time import time_ns
from typing import Any

import numpy as np

from pagemig.core._arrays import Array
from pagemig.core._durations import DAY
from pagemig.core._errors import InputError, listed
from pagemig.core._limits import Limits
from pagemig.core._spaces import Sites
from pagemig.core._trace import NO_TIME, ONLY_OBJECT, Trace
from pagemig.core.demand._batch import Batch
from pagemig.core.system._threads import cores
from pagemig.engine._engine import Engine
from pagemig.engine._starts import starts_of
from pagemig.live._clock import TEN_YEARS, WITNESSES, Clock
from pagemig.live._decisions import Decision, Decisions
from pagemig.live._objects import Objects
from pagemig.live._origins import Origins
from pagemig.live._restrictions import UNMANAGED, Restrictions
from pagemig.live.periods._by_requests import PeriodsByRequests
from pagemig.live.periods._on_the_clock import PeriodsOnTheClock
from pagemig.model._model import Model
from pagemig.policies import Policy
from pagemig.readers.roles._names import as_overrides
from pagemig.readers.sites._locator import Locator
from pagemig.readers.values._as_text import name_of
from pagemig.workload._limits import AskedLimits, check_periods
from pagemig.workload._stretch import Stretch
from pagemig.workload._workload import attached, by_object

_LONGEST_WRONG_EXPORT = 7 * DAY


class Fleet:
    """Feeds the engine the present, for one policy.

    Attributes:
        policy_name: The name by which the model knows the policy, or None for an instance.
        hosts: Finds a real host by its name.
        positions: Likewise finds where an object may be, which with several copies is a layout.
        restrictions: Changes and explains where objects may go.
        periods: The objects' open periods, or None for single requests.
        on_the_clock: The same if they are periods of time, and else None.
        view: What the forecaster sees of all objects together, or None if it looks at each alone.
        dry_run: Whether `place` has printed this fleet's moves without making them.
        shadow: Whether the positions are imagined, so that the real ones are only noted.
        ignored_columns: Those of a table of objects that are known to be no limit.
        saved_holds: By their reason, the objects that the service which saved the state kept still.
        saved_avoided: The objects, each with a host, whose moves it had put off after a failure.
    """

    dry_run = shadow = False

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
        self.engine = Engine(watching, {"live": self.policy}, every, cores(), keeps_notes=True)
        self.objects = Objects(self.engine)
        self.hosts, self.positions = Locator(self.sites.hosts), Locator(self.sites)
        self.origins = Origins(self.sites)
        self.clock = Clock(lateness, model.provenance.trained_on.last_seen_time, recent)
        period = self.sites.period
        self.on_the_clock = (
            PeriodsOnTheClock(self.objects, period) if period and period.timed else None
        )
        self.periods = self.on_the_clock or (
            period and PeriodsByRequests(self.objects, period.length)
        )
        self.restrictions = Restrictions(self.objects)
        self.ignored_columns = as_overrides(model.provenance.setting("data.columns"))[1]
        self.saved_holds: dict[str, set[str]] = {}
        self.saved_avoided: set[tuple[str, int]] = set()
        self.set_limits(model.limits_in_force if limits is None else limits)

    def change_limits(self, asked: AskedLimits) -> None:
        """Lay `asked` over the limits in force, and log what is not used of a table."""
        notes, limits = list[str](), self.engine.terms.limits
        self.set_limits(asked.laid_over(limits, self.sites, None, self.ignored_columns, notes))
        for note in notes:
            logging.getLogger("pagemig").warning(note)

    def set_limits(self, limits: Limits) -> None:
        """Keep to these limits from the next decision on."""
        check_periods(limits, self.sites)
        self.engine.set_limits(limits, self.objects.all_rows(), list(self.objects.rows))
        if self.on_the_clock is not None:
            self.on_the_clock.keep_in_step(limits.shared)
        if self.view is not None:
            self.view.lag = self.model._fleet_lag(limits)
        self.restrictions.warn_of_unmet_limits()

    @property
    def in_step(self) -> bool:
        """Whether all objects go through the periods together."""
        return self.on_the_clock is not None and self.on_the_clock.in_step

    @property
    def now(self) -> int:
        """The time of the latest request or the end of the latest closed period, or NO_TIME."""
        if self.on_the_clock is None:
            return self.clock.now
        opened = self.objects.opened[self.objects.all_rows()]
        usual = np.partition(opened, len(opened) // 2)[len(opened) // 2] if len(opened) else NO_TIME
        return max(self.clock.now, int(usual))  # one object's wrong time does not count

    def name_for(self, object: Any) -> str:
        """Name an object as a log would. One that a state has by an older spelling is renamed."""
        name = ONLY_OBJECT if object is None else name_of(object)
        if object is not None and (spelled := str(object)) != name:
            restrictions = self.engine.terms.restrictions
            if spelled in restrictions:
                restrictions[name] = restrictions.pop(spelled)
            if spelled in self.objects.rows:
                self.forget(name)  # its twin, which only a history has named
                self.objects.rename(spelled, name)
        return name

    def forget(self, name: str) -> bool:
        """Drop an object, and tell whether it was known. Its restriction stays."""
        if self.on_the_clock is not None and name in self.objects.rows:
            self.on_the_clock.open.forget(self.objects.rows[name])
        was_known = self.objects.remove(name)
        if was_known and self.in_step and not self.objects.rows:
            self.start_over()  # so that a wrong time goes with the objects, as it does out of step
        return was_known

    def start_over(self) -> None:
        """Forget the time and the traffic, and keep where the objects are."""
        self.clock.recent.clear()
        self.objects.start_over()
        if self.on_the_clock is not None:
            self.on_the_clock.begin()
            self.on_the_clock.keep_in_step(self.engine.terms.limits.shared)

    def leapt_over(self, time: int) -> bool:
        """Tell whether `time` lies in a very long silence, since which little time has passed."""
        leap = self.on_the_clock and self.on_the_clock.leap
        return bool(
            leap
            and leap[0] <= time < leap[1] - _LONGEST_WRONG_EXPORT
            and self.now <= leap[1] + _LONGEST_WRONG_EXPORT
        )

    def by_periods(self, what: str) -> PeriodsOnTheClock | PeriodsByRequests:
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
        if self.shadow:  # the imagined fleet starts where the real one is
            is_unmanaged = self.restrictions.is_held(UNMANAGED, rows)
            elsewhere &= (self.objects.real[rows] < 0) | is_unmanaged
        self.objects.real[rows] = hosts
        self.objects.placement.put(rows[elsewhere], hosts[elsewhere])
        self.objects.pinned[rows] = True

    def advance(self, time: int, skipped_are_known: bool = True) -> Decisions:
        """Close all periods that have ended by `time`, and give the decisions in time order."""
        made, rows = (
            Decisions.joined(list(self.closing(time, skipped_are_known))),
            self.objects.all_rows(),
        )
        rank = np.empty(len(self.objects.names), np.int64)
        rank[rows] = np.arange(len(rows))
        return made.take(np.lexsort((rank[made.rows], made.times)))

    def closing(self, time: int, skipped_are_known: bool = True) -> Iterator[Decisions]:
        """Do as `advance`, but give the decisions a few periods at a time, as they are made."""
        if self.periods is None:
            return
        if time - self.clock.now > TEN_YEARS:
            self.clock.recent.clear()
        has_decided = False
        for decisions in self.periods.advance(self.objects.all_rows(), time, skipped_are_known):
            has_decided |= len(decisions.rows) > 0
            yield decisions
        if self.on_the_clock is not None:
            self.on_the_clock.keep_in_step(self.engine.terms.limits.shared)
        if has_decided:
            self.restrictions.warn_of_unmet_limits()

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
        self.restrictions.warn_of_unmet_limits()

    def evacuate(self, time: int = NO_TIME) -> Decisions:
        """Move the objects that are on a host that is closed to them, as the limits allow.

        The moves are made `now`, or at `time` if that is later.
        """
        terms = self.engine.terms
        if not (terms.drained.any() or terms.limits or terms.restrictions):
            return Decisions.joined([])
        rows = self.objects.all_rows()
        before, times = self.objects.hosts[rows], np.full(len(rows), max(self.now, time))
        self.engine.evacuate(rows, times)
        self.restrictions.warn_of_unmet_limits()
        hosts = self.objects.hosts[rows]
        return Decisions(rows, times, before, hosts).take(hosts != before)
