"""The rules of thumb that running systems use."""

import numpy as np

from pagemig.core._arrays import Array, inline_kernel, kernel
from pagemig.core._errors import check_at_least
from pagemig.policies._base import Forecast, Policy
from pagemig.policies._deterministic import best_move


class Stay(Policy):
    """Never move: first-touch placement."""

    def decide(self, requests: Array, forecast: Forecast | None) -> Array:
        return np.repeat([self.position], len(requests), axis=0)


class Consecutive(Policy):
    """Move to a site once it has sent `count` requests in a row."""

    needs_sites = True

    def __init__(self, count: int = 2) -> None:
        check_at_least("count", count, 1)
        self.count = count

    def reset(self) -> None:
        self.memory["streak"] = np.array([-1, 0])  # its site and its length

    def warm(self, requests: Array) -> None:
        self.decide(requests, None)

    def decide(self, requests: Array, forecast: Forecast | None) -> Array:
        return _consecutive(self.count, requests, self.position, self.memory["streak"])


class Decay(Policy):
    """Go where a fading average of the past requests says the next `horizon` are cheapest.

    The average forgets over `memory` requests. Both numbers count requests; they default to D
    and 2·D, and `train` tunes them.
    """

    needs_sites = True

    def __init__(self, memory: float | None = None, horizon: float | None = None) -> None:
        check_at_least("memory", 1 if memory is None else memory, 1)
        check_at_least("horizon", 0 if horizon is None else horizon, 0)
        self._settings = memory, horizon

    def reset(self) -> None:
        memory, horizon = self._settings
        self._rate = 1 / (self.D if memory is None else memory)
        self._horizon = float(2 * self.D if horizon is None else horizon)
        self.memory["average"] = np.zeros(len(self.space))

    def warm(self, requests: Array) -> None:
        _warm(self.space.distances, self._rate, requests, self.memory["average"])

    def decide(self, requests: Array, forecast: Forecast | None) -> Array:
        d, average = self.space.distances, self.memory["average"]
        return _decay(d, self.D, self._rate, self._horizon, requests, self.position, average)


def best_static_site(d: Array, requests: Array, D: float, start: int) -> int:
    """The one site that is cheapest in hindsight, the move to it included."""
    return best_move(d, D, start, np.bincount(requests, minlength=len(d)) @ d)


@kernel
def _consecutive(count: int, requests: Array, position: int, streak: Array) -> Array:
    positions = np.empty_like(requests)
    for t in range(len(requests)):
        streak[1] = streak[1] + 1 if requests[t] == streak[0] else 1
        streak[0] = requests[t]
        if streak[1] >= count:
            position = requests[t]
        positions[t] = position
    return positions


@inline_kernel
def _fade(d: Array, rate: float, request: int, average: Array) -> None:
    for x in range(len(average)):
        # The tiny term keeps a long stay from fading into subnormal numbers, which are slow.
        average[x] += rate * (d[request, x] - average[x] + 1e-200)


@kernel
def _warm(d: Array, rate: float, requests: Array, average: Array) -> None:
    for request in requests:
        _fade(d, rate, request, average)


@kernel
def _decay(
    d: Array, D: float, rate: float, horizon: float, requests: Array, position: int, average: Array
) -> Array:
    positions, costs = np.empty_like(requests), np.empty(len(d))
    for t in range(len(requests)):
        request = requests[t]
        _fade(d, rate, request, average)
        for x in range(len(d)):
            costs[x] = d[request, x] + horizon * average[x]
        position = positions[t] = best_move(d, D, position, costs)
    return positions
