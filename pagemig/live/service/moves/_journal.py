"""A file beside the state, in which each move is written down before it starts.

A command outlives a `place` that is killed. So the commands hold a lock on this file, by which the
next `place` can tell when they have ended.
"""

import json
import os
import signal
import sys
import time
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple

from pagemig.core._errors import listed
from pagemig.core.system._files import beside, write_text
from pagemig.live.service._log import log

if sys.platform != "win32":
    import fcntl

_PAUSE = 0.05  # seconds between two looks at the lock


class Entry(NamedTuple):
    """What is known of one move. A later entry for the same object replaces an earlier one."""

    object: str
    previous: str
    site: str
    time: int  # nanoseconds, as the move's line has it
    why: str
    moves_made: int  # in its period, with this one
    began: float  # seconds since 1970
    process: int | None = None
    ended_on: str | None = None  # the host, once the command has ended


class Journal:
    """The moves since the state at `state` was last saved with none under way.

    Attributes:
        lock: The file descriptors that a command must hold, once the journal is open.
    """

    def __init__(self, state: Path) -> None:
        self._path, self._file, self._is_empty = beside(state, "moves"), -1, True
        self.lock: tuple[int, ...] = ()

    def left_over(self) -> list[Entry]:
        """Read what an earlier `place` has written, in order."""
        entries = []
        with suppress(OSError):
            for line in self._path.read_bytes().splitlines():
                with suppress(ValueError, TypeError):  # a line that a crash has cut short
                    entries.append(Entry(**json.loads(line)))
        return entries

    def outwait(self, moves: list[Entry], timeout: float, go_on: Callable[[], bool]) -> bool:
        """Wait for the commands of these unfinished moves, and kill them after their `timeout`.

        Returns:
            Whether they have ended, which they have unless `go_on()` turned false.
        """
        deadline = min(time.time(), max(move.began for move in moves)) + timeout
        if self._is_held() and time.time() < deadline:
            names = listed((move.object for move in moves), 3)
            log.warning(f"an earlier run was cut off while it moved {names}: waiting for that")
        while self._is_held():
            if time.time() >= deadline:
                for move in moves if sys.platform != "win32" else ():
                    with suppress(OSError, TypeError):
                        os.killpg(move.process, signal.SIGKILL)  # type: ignore[arg-type]
                break
            if not go_on():
                return False
            time.sleep(_PAUSE)
        return True

    def _is_held(self) -> bool:
        if sys.platform == "win32":  # which has no such lock, so that the whole timeout is waited
            return True
        with open(self._path) as file:
            try:
                fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
            except OSError:
                return True
        return False

    def open(self, entries: list[Entry]) -> None:
        """Begin a new file with these entries. Raise `InputError` if it cannot be written."""
        write_text(self._path, "".join(map(_line, entries)))
        self._file, self._is_empty = os.open(self._path, os.O_WRONLY | os.O_APPEND), not entries
        if sys.platform != "win32":
            self.lock = (os.open(self._path, os.O_RDONLY),)
            with suppress(OSError):
                fcntl.flock(self.lock[0], fcntl.LOCK_SH)

    def write(self, entry: Entry, durably: bool = False) -> bool:
        """Add an entry, on any thread, and tell whether that has worked."""
        line, self._is_empty = _line(entry).encode(), False
        try:
            written = os.write(self._file, line)
            if durably:
                os.fsync(self._file)
        except OSError:
            return False
        return written == len(line)

    def clear(self) -> None:
        """Drop the entries, since the saved state has their outcome."""
        if self._file >= 0 and not self._is_empty:
            with suppress(OSError):
                os.ftruncate(self._file, 0)
                self._is_empty = True

    def close(self) -> None:
        """Let go of the file, and remove it unless the next run needs it."""
        if self._file >= 0:
            for descriptor in (self._file, *self.lock):
                os.close(descriptor)
            if self._is_empty:
                self._path.unlink(missing_ok=True)


def _line(entry: Entry) -> str:
    fields: dict[str, Any] = entry._asdict()
    return f"\n{json.dumps(fields)}"  # after a line that was cut short, this one is still whole
