"""`read_trace(period="1h")` on Parquet beside a bare DuckDB GROUP BY, each in its own process."""

import tempfile
import time
from collections.abc import Callable, Iterator
from pathlib import Path

import duckdb
import numpy as np
import pyarrow as pa
from pyarrow import parquet

from benchmarks._common import folder_argument, in_fresh_process, reset_peak, resident_mb, table
from pagemig import read_trace
from pagemig.core._arrays import Array

_SITES, _HOURS, _GROUP = 16, 2000, 1_000_000
_HOUR = 3600 * 10**6  # in microseconds


def _write(path: Path, objects: int, groups: Iterator[dict[str, Array]]) -> None:
    names = {"tenant": objects, "region": _SITES}
    words = {key: pa.array([f"{key}-{i}" for i in range(n)]) for key, n in names.items()}
    writer = None
    for group in groups:
        columns = {k: words[k].take(v) if k in words else v for k, v in group.items()}
        times = np.datetime64("2024-01-01", "us") + group["time"]
        rows = pa.table(columns | {"time": times})
        writer = writer or parquet.ParquetWriter(path, rows.schema)
        writer.write_table(rows)
    assert writer is not None
    writer.close()


def requests(rows: int, objects: int, ordered: bool) -> Iterator[dict[str, Array]]:
    """Yield row groups in which each request has a random object and site."""
    rng, span = np.random.default_rng(0), _HOURS * _HOUR
    for start in range(0, rows, _GROUP):
        low, high = (
            (span // rows * start, span // rows * (start + _GROUP)) if ordered else (0, span)
        )
        times = rng.integers(low, high, _GROUP)
        yield {
            "time": np.sort(times) if ordered else times,
            "tenant": rng.integers(objects, size=_GROUP),
            "region": rng.integers(_SITES, size=_GROUP),
        }


def counts(rows: int, objects: int) -> Iterator[dict[str, Array]]:
    """Yield row groups with a row for every hour, object and site."""
    rng = np.random.default_rng(0)
    for start in range(0, rows, _GROUP):
        cells = np.arange(start, start + _GROUP)
        hour, tenant, region = np.unravel_index(cells, (_HOURS, objects, _SITES))
        numbers = rng.poisson(50, _GROUP)
        yield {"time": hour * _HOUR, "tenant": tenant, "region": region, "requests": numbers}


def by_pagemig(path: Path, period: str | None = "1h") -> tuple[int, float]:
    sums = read_trace(path, period=period).counts
    assert sums is not None
    return len(sums), float(sums.sum())


def by_duckdb(path: Path) -> tuple[int, float]:
    total = "sum(requests)::DOUBLE" if "requests" in parquet.read_schema(path).names else "count(*)"
    query = (
        f"SELECT date_trunc('hour', time), tenant, region, {total} AS n FROM '{path}' GROUP BY ALL"
    )
    connection = duckdb.connect()
    connection.execute("SET enable_progress_bar = false")
    sums = pa.table(connection.sql(query))["n"].to_numpy()
    return len(sums), float(sums.sum())


def measure(
    fold: Callable[..., tuple[int, float]], *arguments: object
) -> tuple[float, float, tuple[int, float]]:
    """Give the processor seconds over all threads, the peak MB, and the cells and their sum."""
    reset_peak()
    begun = time.process_time()
    found = fold(*arguments)
    return time.process_time() - begun, resident_mb(peak=True), found


def compare(label: str, rows: int, path: Path, period: str | None = "1h") -> list[str]:
    seconds, memory, found = in_fresh_process(measure, by_pagemig, path, period)
    bare, bare_memory, expected = in_fresh_process(measure, by_duckdb, path)
    assert found == expected, (found, expected)
    figures = (
        f"{seconds / bare:.2f}×",
        f"{seconds:.1f} s",
        f"{memory:,.0f} MB",
        f"{bare_memory:,.0f} MB",
    )
    return [label, f"{rows:,}", f"{found[0]:,}", *figures]


def cases(path: Path) -> Iterator[list[str]]:
    for label, rows, objects, ordered in [
        ("requests, 100 objects", 10_000_000, 100, True),
        ("requests, 100 objects", 100_000_000, 100, True),
        ("requests, 100 objects, shuffled", 100_000_000, 100, False),
        ("requests, 4 objects", 100_000_000, 4, True),
    ]:
        _write(path, objects, requests(rows, objects, ordered))
        yield compare(label, rows, path)
    rows = _HOURS * 1000 * _SITES
    _write(path, 1000, counts(rows, 1000))
    yield compare("counts, 1,000 objects", rows, path)
    yield compare("the same without `period`", rows, path, None)


def main() -> None:
    folder_argument(__doc__)
    with tempfile.TemporaryDirectory() as folder:
        table(
            f"Summing Parquet rows of {_SITES} sites to {_HOURS:,} hours",
            ["log", "rows", "sums", "time over DuckDB", "time", "peak memory", "DuckDB's"],
            cases(Path(folder) / "log.parquet"),
        )


if __name__ == "__main__":
    main()
