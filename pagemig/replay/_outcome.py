"""Pricing a replay's policies beside the schedules of hindsight, block by block."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from pagemig.core._arrays import Array
from pagemig.core._schedule import Paid
from pagemig.engine._misses import Misses
from pagemig.model._model import Model
from pagemig.policies import Policy
from pagemig.policies.paper._mismatch import window_shares
from pagemig.replay._bound import Bound
from pagemig.replay._hindsight import in_hindsight
from pagemig.replay._rolling import Replay
from pagemig.workload._stretch import Stretch

_BLOCKS = 40  # the most into which an object's steps are cut, for a bootstrap to resample


class Rolled(NamedTuple):
    """The outcome for some stretches. Steps and blocks follow one object after another."""

    positions: dict[str, Array]  # by policy, "opt" first: the int16 host that served each step
    starts: Array  # where each object was before its first step
    living: Array  # whether the object took its slots at each step
    leaders: Array  # whom "hedge" followed at each step, or -1
    paid: Paid  # blocks × policies
    blocks: Array  # how many each stretch has
    misses: Misses  # by block
    q_window: float  # the worst share of mismatches in a window of D requests
    bound: Bound | None  # under shared limits


def roll(
    model: Model, policies: Mapping[str, Policy], stretches: list[Stretch], every: int = 1
) -> Rolled:
    """Run the policies over the stretches, and price them beside the optimum."""
    return outcome_of(Replay(model, policies, stretches, every))


def outcome_of(replay: Replay) -> Rolled:
    """Run a replay, and price it beside the optimum and the other schedules known in hindsight."""
    decided = replay.run()
    paths = {name: hosts for name, (hosts, _) in decided.items()}
    known = in_hindsight(replay, paths)
    paths = {"opt": known.optimum, **paths, "best_static": known.best_static}
    recorded = [s.reference[s.first :] for s in replay.stretches if s.reference is not None]
    if recorded:
        paths["actual"] = np.concatenate(recorded)
    bounds, hedge = block_bounds(replay), decided.get("hedge")
    paid = [replay.charge(path, bounds) for path in paths.values()]
    return Rolled(
        positions={name: path.astype(np.int16) for name, path in paths.items()},
        starts=replay.starts,
        living=replay.living,
        leaders=np.full(len(replay.steps), -1, np.int8) if hedge is None else hedge.leaders,
        paid=Paid(*map(np.column_stack, zip(*paid, strict=True))),
        blocks=np.diff(bounds.searchsorted(replay.batch.offsets)),
        misses=Misses(*(np.add.reduceat(column, bounds[:-1]) for column in replay.misses)),
        q_window=_worst_window(replay),
        bound=known.bound,
    )


def block_bounds(replay: Replay) -> Array:
    """Cut each object's steps into blocks, and list their first steps and the end of the last."""
    batch = replay.batch
    shortest = replay.model.horizon * (1 if batch.demand.served_late else 4)
    firsts = [
        np.arange(first, end, max(shortest, (end - first) // _BLOCKS + 1))
        for _, first, end in batch.each()
    ]
    return np.concatenate([*firsts, batch.offsets[-1:]])


def _worst_window(replay: Replay) -> float:
    requests, wrong, _ = replay.misses
    worst = 0.0
    for _, first, end in replay.batch.each():
        if wrong[first:end].any():
            window = replay.batch.demand.cut(first, end).window(replay.model.D)
            shares = window_shares(wrong[first:end], requests[first:end], window)
            worst = max(worst, float(shares.max()))
    return worst
