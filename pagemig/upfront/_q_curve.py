"""A controlled experiment: the same episodes again and again, with only the errors of ŝ changed."""

from collections.abc import Callable, Collection
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from pagemig.core._schedule import NO_COST
from pagemig.core._spaces import Sites
from pagemig.core.system._progress import with_progress
from pagemig.model._model import Model
from pagemig.upfront._corruption import mislead, repair, spoil
from pagemig.upfront._episodes import Episode
from pagemig.upfront._experiment import run_experiment
from pagemig.upfront._lineup import ADVISED, Lineup, Outcome, online_name
from pagemig.upfront._theorems import PROVEN_Q

_TARGETS = (0, 0.005, PROVEN_Q / 2, PROVEN_Q, 0.1, 0.2, 0.35, 0.5, 0.65, 0.8, 0.9, 1)  # values of q
_HOSTILE_SHARES = (0, 0.01, PROVEN_Q, 0.2, 0.4, 0.6, 0.8, 1)
_MET = "met the assumption"  # no policy can have this name
_Change = Callable[[Any, Episode, float, np.random.Generator], Episode]


class Curves(NamedTuple):
    """The competitive ratios against q. Each table has a row for each ŝ, by rising `q`."""

    random: pd.DataFrame  # as `Result.q_curve`
    hostile: pd.DataFrame  # as `Result.hostile_curve`
    assumption: pd.DataFrame  # `errors`, `q`, and the share of the episodes that `met` it there


def q_curves(model: Model, lineup: Lineup, sample: list[Episode]) -> Curves | None:
    """Play the sample with the errors of its ŝ repaired, with more added, and with hostile ones.

    Give None if there is no ŝ, or no ratio.
    """
    space = model.space
    unadvised = list(dict.fromkeys(["stay", online_name(space), lineup.fallback_name(space)]))
    if not (constant := run_experiment(model, replace(lineup, only=unadvised), sample).ratios):
        return None
    advised = [*ADVISED, *lineup.given_predicted]

    def measure(change: _Change, share: float, policies: Collection[str]) -> dict[str, float]:
        rng = np.random.default_rng(0)
        changed = [change(space, episode, share, rng) for episode in sample]
        point = _point(model, replace(lineup, only=policies), changed)
        return point | {name: constant[name] for name in unadvised}

    def random_point(repaired: float, spoiled: float) -> dict[str, float]:
        change: _Change = spoil if spoiled else repair
        point = measure(change, repaired or spoiled, [*advised, "robust_tuned"])
        return {"q": point["q"], "repaired": repaired, "spoiled": spoiled} | point

    written = random_point(0.0, 0.0)
    changes = _changes(written["q"], isinstance(space, Sites) and len(space.origins) > 1)
    rows = {
        "random": [written]
        + [random_point(*change) for change in with_progress(changes, "varying q", "point")],
        "hostile": [
            measure(mislead, share, advised)
            for share in with_progress(_HOSTILE_SHARES, "misleading", "point")
        ],
    }
    tables = {
        errors: pd.DataFrame(points).sort_values("q", kind="stable", ignore_index=True)
        for errors, points in rows.items()
    }
    assumption = pd.concat(
        [pd.DataFrame({"errors": e, "q": t["q"], "met": t.pop(_MET)}) for e, t in tables.items()],
        ignore_index=True,
    )
    return Curves(tables["random"], tables["hostile"], assumption)


def as_written(curve: pd.DataFrame) -> pd.Series:
    """Give the curve's row for the ŝ that the model wrote."""
    return curve[(curve["repaired"] == 0) & (curve["spoiled"] == 0)].iloc[0]


def _point(model: Model, lineup: Lineup, episodes: list[Episode]) -> dict[str, float]:
    """Measure q, the ratios, and the share of the episodes that meet the paper's assumption."""
    weights, met = [], []

    def note(model: Model, episode: Episode, outcome: Outcome) -> None:
        assert episode.optimum is not None
        weights.append(episode.weight * (episode.optimum.cost > NO_COST))
        met.append("robust" not in outcome.fell_back_at)  # which it does at the first violation

    score = run_experiment(model, lineup, episodes, note)
    return {"q": score.q, **score.ratios, _MET: float(np.dot(weights, met) / (sum(weights) or 1))}


def _changes(q: float, can_spoil: bool) -> list[tuple[float, float]]:
    """List the shares to repair and to spoil that take a mismatch rate of q to each target."""
    targets = [target for target in _TARGETS if not 0.93 * q <= target <= 1.07 * q or target == 0]
    repairs = [(1 - target / q if target else 1.0, 0.0) for target in targets if target <= q]
    spoils = [(0.0, (target - q) / (1 - q)) for target in targets if target > q]
    return repairs + spoils if can_spoil else repairs
