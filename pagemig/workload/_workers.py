"""Spreading objects over this machine's cores, or over a Dask cluster."""

import logging
import time
from collections.abc import Callable, Iterator
from concurrent.futures import CancelledError
from contextlib import contextmanager, suppress
from typing import Any, Generic, TypeVar

from pagemig.core._errors import InputError
from pagemig.core.system._progress import progress
from pagemig.core.system._threads import on_threads
from pagemig.workload._stretch import Stretch

_T = TypeVar("_T")
_Work = Callable[[list[Stretch]], _T]
_MOST_STEPS_IN_A_BATCH = 50_000
_FEWEST_STEPS_IN_A_BATCH = 2000
_BATCHES = 64  # whatever the number of cores, so that sums round alike on every machine
_ANSWER_SECONDS = 10


def in_batches(
    work: _Work[_T],
    stretches: list[Stretch],
    label: str,
    scheduler: str | None = None,
    threads: int | None = None,
) -> list[_T]:
    """Do `work` on batches of the stretches, and list its results in order.

    Args:
        work: Takes a list of stretches.
        stretches: Each must be independent of the others.
        label: For the progress bar.
        scheduler: The address of a Dask scheduler. Without one, the work runs on threads.
        threads: How many of them. The default is one for each core.
    """
    batches = _batches(stretches)
    if scheduler is None:
        done = on_threads(work, batches, threads)
    else:
        done = _on_dask(work, batches, scheduler)
    results: list[_T] = []
    with progress(label, sum(len(stretch.rows) for stretch in stretches), "step") as bar:
        for batch, result in zip(batches, done, strict=True):
            results.append(result)
            bar.update(sum(len(stretch.rows) for stretch in batch))
    return results


def _batches(stretches: list[Stretch]) -> list[list[Stretch]]:
    sizes = [len(stretch.demand) for stretch in stretches]
    most = min(_MOST_STEPS_IN_A_BATCH, max(_FEWEST_STEPS_IN_A_BATCH, sum(sizes) // _BATCHES))
    batches: list[list[Stretch]] = []
    filled = most
    for stretch, size in zip(stretches, sizes, strict=True):
        if filled >= most:
            batches.append([])
            filled = 0
        batches[-1].append(stretch)
        filled += size
    return batches


def _on_dask(work: _Work[_T], batches: list[list[Stretch]], scheduler: str) -> Iterator[_T]:
    try:
        from dask import config, utils
        from distributed import Client, KilledWorker
    except ImportError:
        raise InputError("scheduler= needs Dask: install pagemig's extra [cluster]") from None
    patience = utils.parse_timedelta(config.get("distributed.comm.timeouts.connect"))
    with _quiet_dask():
        try:
            client = Client(scheduler, timeout=_ANSWER_SECONDS, set_as_default=False)
        except (OSError, ValueError):
            raise InputError(
                f"no Dask scheduler answers at {scheduler}: start one with `dask scheduler`, or "
                "leave scheduler= out"
            ) from None
        try:
            # The data travels inside the tasks. Scattered data would be lost with a worker; a task
            # is simply run again.
            futures = [client.submit(_DaskTask(work, batch), pure=False) for batch in batches]
            for future in futures:
                yield _awaited(client, future, patience)
        except KilledWorker:
            raise InputError(
                f"one task ended several Dask workers of {scheduler}: see their logs, give them "
                "more memory, or leave scheduler= out"
            ) from None
        except Exception as error:
            if isinstance(error, InputError) or _workers(client, patience) is not None:
                raise
            raise InputError(
                f"the Dask scheduler at {scheduler} was lost: restart it, or leave scheduler= out"
            ) from None
        finally:
            with suppress(OSError):
                client.close(timeout=2)


def _awaited(client: Any, future: Any, patience: float) -> Any:
    """Wait for a task as long as it takes, but for a cluster without workers only `patience`."""
    staffed = time.monotonic()
    while True:
        with suppress(TimeoutError):
            future.exception(timeout=min(1, patience))
        if future.done():
            return future.result()
        if (workers := _workers(client, patience)) is None:
            raise ConnectionError
        if workers:
            staffed = time.monotonic()
        elif time.monotonic() - staffed > patience:
            raise InputError(
                f"the Dask cluster has had no worker for {patience:g} s: start one with `dask "
                f"worker {client.scheduler.address}`, or leave scheduler= out"
            )


def _workers(client: Any, patience: float) -> int | None:
    """Count the cluster's workers, or give None if its scheduler does not answer."""
    if client.status != "running":
        return None
    try:
        return len(
            client.sync(client.scheduler.ncores, callback_timeout=max(patience, _ANSWER_SECONDS))
        )
    except (OSError, RuntimeError, AttributeError, CancelledError):  # the client may be closing
        return None


@contextmanager
def _quiet_dask() -> Iterator[None]:
    """Silence Dask, which logs pages of tracebacks about what is reported here in a line."""
    loggers = map(logging.getLogger, ("distributed", "distributed.client"))
    levels = {logger: logger.level for logger in loggers}
    for logger in levels:
        logger.setLevel(logging.CRITICAL + 1)
    try:
        yield
    finally:
        for logger, level in levels.items():
            logger.setLevel(level)


class _DaskTask(Generic[_T]):
    """Keeps Dask from searching the batch's tuples for tasks of its own."""

    def __init__(self, work: _Work[_T], batch: list[Stretch]) -> None:
        self.work, self.batch = work, batch

    def __call__(self) -> _T:
        return self.work(self.batch)
