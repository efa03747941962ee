"""A day's plan for a large fleet, beside that day's periods in live use: time and peak memory."""

import argparse

import numpy as np
import pandas as pd

import pagemig
from benchmarks._common import in_fresh_process, reset_peak, resident_mb, table
from benchmarks.fleet import all_limits, counts, seconds_for, trained

_HOURS = pd.date_range("2025-01-20", periods=26, freq="h", tz="UTC")


def row(objects: int, limited: bool) -> list[str]:
    model, rng = trained({}), np.random.default_rng(1)
    for size in (8, objects):  # the first loads the kernels
        placer, frame = pagemig.Placer.load(model), counts(size, _HOURS[:1], rng)
        placer.set_limits(**all_limits(size) if limited else {})
        for hour in _HOURS[:2]:
            placer.observe_many(frame.assign(time=hour))
        if size < objects:
            placer.plan("2h")
    reset_peak()
    planning, planning_peak = seconds_for(lambda: placer.plan("24h")), resident_mb(peak=True)
    reset_peak()
    live = seconds_for(
        lambda: [len(placer.observe_many(frame.assign(time=hour))) for hour in _HOURS[2:]]
    )
    ratios = planning / live, planning_peak / resident_mb(peak=True)
    return [
        "all four kinds" if limited else "none",
        f"{planning:.0f} s",
        *(f"{ratio:.2f}×" for ratio in ratios),
    ]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--objects", type=int, default=100_000)
    objects = parser.parse_known_args()[0].objects
    header = ["limits", "the plan", "time over live", "peak memory over live"]
    rows = (in_fresh_process(row, objects, limited) for limited in (False, True))
    table(f"24 hours ahead for {objects:,} objects", header, rows)


if __name__ == "__main__":
    main()
