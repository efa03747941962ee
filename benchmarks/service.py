"""How three costs of `place` grow: a long gap, swaps that wait for room, and forgetting objects."""

import contextlib
import gc
import io
import json
import logging
import sys
import tempfile
import time
from collections.abc import Callable
from pathlib import Path

import numpy as np
import pandas as pd

import pagemig
from benchmarks._common import in_fresh_process, reset_peak, resident_mb, table
from pagemig.app import main as command_line

_HOURS = pd.date_range("2025-03-03", periods=9000, freq="h", tz="UTC")


def trained() -> pagemig.Model:
    by_day = 900 * (_HOURS[:96].hour < 12)
    counts = pd.DataFrame({"time": _HOURS[:96], "east": by_day + 1, "west": 901 - by_day})
    return pagemig.train(counts, D=20, model="none")


def line(hour: int, number: int, site: str, **more: str) -> str:
    fields = {"time": _HOURS[hour].isoformat(), "object": f"o{number}", "site": site, "count": 900}
    return json.dumps(fields | more) + "\n"


def place(model: pagemig.Model, lines: list[str], *settings: str) -> int:
    """Run `place` in this process, and count its moves."""
    with tempfile.TemporaryDirectory() as folder, contextlib.redirect_stdout(out := io.StringIO()):
        model.save(folder)
        (source := Path(folder, "input")).write_text("".join(lines))
        sys.argv = ["pagemig", "place", f"model_path={folder}", "policy=decay", *settings]
        with source.open() as sys.stdin:
            command_line()
    return out.getvalue().count("\n")


def memory_over_a_gap(periods: int) -> float:
    """Give the MB that 500 objects need beyond those of a gap of two periods."""
    logging.disable()
    model, peaks = trained(), []
    for gap in (2, periods):
        reset_peak()
        place(model, [line(hour, i, "east") for hour in (0, 1, gap) for i in range(500)])
        peaks.append(resident_mb(peak=True))
    return peaks[1] - peaks[0]


def time_for_swaps(objects: int) -> float:
    """Give the seconds in which all objects change hosts, through one free slot."""
    logging.disable()
    model, sites = trained(), ("east", "west")
    place(model, [line(0, 0, "east")], "slots=9")  # loads the kernels
    lines = [line(0, i, sites[i % 2], placed=sites[1 - i % 2]) for i in range(objects)]
    slots, begun = f"slots={{east:{objects // 2 + 1},west:{objects // 2}}}", time.perf_counter()
    assert place(model, lines, slots, "on_move=[true]") == objects
    return time.perf_counter() - begun


def time_to_forget(objects: int) -> float:
    """Give the seconds to forget 5% of a fleet while a later period's counts wait."""
    placer = pagemig.Placer.load(trained(), policy="decay", max_moves=9)
    for hour in _HOURS[:2]:
        for number in range(objects):
            placer.observe_counts({"east": 9}, hour, number)
    gc.collect()
    gc.disable()  # whose passes over the waiting counts would come at random
    begun = time.perf_counter()
    for number in range(0, objects, 20):
        placer.forget(number)
    placer.observe_counts({"east": 9}, _HOURS[2], 1)  # which is when their counts are dropped
    return time.perf_counter() - begun


def row(label: str, measure: Callable[[int], float], small: int, unit: str) -> list[str]:
    sizes = small, 10 * small
    first, second = (in_fresh_process(measure, size) for size in sizes)
    cells = [
        f"{size:,}: {figure:.3g} {unit}"
        for size, figure in zip(sizes, (first, second), strict=True)
    ]
    return [label, *cells, f"{np.divide(second, first):.1f}×"]


def main() -> None:
    rows = [
        ("memory over a gap, by its periods", memory_over_a_gap, 876, "MB"),
        ("swaps through one free slot, by objects", time_for_swaps, 400, "s"),
        ("forgetting 5%, by objects", time_to_forget, 2000, "s"),
    ]
    table(
        "At ten times the size", ["cost", "small", "large", "growth"], (row(*each) for each in rows)
    )


if __name__ == "__main__":
    main()
