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
from pagemig.policies import Follow, Lazy, Policy, Robust, Stay, Westbrook
from pagemig.policies._mismatch import window_counts, window_length
from pagemig.replay._rolling import NUMBERS_AT_ONCE
from pagemig.workload._workload import Stretch


class Episode(NamedTuple):
    first: int  # the index of its first request within the stretch
    start: Any
    requests: Array
    predicted: Array | None


class Paper(NamedTuple):
    """The settings of the paper's algorithms."""

    q: float = 0.04
    eps: float = 1.0
    tolerance: float = 0.0
    lazy_eps: float = 0.2
    fallback: Policy | None = None
    seed: int = 0

    def policies(self, predicted: Array | None) -> dict[str, Policy]:
        online: dict[str, Policy] = {"westbrook": Westbrook(self.seed), "stay": Stay()}
        if predicted is None:
            return online
        fallback = self.fallback or online["westbrook"]
        return {
            "follow": Follow(predicted),
            "lazy": Lazy(predicted, self.lazy_eps),
            "robust": Robust(predicted, self.q, self.eps, fallback, self.tolerance),
        } | online


def episodes(
    model: Model, stretch: Stretch, state: State, short: bool = False
) -> Iterator[Episode]:
    """Episodes of `horizon` requests, and with `short` the rest as one more.

    `state` is from `warmed`. An object with no history spends its first request on getting one.
    """
    places, horizon = stretch.requests.places, model.horizon
    begin = max(1, stretch.first)
    firsts = np.arange(begin, len(places) - (0 if short else horizon - 1), horizon)
    width = 2 if isinstance(model.space, Plane) else len(model.space)
    count = max(1, NUMBERS_AT_ONCE // (horizon * width))
    for group in (firsts[i : i + count] for i in range(0, len(firsts), count)):
        predicted: Any = [None] * len(group)
        if model.forecaster is not None:
            seen = stretch.requests.cut(group[0] - 1, group[-1] - 1 + horizon)
            at, steps = group - group[0], np.arange(1, horizon + 1)
            predicted = model.predicted(model.forecaster.advance(state, seen, at, steps))
        for first, own in zip(group, predicted, strict=True):
            requests = places[first : first + horizon]
            own = None if own is None else own[: len(requests)]
            yield Episode(first - stretch.first, places[first - 1], requests, own)


def play(
    space: Space, D: float, episode: Episode, policies: Mapping[str, Policy], stream: int = 0
) -> tuple[dict[str, Schedule], int | None]:
    """The optimum's and each policy's schedule, and where `robust` fell back, if it did."""
    _, start, requests, _ = episode
    paid, fell_back_at = {"opt": solve(space, requests, D, start)}, None
    if isinstance(space, Plane):
        paid["opt_dp"] = charge(space, requests, discrete_path(space, requests, D, start), D, start)
    for name, policy in policies.items():
        running = policy.start(space, D, start, stream)
        paid[name] = charge(space, requests, running.step(requests), D, start)
        if name == "robust" and isinstance(running, Robust):
            fell_back_at = running.fell_back_at
    return paid, fell_back_at


def window_rate(wrong: Array, eps: float, D: float) -> float:
    """The largest share of mismatches in any window of εD requests."""
    window = window_length(eps, D)
    return float(window_counts(wrong, window).max()) / window
