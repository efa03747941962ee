"""A controlled experiment: the same episodes again and again, with only the errors of ŝ changed."""

import numpy as np
import pandas as pd

from pagemig.core._spaces import Sites
from pagemig.core.demand._forms import demand_of
from pagemig.core.system._progress import with_progress
from pagemig.replay._corruption import repair, spoil
from pagemig.replay._kept import KeptEpisode
from pagemig.replay._results import Evaluation
from pagemig.replay._theorems import PROVEN_Q
from pagemig.replay._upfront import Episode, episode_stream, online_name, run_policies, tuned_robust

CURVE_POLICIES = ("follow", "robust", "robust_tuned")
_TARGETS = (0, PROVEN_Q / 2, PROVEN_Q, 0.1, 0.2, 0.35, 0.5, 0.65, 0.8, 0.9, 1)  # values of q


def q_curve(evaluation: Evaluation) -> pd.DataFrame | None:
    """Measure the competitive ratio as the model's errors are repaired, and as more are added.

    Returns:
        A row for each ŝ, by rising `q`. `repaired` is the share of the model's errors that were
        put right, and `spoiled` the share of its right predictions that were made wrong; both are
        0 for the model's ŝ. The other columns are ratios: of the policies that take ŝ, and for
        comparison of `stay` and the classical algorithm. None if there is no ŝ or no ratio.
    """
    sample = [kept for kept in evaluation.upfront.kept if kept.weight]
    if not sample:
        return None
    space, weights = evaluation.model.space, np.array([kept.weight for kept in sample])
    table = evaluation.upfront.episodes.set_index(["object", "episode"])
    columns = ["requests", "opt", "stay", online_name(space)]
    totals = weights @ table.loc[[kept.id for kept in sample], columns]
    if not totals["opt"] > 0:
        return None

    def measure(repaired: float, spoiled: float) -> dict[str, float]:
        rng, outcomes = np.random.default_rng(0), []
        for kept in sample:
            episode = repair(space, kept.episode, repaired, rng) if repaired else kept.episode
            episode = spoil(space, episode, spoiled, rng) if spoiled else episode
            outcomes.append(_play(evaluation, kept, episode))
        sums = weights @ pd.DataFrame(outcomes)
        q = sums.pop("mismatches") / totals["requests"]
        ratios = pd.concat([sums, totals[["stay", online_name(space)]]]) / totals["opt"]
        return {"q": q, "repaired": repaired, "spoiled": spoiled, **ratios}

    written = measure(0.0, 0.0)
    can_spoil = isinstance(space, Sites) and len(space.origins) > 1
    changes = _changes(written["q"], can_spoil)
    rows = [measure(*change) for change in with_progress(changes, "varying q", "point")]
    return pd.DataFrame([written, *rows]).sort_values("q", kind="stable", ignore_index=True)


def as_written(curve: pd.DataFrame) -> pd.Series:
    """Give the curve's row for the ŝ that the model wrote."""
    return curve[(curve["repaired"] == 0) & (curve["spoiled"] == 0)].iloc[0]


def _changes(q: float, can_spoil: bool) -> list[tuple[float, float]]:
    """List the shares to repair and to spoil that take a mismatch rate of q to each target."""
    targets = [target for target in _TARGETS if not 0.93 * q <= target <= 1.07 * q or target == 0]
    repairs = [(1 - target / q if target else 1.0, 0.0) for target in targets if target <= q]
    spoils = [(0.0, (target - q) / (1 - q)) for target in targets if target > q]
    return repairs + spoils if can_spoil else repairs


def _play(evaluation: Evaluation, kept: KeptEpisode, episode: Episode) -> dict[str, float]:
    """Give the mismatches of the episode's ŝ, and what each policy that takes it pays."""
    model, paper = evaluation.model, evaluation.paper
    assert episode.predicted is not None
    every = paper.policies(model.space, episode.predicted, tuned_robust(model, paper.seed))
    policies = {name: every[name] for name in CURVE_POLICIES if name in every}
    played = run_policies(model.space, model.D, episode, policies, episode_stream(*kept.id))
    demand = demand_of(model.space, episode.requests)
    wrong = demand.mismatches(model.space, episode.predicted, paper.tolerance)
    costs = {name: schedule.cost for name, schedule in played.schedules.items()}
    return {"mismatches": float(wrong.sum()), **costs}
