"""Changing an episode's predicted sequence ŝ, so that it has a chosen share of errors.

By periods a step holds many requests, so a share is repaired or spoiled within every period.
"""

import numpy as np

from pagemig.core._arrays import Array
from pagemig.core._spaces import Sites, Space
from pagemig.core.demand._forms import demand_of
from pagemig.policies import Follow
from pagemig.policies._base import simulate
from pagemig.upfront._episodes import Episode

PATTERNS = ("even", "random", "burst")
_PLACEMENTS = 4  # of the pattern, that an adversary tries
_DECOYS = 5  # the sites at which it tries to point the errors


def error_mask(n: int, rate: float, pattern: str, rng: np.random.Generator) -> Array:
    """Mark rate·n of n steps, rounded up or down at random, in one of the `PATTERNS`."""
    phase = rng.random()
    even = np.diff(np.floor(np.arange(n + 1) * rate + phase)) > 0
    if pattern == "even":
        return even
    if pattern == "random":
        return rng.permutation(even)
    first = rng.integers(n - even.sum() + 1)
    return (first <= np.arange(n)) & (np.arange(n) < first + even.sum())


def repair(space: Space, episode: Episode, share: float, rng: np.random.Generator) -> Episode:
    """Put right a random `share` of the errors of ŝ. With a share of 1, ŝ is the true sequence."""
    if not share:
        return episode
    requests, predicted = episode.requests, np.array(episode.predicted)
    if space.period is not None:
        volumes = (1 - share) * predicted.sum(axis=1) + share * requests.sum(axis=1)
        mix = (1 - share) * _shares(predicted, requests) + share * _shares(requests, predicted)
        return episode._replace(predicted=requests if share == 1 else mix * volumes[:, None])
    wrong = np.flatnonzero((predicted != requests).reshape(len(requests), -1).any(axis=1))
    repaired = wrong[error_mask(len(wrong), share, "random", rng)]
    predicted[repaired] = requests[repaired]
    return episode._replace(predicted=predicted)


def spoil(
    sites: Sites, episode: Episode, share: float, rng: np.random.Generator, pattern: str = "random"
) -> Episode:
    """Point a `share` of the right predictions at random other origins. There must be two or more.

    By periods, that share of each period's forecast goes to one origin other than the busiest.
    """
    requests, predicted = episode.requests, np.array(episode.predicted)
    steps, origins = len(requests), len(sites.origins)
    busiest = requests if sites.period is None else requests.argmax(axis=1)
    others = (busiest + rng.integers(1, origins, steps)) % origins
    if sites.period is None:
        right = np.flatnonzero(predicted == requests)
        spoiled = right[error_mask(len(right), share, pattern, rng)]
        predicted[spoiled] = others[spoiled]
    else:
        misplaced = share * predicted.sum(axis=1)
        predicted *= 1 - share
        predicted[np.arange(steps), others] += misplaced
    return episode._replace(predicted=predicted)


def mislead(space: Space, episode: Episode, share: float, rng: np.random.Generator) -> Episode:
    """Give an episode a ŝ that is right but for one burst, which points as far away as it can.

    A step of the burst names the origin whose own host serves the true requests worst. In the plane
    it names the farthest corner of the box around the episode.
    """
    requests = episode.requests
    predicted, burst = requests.copy(), error_mask(len(requests), share, "burst", rng)
    if not isinstance(space, Sites):
        low, high = (bound(np.vstack([episode.start, requests]), 0) for bound in (np.min, np.max))
        predicted[burst] = np.where(requests - low > high - requests, low, high)[burst]
    elif burst.any():
        table, steps = demand_of(space, requests[burst]).costs(space.serve)
        hosts, origins = np.unique(space.nearest, return_index=True)
        decoys = origins[table[:, hosts].argmax(axis=1)][steps]
        if space.period is None:
            predicted[burst] = decoys
        else:
            predicted[burst] = 0
            predicted[burst, decoys] = requests[burst].sum(axis=1)
    return episode._replace(predicted=predicted)


def corrupt(
    sites: Sites,
    D: float,
    episode: Episode,
    rate: float,
    pattern: str,
    worst: bool,
    rng: np.random.Generator,
) -> Episode:
    """Give an episode of single requests a ŝ that is right but for a share `rate` of errors.

    Each error names a random other site. With `worst`, they all name one decoy, and of several
    decoys and placements the one that costs `follow` most is taken.
    """
    start, requests = episode.start, episode.requests
    if not worst:
        return spoil(sites, episode._replace(predicted=requests), rate, rng, pattern)
    farthest = np.where(np.eye(len(sites)), -1, sites.distances).argmax(axis=1)
    masks = [error_mask(len(requests), rate, pattern, rng) for _ in range(_PLACEMENTS)]
    candidates = [
        np.where(mask, np.where(requests == decoy, farthest[decoy], decoy), requests)
        for mask in masks
        for decoy in rng.permutation(len(sites))[:_DECOYS]
    ]
    costs = [simulate(Follow(each), sites, requests, D, start).cost for each in candidates]
    return episode._replace(predicted=candidates[int(np.argmax(costs))])


def _shares(counts: Array, otherwise: Array) -> Array:
    """Give each origin's share of each period. An empty period has the shares of `otherwise`."""
    counts = np.where(counts.any(axis=1, keepdims=True), counts, otherwise)
    volumes = counts.sum(axis=1, keepdims=True)
    return counts / np.where(volumes > 0, volumes, 1)
