"""The paper's Robust, which survives a wrong ŝ."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from pagemig.core._arrays import Array
from pagemig.core._errors import InputError, check_at_least, check_share
from pagemig.core._spaces import Space
from pagemig.core.demand._forms import demand_of
from pagemig.policies._base import Forecast, Policy
from pagemig.policies._deterministic import WorkFunction
from pagemig.policies._randomized import Westbrook
from pagemig.policies.paper._follow import Follow, SolvedPrediction
from pagemig.policies.paper._mismatch import continued, first_violation, window_shares


class Robust(Follow):
    """`Follow`, ⌈6qD⌉ requests late, until ŝ is too often wrong; then `fallback`, for good.

    Trust ends at the first request with more than q·w mismatches among the last w = εD, before
    anything moves. The proof of the O(1/q) ratio needs q < 1/24 and no tolerance.

    By periods, the window and the delay are rounded to the nearest whole periods, and trust ends
    after the period that breaks it. No proof covers that.

    Args:
        predicted: ŝ, as for `Follow`.
        q: The share of mismatches in a window that is tolerated, between 0 and 1.
        eps: ε, above 0 and at most 1.
        fallback: Any online policy. It runs alongside from the start. The default is `Westbrook`,
            or by periods `WorkFunction`.
        tolerance: A prediction within this distance of its request counts as right.

    Raises:
        InputError: `q`, `eps` or `tolerance` is out of its range.
    """

    works_with_hosts = works_by_periods = True

    def __init__(
        self,
        predicted: ArrayLike | SolvedPrediction,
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

    def _plan(self) -> Array:
        delay = demand_of(self.space, self._predicted).delay(6 * self.q * self.D)
        return delayed(super()._plan(), self.position, delay)

    def reset(self) -> None:
        by_periods = self.space.period is not None
        if by_periods and self.tolerance:
            raise InputError("by periods, mismatches have no distance: drop robust.tolerance")
        if by_periods and self._usual_fallback:
            self.fallback = classical_fallback(self.space)
        self._adopt(fallback=self.fallback)
        super().reset()
        self._window = demand_of(self.space, self._predicted).window(self.eps * self.D)
        kept = min(len(self._path), self._window.steps - 1)
        self.memory["recent"] = np.zeros(kept)  # the mismatches of the window's earlier steps
        self._sizes = np.zeros(kept)  # and their requests, which matter only where they vary
        if by_periods:
            self.memory["sizes"] = self._sizes
        self.memory["fell_back_at"] = np.array(-1)

    def decide(self, requests: Array, forecast: Forecast | None) -> Array:
        positions = super().decide(requests, forecast)
        online = self.parts["fallback"].step(requests, forecast)
        if self.fell_back_at is not None:
            return online
        demand = demand_of(self.space, requests)
        predicted = self._predicted[self.seen : self.seen + len(requests)]
        wrong = demand.mismatches(self.space, predicted, self.tolerance)
        shares = window_shares(
            continued(self.memory["recent"], wrong),
            continued(self._sizes, demand.volumes),
            self._window,
        )
        if (first := int(first_violation(shares[-len(requests) :], self.q))) < len(requests):
            self.memory["fell_back_at"][...] = self.seen + first
            positions[first:] = online[first:]
        return positions


def classical_fallback(space: Space, seed: int = 0) -> Policy:
    """Make the usual fallback: `Westbrook`, which needs single requests, or `WorkFunction`."""
    return Westbrook(seed) if space.period is None else WorkFunction()


def delayed(path: Array, start: Any, steps: int) -> Array:
    """Shift `path` by so many steps, during which the object waits at `start`."""
    n = len(path)
    return np.concatenate([np.repeat([start], min(n, steps), axis=0), path])[:n]
