"""A Robust that judges ŝ by what it costs. It is pagemig's own, and not the paper's."""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from pagemig.core._arrays import Array, floor, inline_kernel, kernel
from pagemig.core._errors import check_at_least
from pagemig.core._prices import Prices, new_prices, step_cost, steps_of
from pagemig.core._spaces import Sites
from pagemig.core.demand._demand import Window
from pagemig.core.demand._forms import demand_of
from pagemig.offline._dp import relax
from pagemig.policies._base import Forecast, Policy
from pagemig.policies.paper._follow import Follow, SolvedPrediction
from pagemig.policies.paper._mismatch import continued, window_shares
from pagemig.policies.paper._robust import classical_fallback

# Which affordable position is taken. The bound holds whatever these are.
_FEW_MISMATCHES = 0.1  # up to this share of the window and of the step, ŝ is taken at its word
_SOME_EVIDENCE, _FULL_EVIDENCE = 0.25, 1.0  # the share of its cost that a move must have earned
_LOOKS_IN_A_WINDOW = 64  # a longer window is not searched for evidence at every step
_POINTS_AT_ONCE = 256  # in the plane; the tables grow with the square of this
_ROUNDING = 1e-9


class _Chunk(NamedTuple):
    """The latest steps before a chunk, and then the chunk's own, from index `first` on."""

    first: int
    steps: Array  # the rows of `Prices.serve`
    wrong: Array  # the share of each step's requests that ŝ had wrong
    # The rest has an entry only for the chunk's own steps.
    lately_wrong: Array  # that share over the window
    optima: Array  # the optimum so far, or a lower bound on it
    followed: Array  # the position of `follow`
    online: Array  # the position of the fallback


class _Rule(NamedTuple):
    """What stays the same over an episode."""

    budget: float
    window: int  # D requests, in steps
    monotonous: bool  # whether ŝ only repeats one request


class BudgetedRobust(Follow):
    """`Follow`, as far as a budget allows and the requests bear ŝ out.

    A position is affordable if, after going there and on to the fallback, the total would be at
    most the fallback's plus `budget` times the optimum so far. The policy takes only such
    positions, so that bound holds after every request, whatever ŝ is. By periods, the most that
    the choice of a host can add to one period is added to it.

    Unlike `Robust`, it never gives ŝ up over a mismatch. While ŝ is often wrong, it makes a move of
    `Follow` only once the last D requests would have repaid a part of it. It goes to the fallback
    if the requests that ŝ missed would have repaid that, or if it cannot afford to stay.

    Args:
        predicted: ŝ, as for `Follow`.
        budget: The multiple of the optimum that trusting ŝ may cost at worst, 0 or more. The
            higher it is, the sooner a right ŝ is followed.
        fallback: Any online policy. It runs alongside from the start. The default is `Westbrook`,
            or by periods `WorkFunction`.

    Raises:
        InputError: `budget` is negative or not finite.
    """

    works_with_hosts = works_by_periods = True

    def __init__(
        self,
        predicted: ArrayLike | SolvedPrediction,
        budget: float = 10,
        fallback: Policy | None = None,
    ) -> None:
        super().__init__(predicted)
        check_at_least("budget", budget, 0)
        self.budget, self.fallback = budget, fallback
        self.needs_forecast = fallback is not None and fallback.needs_forecast

    def reset(self) -> None:
        start, memory = self.position, self.memory
        self._adopt(fallback=self.fallback or classical_fallback(self.space))
        super().reset()
        predicted = self._predicted
        window = min(demand_of(self.space, predicted).window(self.D).steps, len(predicted) or 1)
        self._rule = _Rule(float(self.budget), window, bool((predicted == predicted[:1]).all()))
        # By periods a policy may move before the first step. Only the fallback can afford that.
        self.position = self.parts["fallback"].position
        memory["totals"] = np.zeros(2)  # this policy's and the fallback's
        memory["left"] = np.zeros(1, bool)  # whether it has chosen the fallback over ŝ
        memory["held"] = np.array(0)  # how many of the next three hold steps
        memory["requests"] = np.zeros((window - 1, *predicted.shape[1:]), predicted.dtype)
        memory["mismatches"], memory["volumes"] = np.zeros((2, window - 1))
        if isinstance(self.space, Sites):
            memory["work"] = self.D * self._prices.d[start]
        else:
            lag = min(floor(2 * self.D), len(predicted))
            memory["lagged"], memory["optimum"] = np.tile(start, (lag, 1)), np.zeros(1)

    def decide(self, requests: Array, forecast: Forecast | None) -> Array:
        followed, fallback = super().decide(requests, forecast), self.parts["fallback"]
        predicted = self._predicted[self.seen : self.seen + len(requests)]
        places = np.array([self.position, fallback.position])
        online = fallback.step(requests, forecast)
        if isinstance(self.space, Sites):
            return self._choose(requests, predicted, followed, online, places, self.seen)
        positions = np.empty_like(followed)
        for first in range(0, len(requests), _POINTS_AT_ONCE):
            part, seen = slice(first, first + _POINTS_AT_ONCE), self.seen + first
            positions[part] = self._choose(
                requests[part], predicted[part], followed[part], online[part], places, seen
            )
            places = np.array([positions[part][-1], online[part][-1]])
        return positions

    def _choose(
        self,
        requests: Array,
        predicted: Array,
        followed: Array,
        online: Array,
        places: Array,
        seen: int,
    ) -> Array:
        """Decide on some steps. `places` has this policy's position, and the fallback's."""
        space, n = self.space, len(requests)
        candidates, points = np.concatenate([places, followed, online]), None
        if isinstance(space, Sites):
            missed = demand_of(space, requests).mismatches(space, predicted)
            recent, wrong, lately_wrong = self._remember(requests, missed)
            prices, steps = steps_of(self._prices, recent)
            optima = _optima_so_far(prices, steps[-n:], self.memory["work"])
        else:  # the points that can be taken serve as hosts
            shifts = space.distance(continued(self.memory["lagged"], requests)[:n], requests)
            # No point is predicted exactly, so an error counts by its share of the requests' shift.
            errors = space.distance(predicted, requests)
            missed = errors / np.maximum(np.maximum(errors, shifts), np.finfo(float).tiny)
            recent, wrong, lately_wrong = self._remember(requests, missed)
            points, candidates = np.unique(candidates, axis=0, return_inverse=True)
            serve, d = (space.distance(rows[:, None], points[None]) for rows in (recent, points))
            prices = new_prices(serve, d, self.D, uniform=False, late=False)
            steps, optima = np.arange(len(recent)), self._lower_bounds_so_far(shifts)
        places, followed, online = np.split(candidates.ravel().astype(np.int64), [2, 2 + n])
        chunk = _Chunk(len(recent) - n, steps, wrong, lately_wrong, optima, followed, online)
        totals, left = self.memory["totals"], self.memory["left"]
        chosen = _within_budget(prices, self._rule, chunk, seen, places, totals, left)
        return chosen if points is None else points[chosen]

    def _remember(self, requests: Array, mismatches: Array) -> tuple[Array, Array, Array]:
        """Move the window on by these steps.

        Returns:
            The requests of the window before them and their own, the share of each of those that ŝ
            had wrong, and that share over the window at each new step.
        """
        memory, demand, window = self.memory, demand_of(self.space, requests), self._rule.window
        held = slice(window - 1 - int(memory["held"]), None)
        memory["held"][...] = min(window - 1, memory["held"] + len(requests))
        recent = continued(memory["requests"], requests)[held]
        wrong = continued(memory["mismatches"], mismatches)[held]
        volumes = continued(memory["volumes"], demand.volumes)[held]
        lately = window_shares(wrong, volumes, Window(window, _ROUNDING))[-len(requests) :]
        return recent, wrong / np.maximum(volumes, _ROUNDING), lately

    def _lower_bounds_so_far(self, shifts: Array) -> Array:
        """Bound the optimum from below, by half the `shifts`: how far requests 2D apart are.

        A schedule covers such a distance by serving its two ends and by moving in between. Each
        request is the end of two of them, and each move lies within 2D.
        """
        bounds = np.cumsum(np.append(self.memory["optimum"], shifts / 2))[1:]
        self.memory["optimum"][:] = bounds[-1]
        return bounds


@kernel
def _optima_so_far(prices: Prices, steps: Array, work: Array) -> Array:
    """Give the optimum's cost up to each step, and advance the work function `work`."""
    optima, scratch = np.empty(len(steps)), np.empty((2, len(work)), np.int16)
    for t in range(len(steps)):
        work += prices.serve[steps[t]]
        optima[t] = work.min()
        relax(prices, work, scratch)
    return optima


@kernel
def _within_budget(
    prices: Prices, rule: _Rule, chunk: _Chunk, seen: int, places: Array, totals: Array, left: Array
) -> Array:
    """Choose the position after each step, and keep `totals` and `left` up to date."""
    chosen, here, online = np.empty(len(chunk.online), np.int64), places[0], places[1]
    between_looks = 1 + (rule.window - 1) // _LOOKS_IN_A_WINDOW
    for t in range(len(chosen)):
        now, followed, lately_wrong = chunk.first + t, chunk.followed[t], chunk.lately_wrong[t]
        step, looks = chunk.steps[now], (seen + t) % between_looks == 0
        totals[1] += step_cost(prices, online, chunk.online[t], step)
        online = chunk.online[t]
        room = rule.budget * chunk.optima[t] + totals[1] - totals[0]

        # A ŝ that only repeats one request holds no advice to wait for, or to come back to.
        follows = followed != here and not (rule.monotonous and left[0])
        follows = follows and _needs(prices, here, followed, online, step) <= room
        if follows and max(lately_wrong, chunk.wrong[now]) > _FEW_MISMATCHES + _ROUNDING:
            share = _SOME_EVIDENCE * lately_wrong
            follows = looks and _has_earned(prices, rule, chunk, now, here, followed, share, False)
        share = _SOME_EVIDENCE if rule.monotonous else _FULL_EVIDENCE
        leaves = not follows and online != here and looks and lately_wrong > _ROUNDING

        if follows:
            there = followed
        elif leaves and _has_earned(prices, rule, chunk, now, here, online, share, True):
            there, left[0] = online, True
        else:
            there = here if _needs(prices, here, here, online, step) <= room else online
        totals[0] += step_cost(prices, here, there, step)
        here = chosen[t] = there
    return chosen


@inline_kernel
def _needs(prices: Prices, here: int, there: int, online: int, step: int) -> float:
    """Price a step that ends `there`, together with the way from there to the fallback."""
    return step_cost(prices, here, there, step) + prices.D * prices.d[there, online]


@kernel
def _has_earned(
    prices: Prices,
    rule: _Rule,
    chunk: _Chunk,
    now: int,
    here: int,
    there: int,
    share: float,
    unforeseen: bool,
) -> bool:
    """Tell whether a move, made at some step of the window, would have saved `share` of its cost.

    With `unforeseen`, a saving counts only as far as ŝ had its requests wrong.
    """
    needed, saved = share * prices.D * prices.d[here, there] * (1 - _ROUNDING), 0.0
    for t in range(now, max(now - rule.window, -1), -1):
        saving = prices.serve[chunk.steps[t], here] - prices.serve[chunk.steps[t], there]
        saved += saving * chunk.wrong[t] if unforeseen and saving > 0 else saving
        if saved >= needed:
            return True
    return False
