"""How wrong a predicted sequence ŝ is within the windows that the paper looks at."""

import numpy as np

from pagemig.core._arrays import Array
from pagemig.core.demand._demand import Window


def window_counts(values: Array, steps: int) -> Array:
    """Sum `values` over the window of so many steps that ends at each step."""
    totals = np.cumsum(values, axis=-1)
    totals[..., steps:] -= totals[..., :-steps].copy()
    return totals


def window_shares(wrong: Array, volumes: Array, window: Window) -> Array:
    """Give the share of mismatches in the window that ends at each step.

    Args:
        wrong: (..., n) the mismatches of each step.
        volumes: (..., n) the requests of each step.
        window: Its length.
    """
    held = np.maximum(window_counts(volumes, window.steps), window.least_requests)
    return window_counts(wrong, window.steps) / held


def first_violation(shares: Array, q: float) -> Array:
    """Find the first step whose window has more than a share q of mismatches, or else give n."""
    over = shares > q + 1e-9
    return np.where(over.any(axis=-1), over.argmax(axis=-1), over.shape[-1])


def continued(remembered: Array, new: Array) -> Array:
    """Give the `remembered` steps and then the `new` ones, and remember the last of them all."""
    both = np.concatenate([remembered, new])
    remembered[:] = both[len(new) :]
    return both
