"""Carrying out moves, and keeping the placer's positions true to the system's."""

import time
from collections.abc import Callable, Iterable, Iterator
from typing import NamedTuple

import numpy as np

from pagemig.core._durations import HOUR, SECOND, format_duration
from pagemig.core._errors import InputError, listed
from pagemig.core._trace import NO_TIME
from pagemig.live._decisions import Decision, Decisions
from pagemig.live._fleet import Fleet
from pagemig.live.service._commands import Command, CommandError

_FIRST_WAIT = 5 * SECOND  # before a move is tried again
_SECONDS_LOOKING = 0.2  # at a time, so that decisions go on while many objects are checked


class _Attempt(NamedTuple):
    site: str
    failed: bool
    wait: int
    stream_time: int
    machine_time: int


class Mover:
    """Without `move`, every move is taken as made. `locate` is asked again after `every` seconds.

    While a move fails, the policy goes on as if it had been made, as it does under a cooldown.
    """

    def __init__(
        self,
        fleet: Fleet,
        move: Command | None,
        locate: Command | None,
        every: float,
        warn: Callable[[str], None],
        stopping: Callable[[], bool],
    ) -> None:
        self._fleet, self._move, self._locate, self._every = fleet, move, locate, every
        self._warn, self._stopping = warn, stopping
        self._attempts: dict[str, _Attempt] = {}
        self._looked: dict[str, float] = {}  # when each object was last looked for, oldest first
        period = fleet.sites.period
        length = period.length if period and period.timed else 0
        self._waits = max(_FIRST_WAIT, 2 * length), max(HOUR, 16 * length)
        self.changed = False  # whether something has happened that a crash must not lose

    def meet(self, names: Iterable[str]) -> None:
        """Find the objects that have not been looked for yet."""
        for name in names if self._locate is not None else ():
            if name not in self._looked and not self._stopping():
                self._check(name)

    def look_around(self) -> None:
        """Check the objects that are due, since a system may also move them by itself."""
        begun = time.monotonic()
        while self._looked and time.monotonic() < begun + _SECONDS_LOOKING:
            name, last = next(iter(self._looked.items()))
            if last + self._every >= begun or self._stopping():
                break
            self._check(name)

    def forget(self, names: Iterable[str]) -> None:
        for name in names:
            self._attempts.pop(name, None)
            self._looked.pop(name, None)

    def carry_out(self, orders: Decisions, last_only: bool) -> Iterator[tuple[int, Decision]]:
        """Yield each move that was made, with the index of its order.

        With `last_only`, an object's earlier orders are for periods that are over.
        """
        fleet = self._fleet
        if self._move is None:
            moves = np.flatnonzero(orders.hosts != orders.previous)
            yield from zip(moves.tolist(), fleet.named(orders.take(moves)), strict=True)
            return
        of_movers = np.flatnonzero(
            np.isin(orders.rows, orders.rows[orders.hosts != orders.previous])
        )
        named = dict(zip(of_movers.tolist(), fleet.named(orders.take(of_movers)), strict=True))
        last = {decision.object: i for i, decision in named.items()}
        real: dict[str, str] = {}
        for i, (site, _, previous, name) in named.items():
            here, when = real.setdefault(name, previous), int(orders.times[i])
            wanted = site != here and (not last_only or last[name] == i)
            if wanted and self._is_due(name, site, when) and not self._stopping():
                real[name] = self._attempt(self._move, name, here, site, when)
                if real[name] == site:
                    yield i, Decision(site, True, here, name)
        placement = fleet.objects.placement
        for name, site in real.items():
            row, host = fleet.objects.rows[name], fleet.hosts.index(site)
            if placement.hosts[row] != host:
                placement.hosts[row], placement.moved_at[row] = host, NO_TIME

    def _is_due(self, name: str, site: str, when: int) -> bool:
        """A move that was made and is ordered again has not held, and waits like a failed one."""
        last = self._attempts.get(name)
        if last is None or not (last.failed or last.site == site):
            return True
        return _since(last, when) >= last.wait

    def _attempt(self, move: Command, name: str, here: str, site: str, when: int) -> str:
        """Where the object is afterwards."""
        (wait, longest), last = self._waits, self._attempts.get(name)
        if last and (last.failed or last.site == site) and _since(last, when) < 2 * longest:
            wait = min(2 * last.wait, longest)
        try:
            move.run(object=name, site=site, previous=here)
            found = site
        except CommandError as error:
            found = self._find(name) or here
            outcome = f"it is at {found}, and no move is tried for {format_duration(wait)}"
            self._warn(
                f"moving {listed([name])} to {site}: {error}; "
                + ("it has arrived all the same" if found == site else outcome)
            )
        self._attempts[name] = _Attempt(site, found != site, wait, when, time.monotonic_ns())
        self.changed |= found != here
        return found

    def _check(self, name: str) -> None:
        """Ask where an object is, and go on from there."""
        fleet, objects, found = self._fleet, self._fleet.objects, self._find(name)
        if found is None:
            return
        row, hosts = objects.rows.get(name), np.array([fleet.hosts.index(found)])
        self.changed |= row is None
        if row is not None and found != (believed := fleet.sites.names[objects.hosts[row]]):
            if objects.pinned[row] or objects.placement.policy.seen(np.array([row]))[0]:
                self._warn(
                    f"{listed([name])} is at {found}, not at {believed}: going on from there"
                )
            self.changed = True
        try:
            fleet.confirm(fleet.rows_for([name], hosts), hosts)
        except InputError:  # there is no room for it, as its request will be told
            del self._looked[name]

    def _find(self, name: str) -> str | None:
        if self._locate is None:
            return None
        self._looked.pop(name, None)
        try:
            answer = self._locate.run(object=name)
            if (host := self._fleet.hosts.index(answer)) < 0:
                raise CommandError(
                    f"locate printed {listed([answer])}, and the hosts are "
                    f"{listed(self._fleet.sites.names)}"
                )
            return self._fleet.sites.names[host]
        except CommandError as error:
            self._warn(f"cannot tell where {listed([name])} is: {error}")
            return None
        finally:
            self._looked[name] = time.monotonic()


def _since(attempt: _Attempt, when: int) -> int:
    """By the stream's time, which a replay hurries, or the machine's, which goes on without it."""
    return max(when - attempt.stream_time, time.monotonic_ns() - attempt.machine_time)
