"""Following a plan while it pays, under a budget that holds on any input."""

import numpy as np

from pagemig.core._arrays import Array, kernel
from pagemig.core._errors import check_at_least
from pagemig.core._schedule import step_cost
from pagemig.policies._base import Forecast, Policy
from pagemig.policies._deterministic import DynamicLocalMin
from pagemig.policies._plan import Plan
from pagemig.policies._rules import Decay

LEADERS = ("plan", "rule", "guard")
_PLAN, _RULE, _GUARD = range(3)


class Hedge(Policy):
    """Run `plan`, `rule` and `guard` side by side, and take the position of one of them.

    The hedge tracks the plan's lag: what it has cost more than the rule. Let s be the cost of
    moving from one to the other, and count the rest in moves between neighbouring sites. The rule
    leads once the lag reaches s + `threshold`, and the plan again once it falls to −s. The lag is
    clipped `credit` below the one mark and half as far above the other: a plan that has been saving
    is forgiven more, and one that has been losing must earn more. `trust` says which leads first.

    The guard takes over before the total would pass twice its own, so that on any requests and
    any forecast the cost is at most 2 × the guard's + 4·D × the diameter.

    The defaults are `Plan()`, `Decay()` and `DynamicLocalMin()`. After a chunk, `leaders` holds
    for each of its requests who led: 0 for the plan, 1 for the rule, 2 for the guard.
    """

    needs_sites = True

    def __init__(
        self,
        plan: Policy | None = None,
        rule: Policy | None = None,
        guard: Policy | None = None,
        threshold: float = 2.0,
        credit: float = 8.0,
        trust: bool = True,
    ) -> None:
        check_at_least("threshold", threshold, 1e-9)
        check_at_least("credit", credit, 0)
        self.plan = Plan() if plan is None else plan
        self.rule = Decay() if rule is None else rule
        self.guard = DynamicLocalMin() if guard is None else guard
        self.threshold, self.credit, self.trust = float(threshold), float(credit), trust
        self.needs_forecast = any(p.needs_forecast for p in (self.plan, self.rule, self.guard))

    def reset(self) -> None:
        self._adopt(plan=self.plan, rule=self.rule, guard=self.guard)
        hop = self.D * self.space.spacing
        self._scales = self.D, self.threshold * hop, self.credit * hop, self.D * self.space.diameter
        lag = -min(self.threshold, self.credit) if self.trust else self.threshold
        # The plan's lag behind the rule, the hedge's total and the guard's total.
        self.memory["costs"] = np.array([lag * hop, 0.0, 0.0])
        # The better of plan and rule, and whether the guard has taken over.
        self.memory["choice"] = np.array([_PLAN if self.trust else _RULE, 0])

    def decide(self, requests: Array, forecast: Forecast | None) -> Array:
        paths = np.empty((len(LEADERS), len(requests) + 1), np.int64)
        for row, part in enumerate(self.parts.values()):
            paths[row, 0] = part.position
            paths[row, 1:] = part.step(requests, forecast)
        costs, choice = self.memory["costs"], self.memory["choice"]
        positions, self.leaders = _hedge(
            self.space.distances, self._scales, requests, paths, self.position, costs, choice
        )
        return positions


@kernel
def _hedge(
    d: Array,
    scales: tuple[float, float, float, float],
    requests: Array,
    paths: Array,
    position: int,
    costs: Array,
    choice: Array,
) -> tuple[Array, Array]:
    D, threshold, credit, longest_move = scales
    lag, total, guard = costs[0], costs[1], costs[2]
    better, guarded = choice[0], choice[1] > 0
    positions, leaders = np.empty_like(requests), np.empty(len(requests), np.int8)
    for t in range(len(requests)):
        request = requests[t]
        lag += step_cost(d, D, paths[_PLAN, t], paths[_PLAN, t + 1], request)
        lag -= step_cost(d, D, paths[_RULE, t], paths[_RULE, t + 1], request)
        # A good plan pays for a move before the rule does. That alone is no reason to leave it.
        switch = D * d[paths[_PLAN, t + 1], paths[_RULE, t + 1]]
        if lag <= -switch:
            lag, better = max(lag, -switch - credit), _PLAN
        elif lag >= threshold + switch:
            lag, better = min(lag, threshold + switch + credit / 2), _RULE

        guard += step_cost(d, D, paths[_GUARD, t], paths[_GUARD, t + 1], request)
        budget = 1.5 * guard + longest_move if guarded else 2 * guard + 3 * longest_move
        guarded = total + step_cost(d, D, position, paths[better, t + 1], request) > budget

        leaders[t] = _GUARD if guarded else better
        positions[t] = paths[leaders[t], t + 1]
        total += step_cost(d, D, position, positions[t], request)
        position = positions[t]
    costs[0], costs[1], costs[2] = lag, total, guard
    choice[0], choice[1] = better, guarded
    return positions, leaders
