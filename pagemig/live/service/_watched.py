"""The files that an operator edits while the service runs."""

import os

import numpy as np

from pagemig.core._errors import listed
from pagemig.live._fleet import Fleet
from pagemig.live.service._log import log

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
                "that is corrected, none is undrained"
            )
        if drained.all():
            log.warning(f"{self._path} would drain every host, so the drains stay as they are")
            return False
        if (drained == before).all():
            return False
        self._fleet.set_drained(drained)
        log.info(f"drained: {listed(hosts[i] for i in np.flatnonzero(drained)) or 'no host'}")
        return True
