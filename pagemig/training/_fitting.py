"""Fitting a forecaster, with the figures that judge it on validation after each epoch."""

from collections import Counter
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from pagemig.core._spaces import Plane
from pagemig.core.demand._demand import demand_of
from pagemig.forecast._base import Forecaster, TrainingData
from pagemig.forecast._fleet import FleetForecaster
from pagemig.model._model import Model
from pagemig.model._tuning import Tuning
from pagemig.policies import Plan
from pagemig.replay._rolling import Replay
from pagemig.replay._upfront import episodes, following, warmed_forecaster
from pagemig.replay._workers import in_batches
from pagemig.training._tuning import tune
from pagemig.training._validation import sampled
from pagemig.workload._stretch import Stretch
from pagemig.workload._workload import Workload

_STEPS_FOR_AN_EPOCH = 15_000

_Totals = dict[str, float]  # weighted sums over the validation sample, by name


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
        held_out = sampled(model, workload.validation, _STEPS_FOR_AN_EPOCH)

        def judge(candidate: Forecaster) -> dict[str, float]:
            return _judge(replace(model, forecaster=candidate), held_out)

        bound = forecaster.bind(workload.space, D, horizon)
        bound.fit(TrainingData(workload.train, workload.validation, seed, judge, log))
        bound.prepare()
        model = replace(model, forecaster=bound)
    return tune(model, workload)


def _judge(model: Model, stretches: list[Stretch]) -> dict[str, float]:
    """Measure q and the ratio of `follow` upfront, and the same for the rolling `plan`."""
    space, totals = model.space, Counter[str]()
    for batch_totals in in_batches(lambda batch: _totals(model, batch), stretches, "validating"):
        totals.update(batch_totals)
    # One typical step is added to both sides, so that a ratio exists where the optimum is 0.
    unit = 1e-9 if isinstance(space, Plane) or space.period else space.spacing
    requests = totals["requests"] or 1
    figures = {"val_q": totals["mismatches"] / requests, "val_error": totals["error"] / requests}
    figures["score"] = figures["val_ratio"] = (totals["follow"] + unit) / (totals["opt"] + unit)
    if "plan" in totals:
        figures["val_rolling_q"] = totals["rolling_mismatches"] / (totals["rolling_requests"] or 1)
        figures["val_rolling_ratio"] = (totals["plan"] + unit) / (totals["rolling_opt"] + unit)
        figures["score"] = figures["val_rolling_ratio"] + 0.25 * figures["val_ratio"]
    return {name: float(value) for name, value in figures.items()}


def _totals(model: Model, stretches: list[Stretch]) -> _Totals:
    if isinstance(model.space, Plane):
        return _upfront_totals(model, stretches, warmed_forecaster(model, stretches))
    replay = Replay(model, {"plan": Plan()}, stretches)
    upfront = _upfront_totals(model, stretches, replay.copy_of_forecaster())
    rolled = replay.outcome(replay.run())
    weights = np.repeat([stretch.weight for stretch in stretches], rolled.blocks)
    costs = dict(zip(rolled.positions, weights @ rolled.paid.cost, strict=True))
    return upfront | {
        "plan": costs["plan"],
        "rolling_opt": costs["opt"],
        "rolling_requests": weights @ rolled.misses.requests,
        "rolling_mismatches": weights @ rolled.misses.mismatches,
    }


def _upfront_totals(
    model: Model, stretches: list[Stretch], forecaster: FleetForecaster | None
) -> _Totals:
    space, D = model.space, model.D
    totals = dict.fromkeys(("requests", "mismatches", "error", "opt", "follow"), 0.0)
    for row, stretch in enumerate(stretches):
        for episode in episodes(model, stretch, forecaster, row, short=True):
            demand, predicted = demand_of(space, episode.requests), episode.predicted
            assert predicted is not None
            totals["requests"] += stretch.weight * demand.volumes.sum()
            totals["mismatches"] += stretch.weight * demand.mismatches(space, predicted).sum()
            totals["error"] += stretch.weight * demand.forecast_error(space, predicted)
            totals["opt"] += stretch.weight * following(space, D, episode, episode.requests).cost
            totals["follow"] += stretch.weight * following(space, D, episode, predicted).cost
    return totals
