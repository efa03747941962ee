"""The record of the experiment on the test part: a row for each episode, and the totals."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from pagemig.core._arrays import Array
from pagemig.core._errors import InputError, listed
from pagemig.core._schedule import NO_COST, Costs, Paid, Schedule
from pagemig.core._spaces import Plane, Sites
from pagemig.core.demand._forms import demand_of
from pagemig.model._model import Model
from pagemig.policies.paper._mismatch import window_shares
from pagemig.upfront._episodes import Episode, following
from pagemig.upfront._kept import EpisodeChoice
from pagemig.upfront._lineup import WARMED, Lineup, Outcome, Paper
from pagemig.upfront._theorems import eta, period_spread

# The columns of an episode, beside its object and each policy's cost.
_MEASURES = ["episode", "q", "q_window", "q_window_D", "q_window_lazy", "error", "fell_back_at"]
_MEASURES += ["tuned_fell_back_at", "eta", "requests"]
# A user's policy that has the name of a later built-in one, such as "robust_budget", replaces it.
_TAKEN = {
    "object",
    "time",
    "start",
    "start_x",
    "start_y",
    "request",
    "opt",
    "opt_dp",
    "best_static",
    "actual",
}
_TAKEN |= {"follow", "lazy", "robust", "follow_true", "follow_expected", *WARMED, *_MEASURES}


@dataclass(frozen=True, eq=False)
class Upfront(Costs):
    """What each policy paid in each episode, and how wrong ŝ was there."""

    episodes: pd.DataFrame
    q_by_step: Array
    spreads: Array  # for each episode, the C in the bound of `robust_budget`
    listed: list[Episode]  # those in the table of predictions: all, or a sample of a long log
    sample: list[Episode]  # those that the curve of q plays again, with their weights
    given_notes: list[str] | None = None  # on a ŝ from `predictions=`; None if the model wrote it

    @property
    def forecast(self) -> bool:
        """Whether there is a ŝ, from the model or from elsewhere."""
        return "follow" in self.names

    @property
    def rated(self) -> pd.DataFrame:
        """The episodes that have a ratio, as their optimum is not 0, with η over that optimum."""
        rated = self.episodes[self.episodes["opt"] > NO_COST]
        return rated.assign(eta_over_opt=rated["eta"] / rated["opt"])

    def mean(self, measure: str) -> float | None:
        """Average a column of `episodes` over all requests."""
        sizes = self.episodes["requests"]
        return float((self.episodes[measure] * sizes).sum() / sizes.sum()) if sizes.any() else None


class Recorder:
    """Collects what happened in the episodes of some objects."""

    def __init__(self, horizon: int) -> None:
        self.objects: list[str] = []  # each episode's
        self.starts: list[Any] = []  # each episode's host by its name, or its point
        self.spreads: list[float] = []  # by periods, the most that the host changes a period's cost
        self.measures: list[list[float]] = []  # episodes × _MEASURES
        self.costs: list[list[tuple[float, float, int]]] = []  # episodes × policies × `Paid`
        self.names: list[str] = []  # the policies'
        self.mismatches, self.requests = np.zeros((2, horizon))  # by the step ahead
        self.listed: list[Episode] = []
        self.sample: list[Episode] = []

    def record(
        self, paper: Paper, choice: EpisodeChoice, model: Model, episode: Episode, outcome: Outcome
    ) -> None:
        """Add an episode. The last three arguments are what `run_experiment` tells an observer."""
        paid = _with_references(model, episode, outcome.schedules)
        measures = self._measure(model, paper, episode) | {
            "episode": episode.id.number,
            "fell_back_at": outcome.fell_back_at.get("robust", np.nan),
            "tuned_fell_back_at": outcome.fell_back_at.get("robust_tuned", np.nan),
        }
        space, start = model.space, episode.start
        self.objects.append(episode.id.object)
        self.starts.append(start if isinstance(space, Plane) else space.names[start])
        self.spreads.append(0.0 if space.period is None else period_spread(space, episode.requests))
        self.measures.append([measures.get(name, np.nan) for name in _MEASURES])
        self.costs.append([(s.move_cost, s.serve_cost, s.moves) for s in paid.values()])
        self.names = list(paid)
        if episode.id in choice.listed:
            self.listed.append(episode._replace(forecast=None, past=None, optimum=None))
        if weight := choice.weights.get(episode.id):
            self.sample.append(episode._replace(forecast=None, weight=weight))

    def _measure(self, model: Model, paper: Paper, episode: Episode) -> dict[str, float]:
        """Measure how wrong ŝ was, and add its mismatches to those by the step ahead."""
        space, D, predicted = model.space, model.D, episode.predicted
        demand = demand_of(space, episode.requests)
        volumes, requests = demand.volumes, float(demand.volumes.sum())
        if predicted is None:
            return {"requests": requests}
        wrong = demand.mismatches(space, predicted, paper.tolerance)
        self.mismatches += wrong
        self.requests += volumes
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


def _with_references(
    model: Model, episode: Episode, schedules: dict[str, Schedule]
) -> dict[str, Schedule]:
    """Put the optimum before the policies' schedules, and add those for comparison."""
    space, D = model.space, model.D
    assert episode.optimum is not None
    paid = {"opt": episode.optimum}
    if isinstance(space, Plane):
        paid["opt_dp"] = following(space, D, episode, episode.requests)
    paid |= schedules
    if episode.noiseless is not None:
        paid["follow_true"] = following(space, D, episode, episode.noiseless)
    if episode.forecast is not None and isinstance(space, Sites) and space.period is None:
        paid["follow_expected"] = following(space, D, episode, episode.forecast)
    return paid


def joined(batches: list[Recorder]) -> Upfront:
    """Put the records of all objects together."""
    names = next(batch.names for batch in batches if batch.names)
    costs = np.concatenate([batch.costs for batch in batches if batch.names])
    paid = Paid(*np.moveaxis(costs, -1, 0))
    table = pd.DataFrame([row for batch in batches for row in batch.measures], columns=_MEASURES)
    table = table.astype({"episode": int, "fell_back_at": "Int64", "tuned_fell_back_at": "Int64"})
    table.insert(0, "object", [name for batch in batches for name in batch.objects])
    starts = [start for batch in batches for start in batch.starts]
    if isinstance(starts[0], str):
        table["start"] = starts
    else:
        table[["start_x", "start_y"]] = np.array(starts)
    table[names] = paid.cost
    wrong = np.sum([batch.mismatches for batch in batches], axis=0)
    requests = np.sum([batch.requests for batch in batches], axis=0)
    return Upfront(
        names=names,
        paid=paid,
        episodes=table,
        q_by_step=wrong / np.where(requests > 0, requests, 1),
        spreads=np.concatenate([batch.spreads for batch in batches]),
        listed=[episode for batch in batches for episode in batch.listed],
        sample=[episode for batch in batches for episode in batch.sample],
    )


def check_names(lineup: Lineup, model: Model) -> None:
    """Refuse a user's policy that has the name of a built-in one, or of a column."""
    built_in = set(model.policies()) - {"first_touch"}  # which a user's policy may replace
    if clash := (_TAKEN | built_in) & {*lineup.online, *lineup.given_predicted}:
        raise InputError(f"the name {listed(clash)} is taken: give your policy another")
