"""The rules of thumb that running systems use."""

import numpy as np

from pagemig.core._arrays import Array, inline_kernel, kernel
from pagemig.core._errors import check_at_least
from pagemig.core._prices import Prices, best_move, prices_of
from pagemig.core._spaces import Sites
from pagemig.policies._base import HOSTS, PERIODS, Forecast, Policy

_SITE, _LENGTH = range(2)  # of a streak


class Stay(Policy):
    """Never move: first-touch placement."""

    _scope = PERIODS

    def decide(self, requests: Array, forecast: Forecast | None) -> Array:
        return np.repeat([self.position], len(requests), axis=0)


class Consecutive(Policy):
    """Move to a site once it has sent `count` requests in a row."""

    needs_sites = True
    _scope = HOSTS

    def __init__(self, count: int = 2) -> None:
        check_at_least("count", count, 1)
        self.count = count

    def reset(self) -> None:
        self.memory["streak"] = np.array([-1, 0])

    def warm(self, requests: Array) -> None:
        self.decide(requests, None)

    def decide(self, requests: Array, forecast: Forecast | None) -> Array:
        wanted = self.space.nearest[requests]
        return _consecutive(self.count, wanted, self.position, self.memory["streak"])


class Decay(Policy):
    """Go where a fading average of the past requests says the next `horizon` are cheapest.

    The average forgets over `memory` requests. Both numbers count requests; they default to D
    and 2·D, and `train` tunes them. By periods they count periods, and default to 2 and 4.
    """

    needs_sites = True
    _scope = PERIODS

    def __init__(self, memory: float | None = None, horizon: float | None = None) -> None:
        check_at_least("memory", 1 if memory is None else memory, 1)
        check_at_least("horizon", 0 if horizon is None else horizon, 0)
        self._settings = memory, horizon

    def reset(self) -> None:
        memory, horizon = self._settings
        usual = self.D if self.space.period is None else 2
        self._rate = 1 / (usual if memory is None else memory)
        self._horizon = float(2 * usual if horizon is None else horizon)
        self.memory["average"] = np.zeros(len(self.space))

    def warm(self, requests: Array) -> None:
        known = requests if self.space.period is None else requests[~np.isnan(requests[:, 0])]
        _warm(*self._steps(known), self._rate, self.memory["average"])

    def decide(self, requests: Array, forecast: Forecast | None) -> Array:
        average = self.memory["average"]
        return _decay(*self._steps(requests), self._rate, self._horizon, self.position, average)


def best_static_site(sites: Sites, requests: Array, D: float, start: int) -> int:
    """The one host that is cheapest in hindsight, the move to it included."""
    origins = len(sites.origins)
    counts = np.nansum(requests, axis=0) if sites.period else np.bincount(requests, None, origins)
    return best_move(prices_of(sites, D), D, start, counts @ sites.serve)


@kernel
def _consecutive(count: int, requests: Array, position: int, streak: Array) -> Array:
    positions = np.empty_like(requests)
    for t in range(len(requests)):
        streak[_LENGTH] = streak[_LENGTH] + 1 if requests[t] == streak[_SITE] else 1
        streak[_SITE] = requests[t]
        if streak[_LENGTH] >= count:
            position = requests[t]
        positions[t] = position
    return positions


@inline_kernel
def _fade(serve: Array, rate: float, step: int, average: Array) -> None:
    for x in range(len(average)):
        # The tiny term keeps a long stay from fading into subnormal numbers, which are slow.
        average[x] += rate * (serve[step, x] - average[x] + 1e-200)


@kernel
def _warm(prices: Prices, steps: Array, rate: float, average: Array) -> None:
    for step in steps:
        _fade(prices.serve, rate, step, average)


@kernel
def _decay(
    prices: Prices, steps: Array, rate: float, horizon: float, position: int, average: Array
) -> Array:
    positions, costs = np.empty_like(steps), np.empty(len(average))
    serve, now = prices.serve, 0.0 if prices.late else 1.0
    for t in range(len(steps)):
        step = steps[t]
        _fade(serve, rate, step, average)
        for x in range(len(average)):
            costs[x] = now * serve[step, x] + horizon * average[x]
        position = positions[t] = best_move(prices, prices.D, position, costs)
    return positions
