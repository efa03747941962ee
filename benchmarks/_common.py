"""What the benchmarks share: inputs, clocks, memory and tables."""

import argparse
import multiprocessing
import re
import time
from collections.abc import Callable, Iterable
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import Any, TypeVar

import numpy as np
import pyarrow as pa
from pyarrow import csv

from pagemig import Sites, read_sites, read_trace
from pagemig.core._arrays import Array
from pagemig.workload._workload import Workload, prepare

_T = TypeVar("_T")
HARBOR = Path(__file__).parents[1] / "pagemig" / "workload" / "data" / "harbor.csv.gz"
_OUTSIDE = {"vultures": None, "bikes": "bike_stations.csv", "commits": "commit_zones.csv"}


def folder_argument(description: str | None) -> Path | None:
    """Parse a benchmark's command line, and give its `--folder`, if there is one."""
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("--folder", type=Path, help="the outside traces (docs/results.md)")
    folder: Path | None = parser.parse_args().folder
    if folder is not None and not folder.is_dir():
        parser.error(f"{folder} is no folder")
    return folder


def real_traces(folder: Path | None = None) -> dict[str, Workload]:
    """Read harbor, and the outside traces if their `folder` is given."""
    found = {"harbor": prepare(read_trace(HARBOR))}
    if folder is not None:
        for name, table in _OUTSIDE.items():
            sites = None if table is None else read_sites(folder / table)
            found[name] = prepare(read_trace(folder / f"{name}.csv.gz"), sites)
    return found


def square_sites(k: int, rng: np.random.Generator) -> Sites:
    """Draw `k` sites at random points of the unit square."""
    points = rng.random((k, 2))
    return Sites(np.linalg.norm(points[:, None] - points, axis=2))


def sticky_requests(n: int, k: int, stay: float, rng: np.random.Generator) -> Array:
    """Draw requests that repeat the last with probability `stay`, and are otherwise random."""
    drawn = np.where(rng.random(n) < stay, 0, np.arange(n))
    return rng.integers(k, size=n)[np.maximum.accumulate(drawn)]


def write_fleet(path: Path, objects: int, each: int) -> None:
    """Write a CSV log in which each object replays a random piece of harbor, a row a minute."""
    rng, harbor = np.random.default_rng(0), read_trace(HARBOR)
    assert harbor.coordinates is not None
    tracks = harbor.coordinates[np.argsort(harbor.objects.codes, kind="stable")]
    minute, owner = np.divmod(np.arange(objects * each), objects)
    lat, lon = tracks[(rng.integers(len(tracks), size=objects)[owner] + minute) % len(tracks)].T
    times = np.datetime64("2024-01-01", "s") + 60 * minute + 60 * owner // objects
    names = pa.array([f"vessel-{i}" for i in range(objects)]).take(owner)
    log = pa.table({"time": times, "object": names, "lat": lat, "lon": lon})
    csv.write_csv(log, path, csv.WriteOptions(quoting_style="none"))


def fastest(work: Callable[[], _T], seconds: float = 0.3) -> tuple[float, _T]:
    """Run `work` twice or more, for `seconds`. Give its least processor time and its result."""
    times: list[float] = []
    while len(times) < 2 or sum(times) < seconds:
        begun = time.process_time()
        result = work()
        times.append(time.process_time() - begun)
    return min(times), result


def in_fresh_process(work: Callable[..., _T], *arguments: Any) -> _T:
    """Call `work` in a new process, whose memory is then its alone."""
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(work, *arguments).result()


def resident_mb(peak: bool = False) -> float:
    """Read this process's resident memory, now or at its peak. Linux only."""
    key = "VmHWM" if peak else "VmRSS"
    status = Path("/proc/self/status").read_text()
    return int(re.findall(rf"{key}:\s+(\d+)", status)[0]) * 1024 / 1e6


def reset_peak() -> None:
    """Make Linux forget this process's peak memory."""
    Path("/proc/self/clear_refs").write_text("5")


def table(title: str, header: list[str], rows: Iterable[list[str]]) -> None:
    """Print Markdown, each row as soon as it is measured."""
    print(f"\n{title}\n\n| {' | '.join(header)} |\n| --- |{' --: |' * (len(header) - 1)}")
    for row in rows:
        print(f"| {' | '.join(row)} |", flush=True)
