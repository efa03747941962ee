"""The episodes that are kept with their ŝ: all of a short log, and a sample of a long one."""

from collections.abc import Container

import numpy as np

from pagemig.core._spaces import Plane
from pagemig.model._model import Model
from pagemig.upfront._episodes import EpisodeId, whole_episodes
from pagemig.workload._sampling import drawn_weights
from pagemig.workload._stretch import Stretch

_PREDICTED_ROWS = 200_000  # about the most in `Result.predictions`
# The curve of q plays its episodes a dozen times. These bounds keep that to seconds.
_CURVE_EPISODES = 300
_CURVE_STEPS = 30_000
_CURVE_COUNTS = 750_000  # by periods: steps × origins
_CURVE_OPERATIONS = 100_000_000  # in solving all of them once


class EpisodeChoice:
    """Draws the episodes to keep, before any is played. Busy episodes are the likelier ones.

    Attributes:
        listed: Those for the table of predictions.
        weights: Those for the curve of q, each with the number of episodes that it stands for.
    """

    def __init__(
        self, model: Model, stretches: list[Stretch], among: Container[EpisodeId] | None
    ) -> None:
        """Draw from the whole episodes of the stretches, or only from `among` them."""
        self.listed: set[EpisodeId] = set()
        self.weights: dict[EpisodeId, float] = {}
        if model.forecaster is None and among is None:
            return
        space, horizon = model.space, model.horizon
        whole = [whole_episodes(stretch, horizon) for stretch in stretches]
        whole = sorted((s for s in whole if len(s.rows)), key=lambda stretch: stretch.name)
        width = 1 if space.period is None else len(space.origins)
        positions = horizon if isinstance(space, Plane) else len(space)
        curve_steps = min(
            _CURVE_EPISODES * horizon,
            _CURVE_STEPS,
            _CURVE_COUNTS // width,
            _CURVE_OPERATIONS // positions**2,
        )
        self.listed = set(_draw(whole, horizon, _PREDICTED_ROWS // width, among))
        self.weights = _draw(whole, horizon, curve_steps, among)


def _draw(
    stretches: list[Stretch], horizon: int, steps: int, among: Container[EpisodeId] | None
) -> dict[EpisodeId, float]:
    """Draw episodes of about so many steps in all, and give each one's weight."""
    ids = [
        EpisodeId(stretch.name, number)
        for stretch in stretches
        for number in range(len(stretch.rows) // horizon)
    ]
    requests = np.concatenate([s.part.volumes.reshape(-1, horizon).sum(axis=1) for s in stretches])
    played = [i for i, id in enumerate(ids) if among is None or id in among]
    lengths, rng = np.full(len(played), horizon), np.random.default_rng(0)
    weights = drawn_weights(requests[played], lengths, max(steps, horizon), rng)
    return {ids[played[i]]: float(weights[i]) for i in np.flatnonzero(weights)}
