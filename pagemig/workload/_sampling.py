"""Samples that bound the time of training: spread over time, and in proportion to traffic."""

from typing import NamedTuple

import numpy as np

from pagemig.core._arrays import Array
from pagemig.core._spaces import Space
from pagemig.workload._stretch import Stretch


class Piece(NamedTuple):
    """The steps from `first` up to `end` of a stretch's part. They stand for `weight` such."""

    stretch: Stretch
    first: int
    end: int
    weight: float


def pieces(
    stretches: list[Stretch], length: int, budget: int, rng: np.random.Generator
) -> list[Piece]:
    """Draw about `budget` steps, in pieces of `length`.

    A piece's chance is in proportion to its requests, and its weight is one over that chance, so
    weighted sums estimate the whole. The pieces are drawn at even intervals of the traffic, in the
    order of the objects' names, so no busy object is missed and the log's order does not matter.
    """
    cuts, requests = [], []
    for stretch in sorted(stretches, key=lambda stretch: stretch.name):
        firsts = range(0, steps := len(stretch.rows), length)
        cuts += [Piece(stretch, first, min(first + length, steps), 1.0) for first in firsts]
        requests += np.add.reduceat(stretch.part.volumes, firsts).tolist()
    lengths = np.array([cut.end - cut.first for cut in cuts])
    weights = drawn_weights(np.array(requests), lengths, budget, rng)
    return [cuts[i]._replace(weight=float(weights[i])) for i in np.flatnonzero(weights)]


def drawn_weights(requests: Array, lengths: Array, budget: int, rng: np.random.Generator) -> Array:
    """Draw from pieces with so many requests and steps. One that is not drawn has the weight 0."""
    chances = _chances(requests, lengths, budget)
    chances *= max(1, 1 / chances.sum())  # one piece at least
    # The marks fall at random within each interval, or they could keep step with a cycle.
    ends = np.cumsum(np.where(chances < 1, chances, 0))
    marks = np.arange(np.ceil(ends[-1])) + rng.random(int(np.ceil(ends[-1])))
    hits = np.bincount(np.searchsorted(ends, marks, "right"), minlength=len(lengths) + 1)[:-1]
    hits[chances >= 1] = 1
    return hits / np.where(hits > 0, chances, 1)


def _chances(sizes: Array, lengths: Array, budget: int) -> Array:
    """Give min(1, c·size), for the c at which the pieces are expected to fill the budget."""
    if lengths.sum() <= budget or not sizes.any():
        return np.full(len(sizes), min(1.0, budget / lengths.sum()))
    chances = sizes / sizes.max()
    for _ in range(20):
        chances = np.minimum(1, chances * budget / (chances @ lengths))
    return chances


def sample(
    space: Space, stretches: list[Stretch], budget: int, length: int = 2000, history: int = 4000
) -> list[Stretch]:
    """Keep all of `stretches` if they fit the budget, and else draw weighted windows of `length`.

    A window keeps `history` steps before it, or twice its length if that is more.
    """
    if sum(len(stretch.rows) for stretch in stretches) <= budget:
        return stretches
    drawn = pieces(stretches, length, max(budget, 2 * length), np.random.default_rng(0))
    return [
        stretch.window(space, first, end, max(2 * length, history))._replace(weight=weight)
        for stretch, first, end, weight in drawn
    ]
