"""The upfront protocol, which is the paper's: ŝ is written once, before each episode."""

from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np

from pagemig.core._arrays import Array
from pagemig.core._schedule import Schedule, charge
from pagemig.core._sizes import NUMBERS_AT_ONCE
from pagemig.core._spaces import Plane, Space
from pagemig.core.demand._batch import Batch
from pagemig.core.demand._demand import Demand
from pagemig.core.demand._forms import form_of
from pagemig.forecast._fleet import FleetForecaster, fleet_forecaster
from pagemig.model._model import Model
from pagemig.offline._solve import discrete_path, solve
from pagemig.policies import Follow, Lazy, Policy, Robust, Stay, Westbrook, WorkFunction
from pagemig.policies._base import serving_positions, stream_of
from pagemig.policies.paper._follow import SolvedPrediction, share_solutions
from pagemig.replay._rolling import warm_but_for_the_last_step
from pagemig.workload._stretch import Stretch

_HORIZONS_OF_HISTORY = 16
# These policies learn from the steps before an episode. The others, as in the paper, do not.
WARMED = ("robust_tuned", "tuned_fallback")


class Episode(NamedTuple):
    """A horizon of one object's steps, and what was predicted for them."""

    first: int  # the index of its first step within the stretch's part
    start: Any  # the position before the first step
    requests: Array  # as a policy takes them; an unknown period has none
    predicted: Array | None  # ŝ
    forecast: Array | None = None  # what ŝ was written from
    past: Demand | None = None  # the latest steps before the first

    @property
    def history(self) -> Array:
        """The latest steps before the first, as a policy takes them."""
        return self.requests[:0] if self.past is None else self.past.to_requests().places


class Outcome(NamedTuple):
    """What some policies did in one episode."""

    schedules: dict[str, Schedule]
    fell_back_at: dict[str, int]  # the step at which each `Robust` lost its trust, if it did


class Paper(NamedTuple):
    """The settings of the paper's algorithms."""

    q: float = 0.04  # the share of mismatches in a window that `robust` tolerates
    eps: float = 1.0  # its window is εD requests
    tolerance: float = 0.0  # a prediction within this distance of its request counts as right
    lazy_eps: float = 0.2  # `lazy` may move once in this many times D requests
    fallback: Policy | None = None  # of `robust`; None is the classical algorithm
    seed: int = 0

    def policies(
        self, space: Space, predicted: Array | None, tuned: Mapping[str, Any] | None = None
    ) -> dict[str, Policy]:
        """Give the paper's policies for one ŝ, and `robust_tuned` if it has `tuned` arguments."""
        classic = online_name(space)
        online: dict[str, Policy] = {
            classic: Westbrook(self.seed) if classic == "westbrook" else WorkFunction(),
            "stay": Stay(),
        }
        if predicted is None:
            return online
        fallback = self.fallback or online[classic]
        followers: dict[str, Follow] = {
            "follow": Follow(predicted),
            "lazy": Lazy(predicted, self.lazy_eps),
            "robust": Robust(predicted, self.q, self.eps, fallback, self.tolerance),
        }
        if tuned:
            followers["robust_tuned"] = Robust(predicted, **tuned)
            online = {"tuned_fallback": tuned["fallback"]} | online
        share_solutions(SolvedPrediction(space, predicted), list(followers.values()))
        return {**followers, **online}


def online_name(space: Space) -> str:
    """Name the classical algorithm beside the paper's. Westbrook's needs single requests."""
    return "work_function" if form_of(space).served_late else "westbrook"


def tuned_robust(model: Model, seed: int) -> dict[str, Any]:
    """Give the arguments of `robust_tuned`, or none if the model has no such policy."""
    arguments = dict(model.tuning.robust)
    if arguments:
        arguments["fallback"] = model.fallbacks(seed)[arguments["fallback"]]
    return arguments


def episode_stream(object: str, number: int) -> int:
    """Give the random stream of one of an object's episodes."""
    return stream_of(f"{number} {object}")


def warmed_forecaster(model: Model, stretches: list[Stretch]) -> FleetForecaster | None:
    """Make the forecaster that `episodes` needs. Its row i is the object of stretch i."""
    if model.forecaster is None:
        return None
    forecaster = fleet_forecaster(model.forecaster)
    forecaster.start(np.arange(len(stretches)))
    warm_but_for_the_last_step(forecaster, stretches)
    return forecaster


def episodes(
    model: Model,
    stretch: Stretch,
    forecaster: FleetForecaster | None,
    row: int,
    short: bool = False,
    stride: int | None = None,
) -> Iterator[Episode]:
    """Cut a stretch's part into episodes of `horizon` steps, and write ŝ for each.

    An object with no history spends its first step on getting one.

    Args:
        model: For its space, its horizon and its way of writing ŝ.
        stretch: One object's steps.
        forecaster: From `warmed_forecaster`. It is advanced, so it serves only once.
        row: The object's row in the forecaster.
        short: Whether the steps that are left over form an episode too.
        stride: The steps from one episode's start to the next. Below the horizon, they overlap.
    """
    space, life, horizon = model.space, stretch.demand, model.horizon
    begin = max(1, stretch.first)
    firsts = np.arange(begin, len(life) - (0 if short else horizon - 1), stride or horizon)
    width = 2 if isinstance(space, Plane) else len(space.origins)
    at_once, reached = max(1, NUMBERS_AT_ONCE // (horizon * width)), begin - 1
    for group in (firsts[i : i + at_once] for i in range(0, len(firsts), at_once)):
        forecasts: Any = [None] * len(group)
        if forecaster is not None:
            seen, steps = Batch.alone(life.cut(reached, group[-1]), row), np.arange(1, horizon + 1)
            forecasts = forecaster.spread(forecaster.advance(seen, group - 1 - reached, steps))
            reached = group[-1]
        for first, forecast in zip(group.tolist(), forecasts, strict=True):
            demand, predicted = life.cut(first, first + horizon), None
            requests, known = demand.to_requests().places, demand.known_steps()
            if forecast is not None:
                forecast = forecast[: len(requests)]
                if not known.all():  # nothing is known of a gap, so nobody is judged on it
                    forecast[~known] = 0
                last = life.cut(first - 1, first).to_requests().places[0]
                predicted = model.predicted(forecast, last)
            yield Episode(
                first=first - stretch.first,
                start=life.usual_start(space, first),
                requests=requests if known.all() else np.nan_to_num(requests),
                predicted=predicted,
                forecast=forecast,
                past=life.cut(max(0, first - _HORIZONS_OF_HISTORY * horizon), first),
            )


def all_episodes(
    model: Model, stretches: list[Stretch], stride: int | None = None
) -> list[list[Episode]]:
    """List the whole episodes of each stretch."""
    forecaster = warmed_forecaster(model, stretches)
    return [
        list(episodes(model, stretch, forecaster, row, stride=stride))
        for row, stretch in enumerate(stretches)
    ]


def play(
    space: Space, D: float, episode: Episode, policies: Mapping[str, Policy], stream: int = 0
) -> Outcome:
    """Run the policies over one episode, and put the optimum's schedule before theirs."""
    optima = {"opt": solve(space, episode.requests, D, episode.start)}
    if isinstance(space, Plane):
        optima["opt_dp"] = following(space, D, episode, episode.requests)
    outcome = run_policies(space, D, episode, policies, stream)
    return outcome._replace(schedules=optima | outcome.schedules)


def run_policies(
    space: Space, D: float, episode: Episode, policies: Mapping[str, Policy], stream: int
) -> Outcome:
    """Run the policies over one episode. Randomized ones draw from the random `stream`."""
    start, requests, outcome = episode.start, episode.requests, Outcome({}, {})
    history = episode.history if policies.keys() & WARMED else requests[:0]
    for name, policy in policies.items():
        running = policy.start(space, D, start, stream)
        if name in WARMED:
            running.warm(history)
        positions = serving_positions(running, requests)
        outcome.schedules[name] = charge(space, requests, positions, D, start)
        if isinstance(running, Robust) and running.fell_back_at is not None:
            outcome.fell_back_at[name] = running.fell_back_at
    return outcome


def following(space: Space, D: float, episode: Episode, known: Array) -> Schedule:
    """Price the episode under the optimum for `known`, which holds requests, counts or chances."""
    path = discrete_path(space, known, D, episode.start)
    return charge(space, episode.requests, path, D, episode.start)
