"""Tuning the rules that need no forecaster, on the training and validation parts together."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import product
from typing import Any, NamedTuple

import numpy as np

from pagemig.core._arrays import Array
from pagemig.core._spaces import Plane
from pagemig.core.demand._seasons import USUAL_LEARNING
from pagemig.model._model import Model
from pagemig.model._tuning import PATIENCE, Tuning
from pagemig.policies import Consecutive, Decay, Policy
from pagemig.training._validation import clearly_cheaper, costs_by_part, sampled, total_costs
from pagemig.workload._stretch import Stretch
from pagemig.workload._workload import Workload

_STEPS = 400_000
_COUNTS = [1, 2, 3, 4, 6, 8, 12, 16, 24, 32, 48, 64, 128, 256, 1024]
RULES = "decay", "timetable", "fixed"
# By periods, the values to try for each setting. The first ones guard against what
# the log may not show, such as a false count, and so are kept unless they clearly cost more.
_CHOICES: dict[str, tuple[Any, ...]] = {
    "cycles": (USUAL_LEARNING.cycles, 6.0, 64.0, 3.0),
    "surge": (USUAL_LEARNING.surge, 20.0),
    "smoothing": (2.0, 0.5, 6.0, 1e9),  # the last leaves the shortest season alone
    "follows_clock": (True, False),
    "decay_surge": (4.0, 20.0, None),
}
_SHORT_HORIZON = 24  # periods
_SLICES, _STEADY = 12, 2.5  # of time, and the standard errors of a saving over them
_WORTH_A_CHANGE = 0.999
_ABOUT_AS_GOOD = 1.0002  # a wider margin buys caution with slowness, when the traffic drifts
_LABEL = "tuning the rules"


class DecaySetting(NamedTuple):
    """The arguments of `Decay`."""

    memory: float
    horizon: float


def tune_rules(model: Model, workload: Workload) -> Tuning:
    """Choose the settings of `decay`, and of `consecutive` or `timetable`, and the hedge's rule."""
    if isinstance(model.space, Plane):  # where none of them runs
        return Tuning()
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
        return _tune_by_periods(model, workload, tuning)
    streaks = total_costs(model, [Consecutive(count) for count in _COUNTS], seen, _LABEL)
    return replace(tuning, count=_COUNTS[np.argmin(streaks)])


def _tune_by_periods(model: Model, workload: Workload, tuning: Tuning) -> Tuning:
    """Choose the timetable's settings one after another, and then the hedge's rule."""
    window = later_half(model, workload)
    tuning = replace(tuning, **USUAL_LEARNING._asdict(), decay_surge=_CHOICES["decay_surge"][0])
    for name, values in ({"table_discount": discounts_to_try(model)} | _CHOICES).items():
        changes: list[dict[str, Any]] = [{name: value} for value in values]
        options = [replace(tuning, **change) for change in changes]
        is_decay = name == "decay_surge"
        rules: list[Policy] = [
            o.decay() if is_decay else o.timetable(model.horizon) for o in options
        ]
        tuning = options[best_of(model, rules, window, workload)]
    options = [replace(tuning, rule=name) for name in RULES]
    rules = [option.guarded_rule(model.horizon).rule for option in options]
    # The validation part also counts by itself, begun afresh after all history as the test part is.
    latest = total_costs(model, rules, sampled(model, workload.validation, _STEPS // 2), _LABEL)
    scores = _scores(model, rules, window, workload)[0] + _over_the_best(np.array(latest))
    return options[int(np.argmin(scores))]


def later_half(model: Model, workload: Workload) -> list[Stretch]:
    """Sample the later half of all before the test part, when tables have had time to learn."""
    stretches = workload.stretches(workload.test_start // 2, workload.test_start)
    return sampled(model, stretches, _STEPS // 2)


def discounts_to_try(model: Model) -> tuple[float | None, ...]:
    """List a planner's discounts, the usual one first. Far ahead, traffic has often changed."""
    horizon = float(model.horizon)
    if horizon <= _SHORT_HORIZON:
        return None, horizon
    return horizon, None, *(d for d in (horizon / 2.5, horizon / 6) if d >= _SHORT_HORIZON / 2)


def best_of(
    model: Model, policies: Sequence[Policy], window: list[Stretch], workload: Workload
) -> int:
    """Find the cheapest policy among the first, and those that beat it steadily over time.

    One event can sway all objects at once, so their number proves nothing.
    """
    scores, by_slice = _scores(model, policies, window, workload)
    for i, other in enumerate(by_slice[1:], 1):
        if not clearly_cheaper(other, by_slice[0], _WORTH_A_CHANGE, _STEADY):
            scores[i] = np.inf
    return int(np.argmin(scores))


def _scores(
    model: Model, policies: Sequence[Policy], window: list[Stretch], workload: Workload
) -> tuple[Array, Array]:
    """Run the policies through `window`, and give their scores and their costs by slice of time.

    A score adds up the cost over the best policy's on the whole window, and on its validation part.
    """
    slices = np.linspace(workload.test_start // 2, workload.test_start, _SLICES + 1)[1:-1]
    splits = np.union1d(slices.astype(int), [workload.train_end])
    by_slice = costs_by_part(model, policies, window, "tuning by periods", splits)
    validation = by_slice[:, splits.searchsorted(workload.train_end) + 1 :]
    return _over_the_best(by_slice.sum(axis=1)) + _over_the_best(validation.sum(axis=1)), by_slice


def _over_the_best(costs: Array) -> Array:
    return (costs + 1e-300) / (costs.min() + 1e-300)


def decay_settings(D: float, volume: float | None) -> list[DecaySetting]:
    """List the settings to try: in requests, or in periods of `volume` requests."""
    steps = D if volume is None else float(f"{D / volume:.6g}")
    memories = {1.0, 2.0, 4.0, 8.0, *(max(1.0, steps * 2.0**power) for power in range(-1, 8))}
    horizons = {float(steps * factor) for factor in (1, 1.25, 1.5, 2, 3, 5, 10)}
    if volume is not None:
        memories |= {1.5, 3.0, 24.0, 168.0}
        horizons |= {periods for periods in (0.5, 1.0, 2.0, 4.0, 8.0, 24.0) if periods > steps}
    return [DecaySetting(*pair) for pair in product(sorted(memories), sorted(horizons))]
