"""The episodes that a replay keeps with their ŝ: all of a short log, and a sample of a long one."""

from typing import NamedTuple

import numpy as np

from pagemig.core._spaces import Plane
from pagemig.model._model import Model
from pagemig.replay._upfront import Episode
from pagemig.workload._sampling import pieces
from pagemig.workload._stretch import Stretch

_PREDICTED_ROWS = 200_000  # about the most in `Result.predictions`
# The curve of q plays its episodes a dozen times. These bounds keep that to seconds.
_CURVE_EPISODES = 300
_CURVE_STEPS = 30_000
_CURVE_COUNTS = 750_000  # by periods: steps × origins
_CURVE_OPERATIONS = 100_000_000  # in solving all of them once


class EpisodeId(NamedTuple):
    """Names an episode as the table of episodes does."""

    object: str
    number: int  # among the object's episodes, from 0


class KeptEpisode(NamedTuple):
    """An episode, and what it is kept for."""

    id: EpisodeId
    episode: Episode
    listed: bool  # whether it belongs in the table of predictions
    weight: float  # how many episodes it stands for in the curve of q; 0 if it is not used there


class EpisodeChoice:
    """Draws, before the replay, the episodes to keep. Busy episodes are the likelier ones."""

    def __init__(self, model: Model, stretches: list[Stretch]) -> None:
        self._listed: dict[EpisodeId, float] = {}
        self._weights: dict[EpisodeId, float] = {}
        if model.forecaster is None:
            return
        space, horizon = model.space, model.horizon
        whole = [_whole_episodes(stretch, horizon) for stretch in stretches]
        whole = [stretch for stretch in whole if len(stretch.rows)]
        width = 1 if space.period is None else len(space.origins)
        positions = horizon if isinstance(space, Plane) else len(space)
        curve_steps = min(
            _CURVE_EPISODES * horizon,
            _CURVE_STEPS,
            _CURVE_COUNTS // width,
            _CURVE_OPERATIONS // positions**2,
        )
        self._listed = _draw(whole, horizon, _PREDICTED_ROWS // width)
        self._weights = _draw(whole, horizon, curve_steps)

    def kept(self, id: EpisodeId, episode: Episode) -> list[KeptEpisode]:
        """Give the episode, less what nobody will need, if it was drawn, and else nothing."""
        listed, weight = id in self._listed, self._weights.get(id, 0.0)
        if not listed and not weight:
            return []
        lean = episode._replace(forecast=None, past=episode.past if weight else None)
        return [KeptEpisode(id, lean, listed, weight)]


def _whole_episodes(stretch: Stretch, horizon: int) -> Stretch:
    """Narrow a stretch's part to the steps that its whole episodes cover."""
    first = max(1, stretch.first)
    steps = (len(stretch.demand) - first) // horizon * horizon
    rows = stretch.rows[first - stretch.first :][:steps]
    return stretch._replace(demand=stretch.demand.cut(0, first + steps), first=first, rows=rows)


def _draw(stretches: list[Stretch], horizon: int, steps: int) -> dict[EpisodeId, float]:
    """Draw episodes of about so many steps in all, and give each one's weight."""
    drawn = pieces(stretches, horizon, max(steps, horizon), np.random.default_rng(0))
    return {EpisodeId(piece.stretch.name, piece.first // horizon): piece.weight for piece in drawn}
