"""The classical randomized algorithms. They work on sites and in the plane."""

from typing import Any

import numpy as np

from pagemig.core._arrays import Array
from pagemig.core._errors import check_at_least
from pagemig.core._spaces import Sites, Space
from pagemig.policies._base import Forecast, Policy


class _Seeded(Policy):
    """A policy with a repeatable stream of random numbers for each object."""

    def __init__(self, seed: int = 0) -> None:
        check_at_least("seed", seed, 0)
        self.seed = seed

    def _draws(self, first: int, count: int) -> Array:
        """Draw `count` uniform numbers of this object's stream, from number `first` on."""
        bits = np.random.PCG64([self.seed, self.stream]).advance(first)
        return np.random.Generator(bits).random(count)

    def _jump(self, requests: Array, jumps: Array) -> Array:
        """Go to request t where `jumps[t]`, and otherwise stay."""
        targets = self.space.nearest[requests] if isinstance(self.space, Sites) else requests
        last_jump = np.maximum.accumulate(np.where(jumps, np.arange(1, len(requests) + 1), 0))
        return np.concatenate([[self.position], targets])[last_jump]


class Westbrook(_Seeded):
    """Move to every k-th request, from a random phase. The ratio tends to 2.618 as D grows.

    Args:
        seed: The seed of the random phase, 0 or more.

    Raises:
        InputError: The seed is negative.
    """

    works_with_hosts = True

    def reset(self) -> None:
        self._interval = westbrook_period(self.D)
        self._phase = int(self._draws(0, 1)[0] * self._interval)

    def decide(self, requests: Array, forecast: Forecast | None) -> Array:
        due = (self.seen + np.arange(len(requests))) % self._interval == self._phase
        return self._jump(requests, due)


class CoinFlip(_Seeded):
    """Move to each request with probability 1/(2D). Its competitive ratio is 3.

    Args:
        seed: The seed of the coin flips, 0 or more.

    Raises:
        InputError: The seed is negative.
    """

    works_with_hosts = True

    def decide(self, requests: Array, forecast: Forecast | None) -> Array:
        heads = self._draws(self.seen, len(requests)) < 1 / (2 * self.D)
        return self._jump(requests, heads)


def westbrook_period(D: float) -> int:
    """Find the k that minimises max(2 + 2D/k, 1 + (k + 1)/(2D)).

    >>> [westbrook_period(D) for D in (2, 5, 10)]
    [6, 15, 31]
    """
    crossing = int(D - 0.5 + np.sqrt((D - 0.5) ** 2 + 4 * D * D))
    return min((crossing, crossing + 1), key=lambda k: max(2 + 2 * D / k, 1 + (k + 1) / (2 * D)))


def westbrook_expected_cost(space: Space, requests: Array, D: float, start: Any) -> float:
    """Average Westbrook's cost over its k phases, each of which has it at one recent request."""
    k, n = westbrook_period(D), len(requests)
    padded = np.concatenate([[start] * k, requests])
    lagged = [space.distance(requests, padded[k - j : k - j + n]).sum() for j in range(k + 1)]
    return float(sum(lagged[:k]) + D * lagged[k]) / k
