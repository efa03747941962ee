"""Following a plan while it pays, under a budget that holds on any input."""

from typing import NamedTuple

import numpy as np

from pagemig.core._arrays import Array, inline_kernel, kernel
from pagemig.core._errors import check_at_least
from pagemig.core._prices import Prices, step_cost
from pagemig.core._spaces import Hosts
from pagemig.policies._base import PERIODS, Forecast, Policy
from pagemig.policies._deterministic import DynamicLocalMin, WorkFunction
from pagemig.policies._plan import Plan
from pagemig.policies._rules import Decay

LEADERS = ("plan", "rule", "guard")
_PLAN, _RULE, _GUARD = range(3)
# Memory "costs": the plan's lag behind the rule, the hedge's total and the guard's total.
_LAG, _TOTAL, _GUARD_TOTAL = range(3)
# Memory "choice": the better of plan and rule, and whether the budget has put the guard in charge.
_BETTER, _OVER_BUDGET = range(2)
# Memory "doubt": the better one's lag behind the guard, and whether that has put it in charge.
_BEHIND = 1
_NO_GAPS = np.zeros(0, bool)


class _Marks(NamedTuple):
    """The hedge's settings as costs."""

    threshold: float
    credit: float
    patience: float
    longest_move: float


class Hedge(Policy):
    """Run `plan`, `rule` and `guard` side by side, and take the position of one of them.

    The hedge tracks the plan's lag: what it has cost more than the rule. Let s be the cost of
    moving from one to the other, and count the rest in moves between neighbouring sites. The rule
    leads once the lag reaches s + `threshold`, and the plan again once it falls to −s. The lag is
    clipped `credit` below the one mark and half as far above the other: a plan that has been saving
    is forgiven more, and one that has been losing must earn more. `trust` says which leads first.

    The guard takes over before the total would pass twice its own, so that on any requests and
    any forecast the cost is at most 2 × the guard's + 4 × the longest move, and by periods the
    costliest period once more. With `patience`, it also takes over while the leader lags that many
    longest moves behind it, so that savings from long ago cannot pay for thrashing now.

    The defaults are `Plan()`, `Decay()` and `DynamicLocalMin()`, or `WorkFunction()` outside the
    paper's case. After a chunk, `leaders` holds for each of its requests who led: 0 for the plan,
    1 for the rule, 2 for the guard.
    """

    needs_sites = True
    _knows_gaps = True
    _scope = PERIODS

    def __init__(
        self,
        plan: Policy | None = None,
        rule: Policy | None = None,
        guard: Policy | None = None,
        threshold: float = 2.0,
        credit: float = 8.0,
        trust: bool = True,
        patience: float | None = None,
    ) -> None:
        check_at_least("threshold", threshold, 1e-9)
        check_at_least("credit", credit, 0)
        check_at_least("patience", 1 if patience is None else patience, 1e-9)
        self.plan = Plan() if plan is None else plan
        self.rule = Decay() if rule is None else rule
        self.guard = DynamicLocalMin() if guard is None else guard
        self._usual_guard = guard is None
        self.threshold, self.credit, self.trust = float(threshold), float(credit), trust
        self.patience = patience
        self.needs_forecast = any(p.needs_forecast for p in (self.plan, self.rule, self.guard))

    def reset(self) -> None:
        if self._usual_guard and isinstance(self.space, Hosts):
            self.guard = WorkFunction()
        self._adopt_parts()
        hop, longest = (
            self.D * distance + self.space.overhead
            for distance in (self.space.spacing, self.space.diameter)
        )
        patience = np.inf if self.patience is None else self.patience * max(hop, longest)
        self._marks = _Marks(self.threshold * hop, self.credit * hop, patience, longest)
        lag = -min(self.threshold, self.credit) if self.trust else self.threshold
        self.memory["costs"] = np.array([lag * hop, 0.0, 0.0])
        self.memory["choice"] = np.array([_PLAN if self.trust else _RULE, 0])
        if self.patience is not None:
            self.memory["doubt"] = np.zeros(2)

    def _adopt_parts(self) -> None:
        self._adopt(plan=self.plan, rule=self.rule, guard=self.guard)

    def decide(self, requests: Array, forecast: Forecast | None) -> Array:
        paths = np.empty((len(LEADERS), len(requests) + 1), np.int64)
        for name, part in self.parts.items():
            path = paths[LEADERS.index(name)]
            path[0] = part.position
            path[1:] = part.step(requests, forecast)
        if "plan" not in self.parts:
            paths[_PLAN] = paths[_RULE]
        own, gaps = self.memory, np.isnan(requests[:, 0]) if self.space.period else _NO_GAPS
        memory = own["costs"], own["choice"], own["doubt"] if "doubt" in own else np.zeros(2)
        positions, self.leaders = _hedge(
            *self._steps(requests), gaps, self._marks, paths, self.position, memory
        )
        return positions


class Guarded(Hedge):
    """The hedge where there is no forecast: `rule` alone, under the guard."""

    def __init__(self, rule: Policy, patience: float | None) -> None:
        super().__init__(rule, rule, trust=False, patience=patience)

    def _adopt_parts(self) -> None:
        self._adopt(rule=self.rule, guard=self.guard)


@inline_kernel
def _race(
    lag: float, behind: bool, switch: float, threshold: float, credit: float
) -> tuple[float, bool]:
    """The clipped lag, and whether the one who has it is now behind.

    A good policy pays for a move before its rival does. That alone is no reason to leave it, so
    the marks lie further out by `switch`, the cost of moving from one to the other.
    """
    if lag <= -switch:
        return max(lag, -switch - credit), False
    if lag >= threshold + switch:
        return min(lag, threshold + switch + credit / 2), True
    return lag, behind


@kernel
def _hedge(
    prices: Prices,
    steps: Array,
    gaps: Array,
    marks: _Marks,
    paths: Array,
    position: int,
    memory: tuple[Array, Array, Array],
) -> tuple[Array, Array]:
    costs, choice, doubt = memory
    d, D = prices.d, prices.D
    lag, total, guard = costs[_LAG], costs[_TOTAL], costs[_GUARD_TOTAL]
    on_rule, over = choice[_BETTER] == _RULE, choice[_OVER_BUDGET] > 0
    arrears, doubted = doubt[_LAG], doubt[_BEHIND] > 0
    positions, leaders = np.empty_like(steps), np.empty(len(steps), np.int8)
    paid = np.empty(len(paths))
    for t in range(len(steps)):
        if len(gaps) and gaps[t]:
            positions[t] = position
            leaders[t] = _GUARD if over or doubted else _RULE if on_rule else _PLAN
            continue
        for who in range(len(paths)):
            paid[who] = step_cost(prices, paths[who, t], paths[who, t + 1], steps[t])
        arrears += paid[_RULE if on_rule else _PLAN] - paid[_GUARD]
        switch = D * d[paths[_PLAN, t + 1], paths[_RULE, t + 1]]
        lag = lag + paid[_PLAN] - paid[_RULE]
        lag, on_rule = _race(lag, on_rule, switch, marks.threshold, marks.credit)
        better = _RULE if on_rule else _PLAN
        switch = D * d[paths[better, t + 1], paths[_GUARD, t + 1]]
        arrears, doubted = _race(arrears, doubted, switch, marks.patience, 0.0)

        guard += paid[_GUARD]
        budget = 1.5 * guard + marks.longest_move if over else 2 * guard + 3 * marks.longest_move
        over = total + step_cost(prices, position, paths[better, t + 1], steps[t]) > budget

        leaders[t] = _GUARD if over or doubted else better
        positions[t] = paths[leaders[t], t + 1]
        total += step_cost(prices, position, positions[t], steps[t])
        position = positions[t]
    costs[_LAG], costs[_TOTAL], costs[_GUARD_TOTAL] = lag, total, guard
    choice[_BETTER], choice[_OVER_BUDGET] = _RULE if on_rule else _PLAN, over
    doubt[_LAG], doubt[_BEHIND] = arrears, doubted
    return positions, leaders
