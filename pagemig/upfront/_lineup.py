"""The policies that meet in an episode, and running them over it."""

import inspect
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

from pagemig.core._errors import InputError
from pagemig.core._schedule import Schedule, charge
from pagemig.core._spaces import Space
from pagemig.core.demand._forms import form_of
from pagemig.model._model import Model
from pagemig.policies import (
    BudgetedRobust,
    Follow,
    Lazy,
    Policy,
    Robust,
    Stay,
)
from pagemig.policies._base import serving_positions
from pagemig.policies.paper._follow import SolvedPrediction
from pagemig.policies.paper._robust import classical_fallback
from pagemig.upfront._episodes import Episode

# These policies learn from the steps before an episode. The others, as in the paper, do not.
WARMED = ("robust_tuned", "tuned_fallback")

ADVISED = ("follow", "robust", "robust_budget")  # the three that the figures compare


class Paper(NamedTuple):
    """The settings of the paper's algorithms."""

    q: float = 0.04  # the share of mismatches in a window that `robust` tolerates
    eps: float = 1.0  # its window is εD requests
    tolerance: float = 0.0  # a prediction within this distance of its request counts as right
    lazy_eps: float = 0.2  # `lazy` may move once in this many times D requests
    fallback: Policy | None = None  # of both Robusts; None is the classical algorithm
    seed: int = 0
    budget: float = 10.0  # of `robust_budget`, in optima


@dataclass(frozen=True)
class Lineup:
    """The settings of the built-in policies, and the user's policies that run beside them."""

    paper: Paper = field(default_factory=Paper)
    online: Mapping[str, Policy] = field(default_factory=dict)  # the user's that take no ŝ
    given_predicted: Mapping[str, Callable[..., Policy]] = field(default_factory=dict)
    tuned: Mapping[str, Any] = field(default_factory=dict)  # the arguments of `robust_tuned`
    only: Collection[str] | None = None  # the names of those that run, if not all do

    def joined_by(self, name: str, build: Callable[..., Policy]) -> "Lineup":
        """Add a policy. If `build` takes `predicted`, it is given each episode's ŝ."""
        if "predicted" in inspect.signature(build).parameters:
            return replace(self, given_predicted={**self.given_predicted, name: build})
        policy = build()
        if not isinstance(policy, Policy):
            raise InputError(f"policies.{name} is no policy: subclass pagemig.policies.Policy")
        return replace(self, online={**self.online, name: policy})

    def tuned_by(self, model: Model) -> "Lineup":
        """Add `robust_tuned`, if the model has settings for it."""
        arguments = dict(model.tuning.robust)
        if arguments:
            arguments["fallback"] = model.fallbacks(self.paper.seed)[arguments["fallback"]]
        return replace(self, tuned=arguments)

    def has_own(self, name: str) -> bool:
        """Tell whether the user has a policy of this name."""
        return name in self.online or name in self.given_predicted

    def fallback_name(self, space: Space) -> str:
        """Name the policy that does by itself what both Robusts fall back on."""
        return online_name(space) if self.paper.fallback is None else "robust_fallback"

    def policies(self, space: Space, solved: SolvedPrediction | None) -> dict[str, Policy]:
        """Make the policies for one episode. Without a ŝ, those that need one are left out."""
        paper, classic = self.paper, online_name(space)
        online = classical_fallback(space, paper.seed)
        found: dict[str, Policy] = {}
        if solved is not None:
            fallback = paper.fallback or online
            found["follow"] = Follow(solved)
            found["lazy"] = Lazy(solved, paper.lazy_eps)
            found["robust"] = Robust(solved, paper.q, paper.eps, fallback, paper.tolerance)
            found["robust_budget"] = BudgetedRobust(solved, paper.budget, fallback)
            if paper.fallback is not None:
                found["robust_fallback"] = paper.fallback
            if self.tuned:
                found["robust_tuned"] = Robust(solved, **self.tuned)
                found["tuned_fallback"] = self.tuned["fallback"]
        found |= {classic: online, "stay": Stay()}
        if solved is not None:
            for name, build in self.given_predicted.items():
                found[name] = build(predicted=solved.requests)
        found |= {name: policy for name, policy in self.online.items() if not policy.needs_forecast}
        return {name: found[name] for name in found if self.only is None or name in self.only}


def online_name(space: Space) -> str:
    """Name the classical algorithm beside the paper's. Westbrook's needs single requests."""
    return "work_function" if form_of(space).served_late else "westbrook"


class Outcome(NamedTuple):
    """What some policies did in one episode."""

    schedules: dict[str, Schedule]
    fell_back_at: dict[str, int]  # the step at which each `Robust` lost its trust, if it did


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
