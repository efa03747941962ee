"""One period of a large fleet through `Placer.observe_many`: time, memory, saving and restoring.

This file uses only the public interface, so that `--against` can run it on an earlier commit too.
"""

import argparse
import json
import os
import re
import subprocess
import sys
import tarfile
import tempfile
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import pagemig

ROOT = Path(__file__).parents[1]
ORIGINS, HOSTS = 16, 8
_PERIODS = 4
_HOURS = pd.date_range("2025-01-06", periods=24 * 15, freq="h", tz="UTC")
_NAMES = [f"region-{i:02}" for i in range(ORIGINS)]


def counts(objects: int, hours: pd.DatetimeIndex, rng: np.random.Generator) -> pd.DataFrame:
    """Make a row for each hour, object and origin. Each origin is busy in its own afternoon."""
    hour, owner, origin = np.indices((len(hours), objects, ORIGINS), np.int32).reshape(3, -1)
    daylight = 1.2 + np.cos(2 * np.pi * (hours.hour.to_numpy()[hour] / 24 - origin / ORIGINS))
    return pd.DataFrame(
        {
            "time": hours[hour],
            "object": pd.Series([f"tenant-{i}" for i in range(objects)]).array.take(owner),
            "site": pd.Series(_NAMES).array.take(origin),
            "count": rng.poisson(100 * daylight),
        }
    )


def trained(settings: dict[str, Any]) -> pagemig.Model:
    """Train the default LSTM briefly, for origins around the equator."""
    longitudes = np.linspace(-170, 170, ORIGINS)
    return pagemig.train(
        counts(8, _HOURS[:-24], np.random.default_rng(0)),
        sites=pd.DataFrame({"name": _NAMES, "lat": 0.0, "lon": longitudes}),
        data={"hosts": _NAMES[:: ORIGINS // HOSTS]},
        model={"name": "lstm", "epochs": 1},
        D=500,
        **settings,
    )


def resident_bytes(key: str = "VmRSS") -> int:
    """Read this process's resident memory, or with "VmHWM" its peak. Linux only."""
    return 1024 * int(re.findall(rf"{key}:\s+(\d+)", Path("/proc/self/status").read_text())[0])


def seconds_for(work: Callable[[], Any]) -> float:
    begun = time.perf_counter()
    work()
    return time.perf_counter() - begun


def all_limits(objects: int) -> dict[str, Any]:
    """Choose limits that all bind. Every tenth object is larger, dearer and kept to four hosts."""
    names = [f"tenant-{i}" for i in range(0, objects, 10)]
    hosts = ";".join(_NAMES[:: 2 * ORIGINS // HOSTS])
    return {
        "capacity": objects * 120 * ORIGINS // 5,
        "slots": objects * 1.1 / HOSTS * 2,
        "max_moves": objects // 20,
        "objects": pd.DataFrame({"object": names, "D": 1000, "size": 2, "hosts": hosts}),
    }


def measure(objects: int, settings: dict[str, Any], saving: bool) -> dict[str, float]:
    """Feed a placer a few periods, and give their median time and the memory in bytes."""
    limited = settings.pop("limited", False)
    model, rng = trained(settings), np.random.default_rng(1)
    pagemig.Placer.load(model).observe_many(counts(8, _HOURS[:2], rng))  # loads the kernels
    frame, placer = counts(objects, _HOURS[-24:-23], rng), pagemig.Placer.load(model)
    if limited:
        placer.set_limits(**all_limits(objects))
    before, times = resident_bytes(), []
    for hour in _HOURS[-24:][:_PERIODS]:
        frame["time"] = hour
        times.append(seconds_for(lambda: placer.observe_many(frame)))
    figures = {"period": float(np.median(times[1:])), "held": resident_bytes() - before}
    figures["peak"] = resident_bytes("VmHWM")
    if saving:
        with tempfile.TemporaryDirectory() as folder:
            path = Path(folder, "state")
            figures["save"] = seconds_for(lambda: placer.save(path))
            figures["file"], placer = path.stat().st_size, pagemig.Placer.load(model)
            figures["restore"] = seconds_for(lambda: pagemig.Placer.restore(path))
    return figures


def in_process(source: Path, objects: int, saving: bool = True, **settings: Any) -> Any:
    """Run `measure` in a new process, with the pagemig that lies in `source`."""
    command = [sys.executable, __file__, "--measure", json.dumps([objects, settings, saving])]
    environment = os.environ | {"PYTHONPATH": str(source)}
    return json.loads(subprocess.check_output(command, env=environment))


def unpacked(commit: str, folder: Path) -> Path:
    """Write the source of `commit` into `folder`."""
    subprocess.run(["git", "archive", "-o", folder / "source.tar", commit], cwd=ROOT, check=True)
    with tarfile.open(folder / "source.tar") as archive:
        archive.extractall(folder, filter="data")
    return folder


def row(label: str, objects: int, figures: dict[str, float], unit: float) -> str:
    cells = [
        label,
        f"{objects:,}",
        f"{figures['period']:.2f} s",
        f"{figures['period'] / objects * 1e6:.1f} µs",
        f"{figures['period'] / objects / unit:.1f}×",
        f"{figures['held'] / objects / 1e3:.1f} kB",
        f"{figures['peak'] / 1e9:.1f} GB",
        *(f"{figures[key]:.1f} s" if key in figures else "" for key in ("save", "restore")),
    ]
    return f"| {' | '.join(cells)} |"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--objects", type=int, default=100_000)
    parser.add_argument("--against", default="c97438d", help="an earlier commit, or none")
    parser.add_argument("--measure", help=argparse.SUPPRESS)
    arguments, _ = parser.parse_known_args()
    if arguments.measure:
        print(json.dumps(measure(*json.loads(arguments.measure))))
        return
    objects = arguments.objects
    print("| run | objects | a period | each | time over the first | memory each | peak ", end="")
    print("| save | restore |\n| --- |" + " --: |" * 8)
    now = in_process(ROOT, objects)
    unit = now["period"] / objects
    print(row("hedge with the LSTM", objects, now, unit), flush=True)
    if arguments.against != "none":
        with tempfile.TemporaryDirectory() as folder:
            earlier = in_process(unpacked(arguments.against, Path(folder)), objects, saving=False)
        print(row(f"the same at {arguments.against}", objects, earlier, unit), flush=True)
    print(row("under all limits", objects, in_process(ROOT, objects, limited=True), unit))
    for size in (objects, 10 * objects):
        print(row("season=1d", size, in_process(ROOT, size, season="1d"), unit), flush=True)


if __name__ == "__main__":
    main()
