"""Spreading objects over this machine's cores, or over a Dask cluster."""

import os
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from typing import Generic, TypeVar

from pagemig.core._errors import InputError
from pagemig.core._progress import progress
from pagemig.workload._workload import Stretch

_T = TypeVar("_T")
_BATCH_REQUESTS = 50_000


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
        from distributed import Client
    except ImportError:
        raise InputError("scheduler= needs Dask: install pagemig's extra [cluster]") from None
    try:
        client = Client(scheduler, timeout=10, set_as_default=False)
    except (OSError, ValueError):
        raise InputError(
            f"no Dask scheduler answers at {scheduler}: start one with `dask scheduler`, or leave "
            "scheduler= out"
        ) from None
    with client:
        # The data travels inside the tasks. Scattered data would be lost with a worker; a task is
        # simply run again.
        futures = [client.submit(_Task(work, batch), pure=False) for batch in batches]
        for future in futures:
            yield future.result()


class _Task(Generic[_T]):
    """Keeps Dask from searching the batch's tuples for tasks of its own."""

    def __init__(self, work: Callable[[Stretch], _T], batch: list[Stretch]) -> None:
        self.work, self.batch = work, batch

    def __call__(self) -> list[_T]:
        return _run(self.work, self.batch)
