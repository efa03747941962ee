"""Training and evaluation on hourly counts as the objects grow, each size in its own process."""

import tempfile
import time
from pathlib import Path

import numpy as np
import pyarrow as pa
from pyarrow import parquet

import pagemig
from benchmarks._common import folder_argument, in_fresh_process, resident_mb, table

_OBJECTS = (100, 1000)
_PERIODS, _ORIGINS = 2000, 16
_LONGITUDES = np.linspace(-170, 170, _ORIGINS)


def write_counts(folder: Path, objects: int) -> None:
    """Write counts of origins that are each busiest in their afternoon, mixed anew per object."""
    rng, names = np.random.default_rng(0), [f"region-{v}" for v in range(_ORIGINS)]
    places = (
        f"{n},{rng.uniform(-40, 60)},{lon}\n" for n, lon in zip(names, _LONGITUDES, strict=True)
    )
    (folder / "sites.csv").write_text("name,lat,lon\n" + "".join(places))
    local = np.arange(_PERIODS)[:, None, None] + _LONGITUDES / 15
    rate = (20 + 200 * np.exp(3 * np.cos((local - 14) * np.pi / 12) - 3)) * rng.lognormal(
        0, 0.6, (objects, _ORIGINS)
    )
    hour, owner, origin = np.indices(rate.shape, np.int32).reshape(3, -1)
    columns = {
        "time": np.datetime64("2024-01-01", "s") + 3600 * hour.astype(np.int64),
        "tenant": pa.DictionaryArray.from_arrays(owner, [f"tenant-{i}" for i in range(objects)]),
        "region": pa.DictionaryArray.from_arrays(origin, names),
        "requests": rng.poisson(rate).ravel(),
    }
    parquet.write_table(pa.table(columns), folder / "counts.parquet")


def pipeline(folder: Path) -> tuple[list[float], float]:
    """Give the seconds to train, to evaluate and save, and of processor time; and the peak MB."""
    log, sites, begun = folder / "counts.parquet", folder / "sites.csv", time.perf_counter()
    model = pagemig.train(log, sites=sites, D=500)
    trained = time.perf_counter()
    pagemig.evaluate(log, model=model).save(folder)
    return [trained - begun, time.perf_counter() - trained, time.process_time()], resident_mb(True)


def measure(objects: int) -> list[str]:
    with tempfile.TemporaryDirectory() as name:
        in_fresh_process(write_counts, Path(name), objects)
        seconds, peak = in_fresh_process(pipeline, Path(name))
    return [f"{objects:,}", *(f"{stage:.0f} s" for stage in seconds), f"{peak:,.0f} MB"]


def main() -> None:
    folder_argument(__doc__)
    table(
        f"The pipeline with the LSTM on {_PERIODS:,} hours × {_ORIGINS} origins, from Parquet",
        ["objects", "train", "evaluate", "processor time", "peak"],
        map(measure, _OBJECTS),
    )


if __name__ == "__main__":
    main()
