"""Replaying the test part under both protocols, object by object."""

import copy
import inspect
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from functools import partial
from typing import NamedTuple

import numpy as np
import pandas as pd

from pagemig.core._arrays import Array
from pagemig.core._errors import InputError, listed
from pagemig.core._prices import volumes
from pagemig.core._spaces import Plane, Sites
from pagemig.forecast._base import State
from pagemig.model._model import Model
from pagemig.policies import Follow, Policy, Robust
from pagemig.policies._base import stream_of
from pagemig.policies._mismatch import forecast_error, mismatches, window_rate
from pagemig.replay._results import Evaluation, Rolling, Upfront
from pagemig.replay._rolling import Rolled, roll, warmed
from pagemig.replay._theorems import eta
from pagemig.replay._upfront import WARMED, Paper, episodes, following, online_name, play
from pagemig.replay._workers import for_each
from pagemig.workload._stretch import Stretch
from pagemig.workload._workload import Workload

_MEASURES = ["episode", "q", "q_window", "q_window_D", "q_window_lazy", "error", "fell_back_at"]
_MEASURES += ["tuned_fell_back_at", "eta", "requests"]
_TAKEN = {"object", "time", "start", "request", "opt", "opt_dp", "best_static", "actual"}
_TAKEN |= {"follow", "lazy", "robust", "follow_true", "follow_expected", *WARMED, *_MEASURES}


@dataclass(frozen=True)
class Contest:
    """Who takes part beside the built-in policies, and with what settings."""

    paper: Paper = field(default_factory=Paper)
    every: int = 1
    online: Mapping[str, Policy] = field(default_factory=dict)
    given_predicted: Mapping[str, Callable[..., Policy]] = field(default_factory=dict)

    def joined_by(self, name: str, build: Callable[..., Policy]) -> "Contest":
        """With one more policy. If `build` takes `predicted`, it is given each episode's ŝ."""
        if "predicted" in inspect.signature(build).parameters:
            return replace(self, given_predicted={**self.given_predicted, name: build})
        policy = build()
        if not isinstance(policy, Policy):
            raise InputError(f"policies.{name} is no policy: subclass pagemig.policies.Policy")
        return replace(self, online={**self.online, name: policy})


class _Played(NamedTuple):
    """One object's episodes."""

    measures: list[list[float]]  # episodes × _MEASURES
    costs: list[list[tuple[float, float, int]]]  # episodes × policies
    names: list[str]
    by_step: Array  # mismatches and requests × steps ahead


def replay(
    workload: Workload, model: Model, contest: Contest, scheduler: str | None = None
) -> Evaluation:
    """Both protocols on the test part. In the plane there is only the upfront one."""
    check_length(workload, model.horizon)
    if clash := (_TAKEN | set(model.policies())) & {*contest.online, *contest.given_predicted}:
        raise InputError(f"the name {listed(clash)} is taken: give your policy another")
    work = partial(_replay_object, model, contest)
    played, rolled = zip(*for_each(work, workload.test, "replaying", scheduler), strict=True)
    rolling = None if isinstance(model.space, Plane) else _join_rolling(workload, list(rolled))
    return Evaluation(workload, model, contest.paper, _join_upfront(workload, played), rolling)


def check_length(workload: Workload, horizon: int) -> None:
    longest = max(len(s.requests.places) - max(1, s.first) for s in workload.test)
    if longest < horizon:
        unit = "periods" if workload.space.period else "requests"
        raise InputError(
            f"the trace is too short for a horizon of {horizon:,}: no object has more than "
            f"{longest:,} test {unit}; use a longer log, or lower horizon= or D="
        )


def _replay_object(
    model: Model, contest: Contest, stretch: Stretch
) -> tuple[_Played, Rolled | None]:
    state = warmed(model, stretch)
    played = _play_episodes(model, contest, stretch, copy.deepcopy(state))
    if isinstance(model.space, Plane):
        return played, None
    policies = model.policies(contest.every, contest.paper.seed) | dict(contest.online)
    return played, roll(model, policies, stretch, state, contest.every)


def _play_episodes(model: Model, contest: Contest, stretch: Stretch, state: State) -> _Played:
    space, D, paper = model.space, model.D, contest.paper
    played = _Played([], [], [], np.zeros((2, model.horizon)))
    tuned = dict(model.tuning.robust)
    if tuned:
        tuned["fallback"] = model.fallbacks(paper.seed)[tuned["fallback"]]
    for number, episode in enumerate(episodes(model, stretch, state)):
        requests, predicted, sizes = (
            episode.requests,
            episode.predicted,
            volumes(space, episode.requests),
        )
        policies = paper.policies(space, predicted)
        measures = {"episode": number, "requests": float(sizes.sum())}
        if predicted is not None:
            if tuned:
                policies["robust_tuned"] = Robust(predicted, **tuned)
                policies["tuned_fallback"] = tuned["fallback"]
            policies |= {name: policies.pop(name) for name in (online_name(space), "stay")}
            policies |= {
                n: make(predicted=predicted) for n, make in contest.given_predicted.items()
            }
            wrong = mismatches(space, requests, predicted, paper.tolerance)
            measures |= _errors(model, paper, requests, predicted, wrong)
            played.by_step[:] += wrong, sizes
        policies |= {name: p for name, p in contest.online.items() if not p.needs_forecast}
        if isinstance(space, Plane) and stretch.reference is not None:
            first = stretch.first + episode.first
            policies["follow_true"] = Follow(stretch.reference[first : first + len(requests)])
        paid, fell_back = play(space, D, episode, policies, stream_of(f"{number} {stretch.name}"))
        if episode.forecast is not None and isinstance(space, Sites) and space.period is None:
            paid["follow_expected"] = following(space, D, episode, episode.forecast)
        measures["fell_back_at"] = fell_back.get("robust", np.nan)
        measures["tuned_fell_back_at"] = fell_back.get("robust_tuned", np.nan)
        played.measures.append([measures.get(name, np.nan) for name in _MEASURES])
        played.costs.append([(s.move_cost, s.serve_cost, s.moves) for s in paid.values()])
        played.names[:] = paid
    return played


def _errors(
    model: Model, paper: Paper, requests: Array, predicted: Array, wrong: Array
) -> dict[str, float]:
    space, D, sizes = model.space, model.D, volumes(model.space, requests)
    # The bounds of `follow` and `lazy` know no tolerance.
    exact = mismatches(space, requests, predicted) if paper.tolerance else wrong
    return {
        "q": wrong.sum() / sizes.sum() if sizes.any() else np.nan,
        "q_window": window_rate(space, wrong, sizes, predicted, paper.eps, D),
        "q_window_D": window_rate(space, exact, sizes, predicted, 1, D),
        "q_window_lazy": window_rate(space, exact, sizes, predicted, paper.lazy_eps, D),
        "error": forecast_error(space, requests, predicted) / sizes.sum()
        if sizes.any()
        else np.nan,
        "eta": eta(space, requests, predicted) if isinstance(space, Sites) else np.nan,
    }


def _join_upfront(workload: Workload, played: tuple[_Played, ...]) -> Upfront:
    names = next(own.names for own in played if own.names)
    costs = np.concatenate([own.costs for own in played if own.names])
    table = pd.DataFrame([row for own in played for row in own.measures], columns=_MEASURES)
    table = table.astype({"episode": int, "fell_back_at": "Int64", "tuned_fell_back_at": "Int64"})
    owners = [s.name for s, own in zip(workload.test, played, strict=True) for _ in own.measures]
    table.insert(0, "object", owners)
    table[names] = costs[:, :, :2].sum(axis=2)
    wrong, sizes = np.sum([own.by_step for own in played], axis=0)
    return Upfront(names, costs, table, wrong / np.where(sizes > 0, sizes, 1))


def _join_rolling(workload: Workload, rolled: list[Rolled]) -> Rolling:
    """Per-object results, back in the order of the log."""
    rows = np.concatenate([stretch.rows for stretch in workload.test]) - workload.test_start
    owners = workload.steps.objects.codes[workload.test_start :]
    # By periods, an object waits at its start until its first request.
    start_of = np.zeros(len(workload.steps.objects.names), np.int16)
    start_of[[owners[s.rows[0] - workload.test_start] for s in workload.test]] = [
        s.start for s in workload.test
    ]

    def in_time_order(pieces: list[Array], otherwise: Array) -> Array:
        joined = otherwise.astype(pieces[0].dtype)
        joined[rows] = np.concatenate(pieces)
        return joined

    names, starts = list(rolled[0].positions), start_of[owners]
    leaders = [own.leaders for own in rolled if own.leaders is not None]
    return Rolling(
        names=names,
        costs=np.concatenate([own.costs for own in rolled]),
        owners=np.repeat(np.arange(len(rolled)), [len(own.costs) for own in rolled]),
        positions={n: in_time_order([own.positions[n] for own in rolled], starts) for n in names},
        starts=starts,
        leaders=in_time_order(leaders, np.full(len(starts), -1)) if leaders else None,
        errors=np.concatenate([own.errors for own in rolled]),
        q_window=max(own.q_window for own in rolled),
    )
