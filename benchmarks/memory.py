"""The peak memory of `solve` on 10 million requests and 64 sites, beyond its input."""

import time

import numpy as np

from benchmarks._common import (
    folder_argument,
    in_fresh_process,
    reset_peak,
    resident_mb,
    square_sites,
    sticky_requests,
    table,
)
from pagemig import solve


def measure(label: str, stay: float) -> list[str]:
    rng = np.random.default_rng(0)
    sites, requests = square_sites(64, rng), sticky_requests(10_000_000, 64, stay, rng)
    solve(sites, requests[:100], 20)  # loads the compiled kernels
    reset_peak()
    before, begun = resident_mb(), time.perf_counter()
    best = solve(sites, requests, 20)
    seconds, extra = time.perf_counter() - begun, resident_mb(peak=True) - before
    return [label, f"{extra:.0f} MB", f"{best.positions.nbytes / 1e6:.0f} MB", f"{seconds:.1f} s"]


def main() -> None:
    folder_argument(__doc__)
    table(
        "solve on 10 million requests and 64 sites, D = 20",
        ["requests", "peak beyond the input", "of which the result", "time"],
        (in_fresh_process(measure, *case) for case in (("sticky", 0.9), ("independent", 0.0))),
    )


if __name__ == "__main__":
    main()
