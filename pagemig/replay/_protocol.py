"""Running the rolling protocol on the test part of all objects."""

from collections.abc import Mapping
from functools import partial

import numpy as np

from pagemig.core._arrays import Array
from pagemig.core._schedule import Paid
from pagemig.core._spaces import Plane
from pagemig.core.system._threads import cores
from pagemig.engine._misses import Misses
from pagemig.model._model import Model
from pagemig.policies import Policy
from pagemig.replay._outcome import Rolled, outcome_of, roll
from pagemig.replay._results import FleetGrid, Rolling
from pagemig.replay._rolling import Replay
from pagemig.workload._stretch import Stretch
from pagemig.workload._workers import in_batches
from pagemig.workload._workload import Workload


def run_rolling(
    workload: Workload,
    model: Model,
    added: Mapping[str, Policy],
    seed: int = 0,
    every: int = 1,
    scheduler: str | None = None,
) -> Rolling | None:
    """Let each online policy decide after every step of the test part. The plane has no such run.

    Args:
        workload: The log, with its parts.
        model: Its own policies run.
        added: The user's policies, which run beside those.
        seed: Of the randomized policies.
        every: The steps from one plan to the next.
        scheduler: The address of a Dask scheduler, which then spreads the objects.
    """
    if isinstance(model.space, Plane):
        return None
    watching = model.beside(workload.demand)
    policies = model.policies(every, seed) | dict(added)
    if model.limits_in_force.shared:
        stretches = workload.side_by_side(workload.test_start, len(workload.steps))
        rolled = [outcome_of(Replay(watching, policies, stretches, threads=cores()))]
    else:
        stretches, work = workload.test, partial(roll, watching, policies, every=every)
        rolled = in_batches(work, stretches, "replaying", scheduler)
    return _joined(workload, model, stretches, rolled)


def _joined(
    workload: Workload, model: Model, stretches: list[Stretch], rolled: list[Rolled]
) -> Rolling:
    """Put the objects' results back into the order of the log."""
    rows = np.concatenate([stretch.rows for stretch in stretches]) - workload.test_start
    codes, objects = workload.steps.objects
    limits, grid = model.limits_in_force, None
    _, sizes, allowed = limits.objects.terms_for(objects)
    # By periods, an object waits at its start until its first request.
    start_of = allowed[:, model.space.copies].all(axis=2).argmax(axis=1).astype(np.int16)
    replayed = codes[[stretch.rows[0] for stretch in stretches]]
    start_of[replayed] = np.concatenate([batch.starts for batch in rolled])
    starts = start_of[codes[workload.test_start :]]

    def in_time_order(pieces: list[Array], otherwise: Array) -> Array:
        joined = otherwise.astype(pieces[0].dtype)
        joined[rows] = np.concatenate(pieces)
        return joined

    if model.space.period is not None and model.space.period.timed:
        demand = workload.test_demand
        assert demand.times is not None
        times = demand.times[:: len(objects)]
        living = in_time_order([batch.living for batch in rolled], np.zeros(len(starts)))
        grid = FleetGrid(
            times, demand, living.reshape(len(times), -1), sizes, start_of, model.space
        )

    names, blocks = list(rolled[0].positions), np.concatenate([batch.blocks for batch in rolled])
    return Rolling(
        names=names,
        paid=Paid(*map(np.concatenate, zip(*(batch.paid for batch in rolled), strict=True))),
        owners=np.repeat(np.arange(len(blocks)), blocks),
        positions={
            name: in_time_order([batch.positions[name] for batch in rolled], starts)
            for name in names
        },
        starts=starts,
        leaders=in_time_order([batch.leaders for batch in rolled], np.full(len(starts), -1)),
        misses=Misses(*map(np.concatenate, zip(*(batch.misses for batch in rolled), strict=True))),
        q_window=max(batch.q_window for batch in rolled),
        limits=limits,
        bound=rolled[0].bound,
        grid=grid,
    )
