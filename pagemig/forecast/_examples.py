"""A bounded sample of the training part, as features and the requests that followed them."""

from typing import NamedTuple

import numpy as np

from pagemig.core._arrays import Array
from pagemig.forecast._base import NEVER, span_ends
from pagemig.forecast._features import SiteFeatures
from pagemig.forecast._plane_features import PlaneFeatures
from pagemig.workload._workload import Stretch

Features = SiteFeatures | PlaneFeatures
_PIECE = 1024  # requests are sampled in pieces this long, so that a network's memory can build up
_MOST_BYTES = 400 << 20


class Examples(NamedTuple):
    """A row for each sampled request."""

    features: Array
    cues: Array
    spots: Array  # where the request stands in `places`
    left: Array  # how many more requests its object sends in this part
    places: Array  # every request of the sampled objects, one object after another

    def ahead(
        self, rows: Array, horizon: int, rng: np.random.Generator
    ) -> tuple[Array, Array, Array]:
        """For each of `rows` and each span: a random step, its request, and whether it exists."""
        ends = span_ends(horizon)
        steps = ends - (rng.random((*rows.shape, len(ends))) * np.diff(ends, prepend=0)).astype(int)
        left = self.left[rows][..., None]
        targets = self.places[self.spots[rows][..., None] + np.minimum(steps, left)]
        return steps, targets, steps <= left


def collect(
    features: Features, stretches: list[Stretch], budget: int, rng: np.random.Generator
) -> Examples:
    """At most about `budget` requests of `stretches`, each described from its whole history."""
    budget = min(budget, _MOST_BYTES // (4 * (features.width + features.cues * features.outputs)))
    pieces = np.array(
        [
            (number, first, min(first + _PIECE, len(stretch.requests.places)))
            for number, stretch in enumerate(stretches)
            for first in range(stretch.first, len(stretch.requests.places), _PIECE)
        ]
    )
    pieces = pieces[rng.permutation(len(pieces))]
    lengths = pieces[:, 2] - pieces[:, 1]
    count = 1 + np.searchsorted(np.cumsum(lengths), budget)
    n = lengths[:count].sum()
    x = np.empty((n, features.width), np.float32)
    cues = np.empty((n, features.cues, features.outputs), np.float32)
    spots, left = np.empty(n, np.int64), np.empty(n, np.int64)
    places: list[Array] = []
    row, current, offset, total = 0, -1, 0, 0
    for number, first, end in sorted(pieces[:count].tolist()):
        requests = stretches[number].requests
        if number != current:
            current, state, reached = number, features.new_state(), 0
            places.append(requests.places)
            offset, total = total, total + len(requests.places)
        for skipped in range(reached, first, _PIECE):
            features.describe(state, requests.cut(skipped, min(first, skipped + _PIECE)), NEVER)
        rows, own = slice(row, row + end - first), np.arange(first, end)
        x[rows], cues[rows] = features.describe(state, requests.cut(first, end), own - first)
        spots[rows], left[rows] = offset + own, len(requests.places) - 1 - own
        row, reached = rows.stop, end
    return Examples(x, cues, spots, left, np.concatenate(places))
