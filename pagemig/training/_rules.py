"""Tuning the rules that need no forecaster, on the training and validation parts together."""

from collections.abc import Sequence
from itertools import product

import numpy as np

from pagemig.core._schedule import charge
from pagemig.model._model import Model
from pagemig.model._tuning import PATIENCE, Tuning
from pagemig.policies import Consecutive, Decay, Policy, Timetable
from pagemig.replay._rolling import after_cooldown
from pagemig.replay._workers import for_each
from pagemig.training._validation import sampled
from pagemig.workload._stretch import Stretch
from pagemig.workload._workload import Workload

_REQUESTS = 400_000
_COUNTS = [1, 2, 3, 4, 6, 8, 12, 16, 24, 32, 48, 64, 128, 256, 1024]
_SMOOTHINGS = [2.0, 0.5, 6.0, 1e9]  # the last leaves the shortest season alone
_ABOUT_AS_GOOD = 1.0002  # a wider margin buys caution with slowness, when the traffic drifts


def tune_rules(model: Model, workload: Workload) -> Tuning:
    settings = decay_settings(model.D, workload.volume if model.space.period else None)
    seen = sampled(model, workload.stretches(0, workload.test_start), _REQUESTS)
    costs = rule_costs(model, [Decay(*own) for own in settings], seen, "tuning the rules")
    memory, horizon = settings[np.argmin(costs)]
    # Noise sways a fading average by about 1/√memory, and the horizon magnifies that.
    equal = [
        own
        for own, cost in zip(settings, costs, strict=True)
        if cost <= _ABOUT_AS_GOOD * min(costs)
    ]
    cautious = min(equal, key=lambda own: own[1] / np.sqrt(own[0]))
    found = {"memory": memory, "horizon": horizon, "cautious": list(cautious), "patience": PATIENCE}
    if model.space.period is None:
        streaks = rule_costs(model, [Consecutive(count) for count in _COUNTS], seen)
        return Tuning(**found, count=_COUNTS[np.argmin(streaks)])  # type: ignore[arg-type]
    # The tables learn as they go, so they are judged where they have had the time to.
    late = sampled(
        model, workload.stretches(workload.test_start // 2, workload.test_start), _REQUESTS // 4
    )
    *tables, decay = rule_costs(
        model,
        [*(Timetable(model.horizon, own) for own in _SMOOTHINGS), Decay(memory, horizon)],
        late,
    )
    # The week's table gains with every week, so the usual setting need only come close.
    best = 0 if tables[0] <= 1.002 * min(tables) else int(np.argmin(tables))
    rule = "timetable" if tables[best] < decay else "decay"
    return Tuning(**found, smoothing=_SMOOTHINGS[best], rule=rule)  # type: ignore[arg-type]


def decay_settings(D: float, volume: float | None) -> list[tuple[float, float]]:
    """Memories and horizons to try: in requests, or in periods of `volume` requests."""
    steps = D if volume is None else float(f"{D / volume:.6g}")
    memories = {1.0, 2.0, 4.0, 8.0, *(max(1.0, steps * 2.0**power) for power in range(-1, 8))}
    horizons = {steps * factor for factor in (1, 1.25, 1.5, 2, 3, 5, 10)}
    if volume is not None:
        memories |= {1.5, 3.0, 24.0, 168.0}
        horizons |= {own for own in (0.5, 1.0, 2.0, 4.0, 8.0, 24.0) if own > steps}
    return list(product(sorted(memories), sorted(map(float, horizons))))


def rule_costs(
    model: Model, rules: Sequence[Policy], stretches: list[Stretch], label: str | None = None
) -> list[float]:
    def prices(stretch: Stretch) -> list[float]:
        sites, requests, start, costs = model.space, stretch.places, stretch.start, []
        for rule in rules:
            running = rule.start(sites, model.D, start)
            running.warm(stretch.history)
            path = after_cooldown(model, stretch, running._serving(requests))
            costs.append(stretch.weight * charge(sites, requests, path, model.D, start).cost)
        return costs

    # Rounded, so that a tie does not turn on the order of a sum.
    return [float(f"{total:.10g}") for total in np.sum(for_each(prices, stretches, label), axis=0)]
