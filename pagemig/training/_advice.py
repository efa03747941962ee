"""Tuning the upfront protocol on validation episodes: how ŝ is written, and `robust_tuned`."""

from dataclasses import replace
from itertools import product
from typing import Any

import numpy as np

from pagemig.core._arrays import Array
from pagemig.model._model import Model
from pagemig.model._tuning import Tuning
from pagemig.replay._rolling import warmed
from pagemig.replay._upfront import Episode, episodes, following
from pagemig.replay._workers import for_each
from pagemig.training._trial import Trial
from pagemig.training._validation import clearly_cheaper
from pagemig.workload._stretch import Stretch

_OVERLAP = 4  # an episode may begin anywhere, so validation tries several beginnings
_CAUTIONS = (0.05, 0.2)
_BEYOND_DOUBT = 3.0  # standard errors
_QS = (0.01, 0.02, 0.04, 0.05, 0.1, 0.15, 0.3, 0.5)
_EPSILONS = (1.0, 0.5)
_TOLERATED = (
    0.5,
    0.6,
    0.7,
    0.75,
    *np.linspace(0.8, 0.99, 20),
)  # shares of the errors on validation
_MOST_NUMBERS = 2_000_000  # in the cost rows of one part's episodes
# Under a scrambled ŝ, `robust_tuned` must fall back this often, and cost at most this much more
# than its fallback.
_ALERT, _ROBUST = 0.8, 1.125


def tune_advice(model: Model, held_out: list[Stretch], seen: list[Stretch]) -> Tuning:
    """`seen` are of the training part. They steady the choice for `robust_tuned` alone."""
    model = replace(model, tuning=replace(model.tuning, predicted="matched", caution=_CAUTIONS[0]))
    cases, weights, together = _episodes(model, held_out, _OVERLAP)
    if (
        model.space.period is None
        and (caution := _caution(model, cases, weights, together)) != _CAUTIONS[0]
    ):
        model = replace(model, tuning=replace(model.tuning, caution=caution))
        cases = [e._replace(predicted=model.predicted(e.forecast, e.history[-1])) for e in cases]
    more, more_weights, _ = _episodes(model, seen, 1)
    if not cases + more:
        return replace(model.tuning, robust=_robust(0.04, 1.0, 0.0, "work_function"))
    weights = np.concatenate(
        [own / (own.mean() if len(own) else 1) for own in (weights, more_weights)]
    )
    return replace(model.tuning, robust=_tune_robust(model, cases + more, weights))


def _episodes(model: Model, stretches: list[Stretch], overlap: int) -> tuple[list[Any], Array, int]:
    """Episodes, their weights, and how many in a row share requests."""
    room = max(8, _MOST_NUMBERS // (model.horizon * max(model.space.serve.shape)))
    stride = max(1, model.horizon // overlap, sum(len(own.rows) for own in stretches) // room)
    found = for_each(lambda s: list(episodes(model, s, warmed(model, s), stride=stride)), stretches)
    weights = np.repeat([own.weight for own in stretches], [len(own) for own in found])
    return [e for own in found for e in own], weights, max(1, model.horizon // stride)


def _caution(model: Model, cases: list[Any], weights: Array, together: int) -> float:
    """How much of the forecast to put on the last request. With all of it, `follow` never moves."""
    if not cases:
        return 1.0

    def costs(caution: float) -> Array:
        own = replace(model, tuning=replace(model.tuning, caution=caution))
        written = (
            e.predicted if caution == _CAUTIONS[0] else own.predicted(e.forecast, e.history[-1])
            for e in cases
        )
        paid = [
            following(model.space, model.D, *pair).cost for pair in zip(cases, written, strict=True)
        ]
        return np.add.reduceat(weights * paid, range(0, len(cases), together))  # one observation

    tried, best, staying = {own: costs(own) for own in _CAUTIONS}, _CAUTIONS[0], costs(1.0)
    for caution in _CAUTIONS[1:]:
        best = caution if clearly_cheaper(tried[caution], tried[best]) else best
    # Episodes make few moves, so their costs prove little. A forecast that has shown its worth
    # otherwise need only do no harm here.
    wrong = sum(np.sum(e.forecast.argmax(axis=1) != e.requests) for e in cases)
    proven = model.tuning.trust or 2 * wrong < sum(
        np.sum(e.history[-1] != e.requests) for e in cases
    )
    if proven and tried[best].sum() <= staying.sum():
        return best
    return best if clearly_cheaper(tried[best], staying, errors=_BEYOND_DOUBT) else 1.0


def _robust(q: float, eps: float, tolerance: float, fallback: str) -> dict[str, Any]:
    return {"q": q, "eps": eps, "tolerance": tolerance, "fallback": fallback}


def _tune_robust(model: Model, cases: list[Episode], weights: Array) -> dict[str, Any]:
    """The cheapest settings among those that stay robust; failing that, the most robust ones."""
    space, rng = model.space, np.random.default_rng(0)
    tolerances = [0.0]
    if space.period is None:
        errors = np.concatenate([space.origins.distance(e.requests, e.predicted) for e in cases])
        tolerances = np.unique([0, *np.quantile(errors, _TOLERATED, method="lower")]).tolist()

    def scrambled(predicted: Any) -> Array:
        order = rng.permutation(len(space.origins))
        return predicted[:, order] if space.period else order[predicted]

    real = Trial(model, cases, weights)
    spoiled = Trial(model, [e._replace(predicted=scrambled(e.predicted)) for e in cases], weights)
    ranked: list[Any] = []
    for q, eps, tolerance, name in product(_QS, _EPSILONS, tolerances, real.alone):
        cost, alert = spoiled.run(q, eps, tolerance, name)
        unsafe = max(0.0, cost / (spoiled.alone[name] or 1e-300) - _ROBUST) + max(
            0.0, _ALERT - alert
        )
        paid = real.run(q, eps, tolerance, name)[0]
        ranked.append(
            (round(unsafe, 9), float(f"{paid:.9g}"), len(ranked), (q, eps, tolerance, name))
        )
    return _robust(*min(ranked)[-1])
