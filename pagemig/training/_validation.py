"""Pricing policies on a sample of the steps before the test part."""

from collections.abc import Mapping, Sequence

import numpy as np

from pagemig.core._arrays import Array
from pagemig.core._spaces import Plane
from pagemig.model._model import Model
from pagemig.policies import Policy
from pagemig.replay._outcome import roll
from pagemig.replay._rolling import Replay
from pagemig.workload._sampling import sample
from pagemig.workload._stretch import Stretch
from pagemig.workload._workers import in_batches

WORTH_IT = 0.99  # a more involved policy must save 1% to be preferred


def sampled(model: Model, stretches: list[Stretch], steps: int) -> list[Stretch]:
    """Draw about so many steps with up to 64 sites, and fewer with more, to bound the time."""
    if isinstance(model.space, Plane):
        return sample(model.space, stretches, steps)
    budget = steps * 64 // max(64, len(model.space), len(model.space.origins) // 4)
    shortest = 2000 if model.space.period is None else 500
    return sample(model.space, stretches, budget, max(shortest, 2 * model.horizon))


def total_costs(
    model: Model, policies: Sequence[Policy], stretches: list[Stretch], label: str
) -> list[float]:
    """Give each policy's cost over all of the stretches, weighted as the sample is."""
    return costs_by_part(model, policies, stretches, label, np.empty(0)).sum(axis=1).tolist()


def costs_by_part(
    model: Model,
    policies: Sequence[Policy],
    stretches: list[Stretch],
    label: str,
    splits: Array,
) -> Array:
    """Give each policy's weighted cost in each part, where `splits` are rows of the workload."""
    named = {str(i): policy for i, policy in enumerate(policies)}

    def weighted(batch: list[Stretch]) -> list[Array]:
        replay, weights = Replay(model, named, batch), np.array([s.weight for s in batch])
        offsets = replay.batch.offsets
        cuts = [
            first + s.rows.searchsorted(splits) for first, s in zip(offsets, batch, strict=False)
        ]
        bounds = np.union1d(offsets, np.concatenate(cuts))
        owners = offsets.searchsorted(bounds[:-1], "right") - 1
        parts = (np.array(cuts)[owners] <= bounds[:-1, None]).sum(axis=1)
        return [
            np.bincount(
                parts, replay.charge(decided.hosts, bounds).cost * weights[owners], len(splits) + 1
            )
            for decided in replay.run().values()
        ]

    # Rounded, so that a tie does not turn on the order of a sum.
    totals = np.sum(in_batches(weighted, stretches, label), axis=0)
    return np.array([[float(f"{total:.10g}") for total in parts] for parts in totals])


def block_costs(
    model: Model, policies: Mapping[str, Policy], stretches: list[Stretch], label: str
) -> dict[str, Array]:
    """Give the optimum's and each policy's cost in each block of steps, weighted likewise."""
    rolled = in_batches(lambda batch: roll(model, policies, batch), stretches, label)
    blocks = np.concatenate([batch.blocks for batch in rolled])
    weights = np.repeat([stretch.weight for stretch in stretches], blocks)
    costs = np.concatenate([batch.paid.cost for batch in rolled]) * weights[:, None]
    return dict(zip(rolled[0].positions, costs.T, strict=True))


def clearly_cheaper(
    costs: Array, rival: Array, share: float = WORTH_IT, errors: float = 1.5
) -> bool:
    """Tell whether the blocks cost under `share` of the rival's, and by so many standard errors."""
    saved = rival - costs
    if len(saved) < 3 or costs.sum() >= share * rival.sum():
        return False
    return bool(saved.mean() > errors * saved.std(ddof=1) / np.sqrt(len(saved)))
