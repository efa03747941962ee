"""When the service saves its state."""

import time

from pagemig.core._errors import InputError
from pagemig.live._placer import Placer
from pagemig.live.service._log import log


class Saver:
    """Saves the placer to `path` at least `every` so many seconds. Without a path it does nothing.

    Attributes:
        has_news: Whether the state has changed since the last save.
        is_urgent: Whether it has changed in a way that a crash should not lose.
        error: Why the last save failed, or None.
    """

    def __init__(self, placer: Placer, path: str | None, every: float) -> None:
        self._placer, self._path, self._every = placer, path, every
        self.has_news = self.is_urgent = False
        self.error: str | None = None
        self._due_at = self._rested_at = 0.0  # by the monotonic clock

    @property
    def is_rested(self) -> bool:
        """Whether a save now would keep saving to a tenth of the time."""
        return time.monotonic() >= self._rested_at

    def save_if_due(self) -> bool:
        """Save if that is due, and tell whether it was done. A failure is only a warning."""
        if not (self.is_urgent or (self.has_news and time.monotonic() >= self._due_at)):
            return False
        try:
            self.save()
        except InputError as error:  # a full disk need not stop the decisions
            self.error, self.has_news = str(error), True
            log.warning(self.error)
        return self.error is None

    def save(self) -> None:
        """Save now. Raise `InputError` if that fails."""
        begun = time.monotonic()
        self._due_at, self.is_urgent = begun + self._every, False
        if self._path is not None:
            self._placer.save(self._path)
        if self.error is not None:
            log.info(f"{self._path} is being saved again")
        self.has_news, self.error = False, None
        self._rested_at = begun + 10 * (time.monotonic() - begun)
