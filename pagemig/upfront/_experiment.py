"""The paper's experiment: from ŝ to the optimum for it, to Robust, to q and the ratio."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field, replace
from functools import lru_cache, partial

from pagemig.core._arrays import Array
from pagemig.core._spaces import Sites
from pagemig.core.demand._forms import demand_of
from pagemig.model._model import Model
from pagemig.offline._solve import solve
from pagemig.policies.paper._follow import SolvedPrediction
from pagemig.readers._predictions import Predictions
from pagemig.upfront._episodes import Episode, EpisodeId, episodes_of
from pagemig.upfront._given import by_episode
from pagemig.upfront._kept import EpisodeChoice
from pagemig.upfront._lineup import Lineup, Outcome, run_policies
from pagemig.upfront._results import Recorder, Upfront, joined
from pagemig.workload._stretch import Stretch
from pagemig.workload._workers import in_batches
from pagemig.workload._workload import Workload

# With fewer steps × hosts, an episode runs mostly in Python, where threads hold each other up.
_SMALL_EPISODE = 2000


@dataclass
class Score:
    """Sums over episodes, each counted by its weight."""

    requests: float = 0.0
    mismatches: float = 0.0  # the requests that ŝ got wrong
    costs: dict[str, float] = field(default_factory=lambda: defaultdict(float))  # with "opt"

    @property
    def q(self) -> float:
        """The mismatch rate."""
        return self.mismatches / (self.requests or 1)

    @property
    def ratios(self) -> dict[str, float]:
        """Each policy's competitive ratio. There are none if the optimum costs nothing."""
        optimum = self.costs["opt"]
        policies = [name for name in self.costs if name != "opt" and optimum > 0]
        return {name: self.costs[name] / optimum for name in policies}


def run_experiment(
    model: Model,
    lineup: Lineup,
    episodes: Iterable[Episode],
    observe: Callable[[Model, Episode, Outcome], None] | None = None,
) -> Score:
    """Run the policies over each episode, and measure q and their competitive ratios.

    Args:
        model: For its sites, its D and the terms of each object.
        lineup: The policies.
        episodes: Each with its ŝ, which was written before its first request.
        observe: Is told of each episode: the model as its object sees it, the episode with its
            optimum, and what the policies did.
    """
    score, lineup, as_seen_by = Score(), lineup.tuned_by(model), lru_cache(1)(model.for_object)
    for episode in episodes:
        own = as_seen_by(episode.id.object)
        space, D, start = own.space, own.D, episode.start
        requests, predicted = episode.requests, episode.predicted

        # 1. The dynamic program finds the optimum for ŝ, as if ŝ were sure to come true.
        solved = None if predicted is None else SolvedPrediction(space, predicted, D, start)

        # 2. The true requests arrive. `follow` keeps to that optimum whatever happens, `robust`
        #    until ŝ is too often wrong, and `robust_budget` as far as its budget allows.
        outcome = run_policies(space, D, episode, lineup.policies(space, solved), episode.stream)

        # 3. The dynamic program again, now in hindsight. Each ratio is a cost over this one.
        optimum = episode.optimum or solve(space, requests, D, start)
        for name, schedule in {"opt": optimum, **outcome.schedules}.items():
            score.costs[name] += episode.weight * schedule.cost

        # 4. q is the share of the requests that ŝ got wrong.
        demand = demand_of(space, requests)
        score.requests += episode.weight * float(demand.volumes.sum())
        if predicted is not None:
            wrong = demand.mismatches(space, predicted, lineup.paper.tolerance)
            score.mismatches += episode.weight * float(wrong.sum())

        if observe is not None:
            observe(own, episode._replace(optimum=optimum), outcome)
    return score


def run_upfront(
    workload: Workload,
    model: Model,
    lineup: Lineup,
    predictions: Predictions | None = None,
    scheduler: str | None = None,
) -> Upfront:
    """Run the experiment on every episode of the test part, and keep a record of each.

    ŝ comes from the model, or else from `predictions`, which may cover only some episodes.
    """
    given, notes = None, None
    if predictions is not None:
        given, notes = by_episode(predictions, workload, model.horizon)
    choice = EpisodeChoice(model, workload.test, given)
    work = partial(_recorded, model.beside(workload.demand), lineup, given, choice)
    is_small = isinstance(model.space, Sites) and model.horizon * len(model.space) < _SMALL_EPISODE
    threads = 1 if is_small else None
    recorded = joined(in_batches(work, workload.test, "playing episodes", scheduler, threads))
    return replace(recorded, given_notes=notes)


def _recorded(
    model: Model,
    lineup: Lineup,
    given: Mapping[EpisodeId, Array] | None,
    choice: EpisodeChoice,
    stretches: list[Stretch],
) -> Recorder:
    recorder = Recorder(model.horizon)
    observe = partial(recorder.record, lineup.paper, choice)
    run_experiment(model, lineup, episodes_of(model, stretches, given), observe)
    return recorder
