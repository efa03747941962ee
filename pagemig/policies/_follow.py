"""The paper's ALG. It is given the whole predicted sequence ŝ before the first request."""

import numpy as np
from numpy.typing import ArrayLike

from pagemig.core._arrays import Array
from pagemig.core._errors import InputError
from pagemig.core._spaces import as_requests
from pagemig.offline._solve import discrete_path
from pagemig.policies._base import PERIODS, Forecast, Policy


class Follow(Policy):
    """Take the positions of the optimum for ŝ (the paper's ALG, or Predict)."""

    _scope = PERIODS

    def __init__(self, predicted: ArrayLike) -> None:
        self.predicted = predicted

    def _block(self) -> int:
        return 1

    def _planned(self) -> Array:
        return discrete_path(self.space, self._predicted, self.D, self.position, self._block())

    def reset(self) -> None:
        self._predicted = as_requests(self.space, self.predicted, "the predicted sequence")
        self._path = path = self._planned()
        if self.space.period is not None and len(path):  # be there before each period begins
            self.position, self._path = path[0], np.append(path[1:], path[-1])

    def decide(self, requests: Array, forecast: Forecast | None) -> Array:
        end = self.seen + len(requests)
        if end > len(self._path):
            raise InputError(
                f"the predicted sequence covers {len(self._path):,} requests, but {end:,} came: "
                "predict one for each request"
            )
        return self._path[self.seen : end].copy()
