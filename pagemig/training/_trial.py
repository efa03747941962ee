"""Pricing `Robust` under many settings, with all that they share worked out only once."""

from functools import cache
from typing import Any

import numpy as np

from pagemig.core._arrays import Array
from pagemig.core._prices import prices_of, steps_of, volumes
from pagemig.model._model import Model
from pagemig.offline._solve import discrete_path
from pagemig.policies import Policy
from pagemig.policies._mismatch import mismatches, window_shares, window_steps
from pagemig.policies._robust import delay_steps, delayed, first_violation


class Trial:
    """Weighted episodes of equal length, each with its ŝ."""

    def __init__(self, model: Model, cases: list[Any], weights: Array) -> None:
        space, D = self._space, self._D = model.space, model.D
        self._cases, self._weights, self._prices = cases, weights, prices_of(space, D)
        steps = (steps_of(self._prices, e.requests) for e in cases)
        self._rows = np.array([prices.serve[own] for prices, own in steps])
        self._follow = [discrete_path(space, e.predicted, D, e.start) for e in cases]
        self._fallbacks = {
            name: self._priced([self._path(policy, e, i) for i, e in enumerate(cases)])
            for name, policy in model.fallbacks().items()
        }
        self.alone = {name: weights @ paid[:, -1] for name, (_, paid) in self._fallbacks.items()}
        self._delayed, self._shares = cache(self._delay), cache(self._share)
        self._violations = cache(self._violation)

    def run(self, q: float, eps: float, tolerance: float, fallback: str) -> tuple[float, float]:
        """The weighted cost, and the share of the episodes in which it falls back."""
        (own, paid), (other, other_paid) = self._delayed(q), self._fallbacks[fallback]
        first, steps = self._violations(q, eps, tolerance), self._rows.shape[1]
        each, trusted = np.arange(len(first)), np.minimum(first + self._prices.late, steps)
        # From there on it pays what the fallback does, but for coming from its own position.
        target, d = other[each, np.minimum(trusted + 1, steps)], self._prices.d
        detour = self._D * (d[own[each, trusted], target] - d[other[each, trusted], target])
        rest = other_paid[:, -1] - other_paid[each, trusted] + detour * (trusted < steps)
        return float(self._weights @ (paid[each, trusted] + rest)), float(np.mean(first < steps))

    def _path(self, policy: Policy, case: Any, stream: int) -> Array:
        running = policy.start(self._space, self._D, case.start, stream)
        running.warm(case.history)
        return running._serving(case.requests)

    def _priced(self, paths: list[Array]) -> tuple[Array, Array]:
        """The position and the cost so far, before each step and after the last."""
        places = np.column_stack([[e.start for e in self._cases], np.array(paths)])
        moving = self._D * self._prices.d[places[:, :-1], places[:, 1:]]
        serving = np.take_along_axis(self._rows, places[:, 1:, None], axis=2)[..., 0]
        return places, np.pad(np.cumsum(moving + serving, axis=1), [(0, 0), (1, 0)])

    def _delay(self, q: float) -> tuple[Array, Array]:
        delays = (delay_steps(self._space, q, self._D, e.predicted) for e in self._cases)
        starts = (e.start for e in self._cases)
        return self._priced(list(map(delayed, self._follow, starts, delays)))

    def _violation(self, q: float, eps: float, tolerance: float) -> Array:
        return first_violation(self._shares(eps, tolerance), q)

    def _share(self, eps: float, tolerance: float) -> Array:
        def shares(requests: Array, predicted: Array) -> Array:
            wrong = mismatches(space, requests, predicted, tolerance)
            window = window_steps(space, eps, self._D, predicted)
            return window_shares(space, wrong, volumes(space, requests), window, eps, self._D)

        space, pairs = self._space, [(e.requests, e.predicted) for e in self._cases]
        if space.period is None:  # one window fits all
            return shares(*np.array(pairs).swapaxes(0, 1))
        return np.array([shares(*pair) for pair in pairs])
