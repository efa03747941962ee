"""Pricing `Robust` under many settings, with all that they share worked out only once."""

import copy
from functools import cache
from typing import Any, NamedTuple

import numpy as np

from pagemig.core._arrays import Array
from pagemig.core._prices import prices_of
from pagemig.core.demand._forms import demand_of
from pagemig.model._model import Model
from pagemig.offline._solve import discrete_path
from pagemig.policies import Policy
from pagemig.policies._base import serving_positions
from pagemig.policies.paper._mismatch import first_violation, window_shares
from pagemig.policies.paper._robust import delayed
from pagemig.upfront._episodes import Episode


class RobustArguments(NamedTuple):
    """The arguments of `Robust`, with the fallback by its name."""

    q: float
    eps: float
    tolerance: float
    fallback: str


class TrialResult(NamedTuple):
    """How `Robust` did over all episodes."""

    cost: float  # weighted
    fell_back: float  # the share of the episodes


class _Paths(NamedTuple):
    """For each episode, before each step and after the last: the position and the cost so far."""

    positions: Array
    paid: Array


class Trial:
    """Weighted episodes of equal length, each with its ŝ.

    Attributes:
        alone: The weighted cost of each fallback by itself.
    """

    def __init__(self, model: Model, episodes: list[Any], weights: Array) -> None:
        space, D = self._space, self._D = model.space, model.D
        self._episodes, self._weights, self._prices = episodes, weights, prices_of(space, D)
        self._demand = demand_of(space, np.concatenate([e.requests for e in episodes]))
        costs = np.take(*self._demand.costs(space.serve), axis=0)
        self._costs = costs.reshape(len(episodes), -1, len(space))
        self._fallbacks = {
            name: self._priced([self._path(policy, e, i) for i, e in enumerate(episodes)])
            for name, policy in model.fallbacks().items()
        }
        self.alone = {name: weights @ paths.paid[:, -1] for name, paths in self._fallbacks.items()}
        self._trust([episode.predicted for episode in episodes])

    def predicting(self, predicted: list[Array]) -> "Trial":
        """Give the trial of the same episodes with another ŝ for each."""
        twin = copy.copy(self)
        twin._trust(predicted)
        return twin

    def _trust(self, predicted: list[Array]) -> None:
        """Set up all that depends on ŝ."""
        self._predicted = np.concatenate(predicted)
        self._expected = [demand_of(self._space, written) for written in predicted]
        self._follow = [
            discrete_path(self._space, written, self._D, episode.start)
            for written, episode in zip(predicted, self._episodes, strict=True)
        ]
        self._delayed, self._shares = cache(self._delay), cache(self._window_shares)
        self._violations = cache(self._first_violations)

    def run(self, q: float, eps: float, tolerance: float, fallback: str) -> TrialResult:
        """Price `Robust` with these settings."""
        trusting, fallen = self._delayed(q), self._fallbacks[fallback]
        first, steps = self._violations(q, eps, tolerance), self._costs.shape[1]
        each, trusted = np.arange(len(first)), np.minimum(first + self._prices.late, steps)
        # From there on it pays what the fallback does, but for coming from its own position.
        target, d = fallen.positions[each, np.minimum(trusted + 1, steps)], self._prices.d
        detour = d[trusting.positions[each, trusted], target]
        detour = self._D * (detour - d[fallen.positions[each, trusted], target])
        rest = fallen.paid[:, -1] - fallen.paid[each, trusted] + detour * (trusted < steps)
        cost = self._weights @ (trusting.paid[each, trusted] + rest)
        return TrialResult(float(cost), float(np.mean(first < steps)))

    def _path(self, policy: Policy, episode: Episode, stream: int) -> Array:
        running = policy.start(self._space, self._D, episode.start, stream)
        running.warm(episode.history)
        return serving_positions(running, episode.requests)

    def _priced(self, paths: list[Array]) -> _Paths:
        positions = np.column_stack([[e.start for e in self._episodes], np.array(paths)])
        moving = self._D * self._prices.d[positions[:, :-1], positions[:, 1:]]
        serving = np.take_along_axis(self._costs, positions[:, 1:, None], axis=2)[..., 0]
        return _Paths(positions, np.pad(np.cumsum(moving + serving, axis=1), [(0, 0), (1, 0)]))

    def _delay(self, q: float) -> _Paths:
        delays = (expected.delay(6 * q * self._D) for expected in self._expected)
        starts = (episode.start for episode in self._episodes)
        return self._priced(list(map(delayed, self._follow, starts, delays)))

    def _first_violations(self, q: float, eps: float, tolerance: float) -> Array:
        return first_violation(self._shares(eps, tolerance), q)

    def _window_shares(self, eps: float, tolerance: float) -> Array:
        shape = self._costs.shape[:2]
        wrong = self._demand.mismatches(self._space, self._predicted, tolerance)
        wrong, volumes = wrong.reshape(shape), self._demand.volumes.reshape(shape)
        windows = [expected.window(eps * self._D) for expected in self._expected]
        lengths, shares = np.array([window.steps for window in windows]), np.empty(shape)
        for window in set(windows):
            alike = lengths == window.steps
            shares[alike] = window_shares(wrong[alike], volumes[alike], window)
        return shares
