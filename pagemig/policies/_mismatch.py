"""How wrong a predicted sequence ŝ is, as the paper measures it."""

import numpy as np

from pagemig.core._arrays import Array, floor
from pagemig.core._prices import volumes
from pagemig.core._spaces import Sites, Space


def window_length(eps: float, D: float) -> int:
    """εD in whole requests: the window of the paper's assumption, and `Lazy`'s block."""
    return max(1, floor(eps * D))


def in_periods(requests: float, predicted: Array) -> int:
    """The nearest whole number of periods that hold so many requests, at the mean rate of ŝ."""
    total = np.nansum(predicted)
    return floor(min(requests / total, 1) * len(predicted) + 0.5) if total else len(predicted)


def window_steps(space: Space, eps: float, D: float, predicted: Array) -> int:
    """εD requests in whole steps."""
    return max(1, in_periods(eps * D, predicted)) if space.period else window_length(eps, D)


def mismatches(space: Space, requests: Array, predicted: Array, tolerance: float = 0.0) -> Array:
    """For each request, whether its prediction was wrong by more than `tolerance`.

    For each period, the fewest mismatches that any order of its requests allows: its requests
    times the total variation distance of the shares. If none was forecast, all are mismatches.
    """
    if space.period is not None:
        real, forecast = volumes(space, requests), predicted.sum(axis=1)
        scaled = predicted * (real / np.where(forecast > 0, forecast, 1))[:, None]
        return np.nan_to_num(requests - scaled).clip(0).sum(axis=1)
    if tolerance == 0 and isinstance(space, Sites):
        return requests != predicted
    return space.origins.distance(requests, predicted) > tolerance


def forecast_error(space: Space, requests: Array, predicted: Array) -> float:
    """What q cannot see, in total: how far off ŝ is, or by periods by how many requests."""
    if space.period is not None:
        return float(np.nansum(np.abs((requests - predicted).sum(axis=1))))
    return float(space.origins.distance(requests, predicted).sum())


def window_counts(values: Array, window: int) -> Array:
    """For each step, the sum over it and the `window` − 1 steps before it."""
    totals = np.cumsum(values, axis=-1)
    totals[..., window:] -= totals[..., :-window].copy()
    return totals


def window_shares(
    space: Space, wrong: Array, sizes: Array, window: int, eps: float, D: float
) -> Array:
    """For each step, the share of mismatches in the window that it ends. `sizes` count requests.

    A window that is not full counts as εD requests all the same.
    """
    held = np.maximum(window_counts(sizes, window), eps * D) if space.period else window
    return window_counts(wrong, window) / held


def window_rate(
    space: Space, wrong: Array, sizes: Array, predicted: Array, eps: float, D: float
) -> float:
    """The largest share of mismatches in any window of εD requests."""
    window = window_steps(space, eps, D, predicted)
    return float(window_shares(space, wrong, sizes, window, eps, D).max())
