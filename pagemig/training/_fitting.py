"""Fitting a forecaster, with the figures that judge it on validation after each epoch."""

import copy
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from pagemig.core._arrays import Array
from pagemig.core._prices import volumes
from pagemig.core._spaces import Plane
from pagemig.forecast._base import Forecaster, Lesson
from pagemig.model._model import Model
from pagemig.model._tuning import Tuning
from pagemig.policies import Plan
from pagemig.policies._mismatch import forecast_error, mismatches
from pagemig.replay._rolling import roll, warmed
from pagemig.replay._upfront import episodes, following
from pagemig.replay._workers import for_each
from pagemig.training._tuning import tune
from pagemig.training._validation import sampled
from pagemig.workload._stretch import Stretch
from pagemig.workload._workload import Workload

_FOR_AN_EPOCH = 15_000  # requests


def fit(
    workload: Workload,
    forecaster: Forecaster | None,
    D: float,
    horizon: int,
    seed: int = 0,
    log: Callable[[int, dict[str, float]], None] = lambda epoch, figures: None,
    cooldown: int = 0,
) -> Model:
    """Train `forecaster`, and tune every policy that has settings."""
    model = Model(workload.space, D, horizon, None, Tuning(predicted="matched"), cooldown=cooldown)
    if forecaster is not None:
        held_out = sampled(model, workload.validation, _FOR_AN_EPOCH)

        def judge(candidate: Forecaster) -> dict[str, float]:
            return _judge(replace(model, forecaster=candidate), held_out)

        bound = forecaster.bind(workload.space, D, horizon)
        bound.fit(Lesson(workload.train, workload.validation, seed, judge, log))
        bound.prepare()
        model = replace(model, forecaster=bound)
    return tune(model, workload)


def _judge(model: Model, stretches: list[Stretch]) -> dict[str, float]:
    """q and the ratio of `follow` upfront, and the same for the rolling `plan`."""
    space, D = model.space, model.D

    def measure(stretch: Stretch) -> Array:
        state, totals = warmed(model, stretch), np.zeros(9)
        for own in episodes(model, stretch, copy.deepcopy(state), short=True):
            requests, predicted = own.requests, own.predicted
            assert predicted is not None
            totals[:5] += (
                volumes(space, requests).sum(),
                mismatches(space, requests, predicted).sum(),
                forecast_error(space, requests, predicted),
                *(following(space, D, own, known).cost for known in (requests, predicted)),
            )
        if not isinstance(space, Plane):
            rolled = roll(model, {"plan": Plan()}, stretch, state)
            totals[5:] = *rolled.costs[:, :2, :2].sum(axis=(0, 2)), *rolled.errors.sum(axis=0)[:2]
        return stretch.weight * totals

    count, wrong, error, best, follow, optimum, plan, checked, missed = np.sum(
        for_each(measure, stretches), axis=0
    )
    # One typical step is added to both sides, so that a ratio exists where the optimum is 0.
    unit = 1e-9 if isinstance(space, Plane) or space.period else space.spacing
    figures = {"val_q": wrong / (count or 1), "val_error": error / (count or 1)}
    figures["score"] = figures["val_ratio"] = (follow + unit) / (best + unit)
    if not isinstance(space, Plane):
        figures["val_rolling_q"] = missed / (checked or 1)
        figures["val_rolling_ratio"] = (plan + unit) / (optimum + unit)
        figures["score"] = figures["val_rolling_ratio"] + 0.25 * figures["val_ratio"]
    return {name: float(value) for name, value in figures.items()}
