"""A small fleet's plan under slots and capacity, beside the exact one from HiGHS."""

import time

import numpy as np
from scipy import sparse
from scipy.optimize import Bounds, LinearConstraint, milp

import pagemig
from benchmarks._common import table
from pagemig.replay._outcome import outcome_of
from pagemig.replay._rolling import Replay
from pagemig.training._task import task_of

_SECONDS = 30  # that HiGHS is given
_DAYS, _TEST_SHARE = 10, 0.1  # so the plan covers 24 hours


def fleet(objects: int) -> Replay:
    """Make the last day of generated tenants on four hosts, ready to be replayed."""
    data = {"name": "regions", "objects": objects, "days": _DAYS, "train_share": 0.9 - _TEST_SHARE}
    data["hosts"] = ["virginia", "frankfurt", "mumbai", "tokyo"]
    workload = task_of(None, {"data": data}).workload()
    mean_hour = workload.demand.volumes.sum() / (24 * _DAYS)
    limits = {"slots": -(-objects // 3), "capacity": 0.4 * mean_hour}
    model = pagemig.train(data=data, model="none", horizon=24, **limits)
    stretches = workload.side_by_side(workload.test_start, len(workload.steps))
    return Replay(model, {"hedge": model.policy("hedge")}, stretches)


def exact(replay: Replay) -> tuple[float, bool]:
    """Solve the same day as an integer program. Give its cost, and whether it is proven best.

    There is a variable for each object, period, host before and host after, and one for each
    period's overload on each host.
    """
    limits, hosts, objects = replay.limits, len(replay.prices.d), len(replay.starts)
    serve = replay.prices.serve.reshape(objects, -1, hosts)
    periods, volumes = serve.shape[1], replay.batch.demand.volumes
    moving = replay.model.D * replay.model.space.distances
    costs = np.append(moving + serve[:, :, None], np.full(periods * hosts, limits.overload))
    steps, ones, each_host = sparse.eye(objects * periods), np.ones((1, hosts)), np.eye(hosts)
    arrivals = sparse.kron(steps, np.kron(ones, each_host))
    departures = sparse.kron(steps, np.kron(each_host, ones))
    earlier = sparse.kron(sparse.eye(objects), sparse.eye(periods * hosts, k=-hosts))
    on_host = sparse.kron(np.ones((1, objects)), sparse.eye(periods * hosts))
    loads = on_host @ sparse.diags(volumes.repeat(hosts)) @ arrivals
    rows = sparse.bmat(
        [
            [departures - earlier @ arrivals, None],
            [on_host @ arrivals, None],
            [loads, -sparse.eye(periods * hosts)],
        ]
    )
    starts = np.zeros(serve.shape)
    starts[np.arange(objects), 0, replay.starts] = 1
    least = np.append(starts, np.full(2 * periods * hosts, -np.inf))
    most = np.append(starts, [np.tile(limits.slots, periods), np.tile(limits.capacity, periods)])
    found = milp(
        costs / costs.mean(),
        constraints=LinearConstraint(rows, least, most),
        integrality=np.arange(len(costs)) < arrivals.shape[1],
        bounds=Bounds(0),
        options={"time_limit": _SECONDS},
    )
    return (np.nan if found.fun is None else found.fun * costs.mean()), found.status == 0


def row(objects: int) -> list[str]:
    replay, begun = fleet(objects), time.perf_counter()
    rolled = outcome_of(replay)
    ours, begun = time.perf_counter() - begun, time.perf_counter()
    cost, is_proven = exact(replay)
    theirs = time.perf_counter() - begun
    assert rolled.bound is not None
    ratios = rolled.bound.cost / cost, *(rolled.paid.cost.sum(axis=0)[:2] / cost)
    cells = [f"{ratio:.3f}" for ratio in ratios]
    return [str(objects), *cells, f"{theirs / ours:.1f}×", "yes" if is_proven else "no"]


def main() -> None:
    outcome_of(fleet(6))  # loads the kernels
    header = ["objects", "lower bound", "opt", "hedge", "HiGHS's time over ours", "it finished"]
    table("Cost over that of HiGHS's schedule", header, map(row, (12, 48, 192)))


if __name__ == "__main__":
    main()
