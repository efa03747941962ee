"""Telling the user why a first run is slow."""

import sys
import time
from multiprocessing import parent_process
from typing import Any

from numba.core.event import Event, Listener

_SECONDS_BEFORE_LOGGING = 5.0


class CompilingNotice(Listener):
    """Says once on standard error that kernels are being compiled.

    A terminal is told at once. A log file is told only when compiling has taken a few seconds.
    """

    def __init__(self) -> None:
        self.told = False
        self._kernels: set[Any] = set()
        self._depth = 0  # a kernel compiles those that it calls
        self._since = self._seconds = 0.0

    def watch(self, kernel: Any) -> None:
        """Count `kernel` as one of pagemig's. Other users of numba are none of our business."""
        self._kernels.add(kernel)

    def on_start(self, event: Event) -> None:
        if event.data["dispatcher"] in self._kernels:
            self._tick()
            self._depth += 1

    def on_end(self, event: Event) -> None:
        if event.data["dispatcher"] in self._kernels:
            self._tick()
            self._depth -= 1

    def _tick(self) -> None:
        now = time.monotonic()
        self._seconds += now - self._since if self._depth else 0.0
        self._since = now
        if self.told or sys.stderr is None or parent_process() is not None:
            return
        if sys.stderr.isatty() or self._seconds > _SECONDS_BEFORE_LOGGING:
            self.told = True
            print(
                "compiling pagemig's kernels, which can add a minute to this run; later runs "
                "reuse them",
                file=sys.stderr,
                flush=True,
            )
