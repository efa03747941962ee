"""Tuning the rules that need no forecaster, on the training and validation parts together."""

from dataclasses import replace
from itertools import product
from typing import NamedTuple

import numpy as np

from pagemig.model._model import Model
from pagemig.model._tuning import PATIENCE, Tuning
from pagemig.policies import Consecutive, Decay, Timetable
from pagemig.training._validation import sampled, total_costs
from pagemig.workload._workload import Workload

_STEPS = 400_000
_COUNTS = [1, 2, 3, 4, 6, 8, 12, 16, 24, 32, 48, 64, 128, 256, 1024]
_SMOOTHINGS = [2.0, 0.5, 6.0, 1e9]  # the last leaves the shortest season alone
_ABOUT_AS_GOOD = 1.0002  # a wider margin buys caution with slowness, when the traffic drifts
_LABEL = "tuning the rules"


class DecaySetting(NamedTuple):
    """The arguments of `Decay`."""

    memory: float
    horizon: float


def tune_rules(model: Model, workload: Workload) -> Tuning:
    """Choose the settings of `decay`, and of `consecutive` or `timetable`, and the hedge's rule."""
    by_periods = model.space.period is not None
    settings = decay_settings(model.D, workload.volume if by_periods else None)
    seen = sampled(model, workload.stretches(0, workload.test_start), _STEPS)
    costs = total_costs(model, [Decay(*setting) for setting in settings], seen, _LABEL)
    best = settings[np.argmin(costs)]
    as_good = [settings[i] for i in np.flatnonzero(np.array(costs) <= _ABOUT_AS_GOOD * min(costs))]
    # Noise sways a fading average by about 1/√memory, and the horizon magnifies that.
    cautious = min(as_good, key=lambda setting: setting.horizon / np.sqrt(setting.memory))
    tuning = Tuning(
        memory=best.memory, horizon=best.horizon, cautious=list(cautious), patience=PATIENCE
    )
    if by_periods:
        return _tune_timetable(model, workload, tuning)
    streaks = total_costs(model, [Consecutive(count) for count in _COUNTS], seen, _LABEL)
    return replace(tuning, count=_COUNTS[np.argmin(streaks)])


def _tune_timetable(model: Model, workload: Workload, tuning: Tuning) -> Tuning:
    # The tables learn as they go, so they are judged where they have had the time to.
    later_half = workload.stretches(workload.test_start // 2, workload.test_start)
    rules = [Timetable(model.horizon, smoothing) for smoothing in _SMOOTHINGS]
    *tables, decay = total_costs(
        model,
        [*rules, Decay(tuning.memory, tuning.horizon)],
        sampled(model, later_half, _STEPS // 2),
        _LABEL,
    )
    # The week's table gains with every week, so the usual setting need only come close.
    best = 0 if tables[0] <= 1.002 * min(tables) else int(np.argmin(tables))
    rule = "timetable" if tables[best] < decay else "decay"
    return replace(tuning, smoothing=_SMOOTHINGS[best], rule=rule)


def decay_settings(D: float, volume: float | None) -> list[DecaySetting]:
    """List the settings to try: in requests, or in periods of `volume` requests."""
    steps = D if volume is None else float(f"{D / volume:.6g}")
    memories = {1.0, 2.0, 4.0, 8.0, *(max(1.0, steps * 2.0**power) for power in range(-1, 8))}
    horizons = {float(steps * factor) for factor in (1, 1.25, 1.5, 2, 3, 5, 10)}
    if volume is not None:
        memories |= {1.5, 3.0, 24.0, 168.0}
        horizons |= {periods for periods in (0.5, 1.0, 2.0, 4.0, 8.0, 24.0) if periods > steps}
    return [DecaySetting(*pair) for pair in product(sorted(memories), sorted(horizons))]
