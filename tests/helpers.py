"""Small instances, logs and commands that many tests use."""

import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
from hypothesis import strategies as st

from pagemig import Sites
from pagemig.core._spaces import Hosts, Period
from pagemig.policies import Forecast

ROOT = Path(__file__).parents[1]
TINY = ["model.hidden=16", "model.epochs=2", "model.updates=10"]
# From bits, because Hypothesis draws integers from the constants that it finds in the source, so
# that any edit would change the examples.
seeds = st.tuples(*[st.booleans()] * 24).map(
    lambda bits: np.random.default_rng(list(map(int, bits)))
)
HOUR = 3600 * 10**9


def random_sites(rng, k, kind=None):
    kind = kind or rng.choice(["uniform", "plane", "line", "graph"])
    if kind == "uniform":
        return Sites(1 - np.eye(k))
    if kind == "graph":
        d = rng.integers(1, 9, (k, k)).astype(float)
        d = np.minimum(d, d.T) * (1 - np.eye(k))
        for v in range(k):
            d = np.minimum(d, d[:, [v]] + d[[v]])
        return Sites(d)
    points = rng.random((k, 2 if kind == "plane" else 1))
    return Sites(np.linalg.norm(points[:, None] - points, axis=2))


def random_hosts(rng, k, origins, periods=False):
    """Serving costs that are no metric, and perhaps an overhead. Seasons are 6 and 18 periods."""
    period = Period(HOUR, True, (6 * HOUR, 18 * HOUR)) if periods else None
    serve, overhead = rng.uniform(0, 2, (origins, k)), rng.choice([0, rng.uniform(0, 5)])
    return Hosts(random_sites(rng, k), random_sites(rng, origins), serve, overhead, period)


def random_counts(rng, n, origins):
    """Fractional counts with a wandering busy origin, and some empty periods."""
    counts = rng.gamma(0.5, 1, (n, origins)) + 4 * np.eye(origins)[sticky(rng, n, origins)]
    return counts * (rng.random((n, 1)) > 0.1)


def sticky(rng, n, k, stay=0.85):
    changes = np.where(rng.random(n) < stay, 0, np.arange(n))
    return rng.integers(k, size=n)[np.maximum.accumulate(changes)]


def random_forecast(rng, n, k):
    chances = rng.dirichlet(np.ones(k), (n, 3)) + 0.01
    chances /= chances.sum(axis=2, keepdims=True)
    return Forecast(chances.astype(np.float32), np.array([1, 3, 9]))


def perfect_forecast(requests, k, horizon):
    ahead = np.minimum(
        np.arange(len(requests))[:, None] + np.arange(1, horizon + 1), len(requests) - 1
    )
    return Forecast(np.eye(k, dtype=np.float32)[requests[ahead]], np.ones(horizon, np.int64))


def commuters(n=3000, objects=("a", "b", "c"), sites=("north", "east", "south", "west"), seed=0):
    """Objects that go round the sites, twelve requests at each, with a few strays."""
    rng, owner = np.random.default_rng(seed), np.arange(n) % len(objects)
    place = (np.arange(n) // len(objects) // 12 + owner) % len(sites)
    place = np.where(rng.random(n) < 0.03, rng.integers(len(sites), size=n), place)
    times = pd.Timestamp("2024-03-13", tz="UTC") + pd.to_timedelta(np.arange(n) * 97, "s")
    return pd.DataFrame(
        {"time": times, "object": np.array(objects)[owner], "site": np.array(sites)[place]}
    )


def hourly(days=20, objects=("a", "b"), seed=0):
    """A long table of counts in which three regions take turns through the day."""
    index = pd.MultiIndex.from_product(
        [
            pd.date_range("2024-03-04", periods=24 * days, freq="h", tz="UTC"),
            objects,
            ["asia", "europe", "america"],
        ],
        names=["time", "tenant", "region"],
    )
    busy = index.get_level_values(0).hour // 8 == np.arange(len(index)) % 3
    counts = np.random.default_rng(seed).poisson(np.where(busy, 100, 20))
    return pd.DataFrame({"requests": counts}, index).reset_index()


def tracks(n=3000, lon=-74.0, seed=0):
    """Three objects on a circle of about 20 km, as coordinates."""
    rng, frame = np.random.default_rng(seed), commuters(n).drop(columns="site")
    angle = np.arange(n) / 40 + np.arange(n) % 3
    frame["lat"] = (40 + 0.2 * np.sin(angle) + rng.normal(0, 0.003, n)).round(5)
    frame["lon"] = ((lon + 0.2 * np.cos(angle) + 180) % 360 - 180).round(5)
    return frame


def pagemig_command(*arguments):
    return [sys.executable, "-m", "pagemig", *map(str, arguments)]


def run_process(*arguments, **options):
    return subprocess.run(
        pagemig_command(*arguments), capture_output=True, text=True, timeout=240, **options
    )


REGIONS = TOKYO, FRANKFURT, VIRGINIA = ["ap-northeast-1", "eu-central-1", "us-east-1"]


def following_the_sun(days, objects="a", start="2025-01-06", seed=0, shift=0, sizes=1):
    """Hourly counts in which each region is busy for eight hours. `sizes` scales each object's."""
    times = pd.date_range(start, periods=24 * days, freq="h", tz="UTC")
    index = pd.MultiIndex.from_product([times, list(objects), REGIONS])
    busy = (times.hour.to_numpy()[:, None, None] + shift) % 24 // 8 == np.arange(3)
    noise = np.random.default_rng(seed).uniform(0.85, 1.15, (len(times), len(objects), 3))
    counts = np.where(busy, 2400, 200) * noise * np.reshape(sizes, (-1, 1))
    frame = pd.DataFrame({"count": counts.round().ravel()}, index)
    return frame.rename_axis(["time", "object", "site"]).reset_index()
