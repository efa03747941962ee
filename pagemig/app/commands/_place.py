"""pagemig place"""

import logging
import signal
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from pagemig.app._schema import Job
from pagemig.live.service._opening import serve
from pagemig.training import _parts


def run(job: Job) -> None:
    """Run the service until its input ends or a signal stops it."""
    forecaster = _parts.forecaster(job.config.forecaster)
    with _log_to_stderr(), _signals() as stopping:
        serve(job.config, forecaster, stopping)


class _Format(logging.Formatter):
    """Writes the time in UTC, the level and the message on one line."""

    def format(self, record: logging.LogRecord) -> str:
        when = time.strftime("%Y-%m-%dT%H:%M:%SZ", time.gmtime(record.created))
        return f"{when} {record.levelname.lower()}: {' '.join(record.getMessage().splitlines())}"


@contextmanager
def _log_to_stderr() -> Iterator[None]:
    logger, handler = logging.getLogger("pagemig"), logging.StreamHandler(sys.stderr)
    handler.setFormatter(_Format())
    logger.setLevel(logging.INFO)
    logger.addHandler(handler)
    logger.propagate, logger.disabled = False, False  # Hydra disables the loggers that exist
    try:
        yield
    finally:
        logger.removeHandler(handler)


@contextmanager
def _signals() -> Iterator[Callable[[], bool]]:
    """Yield a function that tells whether SIGINT or SIGTERM has come.

    A signal does no more than set that, so nothing is left half done.
    """
    received: list[int] = []
    before = {
        number: signal.signal(number, lambda number, _: received.append(number))
        for number in (signal.SIGINT, signal.SIGTERM)
    }
    try:
        yield lambda: bool(received)
    finally:
        for number, handler in before.items():
            signal.signal(number, handler)
