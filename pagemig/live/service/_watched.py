"""The files that an operator edits while the service runs."""

import os

import numpy as np

from pagemig.core._errors import InputError, listed
from pagemig.live._fleet import Fleet
from pagemig.live.service._log import log
from pagemig.workload._limits import AskedLimits

_MOST_DRAIN_BYTES = 1 << 20


class DrainFile:
    """Keeps the fleet's drains as the file at `path` has them, a host on each line."""

    def __init__(self, fleet: Fleet, path: str) -> None:
        self._fleet, self._path = fleet, path
        self._seen: str | None = None  # its last text, or why it could not be read

    def refresh(self) -> bool:
        """Read the file, and tell whether the drains have changed.

        A file that is missing drains nothing, and one that cannot be used changes nothing.
        """
        path, before = os.path.expanduser(self._path), self._seen
        try:
            with open(path, encoding="utf-8-sig", errors="replace") as file:
                self._seen = file.read(_MOST_DRAIN_BYTES)
        except FileNotFoundError:
            self._seen = ""
        except OSError as error:
            self._seen = str(error)
            if self._seen != before:
                log.warning(
                    f"cannot read {path} ({error.strerror}), so the drains stay as they are"
                )
            return False
        if self._seen == before:
            return False
        return self._drain([line.partition("#")[0].strip() for line in self._seen.splitlines()])

    def _drain(self, names: list[str]) -> bool:
        hosts, before = self._fleet.sites.names, self._fleet.engine.drained
        found = {name: self._fleet.hosts.index(name) for name in names if name}
        drained = np.isin(np.arange(len(hosts)), list(found.values()))
        if unknown := [name for name, host in found.items() if host < 0]:
            drained |= before  # it may be a misspelling of one of them
            log.warning(
                f"{self._path} names {listed(unknown)}, but the hosts are {listed(hosts)}; until "
                "that is corrected, the drained hosts stay drained"
            )
        if drained.all():
            log.warning(f"{self._path} would drain every host, so the drains stay as they are")
            return False
        if (drained == before).all():
            return False
        self._fleet.set_drained(drained)
        log.info(f"drained: {listed(hosts[i] for i in np.flatnonzero(drained)) or 'no host'}")
        return True


class ObjectsFile:
    """Keeps the fleet's rules for single objects as the table at `path` has them."""

    def __init__(self, fleet: Fleet, path: str) -> None:
        self._fleet, self._path = fleet, path
        self._version: tuple[int, ...] | None = None  # the inode, time and size at the last read

    def refresh(self) -> bool:
        """Read the table if the file has changed, and tell whether new rules are in force.

        A file that cannot be used, or is being written, changes nothing.
        """
        version, fleet, first_time = self._present_version(), self._fleet, self._version is None
        if version == self._version:
            return False
        try:
            limits = AskedLimits(objects=self._path).laid_over(
                fleet.engine.terms.limits, fleet.sites
            )
        except InputError as error:
            self._version = version
            log.warning(f"the rules for single objects stay as they are: {error}")
            return False
        if self._present_version() != version:  # it changed while it was read; try again next time
            return False
        self._version = version
        fleet.set_limits(limits)
        if not first_time:
            log.info(f"read {self._path} again")
        return True

    def _present_version(self) -> tuple[int, ...]:
        try:
            status = os.stat(os.path.expanduser(self._path))
        except OSError:
            return ()
        return status.st_ino, status.st_mtime_ns, status.st_size
