"""`read_trace` beside a bare `pandas.read_csv`, each in a process of its own."""

import tempfile
import time
from collections.abc import Callable, Iterator
from pathlib import Path

import pandas as pd

from benchmarks._common import (
    folder_argument,
    in_fresh_process,
    reset_peak,
    resident_mb,
    table,
    write_fleet,
)
from pagemig import read_trace

# How the time column is written, where not as ISO 8601.
_FORMS: dict[str, Callable[[pd.Series], pd.Series]] = {
    "epoch ms": lambda times: times.dt.as_unit("ms").astype("int64"),
    "web server": lambda times: times.map(
        {stamp: f"{stamp:%d/%b/%Y:%H:%M:%S} +0000" for stamp in times.unique()}
    ),
}


def measure(read: Callable[[Path], object], path: Path) -> tuple[float, float]:
    """Measure the processor seconds over all threads, and the peak MB that reading adds."""
    reset_peak()
    before, begun = resident_mb(), time.process_time()
    read(path)
    return time.process_time() - begun, resident_mb(peak=True) - before


def compare(label: str, rows: int, path: Path) -> list[str]:
    (seconds, memory), (bare, _) = (
        min(in_fresh_process(measure, read, path) for _ in range(2))
        for read in (read_trace, pd.read_csv)
    )
    return [label, f"{rows:,}", f"{seconds / bare:.2f}×", f"{seconds:.1f} s", f"{memory:,.0f} MB"]


def cases(path: Path) -> Iterator[list[str]]:
    for each in (5_000, 25_000, 50_000):
        write_fleet(path, 100, each)
        yield compare("ISO 8601", 100 * each, path)
    log = pd.read_csv(path, parse_dates=["time"])
    for label, written in _FORMS.items():
        log.assign(time=written(log["time"])).to_csv(path, index=False)
        yield compare(label, len(log), path)


def main() -> None:
    folder_argument(__doc__)
    with tempfile.TemporaryDirectory() as folder:
        table(
            "Reading time, object, lat and lon",
            ["times", "rows", "time over pandas.read_csv", "time", "peak memory"],
            cases(Path(folder) / "log.csv"),
        )


if __name__ == "__main__":
    main()
