"""A bounded sample of the training part, as features and the steps that followed them."""

from typing import NamedTuple

import numpy as np

from pagemig.core._arrays import Array
from pagemig.core.demand._batch import Batch
from pagemig.core.demand._table import as_one_row
from pagemig.core.system._progress import progress
from pagemig.forecast._base import NEVER, NEXT_STEP
from pagemig.forecast.features._base import Features
from pagemig.policies._spans import span_ends
from pagemig.workload._sampling import pieces
from pagemig.workload._stretch import Stretch

_MOST_BYTES = 400 << 20


class Examples(NamedTuple):
    """A row for each sampled step."""

    features: Array
    cues: Array
    steps: Array | None  # the steps ahead that the cues are about, where they depend on that
    weights: Array  # how many steps like it a row stands for
    spots: Array  # where the step stands in `targets`
    left: Array  # how many more steps its object has in this part
    targets: Array  # every step of the sampled objects, one object after another

    def ahead(
        self, rows: Array, horizon: int, rng: np.random.Generator
    ) -> tuple[Array, Array, Array]:
        """Draw a step ahead from each span, for each of `rows`.

        Returns:
            How far ahead each step lies, what came there, and whether the part reaches that far.
        """
        if self.steps is None:
            steps = _draw_steps(rows.shape, span_ends(horizon), rng)
        else:
            steps = self.steps[rows]
        left = self.left[rows][..., None]
        targets = self.targets[self.spots[rows][..., None] + np.minimum(steps, left)]
        return steps, targets, steps <= left


def _draw_steps(shape: tuple[int, ...], ends: Array, rng: np.random.Generator) -> Array:
    return ends - (rng.random((*shape, len(ends))) * np.diff(ends, prepend=0)).astype(int)


def collect(
    features: Features,
    horizon: int,
    stretches: list[Stretch],
    budget: int,
    rng: np.random.Generator,
) -> Examples:
    """Sample about `budget` steps of `stretches`, and describe each from its whole history."""
    budget = min(budget, _MOST_BYTES // (4 * features.example_size()))
    chosen = pieces(stretches, features.piece, budget, rng)
    n = sum(piece.end - piece.first for piece in chosen)
    steps = None
    if features.fixed_spans:
        steps = _draw_steps((n,), span_ends(horizon, features.fixed_spans), rng)
    described, cues = np.empty((n, features.width), np.float32), np.empty(0, np.float32)
    weights, spots, left = np.empty(n), np.empty(n, np.int64), np.empty(n, np.int64)
    targets: list[Array] = []
    row, current, offset, total = 0, None, 0, 0
    with progress("sampling", n, "step") as bar:
        for stretch, first, end, weight in chosen:
            life, first, end = stretch.demand, stretch.first + first, stretch.first + end
            if stretch is not current:
                current, states, reached = stretch, as_one_row(features.new_state()), 0
                targets.append(features.targets(life))
                offset, total = total, total + len(life)
            for _, skipped in Batch.alone(life.cut(reached, first)).pieces(features.piece):
                features.describe(states, skipped, NEVER, NEXT_STEP[None])
            rows, indices = slice(row, row + end - first), np.arange(first, end)
            ahead = NEXT_STEP[None] if steps is None else steps[rows]
            batch = Batch.alone(life.cut(first, end))
            described[rows], found = features.describe(states, batch, indices - first, ahead)
            if row == 0:
                cues = np.empty((n, *found.shape[1:]), np.float32)
            cues[rows], weights[rows] = found, weight
            spots[rows], left[rows] = offset + indices, len(life) - 1 - indices
            row, reached = rows.stop, end
            bar.update(end - first)
    weights /= weights.mean()
    return Examples(described, cues, steps, weights, spots, left, np.concatenate(targets))
