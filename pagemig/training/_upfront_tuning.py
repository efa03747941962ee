"""Tuning the upfront protocol on validation episodes: how ŝ is written, and `robust_tuned`."""

from dataclasses import replace
from itertools import product
from typing import Any, NamedTuple

import numpy as np

from pagemig.core._arrays import Array
from pagemig.core.system._progress import with_progress
from pagemig.model._model import Model
from pagemig.model._tuning import Tuning
from pagemig.training._trial import RobustArguments, Trial
from pagemig.training._validation import clearly_cheaper
from pagemig.upfront._episodes import all_episodes, following
from pagemig.workload._stretch import Stretch
from pagemig.workload._workers import in_batches

_OVERLAP = 4  # an episode may begin anywhere, so validation tries several beginnings
_ENOUGH_EPISODES = 30  # that do not overlap
_USUAL_CAUTION, _GREATER_CAUTION = 0.05, 0.2
_CERTAIN = 3.0  # standard errors
_QS = (0.01, 0.02, 0.04, 0.05, 0.1, 0.15, 0.3, 0.5)
_EPSILONS = (1.0, 0.5)
_TOLERATED_SHARES = (0.5, 0.6, 0.7, 0.75, *np.linspace(0.8, 0.99, 20))  # of the errors of ŝ
_MOST_NUMBERS = 2_000_000  # in the steps of one part's episodes
# Under a scrambled ŝ, `robust_tuned` must fall back this often, and cost at most this much more
# than its fallback.
_LEAST_FALLING_BACK, _MOST_OVER_FALLBACK = 0.8, 1.125
_PAPERS_SETTING = RobustArguments(0.04, 1.0, 0.0, "work_function")


class _Sample(NamedTuple):
    """Episodes for tuning, each with the weight of its stretch."""

    episodes: list[Any]
    weights: Array
    overlapping: int  # how many episodes in a row share requests


def tune_upfront(
    model: Model, held_out: list[Stretch], seen: list[Stretch], form: str = "auto"
) -> Tuning:
    """Choose how ŝ is written, unless `form` says it, and the settings of `robust_tuned`.

    The stretches `seen`, of the training part, steady the second choice. With single requests they
    flatter the forecaster, and so are used only if validation has few episodes.
    """
    single_requests = model.space.period is None
    if form == "auto":
        model, validation = _choose_form(model, held_out)
    else:
        model = replace(model, tuning=replace(model.tuning, predicted=form, caution=0.0))
        validation = _sample(model, held_out, _OVERLAP)
    samples = [validation]
    if not single_requests or len(validation.episodes) < _ENOUGH_EPISODES * validation.overlapping:
        samples.append(_sample(model, seen, 1))
    if not (samples := [sample for sample in samples if sample.episodes]):
        return replace(model.tuning, robust=_PAPERS_SETTING._asdict())
    episodes = [episode for sample in samples for episode in sample.episodes]
    weights = np.concatenate([sample.weights / sample.weights.mean() for sample in samples])
    return replace(model.tuning, robust=tune_robust(model, episodes, weights)._asdict())


def _choose_form(model: Model, held_out: list[Stretch]) -> tuple[Model, _Sample]:
    """Choose how ŝ is written, and give the validation episodes with that ŝ."""
    model = _with_caution(model, _USUAL_CAUTION)
    validation, single_requests = _sample(model, held_out, _OVERLAP), model.space.period is None
    if single_requests and (caution := _choose_caution(model, validation)) != _USUAL_CAUTION:
        model = _with_caution(model, caution)
        validation = validation._replace(episodes=_rewritten(model, validation.episodes))
    if single_requests and model.tuning.caution < 1:
        plain = replace(model, tuning=replace(model.tuning, predicted="likeliest", caution=0.0))
        written = validation._replace(episodes=_rewritten(plain, validation.episodes))
        if _is_as_good(model, written, validation):
            model, validation = plain, written
    return model, validation


def _with_caution(model: Model, caution: float) -> Model:
    return replace(model, tuning=replace(model.tuning, predicted="matched", caution=caution))


def _rewritten(model: Model, episodes: list[Any]) -> list[Any]:
    """Write each episode's ŝ again, in the model's present way."""
    return [
        episode._replace(predicted=model.predicted(episode.forecast, episode.history[-1]))
        for episode in with_progress(episodes, "writing ŝ", "episode")
    ]


def _sample(model: Model, stretches: list[Stretch], overlap: int) -> _Sample:
    """Cut episodes, up to `overlap` to a horizon, and as many as fit in memory."""
    room = max(8, _MOST_NUMBERS // (model.horizon * max(model.space.serve.shape)))
    stride = max(1, model.horizon // overlap, sum(len(s.rows) for s in stretches) // room)
    batches = in_batches(lambda batch: all_episodes(model, batch, stride), stretches, "writing ŝ")
    by_stretch = [episodes for batch in batches for episodes in batch]
    weights = np.repeat([s.weight for s in stretches], [len(episodes) for episodes in by_stretch])
    episodes = [episode for episodes in by_stretch for episode in episodes]
    return _Sample(episodes, weights, max(1, model.horizon // stride))


def _is_as_good(model: Model, plain: _Sample, matched: _Sample) -> bool:
    """Tell whether the likeliest ŝ has far fewer mismatches, and costs `follow` no more.

    That is so where the forecast is nearly sure. Mixing in unlikely origins then only makes
    `robust` give up.
    """

    def mismatches(sample: _Sample) -> float:
        return float(sample.weights @ [np.sum(e.predicted != e.requests) for e in sample.episodes])

    def cost(sample: _Sample) -> float:
        paid = [following(model.space, model.D, e, e.predicted).cost for e in sample.episodes]
        return float(sample.weights @ paid)

    return mismatches(plain) < 0.9 * mismatches(matched) and cost(plain) <= 1.005 * cost(matched)


def _choose_caution(model: Model, sample: _Sample) -> float:
    """Choose the share of the forecast to put on the last request. With all, `follow` stays."""
    episodes, weights, overlapping = sample
    if not episodes:
        return 1.0

    def costs(caution: float) -> Array:
        usual = caution == _USUAL_CAUTION
        written = episodes if usual else _rewritten(_with_caution(model, caution), episodes)
        paid = [following(model.space, model.D, e, e.predicted).cost for e in written]
        # Episodes that overlap count as one observation.
        return np.add.reduceat(weights * paid, range(0, len(episodes), overlapping))

    best, least, staying = _USUAL_CAUTION, costs(_USUAL_CAUTION), costs(1.0)
    if clearly_cheaper(cautious := costs(_GREATER_CAUTION), least):
        best, least = _GREATER_CAUTION, cautious
    # Episodes make few moves, so their costs prove little. A forecast that has shown its worth
    # otherwise need only do no harm here.
    wrong = sum(np.sum(e.forecast.argmax(axis=1) != e.requests) for e in episodes)
    wrong_by_repeating = sum(np.sum(e.history[-1] != e.requests) for e in episodes)
    proven = model.tuning.trust or 2 * wrong < wrong_by_repeating
    if proven and least.sum() <= staying.sum():
        return best
    return best if clearly_cheaper(least, staying, errors=_CERTAIN) else 1.0


def tune_robust(model: Model, episodes: list[Any], weights: Array) -> RobustArguments:
    """Find the cheapest settings among those that stay robust, or else the most robust ones."""
    space, rng = model.space, np.random.default_rng(0)
    orders = (rng.permutation(len(space.origins)) for _ in episodes)
    tolerances = [0.0]
    if space.period is None:
        errors = np.concatenate([space.origins.distance(e.requests, e.predicted) for e in episodes])
        tolerated = np.quantile(errors, _TOLERATED_SHARES, method="lower")
        tolerances = np.unique([0, *tolerated]).tolist()
        scrambled = [next(orders)[e.predicted] for e in episodes]
    else:
        scrambled = [e.predicted.take(next(orders), 1) for e in episodes]
    real = Trial(model, episodes, weights)
    spoiled = real.predicting(scrambled)

    def rank(setting: RobustArguments) -> tuple[float, float]:
        cost, fell_back = spoiled.run(*setting)
        over_fallback = cost / (spoiled.alone[setting.fallback] or 1e-300)
        unsafe = max(0.0, over_fallback - _MOST_OVER_FALLBACK)
        unsafe += max(0.0, _LEAST_FALLING_BACK - fell_back)
        return round(unsafe, 9), float(f"{real.run(*setting).cost:.9g}")

    settings = [RobustArguments(*s) for s in product(_QS, _EPSILONS, tolerances, real.alone)]
    return min(with_progress(settings, "tuning robust", "setting"), key=rank)
