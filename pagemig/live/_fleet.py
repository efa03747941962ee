"""All objects of a placer. Each call checks its input first, and changes things only then."""

from collections import defaultdict
from collections.abc import Collection, Iterable
from dataclasses import dataclass
from itertools import groupby
from time import time_ns
from typing import NamedTuple

import numpy as np

from pagemig.core._arrays import Array
from pagemig.core._errors import InputError, listed
from pagemig.core._limits import MAX_OBJECTS
from pagemig.core._trace import NO_TIME, Trace
from pagemig.live._clock import AGES, WITNESSES, Clock
from pagemig.live._engine import Decision, Engine, Object
from pagemig.live._origins import Origins
from pagemig.live._periods import Blocks, Path, Periods
from pagemig.readers.sites._locator import Locator
from pagemig.workload._stretch import Requests
from pagemig.workload._workload import attached, by_object


@dataclass(slots=True)
class Row:
    """A request, or by periods `count` of them."""

    object: str
    origin: int
    time: int | None = None
    coordinates: list[float] | None = None
    placed: int | None = None
    count: float = 1.0
    at: int = NO_TIME  # the time that it counts for, once it is admitted


class Order(NamedTuple):
    """A decision, with the time from which it holds."""

    time: int
    decision: Decision


class Fleet:
    def __init__(self, engine: Engine, lateness: float, recent: Iterable[int] = ()) -> None:
        self.engine, self.sites = engine, engine.sites
        self.hosts, self.origins = Locator(self.sites), Origins(self.sites.origins)
        self.objects: dict[str, Object] = {}
        trained = engine.model.about.get("trained_on", {}).get("period")
        self.clock = Clock(lateness, trained and trained[1], recent)
        period = self.sites.period
        self.periods = period and (Periods if period.timed else Blocks)(engine, period)

    def by_periods(self, what: str) -> Periods:
        if self.periods is None:
            raise InputError(
                f"{what} needs a model by periods, and this one is for single requests: train "
                "one with period=, such as period=1h"
            )
        return self.periods

    def check_room(self, names: Collection[str], promised: int = 0) -> None:
        new = sum(name not in self.objects for name in names)
        if new and len(self.objects) + promised + new > MAX_OBJECTS:
            raise InputError(f"over the limit of {MAX_OBJECTS:,} objects: forget the idle ones")

    def add(self, name: str, site: int) -> Object:
        own = self.objects[name] = self.engine.start(name, site)
        own.active = self.clock.now
        return own

    def relocate(self, name: str, site: int) -> None:
        self.check_room([name])
        own = self.objects.get(name) or self.add(name, site)
        self.engine.put(own, site)
        own.pinned = True

    def confirm(self, name: str, site: int) -> None:
        """`relocate`, but a policy that waits for its move is not disturbed by old news."""
        if (own := self.objects.get(name)) is None or own.site != site:
            self.relocate(name, site)
        else:
            own.pinned = True

    def admit(self, rows: list[Row], strict: bool) -> dict[int, InputError]:
        """Give each row the time that it counts for. Return the refusals, or raise the first."""
        refused: dict[int, InputError] = {}
        reached: dict[str, int] = {}
        recent, before, new = self.clock.recent, self.clock.recent.copy(), 0
        for i, row in enumerate(rows):
            try:
                if (last := reached.get(row.object)) is None:
                    own = self.objects.get(row.object)
                    if own is None:
                        self.check_room([row.object], new)
                    last, new = NO_TIME if own is None else own.time, new + (own is None)
                row.at = time_ns() if row.time is None else row.time
                if row.time is not None and row.time < last:
                    own = self.objects.get(row.object)
                    firm = own is not None and own.active < own.opened == last
                    row.at = self.clock.settle(row.object, row.time, last, firm)
                if self.periods is not None:
                    self.periods.check_leap(row.object, row.at, last)
            except InputError as error:
                if strict:
                    self.clock.recent = before
                    raise (InputError(f"row {i}: {error}") if len(rows) > 1 else error) from None
                refused[i] = error
            else:
                reached[row.object] = last if row.time is None else row.at
                recent.append(row.at)
        return refused

    def observe(self, rows: list[Row]) -> list[Decision]:
        """Decide on admitted rows. An object's requests go to the kernels together."""
        decisions: dict[int, Decision] = {}
        waiting: dict[str, list[int]] = defaultdict(list)
        engine, periods = self.engine, self.periods

        def decide(own: Object) -> None:
            for _, same in groupby(waiting.pop(own.name, ()), lambda i: not rows[i].coordinates):
                indices = list(same)
                decisions.update(zip(indices, self._chunk(own, rows, indices), strict=True))

        for i, row in enumerate(rows):
            own = self.objects.get(row.object)
            if own is None:
                own = self.add(row.object, engine.cheapest(self.sites.serve[row.origin]))
            if row.placed is not None:
                decide(own)
                self.confirm(own.name, row.placed)
            if row.time is not None and row.at < own.time:  # the object's last time was wrong
                decide(own)
                own.moved_at = min(own.moved_at, row.at)
                if periods is not None:
                    periods.rewind(own, row.at)
            if periods is None:
                waiting[own.name].append(i)
            else:
                before = own.site
                periods.add(own, row.origin, row.count, row.at)
                if engine.drained[own.site]:
                    engine.leave(own, row.at)
                decisions[i] = engine.decision(own, before, own.site)
            own.active = row.at
            if row.time is not None:
                own.time = row.at
        for name in list(waiting):
            decide(self.objects[name])
        return [decisions[i] for i in range(len(rows))]

    def _chunk(self, own: Object, rows: list[Row], indices: list[int]) -> list[Decision]:
        chunk, before = [rows[i] for i in indices], own.site
        times = np.array([row.at for row in chunk])
        points = np.array([row.coordinates for row in chunk]) if chunk[0].coordinates else None
        requests = Requests(np.array([row.origin for row in chunk]), times, points)
        sites = self.engine.decide(own, requests, times)
        ways = list(zip([before, *sites], sites, strict=False))
        distinct = {way: self.engine.decision(own, *way) for way in set(ways)}
        return [distinct[way] for way in ways]

    def check_periods(self, name: str, first: int, last: int) -> None:
        """Whether an object's whole periods from `first` to `last` may come next."""
        periods, own = self.by_periods("counts"), self.objects.get(name)
        if own is not None and own.opened != NO_TIME:
            periods.check_new(own, first)
        else:
            periods.check_leap(name, first, self.clock.recent[-1] if self.clock.recent else NO_TIME)
        periods.check_leap(name, last, first)

    def observe_periods(self, name: str, starts: list[int], rows: Array) -> list[Decision]:
        """Decide on whole periods of one object, which have been checked and are in order."""
        periods, decisions, first = self.by_periods("counts"), [], 0
        own = self.objects.get(name) or self._newcomer(name, rows[0])
        for end in range(1, len(starts) + 1):
            joined = end < len(starts) and starts[end] - starts[end - 1] == periods.length
            if not (joined and periods.period.timed):
                before, path = own.site, periods.whole(own, starts[first], rows[first:end])
                for _, site in path[first - end :]:
                    decisions.append(self.engine.decision(own, before, site))
                    before = site
                first = end
        for start, total in zip(starts, rows.sum(axis=1).tolist(), strict=True):
            own.active = start if total > 0 else own.active
            self.clock.recent.append(start)
        return decisions

    def observe_all(self, start: int, found: dict[str, Array] | None) -> list[Order]:
        """One period of every object, or None if it is unknown, as are any that were skipped."""
        periods, orders = self.by_periods("counts"), []
        rows = {name: row for name, row in (found or {}).items() if row.any()}
        self.check_room(rows)
        self.clock.recent.append(start)
        nothing = np.full(len(self.sites.origins), np.nan if found is None else 0.0)
        for name in self.objects | rows:
            own = self.objects.get(name) or self._newcomer(name, rows[name])
            own.active = start if name in rows else own.active
            if own.opened == NO_TIME or start >= periods.due(own):
                before = own.site
                periods.whole(own, start, np.array([rows.get(name, nothing)]), np.nan)
                orders += self._orders(own, before, [(start + periods.length, own.site)])
        return orders

    def _newcomer(self, name: str, row: Array) -> Object:
        counts = row if row.sum() > 0 else np.ones(len(row))
        return self.add(name, self.engine.cheapest(counts @ self.sites.serve))

    def advance(self, time: int) -> list[Order]:
        orders: list[Order] = []
        if self.periods is not None:
            if time - self.clock.now > AGES:
                self.clock.recent.clear()
            for own in self.objects.values():
                orders += self._orders(own, own.site, self.periods.advance(own, time))
        return sorted(orders, key=lambda order: order.time)

    def _orders(self, own: Object, before: int, path: Path) -> list[Order]:
        sites = [before, *(site for _, site in path)]
        decide = self.engine.decision
        return [Order(time, decide(own, sites[t], site)) for t, (time, site) in enumerate(path)]

    def warm(self, trace: Trace) -> None:
        if len(trace) == 0:
            return
        lives = by_object(self.sites, *attached(self.origins.renamed(trace), self.sites))
        ends = [own.window(self.sites, len(own.rows), len(own.rows)) for own in lives]
        self.check_room([life.name for life in ends])
        for life in ends:
            if (known := self.objects.get(life.name)) and life.requests.times is not None:
                first = int(life.requests.times[0])
                reached = known.opened if self.periods else known.time
                if first < reached and self.clock.settle(life.name, first, reached) == first:
                    raise InputError(f"{listed([life.name])} is past this history: forget it first")
        self.clock.recent.extend(
            [time_ns()] if trace.times is None else trace.times[-WITNESSES:].tolist()
        )
        for life in ends:
            own = self.objects.get(life.name) or self.add(life.name, life.start)
            if own.policy.seen == 0 and not own.pinned:
                self.engine.put(own, life.start)
            (self.periods.warm if self.periods else self.engine.learn)(own, life.requests)
            if (times := life.requests.times) is None:
                own.active = self.clock.recent[-1]
            else:
                busy = times[life.requests.places.sum(axis=1) > 0] if self.periods else times
                own.active, own.time = int(busy[-1]), max(own.time, int(times[-1]))

    def set_drained(self, drained: Array) -> None:
        if drained.all():
            raise InputError("that would drain every host: undrain another one first")
        self.engine.drained = drained
        for own in self.objects.values():
            own.policy._hide(drained)

    def evacuate(self) -> list[Order]:
        orders, now = [], self.clock.now
        for own in self.objects.values() if self.engine.drained.any() else ():
            if self.engine.drained[before := own.site]:
                self.engine.leave(own, now)
                orders += self._orders(own, before, [(now, own.site)])
        return orders
