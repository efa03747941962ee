"""The service's log, in which a warning that keeps coming is counted and not repeated."""

import logging
import re
import time
from dataclasses import dataclass, field

from pagemig.core._errors import counted

log = logging.getLogger("pagemig")

_EXAMPLES = 3  # different warnings of one kind that are shown in full
_FIRST_WAIT, _LONGEST_WAIT = 60.0, 3600.0  # seconds until a count is shown
_MOST_KINDS = 200
_NAMES_AND_NUMBERS = re.compile(r"""(?<!\w)'(?:[^'\\]|\\.)*'|"(?:[^"\\]|\\.)*"|\d[\w.,:+-]*""")


@dataclass
class _Kind:
    """Warnings that differ only in their names and numbers."""

    due: float  # when its count is shown next, by the monotonic clock
    wait: float = _FIRST_WAIT
    shown: set[str] = field(default_factory=set)
    held_back: int = 0
    latest: str = ""


class Repeats(logging.Filter):
    """Lets the first few warnings of each kind through, and counts the rest.

    Attributes:
        total: All warnings so far, shown or not.
    """

    def __init__(self) -> None:
        super().__init__()
        self.total = 0
        self._kinds: dict[str, _Kind] = {}

    def filter(self, record: logging.LogRecord) -> bool:
        """Tell whether to show the record now."""
        if record.levelno < logging.WARNING or hasattr(record, "is_count"):
            return True
        self.total += 1
        text = record.getMessage()
        pattern = _NAMES_AND_NUMBERS.sub("", text)
        if pattern not in self._kinds and len(self._kinds) >= _MOST_KINDS:
            pattern = ""
        kind = self._kinds.setdefault(pattern, _Kind(time.monotonic() + _FIRST_WAIT))
        if text not in kind.shown and len(kind.shown) < _EXAMPLES:
            kind.shown.add(text)
            return True
        kind.held_back, kind.latest = kind.held_back + 1, text
        return False

    def show_counts(self, now: float) -> None:
        """Log the counts that are due at the monotonic time `now`, each time after a longer wait.

        A kind that has stopped is forgotten, so that it is shown at once if it comes back.
        """
        for pattern, kind in list(self._kinds.items()):
            if kind.due > now:
                continue
            if not kind.held_back:
                del self._kinds[pattern]
                continue
            more = counted(kind.held_back, "more warning")
            log.warning(f"{more} like this one: {kind.latest}", extra={"is_count": True})
            kind.held_back, kind.wait = 0, min(2 * kind.wait, _LONGEST_WAIT)
            kind.due = now + kind.wait
