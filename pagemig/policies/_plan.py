"""Planning afresh on each new forecast."""

import numpy as np

from pagemig.core._arrays import Array, fast_kernel
from pagemig.core._errors import InputError, check_at_least
from pagemig.offline._dp import relax
from pagemig.policies._base import Forecast, Policy
from pagemig.policies._deterministic import best_move

_POWERS = {"expected": 1, "sharpened": 2, "predicted": 0}
_NEGLIGIBLE = 1e-4  # sites this much less likely than the likeliest are left out of a cost


class Plan(Policy):
    """Run the dynamic program over the forecast after each request, and take its first step.

    `over` says what a future request costs: its "expected" distance under the forecast, the same
    with the probabilities squared ("sharpened"), or its distance to ŝ ("predicted"). Future costs
    count `weight` times, so a weight above 1 moves sooner. `train` chooses both on validation.

    With `every` above 1 the forecast has rows only for requests 0, every, 2·every, … of the
    stretch, and the requests in between are decided on the latest plan.
    """

    needs_sites = True
    needs_forecast = True

    def __init__(self, over: str = "expected", weight: float = 1.0, every: int = 1) -> None:
        if over not in _POWERS:
            raise InputError(f"over must be one of {', '.join(_POWERS)}, not {over!r}")
        check_at_least("weight", weight, 0)
        check_at_least("every", every, 1)
        self.over, self.weight, self.every = over, float(weight), int(every)

    def reset(self) -> None:
        self.memory["ahead"] = np.zeros(len(self.space))

    def decide(self, requests: Array, forecast: Forecast | None) -> Array:
        rows = len(range(-self.seen % self.every, len(requests), self.every))
        shape = None if forecast is None else (rows, len(forecast.spans), len(self.space))
        if forecast is None or forecast.probabilities.shape != shape:
            raise InputError(
                f"Plan needs a forecast whose probabilities are {rows} requests × spans × "
                f"{len(self.space)} sites: pass forecast=Forecast(probabilities, spans)"
            )
        return _plan(
            self.space.distances,
            self.space.is_uniform,
            self.D,
            (_POWERS[self.over], self.weight, self.every, self.seen),
            requests,
            forecast,
            self.position,
            self.memory["ahead"],
        )


@fast_kernel
def _plan(
    d: Array,
    uniform: bool,
    D: float,
    settings: tuple[int, float, int, int],
    requests: Array,
    forecast: Forecast,
    position: int,
    ahead: Array,
) -> Array:
    power, weight, every, seen = settings
    k, row = len(d), 0
    positions, target = np.empty_like(requests), np.empty(k, np.int64)
    mass, costs = np.empty(k), np.empty(k)
    for t in range(len(requests)):
        if (seen + t) % every == 0:
            ahead[:] = 0
            for j in range(len(forecast.spans) - 1, -1, -1):
                top, most, total = 0, 0.0, 0.0
                for v in range(k):
                    p = forecast.probabilities[row, j, v]
                    mass[v] = p * p if power == 2 else p
                    total += mass[v]
                    if mass[v] > most:
                        top, most = v, mass[v]
                for v in range(k):
                    if v == top or (power > 0 and mass[v] > _NEGLIGIBLE * most):
                        share = mass[v] / total if power > 0 and total > 0 else 1.0
                        share *= weight * forecast.spans[j]
                        for x in range(k):
                            ahead[x] += share * d[v, x]
                relax(d, uniform, D, ahead, target)
            row += 1
        for x in range(k):
            costs[x] = ahead[x] + d[requests[t], x]
        position = positions[t] = best_move(d, D, position, costs)
    return positions
