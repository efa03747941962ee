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
from pagemig.core._spaces import Plane
from pagemig.forecast._base import State
from pagemig.model._model import Model
from pagemig.policies import Follow, Policy
from pagemig.policies._base import stream_of
from pagemig.policies._mismatch import mismatches
from pagemig.replay._results import Evaluation, Rolling, Upfront
from pagemig.replay._rolling import Rolled, roll, warmed
from pagemig.replay._upfront import Paper, episodes, play, window_rate
from pagemig.replay._workers import for_each
from pagemig.workload._workload import Stretch, Workload

_MEASURES = ["episode", "q", "q_window", "q_window_D", "q_window_lazy", "error", "fell_back_at"]
_TAKEN = {"object", "time", "start", "request", "opt", "opt_dp", "best_static", "actual"}
_TAKEN |= {"follow", "lazy", "robust", "follow_true", *_MEASURES}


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
    wrong_by_step: Array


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
        raise InputError(
            f"the trace is too short for a horizon of {horizon:,}: no object has more than "
            f"{longest:,} test requests; use a longer log, or lower horizon= or D="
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
    played = _Played([], [], [], np.zeros(model.horizon))
    for number, episode in enumerate(episodes(model, stretch, state)):
        first, _, requests, predicted = episode
        policies = paper.policies(predicted)
        policies |= {name: p for name, p in contest.online.items() if not p.needs_forecast}
        if isinstance(space, Plane) and stretch.reference is not None:
            policies["follow_true"] = Follow(stretch.reference[first : first + len(requests)])
        rates = [np.nan] * 5
        if predicted is not None:
            policies |= {
                n: build(predicted=predicted) for n, build in contest.given_predicted.items()
            }
            wrong = mismatches(space, requests, predicted, paper.tolerance)
            # The bounds of `follow` and `lazy` know no tolerance.
            exact = mismatches(space, requests, predicted)
            rates = [
                wrong.mean(),
                window_rate(wrong, paper.eps, D),
                window_rate(exact, 1, D),
                window_rate(exact, paper.lazy_eps, D),
                space.distance(requests, predicted).mean(),
            ]
            played.wrong_by_step[:] += wrong
        paid, fell_back_at = play(
            space, D, episode, policies, stream_of(f"{number} {stretch.name}")
        )
        played.measures.append([number, *rates, np.nan if fell_back_at is None else fell_back_at])
        played.costs.append([(s.move_cost, s.serve_cost, s.moves) for s in paid.values()])
        played.names[:] = paid
    return played


def _join_upfront(workload: Workload, played: tuple[_Played, ...]) -> Upfront:
    names = next(own.names for own in played if own.names)
    costs = np.concatenate([own.costs for own in played if own.names])
    table = pd.DataFrame([row for own in played for row in own.measures], columns=_MEASURES)
    table = table.astype({"episode": int, "fell_back_at": "Int64"})
    owners = [s.name for s, own in zip(workload.test, played, strict=True) for _ in own.measures]
    table.insert(0, "object", owners)
    table[names] = costs[:, :, :2].sum(axis=2)
    by_step = np.sum([own.wrong_by_step for own in played], axis=0) / len(table)
    return Upfront(names, costs, table, by_step)


def _join_rolling(workload: Workload, rolled: list[Rolled]) -> Rolling:
    """Per-object results, back in the order of the log."""
    rows = np.concatenate([stretch.rows for stretch in workload.test]) - workload.test_start

    def in_time_order(pieces: list[Array]) -> Array:
        joined = np.empty(len(rows), pieces[0].dtype)
        joined[rows] = np.concatenate(pieces)
        return joined

    names = list(rolled[0].positions)
    leaders = [own.leaders for own in rolled if own.leaders is not None]
    checked = sum(own.checked for own in rolled)
    return Rolling(
        names=names,
        costs=np.concatenate([own.costs for own in rolled]),
        owners=np.repeat(np.arange(len(rolled)), [len(own.costs) for own in rolled]),
        positions={name: in_time_order([own.positions[name] for own in rolled]) for name in names},
        starts=in_time_order([np.full(len(s.rows), s.start, np.int16) for s in workload.test]),
        leaders=in_time_order(leaders) if leaders else None,
        q=sum(own.wrong for own in rolled) / checked if checked else None,
    )
