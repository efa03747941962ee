"""Fitting a forecaster, with the figures that judge it on validation after each epoch."""

from collections.abc import Callable
from dataclasses import replace
from functools import cache
from typing import NamedTuple

import numpy as np

from pagemig.core._spaces import Plane
from pagemig.core.demand._forms import demand_of
from pagemig.forecast._base import FleetForecaster, Forecaster, TrainingData
from pagemig.model._model import Model
from pagemig.model._tuning import Tuning
from pagemig.policies import Plan
from pagemig.replay._outcome import outcome_of
from pagemig.replay._rolling import Replay
from pagemig.training._validation import sampled
from pagemig.upfront._episodes import Episode, episodes, following, warmed_forecaster
from pagemig.upfront._experiment import run_experiment
from pagemig.upfront._lineup import Lineup, Outcome, Paper
from pagemig.workload._stretch import Stretch
from pagemig.workload._workers import in_batches
from pagemig.workload._workload import Workload

_STEPS_FOR_AN_EPOCH = 15_000
_ROBUST_EPISODES = 200  # about the most that the Robusts play after an epoch
_USUAL = Paper()
_UPFRONT_WEIGHT = 0.25  # of the upfront ratio in an epoch's score, beside the rolling one

EpochLog = Callable[[int, dict[str, float]], None]  # is given each epoch's number and figures


class _Robusts(NamedTuple):
    """The two Robusts, which play one episode in `every`."""

    lineup: Lineup
    every: int


class _Totals(NamedTuple):
    """Weighted sums over validation stretches, under one protocol."""

    requests: float
    mismatches: float
    optimum: float
    costs: dict[str, float]  # by policy
    error: float = 0.0  # of `Demand.forecast_error`; upfront only

    @staticmethod
    def sum_of(parts: "list[_Totals]") -> "_Totals":
        return _Totals(
            requests=sum(part.requests for part in parts),
            mismatches=sum(part.mismatches for part in parts),
            optimum=sum(part.optimum for part in parts),
            costs={
                name: sum(part.costs.get(name, 0.0) for part in parts)
                for name in {name for part in parts for name in part.costs}
            },
            error=sum(part.error for part in parts),
        )

    def per_request(self, total: float) -> float:
        return total / (self.requests or 1)

    def ratio(self, policy: str, padding: float) -> float:
        """Divide a cost by the optimum. `padding` is added to both, as the optimum may be 0."""
        return (self.costs.get(policy, 0.0) + padding) / (self.optimum + padding)


def fit_forecaster(
    model: Model,
    forecaster: Forecaster,
    workload: Workload,
    rules: Tuning,
    seed: int,
    log: EpochLog,
) -> Model:
    """Give `model` the forecaster, fitted on the training part and judged on validation.

    Its tables of the seasons learn as those of the tuned `rules` do.
    """
    lag = 1 if model.limits is None else replace(model, tuning=rules)._fleet_lag(model.limits)
    judge = judge_for(model, workload)
    bound = forecaster.bind(workload.space, model.D, model.horizon)
    parts = workload.train, workload.validation
    bound.fit(TrainingData(*parts, seed, judge, log, rules.learning, lag))
    bound.prepare()
    return replace(model, forecaster=bound)


def judge_for(
    model: Model, workload: Workload, paper: Paper = _USUAL
) -> Callable[[Forecaster], dict[str, float]]:
    """Make the function that measures a forecaster on a sample of the validation part."""
    free = replace(model, limits=None)
    held_out = cache(lambda: sampled(free, workload.validation, _STEPS_FOR_AN_EPOCH))
    return lambda judged: _judge(
        replace(free, forecaster=judged).beside(workload.seen), held_out(), paper
    )


def _judge(model: Model, stretches: list[Stretch], paper: Paper) -> dict[str, float]:
    """Measure q and the ratios: upfront of `follow` and both Robusts, and rolling of `plan`."""
    space = model.space
    every = 1 + sum(len(stretch.rows) for stretch in stretches) // (
        model.horizon * _ROBUST_EPISODES
    )
    robusts = _Robusts(Lineup(paper, only=["robust", "robust_budget"]), every)
    batches = in_batches(lambda batch: _totals(model, batch, robusts), stretches, "validating")
    upfront, robust = (
        _Totals.sum_of([batch[part] for batch in batches]) for part in ("upfront", "robust")
    )
    padding = 1e-9 if isinstance(space, Plane) or space.period else space.spacing
    figures = {
        "val_q": upfront.per_request(upfront.mismatches),
        "val_error": upfront.per_request(upfront.error),
        "score": upfront.ratio("follow", padding),
        "val_ratio": upfront.ratio("follow", padding),
        "val_robust_ratio": robust.ratio("robust", padding),
        "val_robust_budget_ratio": robust.ratio("robust_budget", padding),
    }
    if not isinstance(space, Plane):
        rolling = _Totals.sum_of([batch["rolling"] for batch in batches])
        figures["val_rolling_q"] = rolling.per_request(rolling.mismatches)
        figures["val_rolling_ratio"] = rolling.ratio("plan", padding)
        figures["score"] = figures["val_rolling_ratio"] + _UPFRONT_WEIGHT * figures["val_ratio"]
    return {name: float(value) for name, value in figures.items()}


def _totals(model: Model, stretches: list[Stretch], robusts: _Robusts) -> dict[str, _Totals]:
    """Run both protocols on some stretches. The plane has no rolling one."""
    if isinstance(model.space, Plane):
        return _upfront_totals(model, stretches, warmed_forecaster(model, stretches), robusts)
    replay = Replay(model, {"plan": Plan()}, stretches)
    upfront = _upfront_totals(model, stretches, replay.copy_of_forecaster(), robusts)
    rolled = outcome_of(replay)
    weights = np.repeat([stretch.weight for stretch in stretches], rolled.blocks)
    costs = dict(zip(rolled.positions, weights @ rolled.paid.cost, strict=True))
    requests, mismatches = weights @ rolled.misses.requests, weights @ rolled.misses.mismatches
    return upfront | {"rolling": _Totals(requests, mismatches, costs["opt"], costs)}


def _upfront_totals(
    model: Model, stretches: list[Stretch], forecaster: FleetForecaster | None, robusts: _Robusts
) -> dict[str, _Totals]:
    """Run `follow` on all episodes, and the Robusts on their share of them."""
    space, errors = model.space, []

    def add_error(model: Model, episode: Episode, outcome: Outcome) -> None:
        assert episode.predicted is not None
        error = demand_of(space, episode.requests).forecast_error(space, episode.predicted)
        errors.append(episode.weight * error)

    # In the plane, the optimum among the request points is far quicker than the exact one.
    held_out = [
        episode._replace(
            forecast=None, optimum=following(space, model.D, episode, episode.requests)
        )
        for row, stretch in enumerate(stretches)
        for episode in episodes(model, stretch, forecaster, row, short=True)
    ]
    scores = {
        "upfront": run_experiment(model, Lineup(only=["follow"]), held_out, add_error),
        "robust": run_experiment(model, robusts.lineup, held_out[:: robusts.every]),
    }
    return {
        part: _Totals(
            score.requests, score.mismatches, score.costs["opt"], score.costs, sum(errors)
        )
        for part, score in scores.items()
    }
