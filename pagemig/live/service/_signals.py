"""What signals mean to the service."""

import signal
from collections.abc import Iterator
from contextlib import contextmanager


class Interrupted(BaseException):
    """The service is to stop, and has nothing to finish or to save."""


class Signals:
    """SIGINT and SIGTERM stop the service, and SIGHUP has it read its files again.

    A signal is only noted, so that nothing is left half done, unless `interrupting` is under way.
    """

    def __init__(self) -> None:
        self._stop = self._hung_up = self._interrupts = False

    @contextmanager
    def listening(self) -> Iterator[None]:
        """Take over the signals. Only the main thread can."""
        names = [name for name in ("SIGINT", "SIGTERM", "SIGHUP") if hasattr(signal, name)]
        before = {
            number: signal.signal(number, self._note)
            for number in map(signal.Signals.__getitem__, names)
        }
        try:
            yield
        finally:
            for number, handler in before.items():
                signal.signal(number, handler)

    @contextmanager
    def interrupting(self) -> Iterator[None]:
        """Let a signal to stop raise `Interrupted`, as while a busy server is waited for."""
        self._interrupts = True
        try:
            if self._stop:
                raise Interrupted
            yield
        finally:
            self._interrupts = False

    def stopping(self) -> bool:
        """Tell whether the service is to stop."""
        return self._stop

    def take_hangup(self) -> bool:
        """Tell whether SIGHUP has come since the last call."""
        hung_up, self._hung_up = self._hung_up, False
        return hung_up

    def _note(self, number: int, _: object) -> None:
        if number not in (signal.SIGINT, signal.SIGTERM):
            self._hung_up = True
            return
        self._stop = True
        if self._interrupts:
            raise Interrupted
