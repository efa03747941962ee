"""Following a plan while it pays, under a budget that holds on any input."""

from typing import NamedTuple

import numpy as np

from pagemig.core._arrays import Array, inline_kernel, kernel
from pagemig.core._errors import check_at_least
from pagemig.core._prices import CLOSED, Prices, step_cost
from pagemig.core._spaces import Hosts
from pagemig.policies._base import Forecast, Policy
from pagemig.policies._deterministic import DynamicLocalMin, WorkFunction
from pagemig.policies._plan import Plan
from pagemig.policies._rows import (
    Choice,
    Contest,
    KernelBatch,
    Memory,
    PolicyInputs,
    RowPolicy,
    blank_choice,
    prices_for,
)
from pagemig.policies._rules import Decay

LEADERS = ("plan", "rule", "guard")
PLAN, RULE, GUARD = range(3)

# The fields of the memory's arrays. A lag is what one policy has cost more than another.
_COSTS = np.dtype([("plan_lag", float), ("total", float), ("guard_total", float)])
_CHOICE = np.dtype([("better", np.int64), ("over_budget", np.int64)])  # better: PLAN or RULE
_GUARD_RACE = np.dtype([("lag", float), ("behind", float)])  # of the better one, behind the guard
_GUARD_RACE_KEY = "doubt"  # its name in a saved state


class _Settings(NamedTuple):
    threshold: float  # in moves between neighbouring hosts
    credit: float  # the same
    patience: float  # in longest moves; infinite for none
    spacing: float  # the distance between neighbouring hosts
    diameter: float
    overhead: float
    surcharge: float  # the greatest


class _Records(NamedTuple):
    """Each object's state, with the fields of `_COSTS`, `_CHOICE` and `_GUARD_RACE` in its row."""

    costs: Array
    choice: Array
    guard_race: Array


class Hedge(RowPolicy):
    """Run `plan`, `rule` and `guard` side by side, and take the position of one of them.

    The hedge tracks the plan's lag: what it has cost more than the rule. Let s be the cost of
    moving from the one's position to the other's. The rule leads once the lag reaches
    s + `threshold`, and the plan leads again once it falls to −s.

    The guard takes over before the total would pass twice its own. So on any requests and any
    forecast, the cost is at most twice the guard's plus four longest moves. By periods, add the
    cost of the dearest period.

    Args:
        plan: The policy that uses the forecast. The default is `Plan()`.
        rule: The policy that does without. The default is `Decay()`.
        guard: A competitive policy. The default is `DynamicLocalMin()`, or outside the paper's
            case `WorkFunction()`.
        threshold: In moves between neighbouring sites.
        credit: In the same unit. The lag is clipped so far below the lower mark, and half as far
            above the upper one, so that old gains and losses count only so far.
        trust: Whether the plan leads first.
        patience: If given, the guard also takes over while the leader lags so many longest moves
            behind it. Savings from long ago then cannot pay for thrashing now.

    Attributes:
        leaders: After a chunk, who led at each of its requests: 0 for the plan, 1 for the rule and
            2 for the guard.
    """

    works_with_hosts = works_by_periods = True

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

    def _members(self) -> dict[str, Policy]:
        return {"plan": self.plan, "rule": self.rule, "guard": self.guard}

    def reset(self) -> None:
        sites = self.space
        if self._usual_guard and isinstance(sites, Hosts):
            self.guard = WorkFunction()
        self._adopt(**self._members())
        patience = np.inf if self.patience is None else float(self.patience)
        moves = sites.spacing, sites.diameter, sites.overhead, sites.greatest_surcharge
        self._settings = _Settings(self.threshold, self.credit, patience, *moves)
        hop = self.D * sites.spacing + sites.overhead
        lag = -min(self.threshold, self.credit) if self.trust else self.threshold
        self.memory["costs"] = np.array([lag * hop, 0.0, 0.0])
        self.memory["choice"] = np.array([PLAN if self.trust else RULE, 0])
        if self.patience is not None:
            self.memory[_GUARD_RACE_KEY] = np.zeros(2)
        self.leaders = np.empty(0, np.int8)

    def step(self, requests: Array, forecast: Forecast | None = None) -> Array:
        self.leaders = self.leaders[:0]
        return super().step(requests, forecast)

    def decide(self, requests: Array, forecast: Forecast | None) -> Array:
        choice = self._choose(requests, forecast)
        self.leaders = np.append(self.leaders, choice.leaders)
        return choice.positions

    def _latest_leaders(self) -> Array:
        return self.leaders

    def _contest(self) -> Contest:
        return Contest(("plan", "rule"), (PLAN, RULE, GUARD), first=0 if self.trust else 1)

    def _side_with(self, rows: Array, leader: int, memory: Memory) -> None:
        """Let the fleet's leader be the one that races each object's guard, and drop the debts.

        The hedge's own positions were not taken, so what they would have cost does not count.
        """
        costs, state = memory["costs"].view(_COSTS)[:, 0], memory["choice"].view(_CHOICE)[:, 0]
        costs["total"][rows] = np.minimum(costs["total"][rows], costs["guard_total"][rows])
        state["over_budget"][rows] = 0
        if leader != GUARD:
            lag = CLOSED if leader == RULE else -CLOSED  # which the next step clips
            state["better"][rows], costs["plan_lag"][rows] = leader, lag

    def _skip(self, periods: int) -> None:
        super()._skip(periods)
        choice = self.memory["choice"].view(_CHOICE)[0]
        behind_guard = (
            _GUARD_RACE_KEY in self.memory
            and self.memory[_GUARD_RACE_KEY].view(_GUARD_RACE)["behind"][0]
        )
        leader = GUARD if choice["over_budget"] or behind_guard else choice["better"]
        self.leaders = np.append(self.leaders, np.full(max(0, periods), leader, np.int8))

    def _decide_rows(
        self, prices: Prices, batch: KernelBatch, memory: Memory, inputs: PolicyInputs
    ) -> Choice:
        rule = inputs.parts["rule"]
        parts = inputs.parts.get("plan", rule), rule, inputs.parts["guard"]
        guard_race = memory[_GUARD_RACE_KEY] if _GUARD_RACE_KEY in memory else np.zeros((1, 2))
        records = _Records(memory["costs"], memory["choice"], guard_race)
        choice = blank_choice(batch, with_leaders=True)
        _hedge(prices, batch, self._settings, parts, records, choice)
        return choice


class Guarded(Hedge):
    """The hedge where there is no forecast: `rule` alone, under the guard."""

    def __init__(self, rule: Policy, patience: float | None) -> None:
        super().__init__(rule, rule, trust=False, patience=patience)

    def _members(self) -> dict[str, Policy]:
        return {"rule": self.rule, "guard": self.guard}

    def _contest(self) -> Contest:
        return Contest(("rule",), (RULE, GUARD), first=0)


@inline_kernel
def race(
    lag: float, behind: bool, switch: float, threshold: float, credit: float
) -> tuple[float, bool]:
    """Clip a policy's lag behind its rival, and tell whether it now counts as behind.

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
    shared: Prices,
    batch: KernelBatch,
    settings: _Settings,
    parts: tuple[Choice, Choice, Choice],
    records: _Records,
    choice: Choice,
) -> None:
    at, paid = np.empty(len(parts), np.int64), np.empty(len(parts))  # of each part, at this step
    for i in range(len(batch.rows)):
        prices, row, position = prices_for(shared, batch, i), batch.rows[i], batch.positions[i]
        hop = prices.D * settings.spacing + settings.overhead
        longest = prices.D * settings.diameter + settings.surcharge
        threshold, credit = settings.threshold * hop, settings.credit * hop
        patience = settings.patience * max(hop, longest)
        costs, state = records.costs[row].view(_COSTS)[0], records.choice[row].view(_CHOICE)[0]
        guard_race = records.guard_race[row if patience < np.inf else 0].view(_GUARD_RACE)[0]
        for who in range(len(parts)):
            at[who] = parts[who].before[i]
        for t in range(batch.offsets[i], batch.offsets[i + 1]):
            step = batch.steps[t]
            for who in range(len(parts)):
                after = parts[who].positions[t]
                paid[who], at[who] = step_cost(prices, at[who], after, step), after
            guard_race.lag += paid[state.better] - paid[GUARD]

            lag = costs.plan_lag + paid[PLAN] - paid[RULE]
            switch = prices.D * prices.d[at[PLAN], at[RULE]]
            costs.plan_lag, on_rule = race(lag, state.better == RULE, switch, threshold, credit)
            state.better = RULE if on_rule else PLAN
            switch = prices.D * prices.d[at[state.better], at[GUARD]]
            guard_race.lag, guard_race.behind = race(
                guard_race.lag, guard_race.behind > 0, switch, patience, 0.0
            )

            costs.guard_total += paid[GUARD]
            budget = 2 * costs.guard_total + 3 * longest
            if state.over_budget:
                budget = 1.5 * costs.guard_total + longest
            total = costs.total + step_cost(prices, position, at[state.better], step)
            state.over_budget = total > budget

            leader = GUARD if state.over_budget or guard_race.behind else state.better
            costs.total += step_cost(prices, position, at[leader], step)
            position = choice.positions[t] = at[leader]
            choice.leaders[t] = leader
        scores = parts[leader].scores
        for x in range(len(prices.d)):
            choice.scores[i, x] = scores[i, x]
