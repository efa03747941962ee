"""The paper's algorithms. Each is given the whole predicted sequence ŝ before the first request."""

import numpy as np
from numpy.typing import ArrayLike

from pagemig.core._arrays import Array, ceil, floor
from pagemig.core._errors import InputError, check_at_least, check_share
from pagemig.core._spaces import Sites, Space, as_places
from pagemig.offline._solve import discrete_path
from pagemig.policies._base import Forecast, Policy
from pagemig.policies._randomized import Westbrook


def window_length(eps: float, D: float) -> int:
    """εD in whole requests: the window of the paper's assumption, and `Lazy`'s block."""
    return max(1, floor(eps * D))


def mismatches(space: Space, requests: Array, predicted: Array, tolerance: float = 0.0) -> Array:
    """For each request, whether its prediction was wrong by more than `tolerance`."""
    if tolerance == 0 and isinstance(space, Sites):
        return requests != predicted
    return space.distance(requests, predicted) > tolerance


def window_counts(wrong: Array, window: int) -> Array:
    """For each request, the mismatches among it and the `window` − 1 requests before it."""
    totals = np.cumsum(wrong, dtype=np.int64)
    totals[window:] -= totals[:-window].copy()
    return totals


class Follow(Policy):
    """Take the positions of the optimum for ŝ (the paper's ALG, or Predict)."""

    def __init__(self, predicted: ArrayLike) -> None:
        self.predicted = predicted

    def _block(self) -> int:
        return 1

    def reset(self) -> None:
        self._predicted = as_places(self.space, self.predicted, "the predicted sequence")
        self._path = discrete_path(
            self.space, self._predicted, self.D, self.position, self._block()
        )

    def decide(self, requests: Array, forecast: Forecast | None) -> Array:
        end = self.seen + len(requests)
        if end > len(self._path):
            raise InputError(
                f"the predicted sequence covers {len(self._path):,} requests, but {end:,} came: "
                "predict one for each request"
            )
        return self._path[self.seen : end].copy()


class Lazy(Follow):
    """Take the positions of the optimum for ŝ that moves only every εD requests."""

    def __init__(self, predicted: ArrayLike, eps: float = 0.2) -> None:
        super().__init__(predicted)
        self.eps = check_share("eps", eps, one_allowed=True)

    def _block(self) -> int:
        return window_length(self.eps, self.D)


class Robust(Follow):
    """`Follow`, ⌈6qD⌉ requests late, until ŝ is too often wrong; then `fallback`, for good.

    Trust ends at the first request with more than q·w mismatches among the last w = εD, before
    anything moves. `fallback` is any online policy (`Westbrook` if not given) and runs alongside
    from the start. A prediction within `tolerance` of its request counts as right. The proof of
    the O(1/q) ratio needs q < 1/24 and no tolerance.
    """

    def __init__(
        self,
        predicted: ArrayLike,
        q: float = 0.04,
        eps: float = 1.0,
        fallback: Policy | None = None,
        tolerance: float = 0.0,
    ) -> None:
        super().__init__(predicted)
        self.q = check_share("q", q)
        self.eps = check_share("eps", eps, one_allowed=True)
        check_at_least("tolerance", tolerance, 0)
        self.tolerance = tolerance
        self.fallback = Westbrook() if fallback is None else fallback
        self.needs_forecast = self.fallback.needs_forecast

    @property
    def fell_back_at(self) -> int | None:
        """The index of the request at which this running policy lost its trust, if it has."""
        at = int(self.memory["fell_back_at"])
        return None if at < 0 else at

    def reset(self) -> None:
        super().reset()
        n = len(self._path)
        delay = min(n, ceil(6 * self.q * self.D))
        self._path = np.concatenate([np.repeat([self.position], delay, axis=0), self._path])[:n]
        self._window = window_length(self.eps, self.D)
        self.memory["recent"] = np.zeros(min(n, self._window - 1), bool)
        self.memory["fell_back_at"] = np.array(-1)
        self._adopt(fallback=self.fallback)

    def decide(self, requests: Array, forecast: Forecast | None) -> Array:
        positions = super().decide(requests, forecast)
        online = self.parts["fallback"].step(requests, forecast)
        if self.fell_back_at is not None:
            return online
        predicted = self._predicted[self.seen : self.seen + len(requests)]
        recent = self.memory["recent"]
        wrong = np.append(recent, mismatches(self.space, requests, predicted, self.tolerance))
        recent[:] = wrong[len(requests) :]
        counts = window_counts(wrong, self._window)[len(recent) :]
        violations = np.flatnonzero(counts > floor(self.q * self._window))
        if len(violations):
            first = violations[0]
            self.memory["fell_back_at"][...] = self.seen + first
            positions[first:] = online[first:]
        return positions
