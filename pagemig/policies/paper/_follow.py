"""The paper's ALG. It is given the whole predicted sequence ŝ before the first request."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from pagemig.core._arrays import Array
from pagemig.core._errors import InputError
from pagemig.core._spaces import Space, as_requests
from pagemig.core.demand._forms import form_of
from pagemig.offline._solve import discrete_path
from pagemig.policies._base import Forecast, Policy


class SolvedPrediction:
    """A predicted sequence ŝ that remembers its optima, so that policies can share them."""

    def __init__(self, space: Space, predicted: ArrayLike) -> None:
        self.space = space
        self.requests = as_requests(space, predicted, "the predicted sequence")
        self._paths: dict[tuple[float, bytes, int], Array] = {}

    def path(self, D: float, start: Any, block: int = 1) -> Array:
        """Give the positions of the optimum for ŝ that moves only every `block` steps."""
        key = D, np.asarray(start).tobytes(), block
        if key not in self._paths:
            self._paths[key] = discrete_path(self.space, self.requests, D, start, block)
        return self._paths[key]


class Follow(Policy):
    """Take the positions of the optimum for ŝ. The paper calls this ALG, or Predict.

    Args:
        predicted: ŝ, with an entry for each request to come: site indices, (n, 2) points, or by
            periods (n, origins) counts.

    Raises:
        InputError: From `start` if ŝ does not suit the space, and from `step` if more requests
            come than ŝ covers.
    """

    works_with_hosts = works_by_periods = True
    _solved: SolvedPrediction | None = None

    def __init__(self, predicted: ArrayLike) -> None:
        self.predicted = predicted

    def _block(self) -> int:
        """Tell how many steps must pass between two chances to move."""
        return 1

    def _plan(self, solved: SolvedPrediction) -> Array:
        """Give the position that is to serve each step."""
        return solved.path(self.D, self.position, self._block())

    def reset(self) -> None:
        solved = self._solved or SolvedPrediction(self.space, self.predicted)
        self._predicted = solved.requests
        self._path = path = self._plan(solved)
        if form_of(self.space).served_late and len(path):  # be there before each step begins
            self.position, self._path = path[0], np.append(path[1:], path[-1])

    def decide(self, requests: Array, forecast: Forecast | None) -> Array:
        end = self.seen + len(requests)
        if end > len(self._path):
            raise InputError(
                f"the predicted sequence covers {len(self._path):,} requests, but {end:,} came: "
                "predict one for each request"
            )
        return self._path[self.seen : end].copy()


def share_solutions(solved: SolvedPrediction, policies: list[Follow]) -> None:
    """Let `policies`, all of which were given this ŝ, solve it only once between them."""
    for policy in policies:
        policy._solved = solved
