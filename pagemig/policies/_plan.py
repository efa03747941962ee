"""Planning afresh on each new forecast."""

import numpy as np

from pagemig.core._arrays import Array, fast_kernel, kernel
from pagemig.core._errors import InputError, check_at_least
from pagemig.core._prices import Prices, best_move
from pagemig.core.demand._forms import form_of
from pagemig.offline._dp import relax
from pagemig.policies._rows import (
    Choice,
    ExpectedCosts,
    ForecastBySpan,
    Foreseen,
    KernelBatch,
    Memory,
    PolicyInputs,
    RowPolicy,
    blank_choice,
    prices_for,
)
from pagemig.policies._shortlist import plan_among_few, shortlist_length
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
        self._in_counts, self._few = form_of(self.space).served_late, shortlist_length(self.space)
        self._every, self._power = (1, 1) if self._in_counts else (self.every, _POWERS[self.over])

    def _decide_rows(
        self, prices: Prices, batch: KernelBatch, memory: Memory, inputs: PolicyInputs
    ) -> Choice:
        return self._choice_by(prices, batch, memory, *self._priced(batch, inputs))

    def _foresee_rows(
        self, prices: Prices, batch: KernelBatch, memory: Memory, inputs: PolicyInputs
    ) -> Foreseen:
        by_span, costs = self._priced(batch, inputs)
        weights = self.weight * discounts(by_span.spans, self.discount)
        weighted = (weights[:, None] * costs).astype(np.float32)
        expected = ExpectedCosts(weighted, by_span.values.sum(axis=2), 1.0 * by_span.spans)
        return Foreseen(expected, lambda: self._choice_by(prices, batch, memory, by_span, costs))

    def _priced(self, batch: KernelBatch, inputs: PolicyInputs) -> tuple[ForecastBySpan, Array]:
        by_span = self._checked(batch, inputs)
        serve = by_span.groups.serve
        return by_span, _expected_costs(by_span.values, serve, self._power, self._in_counts)

    def _choice_by(
        self,
        prices: Prices,
        batch: KernelBatch,
        memory: Memory,
        by_span: ForecastBySpan,
        costs: Array,
    ) -> Choice:
        choice = blank_choice(batch)
        lengths = self.weight * by_span.spans * discounts(by_span.spans, self.discount)
        plan(prices, batch, costs, lengths, self._every, self._few, memory["ahead"], choice)
        return choice

    def _checked(self, batch: KernelBatch, inputs: PolicyInputs) -> ForecastBySpan:
        by_span, plans = inputs.by_span, _count_plans(batch.offsets, batch.seen, self._every)
        if by_span is None or by_span.values.shape != (
            plans,
            len(by_span.spans),
            len(by_span.groups.serve),
        ):
            raise InputError(
                f"Plan needs a forecast whose probabilities are {plans} requests × spans × "
                f"{len(self.space.serve)} sites: pass forecast=Forecast(probabilities, spans)"
            )
        return by_span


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
    batch: KernelBatch,
    costs: Array,
    lengths: Array,
    every: int,
    few: int,
    latest: Array,
    choice: Choice,
) -> None:
    """Take the first step of the cheapest schedule for the spans ahead.

    Args:
        shared: The prices of the batch's steps.
        batch: The objects and their steps.
        costs: (plans, spans, hosts) the expected cost of one step of each span.
        lengths: (spans,) how many steps each span counts for.
        every: A new plan is made after every so many steps of an object.
        few: If not 0, each plan chooses among a shortlist of so many hosts.
        latest: (rows, hosts) each object's latest plan, as its cost from each host.
        choice: Receives the positions and the scores.
    """
    hosts, made = len(shared.d), 0
    scratch = np.empty((2, hosts), np.int16)
    for i in range(len(batch.rows)):
        prices, ahead = prices_for(shared, batch, i), latest[batch.rows[i]]
        position, scores = batch.positions[i], choice.scores[i]
        for t in range(batch.offsets[i], batch.offsets[i + 1]):
            is_due = (batch.seen[i] + t - batch.offsets[i]) % every == 0
            if is_due and few:
                plan_among_few(prices, costs[made], lengths, position, few, ahead)
            elif is_due:
                ahead[:] = 0
                for j in range(len(lengths) - 1, -1, -1):
                    # A late step is served where it was planned to be, with no move before it.
                    may_move = j > 0 or not prices.late
                    for x in range(hosts):
                        ahead[x] += lengths[j] * costs[made, j, x] + may_move * prices.closed[x]
                    if may_move:
                        relax(prices, ahead, scratch)
            made += is_due
            for x in range(hosts):
                scores[x] = ahead[x] if prices.late else ahead[x] + prices.serve[batch.steps[t], x]
            position = choice.positions[t] = best_move(prices, prices.D, position, scores)
