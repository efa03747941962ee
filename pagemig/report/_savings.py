"""What one policy saves over another, and how sure that is."""

from typing import TypedDict

import numpy as np

from pagemig.core._arrays import Array
from pagemig.replay._results import Rolling

_RESAMPLES = 2000
_ENOUGH_OBJECTS = 10
_ENOUGH_UNITS = 4  # a bootstrap over fewer says nothing


class Saving(TypedDict):
    """A saving, as results.json holds it."""

    share: float  # of the rival's cost; below 0 for a loss
    interval: list[float] | None  # the ends of its 95% confidence interval
    why_not: str | None  # why there is no interval


def saving(rolling: Rolling, name: str, rival: str) -> Saving | None:
    """Measure what the policy `name` saves over `rival`, or give None if `rival` costs nothing.

    The interval is a bootstrap's. It resamples the objects, or with few of them blocks of steps.
    """
    by_objects = rolling.owners[-1] + 1 >= _ENOUGH_OBJECTS
    costs_of = rolling.by_object if by_objects else rolling.of
    costs, rival_costs = costs_of(name), costs_of(rival)
    if rival_costs.sum() == 0:
        return None
    share = float(1 - costs.sum() / rival_costs.sum())
    if min(_effective(rival_costs), _effective(costs - rival_costs)) < _ENOUGH_UNITS:
        units = "objects" if by_objects else "stretches of the log"
        why_not = f"it rests on too few {units} for a confidence interval"
        return Saving(share=share, interval=None, why_not=why_not)
    rng = np.random.default_rng(0)
    draws = (rng.integers(len(costs), size=len(costs)) for _ in range(_RESAMPLES))
    sums, rival_sums = np.array([(costs[d].sum(), rival_costs[d].sum()) for d in draws]).T
    shares = 1 - sums[rival_sums > 0] / rival_sums[rival_sums > 0]
    low, high = np.quantile(shares, [0.025, 0.975]).tolist()
    if high - low < 1e-9:
        return Saving(share=share, interval=None, why_not="every part of the log gives the same")
    return Saving(share=share, interval=[low, high], why_not=None)


def _effective(values: Array) -> float:
    """Count the equal units that would spread the total as these do (Kish's effective size)."""
    return float(np.abs(values).sum() ** 2 / (np.square(values).sum() or 1))
