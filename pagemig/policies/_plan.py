"""Planning afresh on each new forecast."""

import numpy as np

from pagemig.core._arrays import Array, fast_kernel, kernel
from pagemig.core._errors import InputError, check_at_least
from pagemig.core._prices import Prices, best_move
from pagemig.core.demand._forms import form_of
from pagemig.offline._dp import relax
from pagemig.policies._rows import (
    Advice,
    Choice,
    Memory,
    Outlook,
    Prospect,
    RowPolicy,
    Turn,
    blank_choice,
    prices_for,
)
from pagemig.policies._spans import discounts

_POWERS = {"expected": 1, "sharpened": 2, "predicted": 0}
_NEGLIGIBLE = 1e-4  # origins this much less likely than the likeliest are left out of a cost


class Plan(RowPolicy):
    """Run the dynamic program over the forecast after each request, and take its first step.

    `train` chooses `over` and `weight` on validation. By periods, each period is planned afresh on
    the expected counts, whatever `over` and `every` say.

    Args:
        over: What a future request costs: its "expected" distance under the forecast, the same
            with the probabilities squared ("sharpened"), or its distance to ŝ ("predicted").
        weight: Future costs count so many times. A weight above 1 moves sooner.
        every: The forecast has rows only for requests 0, every, 2·every and so on. The requests in
            between are decided on the latest plan.
        discount: If given, a cost so many steps ahead counts 1/e, since the traffic may change.
    """

    needs_forecast = True
    works_with_hosts = works_by_periods = True

    def __init__(
        self,
        over: str = "expected",
        weight: float = 1.0,
        every: int = 1,
        discount: float | None = None,
    ) -> None:
        check_at_least("discount", 1 if discount is None else discount, 1)
        if over not in _POWERS:
            raise InputError(f"over must be one of {', '.join(_POWERS)}, not {over!r}")
        check_at_least("weight", weight, 0)
        check_at_least("every", every, 1)
        self.over, self.weight, self.every = over, float(weight), int(every)
        self.discount = discount

    def reset(self) -> None:
        self.memory["ahead"] = np.zeros(len(self.space))  # the latest plan's cost from each host
        self._in_counts = form_of(self.space).served_late
        self._every, self._power = (1, 1) if self._in_counts else (self.every, _POWERS[self.over])

    def _decide_rows(self, prices: Prices, turn: Turn, memory: Memory, advice: Advice) -> Choice:
        outlook, choice = self._checked(turn, advice), blank_choice(turn)
        costs = _expected_costs(outlook.values, outlook.groups.serve, self._power, self._in_counts)
        lengths = self.weight * outlook.spans * discounts(outlook.spans, self.discount)
        plan(prices, turn, costs, lengths, self._every, memory["ahead"], choice)
        return choice

    def _foresee_rows(self, prices: Prices, turn: Turn, memory: Memory, advice: Advice) -> Prospect:
        outlook = self._checked(turn, advice)
        costs = _expected_costs(outlook.values, outlook.groups.serve, self._power, self._in_counts)
        weights = self.weight * discounts(outlook.spans, self.discount)
        costs = (weights[:, None] * costs).astype(np.float32)
        return Prospect(costs, outlook.values.sum(axis=2), 1.0 * outlook.spans)

    def _checked(self, turn: Turn, advice: Advice) -> Outlook:
        outlook, plans = advice.outlook, _count_plans(turn.offsets, turn.seen, self._every)
        if outlook is None or outlook.values.shape != (
            plans,
            len(outlook.spans),
            len(outlook.groups.serve),
        ):
            raise InputError(
                f"Plan needs a forecast whose probabilities are {plans} requests × spans × "
                f"{len(self.space.serve)} sites: pass forecast=Forecast(probabilities, spans)"
            )
        return outlook


@kernel
def _count_plans(offsets: Array, seen: Array, every: int) -> int:
    """Count the steps whose number in their object's life is a multiple of `every`."""
    plans = 0
    for i in range(len(seen)):
        end = seen[i] + offsets[i + 1] - offsets[i]
        plans += (end - 1) // every - (seen[i] - 1) // every
    return plans


@fast_kernel
def _expected_costs(forecasts: Array, serve: Array, power: int, in_counts: bool) -> Array:
    """Price one step of each span at each host. The result is (forecasts, spans, hosts)."""
    costs, mass = np.zeros((*forecasts.shape[:2], serve.shape[1])), np.empty(len(serve))
    for i in range(len(forecasts)):
        for j in range(forecasts.shape[1]):
            likeliest, most, total = 0, 0.0, 0.0
            for v in range(len(serve)):
                mass[v] = forecasts[i, j, v] * (forecasts[i, j, v] if power == 2 else 1)
                total += mass[v]
                if mass[v] > most:
                    likeliest, most = v, mass[v]
            if power == 0 or (total == 0 and not in_counts):
                mass[:] = 0
                mass[likeliest] = most = total = 1.0
            scale = 1.0 if in_counts else 1 / total
            for v in range(len(serve)):
                if mass[v] > _NEGLIGIBLE * most:
                    share = mass[v] * scale
                    for x in range(serve.shape[1]):
                        costs[i, j, x] += share * serve[v, x]
    return costs


@kernel
def plan(
    shared: Prices,
    turn: Turn,
    costs: Array,
    lengths: Array,
    every: int,
    latest: Array,
    choice: Choice,
) -> None:
    """Take the first step of the cheapest schedule for the spans ahead.

    Args:
        shared: The prices of the turn's steps.
        turn: The objects and their steps.
        costs: (plans, spans, hosts) the expected cost of one step of each span.
        lengths: (spans,) how many steps each span counts for.
        every: A new plan is made after every so many steps of an object.
        latest: (rows, hosts) each object's latest plan, as its cost from each host.
        choice: Receives the positions and the scores.
    """
    hosts, made = len(shared.d), 0
    scratch = np.empty((2, hosts), np.int16)
    for i in range(len(turn.rows)):
        prices, ahead = prices_for(shared, turn, i), latest[turn.rows[i]]
        position, scores = turn.positions[i], choice.scores[i]
        for t in range(turn.offsets[i], turn.offsets[i + 1]):
            if (turn.seen[i] + t - turn.offsets[i]) % every == 0:
                ahead[:] = 0
                for j in range(len(lengths) - 1, -1, -1):
                    # A late step is served where it was planned to be, with no move before it.
                    may_move = j > 0 or not prices.late
                    for x in range(hosts):
                        ahead[x] += lengths[j] * costs[made, j, x] + may_move * prices.closed[x]
                    if may_move:
                        relax(prices, ahead, scratch)
                made += 1
            for x in range(hosts):
                scores[x] = ahead[x] if prices.late else ahead[x] + prices.serve[turn.steps[t], x]
            position = choice.positions[t] = best_move(prices, prices.D, position, scores)
