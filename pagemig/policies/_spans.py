"""The spans in which a planner sees the future. They grow, as the far future is less certain."""

import numpy as np

from pagemig.core._arrays import Array
from pagemig.core._spaces import Space

_SPANS_OF_REQUESTS, SPANS_OF_PERIODS = 12, 24


def span_ends(horizon: int, count: int = _SPANS_OF_REQUESTS) -> Array:
    """Divide `horizon` steps into at most `count` spans, and give the last step of each.

    >>> span_ends(80).tolist()
    [1, 2, 4, 7, 11, 16, 23, 31, 41, 52, 65, 80]
    """
    ends = 1 + np.arange(count) + (horizon - count) * np.linspace(0, 1, count) ** 2.4
    return np.arange(1, horizon + 1) if horizon <= count else ends.round().astype(np.int64)


def spans_and_steps(horizon: int, space: Space) -> tuple[Array, Array]:
    """Give the length of each span, and the step in its middle that stands for it."""
    ends = span_ends(horizon, _SPANS_OF_REQUESTS if space.period is None else SPANS_OF_PERIODS)
    lengths = np.diff(ends, prepend=0)
    return lengths, ends - lengths // 2


def discounts(spans: Array, periods: float | None) -> Array:
    """Give each span's weight, if a cost so many `periods` ahead counts 1/e. None weighs all alike.

    >>> discounts(np.array([1, 4]), 2.0).round(2).tolist()
    [1.0, 0.29]
    """
    if periods is None:
        return np.ones(len(spans))
    middles = np.cumsum(spans) - (spans + 1) / 2
    return np.exp(-middles / periods)
