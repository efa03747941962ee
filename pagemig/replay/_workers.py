"""Spreading objects over this machine's cores, or over a Dask cluster."""

import logging
import os
import time
from collections.abc import Callable, Iterator
from concurrent.futures import CancelledError, ThreadPoolExecutor
from contextlib import contextmanager, suppress
from typing import Any, Generic, TypeVar

from pagemig.core._errors import InputError
from pagemig.core._progress import progress
from pagemig.workload._workload import Stretch

_T = TypeVar("_T")
_BATCH_REQUESTS = 50_000
_ANSWER_SECONDS = 10


def cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def for_each(
    work: Callable[[Stretch], _T],
    stretches: list[Stretch],
    label: str | None = None,
    scheduler: str | None = None,
) -> list[_T]:
    """`work` on each stretch, in order. With a `label` there is a progress bar."""
    batches = _batches(stretches)
    done = _on_threads(work, batches) if scheduler is None else _on_dask(work, batches, scheduler)
    results: list[_T] = []
    total = sum(len(stretch.rows) for stretch in stretches)
    with progress(label or "", total, "request", shown=label is not None) as bar:
        for batch, own in zip(batches, done, strict=True):
            results += own
            bar.update(sum(len(stretch.rows) for stretch in batch))
    return results


def _batches(stretches: list[Stretch]) -> list[list[Stretch]]:
    sizes = [len(stretch.requests.places) for stretch in stretches]
    most = min(_BATCH_REQUESTS, sum(sizes) // (8 * cores()))
    batches: list[list[Stretch]] = []
    filled = most
    for stretch, size in zip(stretches, sizes, strict=True):
        if filled >= most:
            batches.append([])
            filled = 0
        batches[-1].append(stretch)
        filled += size
    return batches


def _run(work: Callable[[Stretch], _T], batch: list[Stretch]) -> list[_T]:
    return [work(stretch) for stretch in batch]


def _on_threads(work: Callable[[Stretch], _T], batches: list[list[Stretch]]) -> Iterator[list[_T]]:
    pool = ThreadPoolExecutor(cores())
    try:
        yield from pool.map(lambda batch: _run(work, batch), batches)
    finally:
        pool.shutdown(cancel_futures=True)


def _on_dask(
    work: Callable[[Stretch], _T], batches: list[list[Stretch]], scheduler: str
) -> Iterator[list[_T]]:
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
            futures = [client.submit(_Task(work, batch), pure=False) for batch in batches]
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
    """A task may take any time, but a cluster may be without workers only for `patience`."""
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
    """How many the cluster has, or None if its scheduler does not answer."""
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
    """Dask logs pages of tracebacks about what is reported here in a line."""
    loggers = {
        own: own.level for own in map(logging.getLogger, ("distributed", "distributed.client"))
    }
    for own in loggers:
        own.setLevel(logging.CRITICAL + 1)
    try:
        yield
    finally:
        for own, level in loggers.items():
            own.setLevel(level)


class _Task(Generic[_T]):
    """Keeps Dask from searching the batch's tuples for tasks of its own."""

    def __init__(self, work: Callable[[Stretch], _T], batch: list[Stretch]) -> None:
        self.work, self.batch = work, batch

    def __call__(self) -> list[_T]:
        return _run(self.work, self.batch)
