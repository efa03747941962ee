"""The paper's Robust, which survives a wrong ŝ."""

import numpy as np
from numpy.typing import ArrayLike

from pagemig.core._arrays import Array, ceil, floor
from pagemig.core._errors import check_at_least, check_share
from pagemig.policies._base import Forecast, Policy
from pagemig.policies._follow import Follow
from pagemig.policies._mismatch import mismatches, window_counts, window_length
from pagemig.policies._randomized import Westbrook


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
