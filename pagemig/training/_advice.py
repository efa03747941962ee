"""Tuning the upfront protocol on validation episodes: how ŝ is written, and `robust_tuned`."""

from dataclasses import replace
from functools import cache
from itertools import product
from typing import Any

import numpy as np

from pagemig.core._arrays import Array
from pagemig.core._prices import prices_of, steps_of, volumes
from pagemig.model._model import Model
from pagemig.model._predicted import FORMS, write_predicted
from pagemig.model._tuning import Tuning
from pagemig.offline._solve import discrete_path
from pagemig.policies._mismatch import mismatches, window_shares, window_steps
from pagemig.policies._robust import delay_steps, delayed, first_violation
from pagemig.replay._rolling import warmed
from pagemig.replay._upfront import Episode, episodes, following
from pagemig.training._validation import WORTH_IT, clearly_cheaper
from pagemig.workload._stretch import Stretch

_OVERLAP = 4  # an episode may begin anywhere, so validation tries several beginnings
_CAUTIONS = (0.0, 0.1, 0.2, 0.35)
_QS = (0.01, 0.02, 0.04, 0.08, 0.15, 0.3, 0.5)
_EPSILONS = (1.0, 0.5, 0.25)
_TOLERATED = (0.5, 0.75, 0.9, 0.95, 0.98)  # shares of the errors on validation
_FALLBACKS = ("work_function", "dynamic_local_min", "westbrook", "decay")
_MOST_NUMBERS = 4_000_000  # in the cost rows of all episodes
# Under a scrambled ŝ, `robust_tuned` must fall back this often, and cost at most this much more
# than its fallback.
_ALERT, _ROBUST = 0.8, 1.08


def tune_advice(model: Model, stretches: list[Stretch]) -> Tuning:
    cases: list[Any] = []
    weights: list[float] = []
    room = max(8, _MOST_NUMBERS // (model.horizon * max(model.space.serve.shape)))
    stride = max(1, model.horizon // _OVERLAP, sum(len(own.rows) for own in stretches) // room)
    for stretch in stretches:
        own = list(episodes(model, stretch, warmed(model, stretch), stride=stride))
        cases, weights = cases + own, weights + [stretch.weight] * len(own)
    if not cases:  # validation is shorter than one episode, so nothing speaks for taking a risk
        return replace(
            model.tuning, predicted="matched", robust=_robust(0.04, 1.0, 0.0, _FALLBACKS[0])
        )
    if model.space.period is None:
        model = replace(model, tuning=_form(model, cases, np.array(weights), stride))
        cases = [e._replace(predicted=model.predicted(e.forecast, e.last)) for e in cases]
    return replace(model.tuning, robust=_tune_robust(model, cases, np.array(weights)))


def _form(model: Model, cases: list[Any], weights: Array, stride: int) -> Tuning:
    """The cheapest way to write ŝ. Unless that clearly beats never moving, ŝ expects no change."""
    space, firsts = model.space, np.arange(0, len(cases), max(1, model.horizon // stride))

    def costs(form: str, caution: float) -> Array:
        written = (write_predicted(space, e.forecast, e.last, form, caution) for e in cases)
        paid = [
            following(space, model.D, e, own).cost for e, own in zip(cases, written, strict=True)
        ]
        return np.add.reduceat(weights * paid, firsts)  # overlapping episodes are one observation

    tried = {
        own: costs(*own) for own in [*product(FORMS[:2], [0.0]), *product(FORMS[2:], _CAUTIONS)]
    }
    best = min(tried, key=lambda own: tried[own].sum())
    if WORTH_IT * tried["likeliest", 0.0].sum() <= tried[best].sum():
        best = "likeliest", 0.0  # it has the lowest q
    staying = costs("likeliest", 1.0)
    wrong = sum(np.sum(e.forecast.argmax(axis=1) != e.requests) for e in cases)
    skilled = 2 * wrong < sum(np.sum(e.last != e.requests) for e in cases)
    harmless = skilled and tried[best].sum() <= staying.sum()  # right, where no move would pay
    if not harmless and not clearly_cheaper(tried[best], staying, 1.0):
        best = "likeliest", 1.0
    return replace(model.tuning, predicted=best[0], caution=best[1])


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
    for q, eps, tolerance, name in product(_QS, _EPSILONS, tolerances, real.fallbacks):
        cost, alert = spoiled.run(q, eps, tolerance, name)
        excess = cost / (spoiled.price(spoiled.fallbacks[name]) or 1e-300)
        unsafe = max(0.0, excess - _ROBUST) + max(0.0, _ALERT - alert)
        paid = real.run(q, eps, tolerance, name)[0]
        ranked.append(
            (round(unsafe, 9), float(f"{paid:.9g}"), len(ranked), (q, eps, tolerance, name))
        )
    return _robust(*min(ranked)[-1])


class Trial:
    """`Robust` on many episodes at once, with all that its settings share worked out only once."""

    def __init__(self, model: Model, cases: list[Any], weights: Array) -> None:
        space, D = self.space, self.D = model.space, model.D
        self.cases = cases
        self.weights, self.prices = weights, prices_of(space, D)
        steps = (steps_of(self.prices, e.requests) for e in cases)
        self.rows = np.array([prices.serve[own] for prices, own in steps])
        self.starts = np.array([[e.start] for e in cases])
        self.follow = [discrete_path(space, e.predicted, D, e.start) for e in self.cases]
        self.fallbacks = {
            name: np.array(
                [
                    policy.start(space, D, e.start, i)._serving(e.requests)
                    for i, e in enumerate(cases)
                ]
            )
            for name, policy in model.policies().items()
            if name in _FALLBACKS
        }
        self._delayed, self._shares = cache(self._delay), cache(self._share)

    def _delay(self, q: float) -> Array:
        return np.array(
            [
                delayed(path, e.start, delay_steps(self.space, q, self.D, e.predicted))
                for path, e in zip(self.follow, self.cases, strict=True)
            ]
        )

    def _share(self, eps: float, tolerance: float) -> Array:
        space, D, rows = self.space, self.D, []
        for e in self.cases:
            wrong, window = (
                mismatches(space, e.requests, e.predicted, tolerance),
                window_steps(space, eps, D, e.predicted),
            )
            rows.append(window_shares(space, wrong, volumes(space, e.requests), window, eps, D))
        return np.array(rows)

    def run(self, q: float, eps: float, tolerance: float, fallback: str) -> tuple[float, float]:
        """The weighted cost, and the share of the episodes in which it falls back."""
        steps, first = (
            np.arange(self.rows.shape[1]),
            first_violation(self._shares(eps, tolerance), q),
        )
        lost = steps >= first[:, None] + self.prices.late
        paths = np.where(lost, self.fallbacks[fallback], self._delayed(q))
        return self.price(paths), float(np.mean(first < len(steps)))

    def price(self, paths: Array) -> float:
        moving = self.D * self.prices.d[np.hstack([self.starts, paths[:, :-1]]), paths]
        serving = np.take_along_axis(self.rows, paths[..., None], axis=2)[..., 0]
        return float(self.weights @ (moving + serving).sum(axis=1))
