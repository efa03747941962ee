"""Training and evaluation as the log grows, stage by stage, each size in a process of its own."""

import tempfile
import time
from pathlib import Path

import numpy as np

from benchmarks._common import folder_argument, in_fresh_process, resident_mb, table, write_fleet
from pagemig import read_trace
from pagemig.pipeline import backtest, trained
from pagemig.report._result import Result
from pagemig.training._task import task_of
from pagemig.upfront._lineup import Lineup
from pagemig.workload._workload import prepare

# Objects, and requests for each: the size of harbor, ten times that, and two fleets.
_SIZES = [(24, 3125), (240, 3125), (1_000, 1_000), (10_000, 1_000)]
_STAGES = ["read", "sites", "train", "replay", "files"]


def pipeline(log: Path) -> list[str]:
    marks: list[tuple[float, float]] = []

    def mark() -> None:
        marks.append((time.perf_counter(), time.process_time()))

    mark()
    trace = read_trace(log)
    mark()
    workload = prepare(trace)
    mark()
    model = trained(task_of(trace, {}), workload)
    mark()
    evaluation = backtest(workload, model, Lineup())
    mark()
    Result(evaluation, "fleet", []).save(log.parent)
    mark()
    wall, processor = np.diff(marks, axis=0).T
    return [
        *(f"{seconds:.1f} s ({seconds / wall.sum():.0%})" for seconds in wall),
        f"{processor[3] / len(trace) * 1e6:.0f} µs",
        f"{processor[3] / wall[3]:.1f}",
        f"{resident_mb(peak=True):,.0f} MB",
    ]


def measure(objects: int, each: int) -> list[str]:
    with tempfile.TemporaryDirectory() as folder:
        write_fleet(log := Path(folder) / "fleet.csv", objects, each)
        return [f"{objects * each:,}", f"{objects:,}", *in_fresh_process(pipeline, log)]


def main() -> None:
    folder_argument(__doc__)
    table(
        "The pipeline with the default settings",
        ["requests", "objects", *_STAGES, "replay a request", "cores busy in replay", "peak"],
        (measure(*size) for size in _SIZES),
    )


if __name__ == "__main__":
    main()
