"""How wrong a predicted sequence ŝ is, as the paper measures it."""

import numpy as np

from pagemig.core._arrays import Array, floor
from pagemig.core._spaces import Sites, Space


def window_length(eps: float, D: float) -> int:
    """εD in whole requests: the window of the paper's assumption, and `Lazy`'s block."""
    return max(1, floor(eps * D))


def mismatches(space: Space, requests: Array, predicted: Array, tolerance: float = 0.0) -> Array:
    """For each request, whether its prediction was wrong by more than `tolerance`."""
    if tolerance == 0 and isinstance(space, Sites):
        return requests != predicted
    return space.distance(requests, predicted) > tolerance


def window_counts(wrong: Array, window: int) -> Array:
    """For each request, the mismatches among it and the `window` − 1 requests before it."""
    totals = np.cumsum(wrong, dtype=np.int64)
    totals[window:] -= totals[:-window].copy()
    return totals
