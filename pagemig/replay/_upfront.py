"""The upfront protocol for one object: ŝ is written once, before each episode."""

from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np

from pagemig.core._arrays import Array
from pagemig.core._schedule import Schedule, charge
from pagemig.core._spaces import Plane, Space
from pagemig.forecast._base import State
from pagemig.model._model import Model
from pagemig.offline._solve import discrete_path, solve
from pagemig.policies import Follow, Lazy, Policy, Robust, Stay, Westbrook, WorkFunction
from pagemig.replay._rolling import NUMBERS_AT_ONCE
from pagemig.workload._stretch import Stretch, usual_start

_HISTORY = 16  # horizons
WARMED = ("robust_tuned", "tuned_fallback")  # the others, like the paper's, know nothing earlier


class Episode(NamedTuple):
    first: int  # the index of its first request within the stretch
    start: Any
    requests: Array
    predicted: Array | None
    forecast: Array | None = None  # what ŝ was written from
    history: Any = None  # the latest steps before the first


class Paper(NamedTuple):
    """The settings of the paper's algorithms."""

    q: float = 0.04
    eps: float = 1.0
    tolerance: float = 0.0
    lazy_eps: float = 0.2
    fallback: Policy | None = None
    seed: int = 0

    def policies(self, space: Space, predicted: Array | None) -> dict[str, Policy]:
        classic = WorkFunction() if space.period else Westbrook(self.seed)
        online: dict[str, Policy] = {online_name(space): classic, "stay": Stay()}
        if predicted is None:
            return online
        return {
            "follow": Follow(predicted),
            "lazy": Lazy(predicted, self.lazy_eps),
            "robust": Robust(predicted, self.q, self.eps, self.fallback or classic, self.tolerance),
        } | online


def online_name(space: Space) -> str:
    """The classical algorithm that stands beside the paper's. Westbrook's needs single requests."""
    return "work_function" if space.period else "westbrook"


def episodes(
    model: Model, stretch: Stretch, state: State, short: bool = False, stride: int | None = None
) -> Iterator[Episode]:
    """Episodes of `horizon` steps, and with `short` the rest too. A smaller `stride` overlaps them.

    `state` is from `warmed`. An object with no history spends its first step on getting one.
    """
    space, places, horizon = model.space, stretch.requests.places, model.horizon
    begin = max(1, stretch.first)
    firsts = np.arange(begin, len(places) - (0 if short else horizon - 1), stride or horizon)
    width = 2 if isinstance(space, Plane) else len(space.origins)
    count, reached = max(1, NUMBERS_AT_ONCE // (horizon * width)), begin - 1
    for group in (firsts[i : i + count] for i in range(0, len(firsts), count)):
        forecasts: Any = [None] * len(group)
        if model.forecaster is not None:
            seen, steps = stretch.requests.cut(reached, group[-1]), np.arange(1, horizon + 1)
            forecasts = model.forecaster.advance(state, seen, group - 1 - reached, steps)
            reached = group[-1]
        for first, own in zip(group, forecasts, strict=True):
            requests, history = (
                np.nan_to_num(places[first : first + horizon]),
                places[max(0, first - _HISTORY * horizon) : first],
            )
            predicted = None
            if own is not None:
                own = own[: len(requests)]
                if space.period is not None:  # nothing is known of a gap, so nobody is judged on it
                    own[np.isnan(places[first : first + horizon, 0])] = 0
                predicted = model.predicted(own, history[-1])
            start = usual_start(space, places, first)
            yield Episode(first - stretch.first, start, requests, predicted, own, history)


def play(
    space: Space, D: float, episode: Episode, policies: Mapping[str, Policy], stream: int = 0
) -> tuple[dict[str, Schedule], dict[str, int]]:
    """The optimum's and each policy's schedule, and where each `Robust` that fell back did so."""
    start, requests, fell_back = episode.start, episode.requests, {}
    paid = {"opt": solve(space, requests, D, start)}
    if isinstance(space, Plane):
        paid["opt_dp"] = charge(space, requests, discrete_path(space, requests, D, start), D, start)
    for name, policy in policies.items():
        running = policy.start(space, D, start, stream)
        if name in WARMED:
            running.warm(episode.history)
        paid[name] = charge(space, requests, running._serving(requests), D, start)
        if isinstance(running, Robust) and running.fell_back_at is not None:
            fell_back[name] = running.fell_back_at
    return paid, fell_back


def following(space: Space, D: float, episode: Episode, known: Array) -> Schedule:
    """What the episode costs under the optimum for `known`: requests, counts or chances."""
    path = discrete_path(space, known, D, episode.start)
    return charge(space, episode.requests, path, D, episode.start)
