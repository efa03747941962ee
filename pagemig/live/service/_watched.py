"""The files that an operator edits while the service runs."""

import codecs
import os
import re
from typing import Any

import numpy as np

from pagemig.core._errors import InputError, counted, listed
from pagemig.live._fleet import Fleet
from pagemig.live._restrictions import PAUSED, UNMANAGED
from pagemig.live.service._log import log
from pagemig.live.service._settings import PlaceConfig
from pagemig.readers.values._spelling import clean_name
from pagemig.workload._limits import AskedLimits

_LARGE = 1 << 16  # bytes; a larger list is read again only if its size or its time has changed
_COMMENT = re.compile(r"(^|\s)#.*")  # so that a name such as rack#1 stays whole


class _List:
    """A file with a name on each line."""

    def __init__(self, path: str) -> None:
        self.path = os.path.expanduser(path)
        self._seen: bytes | str | None = None  # its last content, or why it could not be read
        self._version: tuple[int, ...] = ()

    def news(self, anew: bool) -> list[str] | OSError | None:
        """Give the names, or why they cannot be read, or None if nothing has changed."""
        version, before = _version_of(self.path), None if anew else self._seen
        if before is not None and version == self._version and version and version[-1] > _LARGE:
            return None
        self._version = version
        try:
            with open(self.path, "rb") as file:
                self._seen = content = file.read(_LARGE + (version[-1] if version else 0))
        except OSError as error:
            self._seen = str(error)
            return None if self._seen == before else error
        if content == before:
            return None
        encoding = (
            "utf-16" if content[:2] in (codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE) else "utf-8-sig"
        )
        lines = content.decode(encoding, "replace").splitlines()
        return [name for line in lines if (name := clean_name(_COMMENT.sub("", line)))]


class DrainFile:
    """Keeps the fleet's drains as the file at `path` has them, a host on each line."""

    def __init__(self, fleet: Fleet, path: str) -> None:
        self._fleet, self._path, self._list = fleet, path, _List(path)

    def refresh(self, anew: bool = False) -> bool:
        """Read the file, and tell whether the drains have changed.

        A file that is missing drains nothing, and one that cannot be used changes nothing.
        """
        names = self._list.news(anew)
        if isinstance(names, FileNotFoundError):
            names = []
        if isinstance(names, OSError):
            log.warning(
                f"cannot read {self._path} ({names.strerror}), so the drains stay as they are"
            )
        return isinstance(names, list) and self._drain(names)

    def _drain(self, names: list[str]) -> bool:
        hosts, before = self._fleet.hosts.names, self._fleet.engine.drained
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
    """Keeps the fleet's terms for single objects as the table at `path` has them."""

    def __init__(self, fleet: Fleet, path: str) -> None:
        self._fleet, self._path = fleet, path
        self._version: tuple[int, ...] | None = None  # the inode, time and size at the last read

    def refresh(self, anew: bool = False) -> bool:
        """Read the table if it has changed, or `anew`, and tell whether new terms are in force.

        A file that cannot be used, or is being written, changes nothing.
        """
        version, fleet, first_time = _version_of(self._path), self._fleet, self._version is None
        if version == self._version and not anew:
            return False
        notes: list[str] = []
        try:
            limits = AskedLimits(objects=self._path).laid_over(
                fleet.engine.terms.limits, fleet.sites, None, fleet.ignored_columns, notes
            )
        except InputError as error:
            self._version = version
            log.warning(f"the rules for single objects stay as they are: {error}")
            return False
        if _version_of(self._path) != version:  # it changed while it was read; try again next time
            return False
        self._version = version
        fleet.set_limits(limits)
        if not first_time:
            log.info(f"read {self._path} again" + "".join(f"; {note}" for note in notes))
        return True


class ManageFile:
    """Lets only the objects move that the file at `path` names, one on each line."""

    def __init__(self, fleet: Fleet, path: str) -> None:
        self._fleet, self._path, self._list = fleet, path, _List(path)
        self._managed: set[str] = set()
        fleet.engine.terms.holds[UNMANAGED] = lambda name: name not in self._managed

    def refresh(self, anew: bool = False) -> bool:
        """Read the file, and tell whether it has changed. One that cannot be read names nothing."""
        if (names := self._list.news(anew)) is None:
            return False
        known = self._fleet.objects.rows
        if isinstance(names, OSError):
            self._managed = set()
            log.warning(f"cannot read {self._path} ({names.strerror}), so no object is moved")
        else:
            self._managed = set(names)
            log.info(
                f"managed: {counted(len(self._managed), 'object')}, as {self._path} names them"
            )
            if known and (unknown := sorted(self._managed - known.keys())):
                log.warning(
                    f"{self._path} names {listed(unknown, 3)}, which no input has named yet"
                )
        self._fleet.restrictions.look_up(known)
        return True


class PauseFile:
    """Lets no object move while there is a file at `path`, or while that cannot be told."""

    def __init__(self, fleet: Fleet, path: str) -> None:
        self._fleet, self._path = fleet, path

    def refresh(self, anew: bool = False) -> bool:
        """Look for the file, and tell whether the pause has begun or ended."""
        holds, why = self._fleet.engine.terms.holds, f"{self._path} exists"
        try:
            os.lstat(os.path.expanduser(self._path))
        except FileNotFoundError:
            why = ""
        except OSError as error:
            why = f"{self._path} cannot be looked for ({error.strerror})"
        if bool(why) == (PAUSED in holds):
            return False
        if why:
            holds[PAUSED] = lambda _: True
            log.info(f"paused: no move starts while {why}")
        else:
            del holds[PAUSED]
            log.info(f"resumed: {self._path} is gone, and moves start again")
        self._fleet.restrictions.look_up(self._fleet.objects.rows)
        return True


def watched_files(
    fleet: Fleet, config: PlaceConfig
) -> list[DrainFile | ObjectsFile | ManageFile | PauseFile]:
    """Make a watcher for each file that the settings name. None has been read yet."""
    objects = None if config.data.objects in (None, "none") else str(config.data.objects)
    kinds: list[tuple[Any, str | None]] = [
        (ManageFile, config.manage_file),
        (PauseFile, config.pause_file),
        (DrainFile, config.drain_file),
        (ObjectsFile, objects),
    ]
    return [kind(fleet, path) for kind, path in kinds if path]


def _version_of(path: str) -> tuple[int, ...]:
    """Give a file's inode, time and size, or nothing if it cannot be found."""
    try:
        status = os.stat(os.path.expanduser(path))
    except OSError:
        return ()
    return status.st_ino, status.st_mtime_ns, status.st_size
