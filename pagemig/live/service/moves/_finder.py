"""Keeps the placer's positions true to the system's, with the operator's `locate` command."""

import time
from collections.abc import Callable, Iterable
from itertools import islice

import numpy as np

from pagemig.core._errors import InputError, listed
from pagemig.live._fleet import Fleet
from pagemig.live._restrictions import UNMANAGED
from pagemig.live.service._log import log
from pagemig.live.service.moves._commands import Command, CommandError, Runners

_SECONDS_LOOKING = 0.2  # at a time, so that decisions go on while many objects are checked


class Finder:
    """Asks where objects are. Without a command, it does nothing.

    Args:
        fleet: Whose positions are corrected.
        command: Prints the host of `{object}`.
        every: Seconds between two looks at an object.
        runners: The threads that wait for commands.
        stopping: Tells whether the service is to stop.

    Attributes:
        changed: Is set when a position was learned that a crash should not lose.
    """

    def __init__(
        self,
        fleet: Fleet,
        command: Command | None,
        every: float,
        runners: Runners,
        stopping: Callable[[], bool],
    ) -> None:
        self._fleet, self._command, self._every = fleet, command, every
        self._runners, self._stopping = runners, stopping
        self._looked: dict[str, float] = {}  # when each object was last looked for, oldest first
        self._elsewhere: set[str] = set()  # objects that were found on none of the hosts
        self.changed = False
        if command is not None:
            fleet.engine.terms.holds["it is on no known host"] = self._elsewhere.__contains__

    def meet(self, names: Iterable[str], between: Callable[[], None]) -> None:
        """Find the objects that have not been looked for yet, calling `between` now and then."""
        if self._command is None:
            return
        new = iter(dict.fromkeys(name for name in names if name not in self._looked))
        while (some := list(islice(new, self._runners.size))) and not self._stopping():
            self._check(some)
            between()

    def look_around(self) -> None:
        """Check the objects that are due, since a system may also move them by itself."""
        begun = time.monotonic()
        while time.monotonic() < begun + _SECONDS_LOOKING and not self._stopping():
            oldest = islice(self._looked.items(), self._runners.size)
            if not (due := [name for name, last in oldest if last + self._every < begun]):
                return
            self._check(due)

    def forget(self, names: Iterable[str]) -> None:
        """Stop looking for these objects."""
        for name in names:
            self._looked.pop(name, None)
            self._elsewhere.discard(name)

    def ask(self, name: str) -> str | CommandError | None:
        """Run the command, on any thread. Give its answer or its failure, or None if unset."""
        try:
            return None if self._command is None else self._command.run({"object": name})
        except CommandError as error:
            return error

    def host_in(self, name: str, answer: str | CommandError | None) -> int | None:
        """Find the host in what `ask` gave, or warn that there is none."""
        if answer is None:
            return None
        self._looked.pop(name, None)
        self._looked[name] = time.monotonic()
        if isinstance(answer, str):
            host = self._fleet.positions.index(answer)
            if (host < 0) != (name in self._elsewhere):
                self._elsewhere ^= {name}
                self._fleet.restrictions.look_up([name])
            if host >= 0:
                return host
            hosts, replicas = listed(self._fleet.hosts.names), self._fleet.sites.copies.shape[1]
            hosts += f" (it must name {replicas}, as leader;follower)" * (replicas > 1)
            answer = (
                f"locate printed {listed([answer])}, and the hosts are {hosts}, so it is not moved"
            )
        log.warning(f"cannot tell where {listed([name])} is: {answer}")
        return None

    def _check(self, names: list[str]) -> None:
        for name, answer in zip(names, self._runners.map(self.ask, names), strict=True):
            if (host := self.host_in(name, answer)) is not None:
                self._record(name, host)

    def _record(self, name: str, host: int) -> None:
        """Go on from where the object was found."""
        fleet, objects, hosts = self._fleet, self._fleet.objects, self._fleet.sites.names
        row = objects.rows.get(name)
        self.changed |= (
            row is None or host != (objects.real if fleet.shadow else objects.hosts)[row]
        )
        if row is not None and host != objects.hosts[row] and not fleet.shadow:
            decided_before = objects.placement.policy.seen(np.array([row]))[0]
            is_ours = not fleet.restrictions.is_held(UNMANAGED, np.array([row]))[0]
            if is_ours and (objects.pinned[row] or decided_before):
                found, believed = hosts[host], hosts[objects.hosts[row]]
                log.warning(
                    f"{listed([name])} is at {found}, not at {believed}: going on from there"
                )
        try:
            fleet.confirm(fleet.rows_for([name], np.array([host])), np.array([host]))
        except InputError:  # there is no room for it, as its request will be told
            del self._looked[name]
