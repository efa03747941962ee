"""Turning the true requests into a prediction with a chosen share and pattern of errors."""

import numpy as np

from pagemig.core._arrays import Array
from pagemig.core._spaces import Sites
from pagemig.policies import Follow
from pagemig.policies._base import simulate
from pagemig.replay._upfront import Episode

PATTERNS = ("even", "random", "burst")
_TRIES = 4  # placements of the pattern that an adversary tries
_DECOYS = 5  # and sites that it tries to point the errors at


def error_mask(n: int, rate: float, pattern: str, rng: np.random.Generator) -> Array:
    """Which of n predictions are wrong: rate·n of them, rounded up or down at random."""
    phase = rng.random()
    even = np.diff(np.floor(np.arange(n + 1) * rate + phase)) > 0
    if pattern == "even":
        return even
    if pattern == "random":
        return rng.permutation(even)
    first = rng.integers(n - even.sum() + 1)
    return (first <= np.arange(n)) & (np.arange(n) < first + even.sum())


def corrupt(
    sites: Sites,
    D: float,
    episode: Episode,
    rate: float,
    pattern: str,
    worst: bool,
    rng: np.random.Generator,
) -> Episode:
    """`episode` with a corrupted ŝ. A wrong prediction names a random other site.

    With `worst`, the errors all name one decoy, and of several decoys and placements the one that
    costs `follow` most is taken.
    """
    start, requests = episode.start, episode.requests
    n, k = len(requests), len(sites)
    if not worst:
        others = (requests + rng.integers(1, k, n)) % k
        return episode._replace(
            predicted=np.where(error_mask(n, rate, pattern, rng), others, requests)
        )
    farthest = np.where(np.eye(k), -1, sites.distances).argmax(axis=1)
    masks = [error_mask(n, rate, pattern, rng) for _ in range(_TRIES)]
    candidates = [
        np.where(mask, np.where(requests == decoy, farthest[decoy], decoy), requests)
        for mask in masks
        for decoy in rng.permutation(k)[:_DECOYS]
    ]
    costs = [simulate(Follow(own), sites, requests, D, start).cost for own in candidates]
    return episode._replace(predicted=candidates[int(np.argmax(costs))])
