"""Planning afresh on each new forecast."""

import numpy as np

from pagemig.core._arrays import Array, fast_kernel
from pagemig.core._errors import InputError, check_at_least
from pagemig.core._prices import Prices, best_move
from pagemig.offline._dp import relax
from pagemig.policies._base import PERIODS, Forecast, Policy

_POWERS = {"expected": 1, "sharpened": 2, "predicted": 0}
_NEGLIGIBLE = 1e-4  # sites this much less likely than the likeliest are left out of a cost


class Plan(Policy):
    """Run the dynamic program over the forecast after each request, and take its first step.

    `over` says what a future request costs: its "expected" distance under the forecast, the same
    with the probabilities squared ("sharpened"), or its distance to ŝ ("predicted"). Future costs
    count `weight` times, so a weight above 1 moves sooner. `train` chooses both on validation.

    With `every` above 1 the forecast has rows only for requests 0, every, 2·every, … of the
    stretch, and the requests in between are decided on the latest plan. By periods, each is
    planned afresh on the expected counts, whatever `over` and `every` say.
    """

    needs_sites = True
    needs_forecast = True
    _scope = PERIODS

    def __init__(self, over: str = "expected", weight: float = 1.0, every: int = 1) -> None:
        if over not in _POWERS:
            raise InputError(f"over must be one of {', '.join(_POWERS)}, not {over!r}")
        check_at_least("weight", weight, 0)
        check_at_least("every", every, 1)
        self.over, self.weight, self.every = over, float(weight), int(every)

    def reset(self) -> None:
        self.memory["ahead"] = np.zeros(len(self.space))

    def decide(self, requests: Array, forecast: Forecast | None) -> Array:
        every = self.every if self.space.period is None else 1
        rows, origins = len(range(-self.seen % every, len(requests), every)), len(self.space.serve)
        if forecast is None or forecast.probabilities.shape != (rows, len(forecast.spans), origins):
            raise InputError(
                f"Plan needs a forecast whose probabilities are {rows} requests × spans × "
                f"{origins} sites: pass forecast=Forecast(probabilities, spans)"
            )
        steps = requests if self.space.period is None else np.arange(len(requests))
        settings = _POWERS[self.over], self.weight, every, self.seen
        return plan(self._prices, settings, steps, forecast, self.position, self.memory["ahead"])


@fast_kernel
def plan(
    prices: Prices,
    settings: tuple[int, float, int, int],
    steps: Array,
    forecast: Forecast,
    position: int,
    ahead: Array,
) -> Array:
    """`prices.serve` has a row for each entry of a forecast. `ahead` keeps the latest plan."""
    power, weight, every, seen = settings
    serve, k, row = prices.serve, len(ahead), 0
    positions, scratch = np.empty_like(steps), np.empty((2, k), np.int16)
    mass, costs = np.empty(len(serve)), np.empty(k)
    for t in range(len(steps)):
        if (seen + t) % every == 0:
            ahead[:] = 0
            for j in range(len(forecast.spans) - 1, -1, -1):
                chances, length = forecast.probabilities[row, j], weight * forecast.spans[j]
                _add_span(prices, chances, 1 if prices.late else power, length, mass, ahead)
                if j > 0 or not prices.late:  # a period is served where it was planned to be
                    relax(prices, ahead, scratch)
            row += 1
        for x in range(k):
            costs[x] = ahead[x] if prices.late else ahead[x] + serve[steps[t], x]
        position = positions[t] = best_move(prices, prices.D, position, costs)
    return positions


@fast_kernel
def _add_span(
    prices: Prices, chances: Array, power: int, length: float, mass: Array, ahead: Array
) -> None:
    serve, top, most, total = prices.serve, 0, 0.0, 0.0
    for v in range(len(chances)):
        mass[v] = chances[v] * chances[v] if power == 2 else chances[v]
        total += mass[v]
        if mass[v] > most:
            top, most = v, mass[v]
    for v in range(len(chances)):
        if v == top or (power > 0 and mass[v] > _NEGLIGIBLE * most):
            share = mass[v] if prices.late else mass[v] / total if power > 0 and total > 0 else 1.0
            share *= length
            for x in range(len(ahead)):
                ahead[x] += share * serve[v, x]
    for x in range(len(ahead)):
        ahead[x] += prices.closed[x]
