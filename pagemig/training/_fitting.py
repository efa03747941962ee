"""Fitting a forecaster, with the figures that judge it on validation after each epoch."""

from collections.abc import Callable
from dataclasses import astuple, dataclass, replace
from typing import NamedTuple

import numpy as np

from pagemig.core._limits import Limits
from pagemig.core._spaces import Plane
from pagemig.core.demand._forms import demand_of
from pagemig.forecast._base import Forecaster, TrainingData
from pagemig.forecast._fleet import FleetForecaster
from pagemig.model._model import Model
from pagemig.model._tuning import Tuning
from pagemig.policies import Plan
from pagemig.replay._outcome import outcome_of
from pagemig.replay._rolling import Replay
from pagemig.replay._upfront import episodes, following, warmed_forecaster
from pagemig.replay._workers import in_batches
from pagemig.training._rules import tune_rules
from pagemig.training._tuning import tune
from pagemig.training._validation import sampled
from pagemig.workload._false_periods import fit_to_learn_from
from pagemig.workload._stretch import Stretch
from pagemig.workload._workload import Workload

_STEPS_FOR_AN_EPOCH = 15_000
_UPFRONT_WEIGHT = 0.25  # of the upfront ratio in an epoch's score, beside the rolling one


@dataclass
class _Totals:
    """Weighted sums over validation stretches, under one protocol."""

    requests: float = 0.0
    mismatches: float = 0.0
    error: float = 0.0  # of `Demand.forecast_error`; upfront only
    cost: float = 0.0  # of `follow` upfront, and of `plan` when rolling
    optimum: float = 0.0

    @staticmethod
    def sum_of(parts: "list[_Totals]") -> "_Totals":
        return _Totals(*map(sum, zip(*map(astuple, parts), strict=True)))

    def per_request(self, total: float) -> float:
        return total / (self.requests or 1)

    def ratio(self, padding: float) -> float:
        """Divide the cost by the optimum. `padding` is added to both, as the optimum may be 0."""
        return (self.cost + padding) / (self.optimum + padding)


class _Protocols(NamedTuple):
    """The totals of both protocols. The plane has no rolling one, and so has zeros there."""

    upfront: _Totals
    rolling: _Totals


def fit(
    workload: Workload,
    forecaster: Forecaster | None,
    D: float,
    horizon: int,
    seed: int = 0,
    log: Callable[[int, dict[str, float]], None] = lambda epoch, figures: None,
    cooldown: int = 0,
    limits: Limits | None = None,
) -> Model:
    """Train `forecaster`, and tune every policy that has settings."""
    model = Model(workload.space, D, horizon, None, Tuning(predicted="matched"), cooldown=cooldown)
    limited, workload = replace(model, limits=limits), fit_to_learn_from(workload)
    rules = None
    if not isinstance(model.space, Plane):
        rules = tune_rules(limited.without_shared_limits(), workload)
    if forecaster is not None:
        held_out = sampled(model, workload.validation, _STEPS_FOR_AN_EPOCH)
        lag = 1 if limits is None else limits.fleet_lag

        def judge(candidate: Forecaster) -> dict[str, float]:
            return _judge(replace(model, forecaster=candidate).beside(workload.seen), held_out)

        bound, learning = forecaster.bind(workload.space, D, horizon), (rules or Tuning()).learning
        bound.fit(
            TrainingData(workload.train, workload.validation, seed, judge, log, learning, lag)
        )
        bound.prepare()
        limited = replace(limited, forecaster=bound)
    return tune(limited, workload, rules)


def _judge(model: Model, stretches: list[Stretch]) -> dict[str, float]:
    """Measure q and the ratio of `follow` upfront, and the same for the rolling `plan`."""
    space = model.space
    batches = in_batches(lambda batch: _totals(model, batch), stretches, "validating")
    upfront = _Totals.sum_of([batch.upfront for batch in batches])
    padding = 1e-9 if isinstance(space, Plane) or space.period else space.spacing
    figures = {
        "val_q": upfront.per_request(upfront.mismatches),
        "val_error": upfront.per_request(upfront.error),
        "score": upfront.ratio(padding),
        "val_ratio": upfront.ratio(padding),
    }
    if not isinstance(space, Plane):
        rolling = _Totals.sum_of([batch.rolling for batch in batches])
        figures["val_rolling_q"] = rolling.per_request(rolling.mismatches)
        figures["val_rolling_ratio"] = rolling.ratio(padding)
        figures["score"] = rolling.ratio(padding) + _UPFRONT_WEIGHT * upfront.ratio(padding)
    return {name: float(value) for name, value in figures.items()}


def _totals(model: Model, stretches: list[Stretch]) -> _Protocols:
    if isinstance(model.space, Plane):
        forecaster = warmed_forecaster(model, stretches)
        return _Protocols(_upfront_totals(model, stretches, forecaster), _Totals())
    replay = Replay(model, {"plan": Plan()}, stretches)
    upfront = _upfront_totals(model, stretches, replay.copy_of_forecaster())
    rolled = outcome_of(replay)
    weights = np.repeat([stretch.weight for stretch in stretches], rolled.blocks)
    costs = dict(zip(rolled.positions, weights @ rolled.paid.cost, strict=True))
    rolling = _Totals(
        requests=weights @ rolled.misses.requests,
        mismatches=weights @ rolled.misses.mismatches,
        cost=costs["plan"],
        optimum=costs["opt"],
    )
    return _Protocols(upfront, rolling)


def _upfront_totals(
    model: Model, stretches: list[Stretch], forecaster: FleetForecaster | None
) -> _Totals:
    space, D = model.space, model.D
    totals = _Totals()
    for row, stretch in enumerate(stretches):
        for episode in episodes(model, stretch, forecaster, row, short=True):
            demand, predicted = demand_of(space, episode.requests), episode.predicted
            assert predicted is not None
            totals.requests += stretch.weight * demand.volumes.sum()
            totals.mismatches += stretch.weight * demand.mismatches(space, predicted).sum()
            totals.error += stretch.weight * demand.forecast_error(space, predicted)
            totals.optimum += stretch.weight * following(space, D, episode, episode.requests).cost
            totals.cost += stretch.weight * following(space, D, episode, predicted).cost
    return totals
