"""Replaying the test part under both protocols."""

import inspect
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from functools import partial
from typing import NamedTuple

import numpy as np
import pandas as pd

from pagemig.core._arrays import Array
from pagemig.core._errors import InputError, listed
from pagemig.core._schedule import Paid
from pagemig.core._spaces import Plane, Sites
from pagemig.core.demand._forms import demand_of, form_of
from pagemig.core.system._threads import cores
from pagemig.engine._misses import Misses
from pagemig.forecast._fleet import FleetForecaster
from pagemig.model._model import Model
from pagemig.policies import Follow, Policy
from pagemig.policies.paper._mismatch import window_shares
from pagemig.replay._kept import EpisodeChoice, EpisodeId, KeptEpisode
from pagemig.replay._outcome import Rolled, outcome_of
from pagemig.replay._results import Evaluation, Rolling, Upfront
from pagemig.replay._rolling import Replay
from pagemig.replay._theorems import eta
from pagemig.replay._upfront import (
    WARMED,
    Episode,
    Paper,
    episode_stream,
    episodes,
    following,
    play,
    tuned_robust,
    warmed_forecaster,
)
from pagemig.replay._usage import FleetGrid
from pagemig.replay._workers import in_batches
from pagemig.workload._stretch import Stretch
from pagemig.workload._workload import Workload

# The columns of an episode, beside its object and each policy's cost.
_MEASURES = ["episode", "q", "q_window", "q_window_D", "q_window_lazy", "error", "fell_back_at"]
_MEASURES += ["tuned_fell_back_at", "eta", "requests"]
_TAKEN = {"object", "time", "start", "request", "opt", "opt_dp", "best_static", "actual"}
_TAKEN |= {"follow", "lazy", "robust", "follow_true", "follow_expected", *WARMED, *_MEASURES}


@dataclass(frozen=True)
class Comparison:
    """The user's policies that run beside the built-in ones, and the settings of the protocols."""

    paper: Paper = field(default_factory=Paper)
    every: int = 1  # the setting `replan_every`
    online: Mapping[str, Policy] = field(default_factory=dict)
    given_predicted: Mapping[str, Callable[..., Policy]] = field(default_factory=dict)

    def joined_by(self, name: str, build: Callable[..., Policy]) -> "Comparison":
        """Add a policy. If `build` takes `predicted`, it is given each episode's ŝ."""
        if "predicted" in inspect.signature(build).parameters:
            return replace(self, given_predicted={**self.given_predicted, name: build})
        policy = build()
        if not isinstance(policy, Policy):
            raise InputError(f"policies.{name} is no policy: subclass pagemig.policies.Policy")
        return replace(self, online={**self.online, name: policy})


class _Played(NamedTuple):
    """The episodes of some objects."""

    objects: list[str]  # each episode's
    measures: list[list[float]]  # episodes × _MEASURES
    costs: list[list[tuple[float, float, int]]]  # episodes × policies × the fields of `Paid`
    names: list[str]  # the policies'
    mismatches: Array  # by the step ahead
    requests: Array  # by the step ahead
    kept: list[KeptEpisode]


def replay(
    workload: Workload, model: Model, comparison: Comparison, scheduler: str | None = None
) -> Evaluation:
    """Run both protocols on the test part. In the plane there is only the upfront one."""
    check_length(workload, model.horizon)
    taken = _TAKEN | set(model.policies())
    if clash := taken & {*comparison.online, *comparison.given_predicted}:
        raise InputError(f"the name {listed(clash)} is taken: give your policy another")
    watching = model.beside(workload.demand)
    work = partial(_replay_objects, watching, comparison, EpisodeChoice(model, workload.test))
    played, rolled = zip(*in_batches(work, workload.test, "replaying", scheduler), strict=True)
    rolling, stretches = None, workload.test
    if model.limits and model.limits.shared:
        stretches = workload.side_by_side(workload.test_start, len(workload.steps))
        together = Replay(watching, _online(model, comparison), stretches, threads=cores())
        rolled = (outcome_of(together),)
    if not isinstance(model.space, Plane):
        rolling = _join_rolling(workload, model, stretches, list(rolled))
    return Evaluation(workload, model, comparison.paper, _join_upfront(played), rolling)


def check_length(workload: Workload, horizon: int) -> None:
    """Refuse a test part in which no object has a whole episode."""
    longest = max(len(stretch.demand) - max(1, stretch.first) for stretch in workload.test)
    if longest < horizon:
        raise InputError(
            f"the trace is too short for a horizon of {horizon:,}: no object has more than "
            f"{longest:,} test {workload.demand.step_name}s; use a longer log, or lower horizon= "
            "or D="
        )


def _replay_objects(
    model: Model, comparison: Comparison, choice: EpisodeChoice, stretches: list[Stretch]
) -> tuple[_Played, Rolled | None]:
    if isinstance(model.space, Plane) or model.limits_in_force.shared:
        forecaster = warmed_forecaster(model, stretches)
        return _play_episodes(model, comparison, choice, stretches, forecaster), None
    rolling = Replay(model, _online(model, comparison), stretches, comparison.every)
    played = _play_episodes(model, comparison, choice, stretches, rolling.copy_of_forecaster())
    return played, outcome_of(rolling)


def _online(model: Model, comparison: Comparison) -> dict[str, Policy]:
    return model.policies(comparison.every, comparison.paper.seed) | dict(comparison.online)


def _play_episodes(
    model: Model,
    comparison: Comparison,
    choice: EpisodeChoice,
    stretches: list[Stretch],
    forecaster: FleetForecaster | None,
) -> _Played:
    space, paper = model.space, comparison.paper
    played = _Played([], [], [], [], np.zeros(model.horizon), np.zeros(model.horizon), [])
    tuned = tuned_robust(model, paper.seed)
    online = {name: p for name, p in comparison.online.items() if not p.needs_forecast}
    in_chances = isinstance(space, Sites) and not form_of(space).served_late
    for row, stretch in enumerate(stretches):
        alone = model.for_object(stretch.name)
        space, D = alone.space, alone.D
        for number, episode in enumerate(episodes(alone, stretch, forecaster, row)):
            policies = paper.policies(space, episode.predicted, tuned)
            if episode.predicted is not None:
                for name, build in comparison.given_predicted.items():
                    policies[name] = build(predicted=episode.predicted)
            policies |= online
            if isinstance(space, Plane) and stretch.reference is not None:
                first = stretch.first + episode.first
                policies["follow_true"] = Follow(stretch.reference[first : first + model.horizon])
            stream = episode_stream(stretch.name, number)
            paid, fell_back = play(space, D, episode, policies, stream)
            if episode.forecast is not None and in_chances:
                paid["follow_expected"] = following(space, D, episode, episode.forecast)

            measures = _measure(alone, paper, episode, played) | {
                "episode": number,
                "fell_back_at": fell_back.get("robust", np.nan),
                "tuned_fell_back_at": fell_back.get("robust_tuned", np.nan),
            }
            played.objects.append(stretch.name)
            played.measures.append([measures.get(name, np.nan) for name in _MEASURES])
            played.costs.append([(s.move_cost, s.serve_cost, s.moves) for s in paid.values()])
            played.names[:] = paid
            played.kept.extend(choice.kept(EpisodeId(stretch.name, number), episode))
    return played


def _measure(model: Model, paper: Paper, episode: Episode, played: _Played) -> dict[str, float]:
    """Measure how wrong the episode's ŝ was, and add its mismatches to those by the step ahead."""
    space, D, predicted = model.space, model.D, episode.predicted
    demand = demand_of(space, episode.requests)
    volumes, requests = demand.volumes, float(demand.volumes.sum())
    if predicted is None:
        return {"requests": requests}
    wrong = demand.mismatches(space, predicted, paper.tolerance)
    played.mismatches[:] += wrong
    played.requests[:] += volumes
    # The bounds of `follow` and `lazy` know no tolerance.
    exact = demand.mismatches(space, predicted) if paper.tolerance else wrong
    expected = demand_of(space, predicted)

    def worst_window(mismatches: Array, size: float) -> float:
        return float(window_shares(mismatches, volumes, expected.window(size)).max())

    return {
        "requests": requests,
        "q": wrong.sum() / requests if requests else np.nan,
        "q_window": worst_window(wrong, paper.eps * D),
        "q_window_D": worst_window(exact, D),
        "q_window_lazy": worst_window(exact, paper.lazy_eps * D),
        "error": demand.forecast_error(space, predicted) / requests if requests else np.nan,
        "eta": eta(space, demand, expected) if isinstance(space, Sites) else np.nan,
    }


def _join_upfront(played: tuple[_Played, ...]) -> Upfront:
    names = next(batch.names for batch in played if batch.names)
    costs = np.concatenate([batch.costs for batch in played if batch.names])
    paid = Paid(*np.moveaxis(costs, -1, 0))
    table = pd.DataFrame([row for batch in played for row in batch.measures], columns=_MEASURES)
    table = table.astype({"episode": int, "fell_back_at": "Int64", "tuned_fell_back_at": "Int64"})
    table.insert(0, "object", [name for batch in played for name in batch.objects])
    table[names] = paid.cost
    wrong = np.sum([batch.mismatches for batch in played], axis=0)
    requests = np.sum([batch.requests for batch in played], axis=0)
    kept = [episode for batch in played for episode in batch.kept]
    return Upfront(names, paid, table, wrong / np.where(requests > 0, requests, 1), kept)


def _join_rolling(
    workload: Workload, model: Model, stretches: list[Stretch], rolled: list[Rolled]
) -> Rolling:
    """Put the objects' results back into the order of the log."""
    rows = np.concatenate([stretch.rows for stretch in stretches]) - workload.test_start
    codes, objects = workload.steps.objects
    limits, grid = model.limits_in_force, None
    _, sizes, allowed = limits.objects.rules_for(objects)
    # By periods, an object waits at its start until its first request.
    start_of = allowed.argmax(axis=1).astype(np.int16)
    replayed = codes[[stretch.rows[0] for stretch in stretches]]
    start_of[replayed] = np.concatenate([batch.starts for batch in rolled])
    starts = start_of[codes[workload.test_start :]]
    if model.space.period is not None and model.space.period.timed:
        demand = workload.test_demand
        assert demand.times is not None
        sizes = sizes * np.isin(np.arange(len(objects)), replayed)
        volumes, times = demand.volumes.reshape(-1, len(objects)), demand.times[:: len(objects)]
        grid = FleetGrid(times, volumes, sizes, start_of, len(model.space))

    def in_time_order(pieces: list[Array], otherwise: Array) -> Array:
        joined = otherwise.astype(pieces[0].dtype)
        joined[rows] = np.concatenate(pieces)
        return joined

    names, blocks = list(rolled[0].positions), np.concatenate([batch.blocks for batch in rolled])
    return Rolling(
        names=names,
        paid=Paid(*map(np.concatenate, zip(*(batch.paid for batch in rolled), strict=True))),
        owners=np.repeat(np.arange(len(blocks)), blocks),
        positions={
            name: in_time_order([batch.positions[name] for batch in rolled], starts)
            for name in names
        },
        starts=starts,
        leaders=in_time_order([batch.leaders for batch in rolled], np.full(len(starts), -1)),
        misses=Misses(*map(np.concatenate, zip(*(batch.misses for batch in rolled), strict=True))),
        q_window=max(batch.q_window for batch in rolled),
        limits=limits,
        bound=rolled[0].bound,
        grid=grid,
    )
