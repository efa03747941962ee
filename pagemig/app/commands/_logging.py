"""The log of the commands for live use."""

import logging
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager


class _Format(logging.Formatter):
    """Writes the time in UTC, the level and the message on one line."""

    def format(self, record: logging.LogRecord) -> str:
        when = time.strftime("%Y-%m-%dT%H:%M:%SZ", time.gmtime(record.created))
        return f"{when} {record.levelname.lower()}: {' '.join(record.getMessage().splitlines())}"


@contextmanager
def log_to_stderr() -> Iterator[None]:
    """Show pagemig's log on standard error."""
    logger, handler = logging.getLogger("pagemig"), logging.StreamHandler(sys.stderr)
    handler.setFormatter(_Format())
    logger.setLevel(logging.INFO)
    logger.addHandler(handler)
    logger.propagate, logger.disabled = False, False  # Hydra disables the loggers that exist
    try:
        yield
    finally:
        logger.removeHandler(handler)
