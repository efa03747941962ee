"""The paper's Robust, which survives a wrong ŝ."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from pagemig.core._arrays import Array, ceil
from pagemig.core._errors import InputError, check_at_least, check_share
from pagemig.core._spaces import Space
from pagemig.policies._base import Forecast, Policy
from pagemig.policies._deterministic import WorkFunction
from pagemig.policies._follow import Follow
from pagemig.policies._mismatch import in_periods, mismatches, window_shares, window_steps
from pagemig.policies._randomized import Westbrook


class Robust(Follow):
    """`Follow`, ⌈6qD⌉ requests late, until ŝ is too often wrong; then `fallback`, for good.

    Trust ends at the first request with more than q·w mismatches among the last w = εD, before
    anything moves. `fallback` is any online policy (`Westbrook` if not given) and runs alongside
    from the start. A prediction within `tolerance` of its request counts as right. The proof of
    the O(1/q) ratio needs q < 1/24 and no tolerance.

    By periods, the window and the delay are rounded to the nearest whole periods, trust ends after
    the period that breaks it, and the usual fallback is `WorkFunction`. No proof covers that.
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
        self._usual_fallback = fallback is None
        self.needs_forecast = self.fallback.needs_forecast

    @property
    def fell_back_at(self) -> int | None:
        """The index of the request at which this running policy lost its trust, if it has."""
        at = int(self.memory["fell_back_at"])
        return None if at < 0 else at

    def _planned(self) -> Array:
        path = super()._planned()
        return delayed(
            path, self.position, delay_steps(self.space, self.q, self.D, self._predicted)
        )

    def reset(self) -> None:
        if self.space.period is not None:
            if self.tolerance:
                raise InputError("by periods, mismatches have no distance: drop robust.tolerance")
            self.fallback = WorkFunction() if self._usual_fallback else self.fallback
        self._adopt(fallback=self.fallback)
        super().reset()
        self._window = window_steps(self.space, self.eps, self.D, self._predicted)
        kept = min(len(self._path), self._window - 1)
        self.memory["recent"] = np.zeros(kept)  # the mismatches of the window's earlier steps
        if self.space.period is not None:
            self.memory["sizes"] = np.zeros(kept)  # and their requests
        self.memory["fell_back_at"] = np.array(-1)

    def decide(self, requests: Array, forecast: Forecast | None) -> Array:
        positions = super().decide(requests, forecast)
        online = self.parts["fallback"].step(requests, forecast)
        if self.fell_back_at is not None:
            return online
        predicted = self._predicted[self.seen : self.seen + len(requests)]
        wrong = self._joined("recent", mismatches(self.space, requests, predicted, self.tolerance))
        sizes = self._joined("sizes", requests.sum(axis=1)) if self.space.period else wrong
        shares = window_shares(self.space, wrong, sizes, self._window, self.eps, self.D)
        if (first := int(first_violation(shares[-len(requests) :], self.q))) < len(requests):
            self.memory["fell_back_at"][...] = self.seen + first
            positions[first:] = online[first:]
        return positions

    def _joined(self, key: str, new: Array) -> Array:
        """The remembered values and then `new`. The last of them are remembered in turn."""
        both = np.append(self.memory[key], new)
        self.memory[key][:] = both[len(new) :]
        return both


def delay_steps(space: Space, q: float, D: float, predicted: Array) -> int:
    """6qD requests in whole steps."""
    return in_periods(6 * q * D, predicted) if space.period else ceil(6 * q * D)


def delayed(path: Array, start: Any, steps: int) -> Array:
    n = len(path)
    return np.concatenate([np.repeat([start], min(n, steps), axis=0), path])[:n]


def first_violation(shares: Array, q: float) -> Array:
    """The first step whose window has more than a share q of mismatches, or else their number."""
    over = shares > q + 1e-9
    return np.where(over.any(axis=-1), over.argmax(axis=-1), over.shape[-1])
