"""Samples that bound the time of training: spread over time, and in proportion to traffic."""

import numpy as np

from pagemig.core._arrays import Array
from pagemig.core._prices import volumes
from pagemig.core._spaces import Space
from pagemig.workload._stretch import Stretch

_PERIODS_OF_HISTORY = 4000


def pieces(
    space: Space, stretches: list[Stretch], length: int, budget: int, rng: np.random.Generator
) -> list[tuple[Stretch, int, int, float]]:
    """About `budget` steps in pieces of `length`: each as its stretch, first step, end and weight.

    A piece's chance is in proportion to its requests, and its weight is one over that chance, so
    weighted sums estimate the whole. The pieces are drawn at even intervals of the traffic, in the
    order of the objects' names, so no busy object is missed and the log's order does not matter.
    """
    cuts, sizes = [], []
    for own in sorted(stretches, key=lambda own: own.name):
        firsts = np.arange(0, len(own.rows), length)
        cuts += [(own, first, min(first + length, len(own.rows))) for first in firsts.tolist()]
        sizes += np.add.reduceat(volumes(space, own.places), firsts).tolist()
    chances = _chances(np.array(sizes), np.array([end - first for _, first, end in cuts]), budget)
    chances *= max(1, 1 / chances.sum())  # one piece at least
    # The marks fall at random within each interval, or they could keep step with a cycle.
    ends = np.cumsum(np.where(chances < 1, chances, 0))
    marks = np.arange(np.ceil(ends[-1])) + rng.random(int(np.ceil(ends[-1])))
    hits = np.bincount(np.searchsorted(ends, marks, "right"), minlength=len(cuts) + 1)[:-1]
    hits[chances >= 1] = 1
    return [(*cuts[i], float(hits[i] / chances[i])) for i in np.flatnonzero(hits)]


def _chances(sizes: Array, lengths: Array, budget: int) -> Array:
    """min(1, c·size), for the c at which the chosen pieces are expected to fill the budget."""
    if lengths.sum() <= budget or not sizes.any():
        return np.full(len(sizes), min(1.0, budget / lengths.sum()))
    chances = sizes / sizes.max()
    for _ in range(20):
        chances = np.minimum(1, chances * budget / (chances @ lengths))
    return chances


def sample(
    space: Space, stretches: list[Stretch], budget: int, length: int = 2000
) -> list[Stretch]:
    """All of `stretches`, or weighted windows with about `budget` steps and a bounded history."""
    if sum(len(stretch.rows) for stretch in stretches) <= budget:
        return stretches
    history = max(2 * length, _PERIODS_OF_HISTORY if space.period else 0)
    drawn = pieces(space, stretches, length, max(budget, 2 * length), np.random.default_rng(0))
    return [
        own.window(space, first, end, history)._replace(weight=weight)
        for own, first, end, weight in drawn
    ]
