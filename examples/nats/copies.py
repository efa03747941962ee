"""Let `pagemig place` move the copies of real NATS streams among five servers, and drain one."""

import argparse
import json
import tempfile
from collections import Counter
from pathlib import Path

import numpy as np
import pandas as pd
from cluster import SERVERS, cluster, layouts, messages, publishing
from run import HISTORY, START, as_lines, placing

import pagemig

FIVE = [*SERVERS, "sa-east-1", "ap-south-1"]


def traffic(streams: list[str], first_hour: int, hours: int) -> pd.DataFrame:
    """Make hourly reads and writes. Each stream has a home, and a busy region that goes round."""
    hour, stream, region, writes = np.indices((hours, len(streams), len(FIVE), 2)).reshape(4, -1)
    hour += first_hour
    is_busy = (stream + 1 + (hour + 5 * stream) // 6 % 4) % len(FIVE) == region
    rate = np.where(is_busy, 2400, np.where(stream % len(FIVE) == region, 900, 20))
    counts = np.random.default_rng(first_hour).poisson(rate / (1 + 4 * writes))
    names = {"object": np.array(streams)[stream], "site": np.array(FIVE)[region]}
    names["op"] = np.where(writes, "write", "read")
    return pd.DataFrame({"time": START + pd.to_timedelta(hour, "h"), **names, "count": counts})


def prepare(folder: Path, streams: list[str]) -> dict[str, int]:
    """Train on two weeks of traffic, save those and the model in `folder`, and give the limits."""
    limits = {"slots": len(streams) * 5 // 6, "max_moves": max(3, len(streams) // 4)}
    history = traffic(streams, 0, HISTORY)
    history.to_csv(folder / "history.csv", index=False)
    costs = {"replicas": 3, "D": 500, "handover": 50}
    pagemig.train(history, sites="auto", model="none", **costs, **limits).save(folder / "model")
    return limits


def as_sets(positions: dict[str, str]) -> dict[str, tuple[str, set[str]]]:
    """Give each stream's leader and servers, since the order of the followers does not count."""
    return {name: (at.split(";")[0], set(at.split(";"))) for name, at in positions.items()}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--streams", type=int, default=12)
    parser.add_argument("--hours", type=int, default=4, help="before the drain, and again after it")
    arguments = parser.parse_args()
    streams, hours = [f"orders-{number:02}" for number in range(arguments.streams)], arguments.hours
    with tempfile.TemporaryDirectory() as name, cluster(Path(name), streams, FIVE) as urls:
        folder = Path(name)
        print("limits:", prepare(folder, streams), flush=True)
        with publishing(urls, streams) as stored:
            for first, drained in ((HISTORY, ""), (HISTORY + hours, FIVE[0])):
                (folder / "drained").write_text(drained)
                with placing(folder, urls, script="layout.py") as process:
                    moves, log = process.communicate(as_lines(traffic(streams, first, hours)))
                found = layouts(urls, streams)
                reasons = Counter(json.loads(line)["why"] for line in moves.splitlines())
                copies = Counter(server for at in found.values() for server in at.split(";"))
                print(f"{log}moves: {dict(reasons)}")
                print("copies:", {server: copies[server] for server in FIVE})
        agrees = as_sets(pagemig.Placer.restore(folder / "state").positions) == as_sets(found)
        print(f"the state {'agrees with' if agrees else 'differs from'} NATS")
        kept = messages(urls, streams)
        lost = sum(len(stored[stream] - kept[stream]) for stream in streams)
        print(f"messages lost: {lost} of {sum(map(len, stored.values())):,}")


if __name__ == "__main__":
    main()
