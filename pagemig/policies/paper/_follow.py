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
    """A predicted sequence ŝ with the optimum for it, which several policies can share.

    Attributes:
        requests: ŝ.
        path: The positions of the cheapest schedule for ŝ, from the dynamic program.
    """

    def __init__(self, space: Space, predicted: ArrayLike, D: float, start: Any) -> None:
        self.requests = as_requests(space, predicted, "the predicted sequence")
        self.path = discrete_path(space, self.requests, D, start)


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

    def __init__(self, predicted: ArrayLike | SolvedPrediction) -> None:
        if isinstance(predicted, SolvedPrediction):
            self._solved, predicted = predicted, predicted.requests
        self.predicted = predicted

    def _plan(self) -> Array:
        """Give the position that is to serve each step."""
        if self._solved is not None:
            return self._solved.path
        return discrete_path(self.space, self._predicted, self.D, self.position)

    def reset(self) -> None:
        self._predicted = as_requests(self.space, self.predicted, "the predicted sequence")
        self._path = path = self._plan()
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
