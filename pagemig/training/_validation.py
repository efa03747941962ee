"""Pricing policies on a sample of the steps before the test part."""

from collections.abc import Mapping

import numpy as np

from pagemig.core._arrays import Array
from pagemig.core._spaces import Plane
from pagemig.model._model import Model
from pagemig.policies import Policy
from pagemig.replay._rolling import roll, warmed
from pagemig.replay._workers import for_each
from pagemig.workload._sampling import sample
from pagemig.workload._stretch import Stretch

WORTH_IT = 0.99  # a more involved policy must save 1% to be preferred
_PERIOD_IN_REQUESTS = 3  # about how much longer a period takes to replay


def sampled(model: Model, stretches: list[Stretch], requests: int) -> list[Stretch]:
    """About so many requests with up to 64 sites, and fewer with more. It bounds training time."""
    if isinstance(model.space, Plane):
        return sample(model.space, stretches, requests)
    budget = requests * 64 // max(64, len(model.space), len(model.space.origins) // 4)
    if model.space.period is None:
        return sample(model.space, stretches, budget, max(2000, 2 * model.horizon))
    return sample(
        model.space, stretches, budget // _PERIOD_IN_REQUESTS, max(500, 2 * model.horizon)
    )


def block_costs(
    model: Model, policies: Mapping[str, Policy], stretches: list[Stretch]
) -> dict[str, Array]:
    """Each policy's cost in each block of steps, weighted as the sample is."""
    rolled = for_each(lambda s: roll(model, policies, s, warmed(model, s)), stretches)
    pairs = zip(stretches, rolled, strict=True)
    costs = np.concatenate([s.weight * own.costs[:, :, :2].sum(axis=2) for s, own in pairs])
    return dict(zip(rolled[0].positions, costs.T, strict=True))


def clearly_cheaper(own: Array, rival: Array, share: float = WORTH_IT, errors: float = 1.5) -> bool:
    """Whether the saving over these blocks is worth having, and so many standard `errors`."""
    saved = rival - own
    if len(saved) < 3 or own.sum() >= share * rival.sum():
        return False
    return bool(saved.mean() > errors * saved.std(ddof=1) / np.sqrt(len(saved)))
