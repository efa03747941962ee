"""How often a saving's 95% interval covers the truth, where objects share good and bad days."""

import numpy as np
import pandas as pd

import pagemig
from benchmarks._common import table
from pagemig.core._arrays import Array
from pagemig.replay._rolling import Replay
from pagemig.report._saving import saving
from pagemig.workload._workload import prepare

_FLEETS, _OBJECTS = 200, 30
_SITES = pagemig.Sites(1 - np.eye(2), names=["east", "west"])


def fleet(days: int, rng: np.random.Generator, lasting: float) -> pd.DataFrame:
    """Make counts that swing between two sites. How far depends on the object, and on the day.

    A day's deviation keeps the share `lasting` of that of the day before.
    """
    moods = rng.normal(0, 0.08, days)
    for day in range(1, days):
        moods[day] = lasting * moods[day - 1] + np.sqrt(1 - lasting**2) * moods[day]
    hour, owner, site = np.indices((24 * days, _OBJECTS, 2)).reshape(3, -1)
    swing = 0.4 + moods[hour // 24] + rng.normal(0, 0.05, _OBJECTS)[owner]
    means = rng.lognormal(4, 0.5, _OBJECTS)[owner] * (1 + swing * (-1) ** (hour // 12 + site))
    times = pd.Timestamp("2025-03-03") + pd.to_timedelta(hour, "h")
    names = np.array(_SITES.names)[site]
    return pd.DataFrame(
        {"time": times, "object": owner, "site": names, "count": rng.poisson(means.clip(0))}
    )


def costs(model: pagemig.Model, log: pd.DataFrame) -> list[Array]:
    """Give the (objects, days) costs of `timetable` and of `stay` on the test part."""
    policies = {name: model.policy(name) for name in ("timetable", "stay")}
    replay = Replay(model, policies, prepare(pagemig.read_trace(log), model.space).test)
    days = np.arange(0, len(replay.steps) + 1, 24)
    return [
        replay.charge(hosts, days).cost.reshape(_OBJECTS, -1) for hosts, _ in replay.run().values()
    ]


def by_objects_alone(ours: Array, theirs: Array, rng: np.random.Generator) -> Array:
    """Give the interval of a bootstrap that resamples the objects, and not the days."""
    draws = rng.integers(_OBJECTS, size=(2000, _OBJECTS))
    shares = 1 - ours.sum(axis=1)[draws].sum(axis=1) / theirs.sum(axis=1)[draws].sum(axis=1)
    return np.quantile(shares, [0.025, 0.975])


def row(days: int, lasting: float) -> list[str]:
    rng = np.random.default_rng(days)
    model = pagemig.train(fleet(days, rng, lasting), sites=_SITES, D=20, model="none")
    fleets = [costs(model, fleet(days, rng, lasting)) for _ in range(_FLEETS)]
    ours, theirs = np.sum(fleets, axis=(0, 2, 3))
    truth, cells = 1 - ours / theirs, []
    both = [(saving(*tables) or {"interval": None})["interval"] for tables in fleets]
    for intervals in (both, [by_objects_alone(tables[0], tables[1], rng) for tables in fleets]):
        low, high = np.array(intervals).T
        cells += [f"{np.mean((low <= truth) & (truth <= high)):.1%}", f"{np.mean(high - low):.1%}"]
    return [str(fleets[0][0].shape[1]), f"{lasting:g}", *cells]


def main() -> None:
    header = [
        "test days",
        "a day's likeness to the last",
        "covered",
        "width",
        "by objects alone",
        "width",
    ]
    rows = (row(days, lasting) for days, lasting in ((20, 0.0), (40, 0.0), (40, 0.5)))
    table(f"The interval on {_FLEETS} fleets. The truth is the saving on all of them", header, rows)


if __name__ == "__main__":
    main()
