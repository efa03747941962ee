"""What one policy saves over another, and how sure that is."""

from typing import Any

import numpy as np

from pagemig.core._arrays import Array
from pagemig.replay._results import Rolling

_RESAMPLES = 2000
_ENOUGH_OBJECTS = 10
_ENOUGH_UNITS = 4  # a bootstrap over fewer says nothing


def saving(rolling: Rolling, name: str, rival: str) -> dict[str, Any] | None:
    """The share of `rival`'s cost that `name` saves, with a 95% bootstrap interval or why not.

    Objects are resampled, or with few of them blocks of consecutive steps.
    """
    many = rolling.owners[-1] + 1 >= _ENOUGH_OBJECTS
    own, other = ((rolling.by_object if many else rolling.of)(policy) for policy in (name, rival))
    if other.sum() == 0:
        return None
    found = {"share": float(1 - own.sum() / other.sum()), "interval": None, "why_not": None}
    if min(_effective(other), _effective(own - other)) < _ENOUGH_UNITS:
        few = "a few objects carry it" if many else "it rests on too few stretches of the log"
        return found | {"why_not": few}
    rng = np.random.default_rng(0)
    draws = (rng.integers(len(own), size=len(own)) for _ in range(_RESAMPLES))
    sums = np.array([(own[picked].sum(), other[picked].sum()) for picked in draws])
    sums = sums[sums[:, 1] > 0]
    low, high = np.quantile(1 - sums[:, 0] / sums[:, 1], [0.025, 0.975]).tolist()
    if high - low < 1e-9:
        return found | {"why_not": "every part of the log gives the same"}
    return found | {"interval": [low, high]}


def _effective(values: Array) -> float:
    """How many equal units would spread the total as these do (Kish's effective sample size)."""
    return float(np.abs(values).sum() ** 2 / (np.square(values).sum() or 1))
