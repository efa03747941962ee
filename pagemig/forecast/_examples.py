"""A bounded sample of the training part, as features and the requests that followed them."""

from typing import NamedTuple

import numpy as np

from pagemig.core._arrays import Array
from pagemig.core._spaces import Space
from pagemig.forecast._base import NEVER, State
from pagemig.forecast._count_features import CUES, CountFeatures
from pagemig.forecast._features import SiteFeatures
from pagemig.forecast._plane_features import PlaneFeatures
from pagemig.policies._spans import span_ends
from pagemig.workload._sampling import pieces
from pagemig.workload._stretch import Requests, Stretch

Features = SiteFeatures | PlaneFeatures | CountFeatures
_PIECE = 1024  # requests are sampled in pieces this long, so that a network's memory can build up
_PIECE_OF_PERIODS = 256
_COUNT_SPANS = 6  # cues of counts depend on the step, so an example keeps one step for each span
_MOST_BYTES = 400 << 20


class Examples(NamedTuple):
    """A row for each sampled request."""

    features: Array
    cues: Array
    steps: Array | None  # those that the cues are about, where they depend on the step
    weights: Array  # how many requests like it a row stands for
    spots: Array  # where the request stands in `places`
    left: Array  # how many more requests its object sends in this part
    places: Array  # every request of the sampled objects, one object after another

    def ahead(
        self, rows: Array, horizon: int, rng: np.random.Generator
    ) -> tuple[Array, Array, Array]:
        """For each of `rows` and each span: a random step, its request, and whether it exists."""
        steps = (
            _drawn(rows.shape, span_ends(horizon), rng) if self.steps is None else self.steps[rows]
        )
        left = self.left[rows][..., None]
        targets = self.places[self.spots[rows][..., None] + np.minimum(steps, left)]
        return steps, targets, steps <= left


def _drawn(shape: tuple[int, ...], ends: Array, rng: np.random.Generator) -> Array:
    return ends - (rng.random((*shape, len(ends))) * np.diff(ends, prepend=0)).astype(int)


def describe(
    features: Features, state: State, requests: Requests, at: Array, steps: Array | None = None
) -> tuple[Array, Array]:
    """The features of every request, and the cues of those at `at`, each for its row of `steps`."""
    if isinstance(features, CountFeatures):
        steps = np.empty((0, 0), np.int64) if steps is None else steps
        return features.describe(state, requests, at, steps)
    return features.describe(state, requests, at)


def collect(
    features: Features,
    space: Space,
    horizon: int,
    stretches: list[Stretch],
    budget: int,
    rng: np.random.Generator,
) -> Examples:
    """About `budget` requests of `stretches`, each described from its whole history."""
    ends, length = span_ends(horizon, _COUNT_SPANS), _PIECE
    members: Array | None = None
    shape: tuple[int, ...] = features.cues, features.outputs
    if isinstance(features, CountFeatures):
        members = features.groups()[0]
        shape, length = (len(ends), CUES, members.shape[1]), _PIECE_OF_PERIODS
    budget = min(budget, _MOST_BYTES // (4 * (features.width + int(np.prod(shape)))))
    chosen = pieces(space, stretches, length, budget, rng)
    n = sum(end - first for _, first, end, _ in chosen)
    x, cues = np.empty((n, features.width), np.float32), np.empty((n, *shape), np.float32)
    steps = None if members is None else _drawn((n,), ends, rng)
    weights, spots, left = np.empty(n), np.empty(n, np.int64), np.empty(n, np.int64)
    places: list[Array] = []
    row, current, offset, total = 0, None, 0, 0
    for stretch, first, end, weight in chosen:
        requests, first, end = stretch.requests, stretch.first + first, stretch.first + end
        if stretch is not current:
            current, state, reached = stretch, features.new_state(), 0
            places.append(requests.places if members is None else requests.places @ members)
            offset, total = total, total + len(requests.places)
        for skipped in range(reached, first, _PIECE):
            describe(features, state, requests.cut(skipped, min(first, skipped + _PIECE)), NEVER)
        rows, own = slice(row, row + end - first), np.arange(first, end)
        asked = None if steps is None else steps[rows]
        x[rows], found = describe(features, state, requests.cut(first, end), own - first, asked)
        cues[rows] = found if members is None else found @ members
        weights[rows], spots[rows], left[rows] = (
            weight,
            offset + own,
            len(requests.places) - 1 - own,
        )
        row, reached = rows.stop, end
    return Examples(x, cues, steps, weights / weights.mean(), spots, left, np.concatenate(places))
