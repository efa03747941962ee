"""Collecting an object's requests in its open period, and closing every period in turn."""

import numpy as np

from pagemig.core._arrays import Array
from pagemig.core._errors import InputError, listed
from pagemig.core._prices import cost_rows
from pagemig.core._spaces import Period
from pagemig.core._trace import NO_TIME
from pagemig.live._clock import AGES, written
from pagemig.live._engine import Engine, Object
from pagemig.workload._stretch import Requests

_LONGEST_GAP = 20_000  # periods; the rest of a longer one counts as unknown, which costs no time
Path = list[tuple[int, int]]  # the start of a period, and the host that was chosen for it


class Periods:
    """Periods on the clock."""

    def __init__(self, engine: Engine, period: Period) -> None:
        self._engine, self.period, self.length = engine, period, period.length

    def start_of(self, time: int) -> int:
        return time - (time - self.period.offset) % self.length

    def check_leap(self, name: str, time: int, reached: int) -> None:
        """Such a time is wrong, and would make all the right ones late."""
        if reached != NO_TIME and time - reached > AGES:
            raise InputError(
                f"{written(time)} is over ten years ahead for {listed([name])}: "
                "correct it, or if it is right, call advance with it first"
            )

    def check_new(self, own: Object, start: int) -> None:
        if own.opened != NO_TIME and start < (due := self.due(own)):
            raise InputError(
                f"the period from {written(start)} is over for {listed([own.name])}: send each "
                f"period once and in order; the next one starts at {written(due)}"
            )
        self.check_leap(own.name, start, own.opened)

    def due(self, own: Object) -> int:
        """The start of the first period that a whole row of counts may be given for."""
        return own.opened + self.length * own.history

    def add(self, own: Object, origin: int, count: float, time: int) -> None:
        """Count requests, after closing the periods that ended before them."""
        if own.opened == NO_TIME or time >= own.opened + self.length:
            self.close(own, self.start_of(time))
        own.counts[origin] += count

    def rewind(self, own: Object, time: int) -> None:
        """Take back the periods that a wrong time has closed. The timetable counts periods."""
        if own.opened > time:
            own.policy._skip(own.begun * (self.start_of(time) - own.opened) // self.length)
            own.opened = self.start_of(time)

    def advance(self, own: Object, time: int) -> Path:
        return [] if own.opened == NO_TIME else self.close(own, self.start_of(time))

    def whole(self, own: Object, start: int, rows: Array, gap: float = 0.0) -> Path:
        """Decide on whole periods from `start` on. Those that were skipped hold `gap` requests."""
        return self.close(own, start, gap) + self._take(own, rows)

    def warm(self, own: Object, history: Requests) -> None:
        """The last period stays open, since a log may end in the middle of one."""
        assert history.times is not None
        self.close(own, int(history.times[0]), deciding=False)
        own.begun = True
        self._take(own, history.places[:-1].copy(), deciding=False)
        own.counts += history.places[-1]
        own.history = True

    def close(self, own: Object, end: int, gap: float = 0.0, deciding: bool = True) -> Path:
        if own.opened == NO_TIME:
            own.opened = end
        if own.opened >= end:
            return []
        path = []
        if own.history or own.counts.any():
            path = self._take(own, np.zeros((1, len(own.counts))), deciding)
        left = (end - own.opened) // self.length
        stepped = _LONGEST_GAP if own.begun and end - own.opened <= AGES else 0
        if (beyond := left - stepped) > 0:
            own.policy._skip(beyond * own.begun)
            own.opened, left = own.opened + beyond * self.length, left - beyond
        own.time = max(own.time, end)
        return path + self._take(own, np.full((left, len(own.counts)), gap), deciding)

    def _take(self, own: Object, rows: Array, deciding: bool = True) -> Path:
        if not len(rows):
            return []
        first, own.opened = own.opened, own.opened + len(rows) * self.length
        own.time = max(own.time, own.opened)
        edges = np.arange(len(rows) + 1) * self.length + first
        return self._step(own, Requests(rows, edges[:-1]), edges[1:], deciding)

    def _step(self, own: Object, periods: Requests, ends: Array, deciding: bool) -> Path:
        """The first of `periods` is the open one."""
        rows, engine, waited = periods.places, self._engine, []
        rows[0] += own.counts
        own.counts[:] = 0
        if own.history or not deciding:
            own.history = False
            engine.learn(own, periods)
            return []
        if not own.begun:
            first = int(np.append(rows.sum(axis=1) > 0, True).argmax())
            waited, periods = [own.site] * first, periods.cut(first)
            own.begun = first < len(rows)
            if own.begun and not own.pinned:
                costs = cost_rows(periods.places[:1], engine.sites.serve)[0]
                engine.put(own, engine.cheapest(costs))
        sites = engine.decide(own, periods, ends[len(waited) :]) if own.begun else []
        return list(zip(ends.tolist(), waited + sites, strict=True))


class Blocks(Periods):
    """Periods that are a number of an object's requests."""

    def start_of(self, time: int) -> int:
        return time

    def check_leap(self, name: str, time: int, reached: int) -> None:
        """No time closes a block."""

    def check_new(self, own: Object, start: int) -> None:
        """Nor does a time tell one block from the next."""

    def rewind(self, own: Object, time: int) -> None:
        own.opened = min(own.opened, time)

    def add(self, own: Object, origin: int, count: float, time: int) -> None:
        self.advance(own, time)
        if not own.counts.any():
            own.opened = time
        own.counts[origin] += count
        own.filled += count

    def advance(self, own: Object, time: int) -> Path:
        if own.filled < self.length:
            return []
        own.filled %= self.length
        return self._block(own, np.zeros((1, len(own.counts))), time)

    def whole(self, own: Object, start: int, rows: Array, gap: float = 0.0) -> Path:
        path = self.advance(own, start)
        if not own.counts.any():
            own.opened = start
        own.filled = 0.0
        return path + self._block(own, rows, start)

    def warm(self, own: Object, history: Requests) -> None:
        own.begun, own.history = True, False
        rows = history.places.copy()
        own.filled = float(own.filled + rows.sum()) % self.length
        whole = len(rows) - (rows[-1].sum() <= own.filled)
        if whole:
            self._step(own, history._replace(places=rows).cut(0, whole), rows[:0], False)
        own.counts += rows[whole:].sum(axis=0)
        own.opened = 0 if history.times is None else int(history.times[-1])

    def _block(self, own: Object, rows: Array, time: int) -> Path:
        return self._step(own, Requests(rows, np.array([own.opened])), np.array([time]), True)
