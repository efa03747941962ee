"""Let `pagemig place` move the leaders of real NATS streams after generated traffic."""

import argparse
import json
import subprocess
import sys
import tempfile
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from cluster import SERVERS, cluster, leaders

import pagemig

HISTORY = 24 * 14  # hours
START = pd.Timestamp("2025-01-06", tz="UTC")


def traffic(streams: list[str], first_hour: int, hours: int) -> pd.DataFrame:
    """Make hourly counts. Each stream's busy region changes every eight hours, at its own time."""
    hour, stream, region = np.indices((hours, len(streams), 3)).reshape(3, -1)
    hour += first_hour
    is_busy = (hour + 5 * stream) // 8 % 3 == region
    counts = np.random.default_rng(first_hour).poisson(np.where(is_busy, 2400, 200))
    times = START + pd.to_timedelta(hour, "h")
    names = {"object": np.array(streams)[stream], "site": np.array(SERVERS)[region]}
    return pd.DataFrame({"time": times, **names, "count": counts})


def prepare(folder: Path, streams: list[str], model: Any) -> dict[str, int]:
    """Train on two weeks of traffic, save those and the model in `folder`, and give the limits."""
    limits = {"slots": len(streams) * 4 // 9, "max_moves": len(streams) // 4}
    history = traffic(streams, 0, HISTORY)
    history.to_csv(folder / "history.csv", index=False)
    pagemig.train(history, sites="auto", D=500, model=model, **limits).save(folder / "model")
    return limits


@contextmanager
def placing(
    folder: Path,
    urls: str,
    wrapper: tuple[str, ...] = (),
    *settings: str,
    script: str = "leader.py",
) -> Iterator[Any]:
    """Run `place` in `folder`, with pipes for the counts, the moves and the log.

    `wrapper` is put in front of the `script` when that makes a move, and `settings` come last.
    """
    locate = [sys.executable, str(Path(__file__).with_name(script)), urls, "{object}"]
    command = [sys.executable, "-m", "pagemig", "place", "model_path=model", "warm=history.csv"]
    command += ["state=state", "drain_file=drained", "parallel_moves=3", "locate_every=3600"]
    command += [f"on_move={json.dumps([*wrapper, *locate, '{site}'])}", "metrics_port=0"]
    command += [f"locate={json.dumps(locate)}", *settings]
    pipes: Any = dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.PIPE)
    with subprocess.Popen(command, cwd=folder, text=True, **pipes) as process:
        try:
            yield process
        finally:
            process.kill()


def as_lines(counts: pd.DataFrame) -> str:
    """Write counts as the JSON Lines that `place` reads."""
    return str(counts.to_json(orient="records", lines=True, date_format="iso"))


def share_at_the_busy_region(positions: dict[str, str], hour: int) -> float:
    """Tell which share of the streams is led from the region that is busiest for it in `hour`."""
    counts = traffic(list(positions), hour, 1)
    busiest = counts.loc[counts.groupby("object")["count"].idxmax()]
    return float((busiest["object"].map(positions) == busiest["site"]).mean())


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--streams", type=int, default=60)
    parser.add_argument("--hours", type=int, default=24, help="of generated traffic to place")
    parser.add_argument("--model", default="lstm")
    arguments = parser.parse_args()
    streams = [f"orders-{number:02}" for number in range(arguments.streams)]
    with tempfile.TemporaryDirectory() as name, cluster(folder := Path(name), streams) as urls:
        print("limits:", prepare(folder, streams, arguments.model), flush=True)
        before = leaders(urls, streams)
        with placing(folder, urls) as process:
            moves, log = process.communicate(as_lines(traffic(streams, HISTORY, arguments.hours)))
        after, hour = leaders(urls, streams), HISTORY + arguments.hours
        print(log, end="")
        by_hour = Counter(json.loads(line)["time"] for line in moves.splitlines())
        print(f"the most moves in an hour: {max(by_hour.values(), default=0)}")
        print(f"leaders on each server: {dict(sorted(Counter(after.values()).items()))}")
        print(
            f"led from the busy region: {share_at_the_busy_region(after, hour):.0%} of the "
            f"streams, against {share_at_the_busy_region(before, hour):.0%} without moves"
        )
        agrees = pagemig.Placer.restore(folder / "state").positions == after
        print(f"the state {'agrees with' if agrees else 'differs from'} NATS")


if __name__ == "__main__":
    main()
