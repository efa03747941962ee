"""Fitting a forecaster and tuning the policies, on the training and validation parts alone."""

import copy
from collections.abc import Callable, Mapping
from dataclasses import replace
from itertools import product
from typing import Any

import numpy as np

from pagemig.core._arrays import Array
from pagemig.core._schedule import charge
from pagemig.core._spaces import Plane
from pagemig.forecast._base import Forecaster, Lesson, State
from pagemig.model._model import Model
from pagemig.model._tuning import Tuning
from pagemig.offline._solve import discrete_path
from pagemig.policies import Consecutive, Decay, Plan, Policy
from pagemig.policies._mismatch import mismatches
from pagemig.replay._rolling import roll, warmed
from pagemig.replay._upfront import episodes
from pagemig.replay._workers import for_each
from pagemig.workload._workload import Stretch, Workload, sample

# How many requests each choice looks at, with up to 64 sites. This bounds the training time.
_FOR_AN_EPOCH = 15_000
_FOR_THE_PLAN = 60_000
_FOR_THE_RULES = 400_000

_WORTH_IT = 0.99  # a more involved policy must save 1% on validation to be preferred
_STANDARD_ERRORS = 1.5
_UPFRONT_WEIGHT = 0.25  # in an epoch's score, beside 1 for the rolling ratio


def fit(
    workload: Workload,
    forecaster: Forecaster | None,
    D: float,
    horizon: int,
    seed: int = 0,
    log: Callable[[int, dict[str, float]], None] = lambda epoch, figures: None,
) -> Model:
    """Train `forecaster`, and tune every policy that has settings."""
    model = Model(workload.space, D, horizon, None)
    if forecaster is not None:
        held_out = sample(workload.validation, _budget(model, _FOR_AN_EPOCH))

        def judge(candidate: Forecaster) -> dict[str, float]:
            return _judge(replace(model, forecaster=candidate), held_out)

        bound = forecaster.bind(workload.space, D, horizon)
        bound.fit(Lesson(workload.train, workload.validation, seed, judge, log))
        bound.prepare()
        model = replace(model, forecaster=bound)
    return tune(model, workload)


def tune(model: Model, workload: Workload) -> Model:
    """`model` with the settings that were cheapest before the test part."""
    if isinstance(model.space, Plane):
        return model
    model = replace(model, tuning=_tune_rules(model, workload))
    held_out = sample(workload.validation, _budget(model, _FOR_THE_PLAN))
    if model.forecaster is not None:
        # On a tie the first wins, so the plain settings come first.
        grid = list(product(("expected", "sharpened", "predicted"), (1.0, 1.2, 0.85)))
        rivals = {str(i): Plan(*settings) for i, settings in enumerate(grid)}
        costs = block_costs(model, rivals | {"decay": model.policy("decay")}, held_out)
        best = min(rivals, key=lambda name: costs[name].sum())
        over, weight = grid[int(best)]
        trust = _clearly_cheaper(costs[best], costs["decay"])
        model = _with(model, over=over, weight=weight, trust=trust)
        forms = [_with(model, predicted=form) for form in ("likeliest", "central")]
        model = min(forms, key=lambda own: _cost_of_following(own, held_out))
    costs = block_costs(model, model.policies(), held_out)
    totals = {name: float(own.sum()) for name, own in costs.items()}
    recommended = "stay"
    for name in ("decay", "hedge") if model.tuning.trust and "hedge" in totals else ("decay",):
        if totals[name] < _WORTH_IT * totals[recommended]:
            recommended = name
    return _with(model, recommended=recommended, validation=totals)


def _with(model: Model, **settings: Any) -> Model:
    return replace(model, tuning=replace(model.tuning, **settings))


def _cost_of_following(model: Model, stretches: list[Stretch]) -> float:
    return sum(for_each(lambda s: _follow(model, s, warmed(model, s))[-1], stretches))


def _clearly_cheaper(own: Array, rival: Array) -> bool:
    """Whether the saving over these blocks of requests is both worth having and more than luck."""
    saved = rival - own
    if len(saved) < 3 or own.sum() >= _WORTH_IT * rival.sum():
        return False
    return bool(saved.mean() > _STANDARD_ERRORS * saved.std(ddof=1) / np.sqrt(len(saved)))


def _budget(model: Model, requests: int) -> int:
    sites = 0 if isinstance(model.space, Plane) else len(model.space)
    return requests * 64 // max(64, sites)


def _tune_rules(model: Model, workload: Workload) -> Tuning:
    D = model.D
    memories = sorted({1, 2, 4, 8, *(max(1, D * 2.0**power) for power in range(-1, 8))})
    decays = list(product(memories, [D * factor for factor in (1, 1.25, 1.5, 2, 3, 5, 10)]))
    counts = [1, 2, 3, 4, 6, 8, 12, 16, 24, 32, 48, 64, 128, 256, 1024]
    rules = [*(Decay(*settings) for settings in decays), *map(Consecutive, counts)]

    def prices(stretch: Stretch) -> list[float]:
        sites, requests, start = model.space, stretch.places, stretch.start
        paths = (rule.start(sites, D, start).step(requests) for rule in rules)
        return [charge(sites, requests, path, D, start).cost for path in paths]

    seen = sample(workload.stretches(0, workload.test_start), _budget(model, _FOR_THE_RULES))
    costs = np.sum(for_each(prices, seen, "tuning the rules"), axis=0)
    memory, horizon = decays[costs[: len(decays)].argmin()]
    return Tuning(
        memory=float(memory), horizon=float(horizon), count=counts[costs[len(decays) :].argmin()]
    )


def block_costs(
    model: Model, policies: Mapping[str, Policy], stretches: list[Stretch]
) -> dict[str, Array]:
    """Each policy's cost in each block of requests."""
    rolled = for_each(lambda s: roll(model, policies, s, warmed(model, s)), stretches)
    costs = np.concatenate([own.costs[:, :, :2].sum(axis=2) for own in rolled])
    return dict(zip(rolled[0].positions, costs.T, strict=True))


def _judge(model: Model, stretches: list[Stretch]) -> dict[str, float]:
    """q and the ratio of `follow` under the upfront protocol, and the rolling ratio of `plan`."""
    plans = {"expected": Plan("expected"), "predicted": Plan("predicted")}

    def measure(stretch: Stretch) -> Array:
        state = warmed(model, stretch)
        upfront = _follow(model, stretch, copy.deepcopy(state))
        if isinstance(model.space, Plane):
            return upfront
        rolled = roll(model, plans, stretch, state)
        return np.append(upfront, rolled.costs[:, :3, :2].sum(axis=(0, 2)))

    count, wrong, error, best, follow, *rolling = np.sum(for_each(measure, stretches), axis=0)
    figures = {"val_q": wrong / max(count, 1), "val_error": error / max(count, 1)}
    # One typical distance is added to both sides, so that a ratio exists where the optimum is 0.
    unit = 1e-9 if isinstance(model.space, Plane) else model.space.spacing
    figures["score"] = figures["val_ratio"] = (follow + unit) / (best + unit)
    if rolling:
        figures["val_rolling_ratio"] = (min(rolling[1:]) + unit) / (rolling[0] + unit)
        figures["score"] = figures["val_rolling_ratio"] + _UPFRONT_WEIGHT * figures["val_ratio"]
    return {name: float(value) for name, value in figures.items()}


def _follow(model: Model, stretch: Stretch, state: State) -> Array:
    """Requests, mismatches and error of ŝ, and the costs of planning on s and on ŝ."""
    space, D, totals = model.space, model.D, np.zeros(5)
    for _, start, requests, predicted in episodes(model, stretch, state, short=True):
        assert predicted is not None
        paths = (discrete_path(space, known, D, start) for known in (requests, predicted))
        totals += (
            len(requests),
            mismatches(space, requests, predicted).sum(),
            space.distance(requests, predicted).sum(),
            *(charge(space, requests, path, D, start).cost for path in paths),
        )
    return totals
