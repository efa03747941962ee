"""How the mismatch rate drives the ratio, measured against the paper's theorems."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from itertools import product
from pathlib import Path

import numpy as np
import pandas as pd

from pagemig.core._errors import InputError
from pagemig.core._schedule import price
from pagemig.core._spaces import Hosts, Sites
from pagemig.core.demand._forms import SingleRequests
from pagemig.core.system._progress import progress
from pagemig.model._model import Model
from pagemig.offline._solve import solve
from pagemig.policies import Follow, Lazy, Policy
from pagemig.policies._base import simulate
from pagemig.policies.paper._follow import SolvedPrediction
from pagemig.policies.paper._mismatch import window_shares
from pagemig.report._tables import write_table
from pagemig.studies import _mismatch_figures as figures
from pagemig.studies._study import Findings
from pagemig.upfront._corruption import PATTERNS, corrupt
from pagemig.upfront._episodes import (
    Episode,
    check_length,
    episodes_of,
)
from pagemig.upfront._lineup import Lineup, Paper, run_policies
from pagemig.upfront._theorems import delay_bound, follow_bound, lazy_bound
from pagemig.workload._attach import some_rows
from pagemig.workload._workload import Workload

_ROBUST_QS = [0.01, 0.02, 0.04, 0.06, 0.08, 0.12, 0.16, 0.24, 0.32]
_LAZY_EPSILONS = [0.04, 0.1, 0.2, 0.3, 0.4, 0.6, 0.8, 1.0]
_HOSTILE_RUNS = 20  # of each hostile episode, since the fallback is randomized


def mismatch_study(
    workload: Workload, model: Model, paper: Paper, rates: list[float], most: int, folder: Path
) -> Findings:
    """Corrupt a perfect ŝ at each rate and in each pattern, and hold the costs against the bounds.

    Args:
        workload: Single requests over three sites or more.
        model: Its own ŝ is measured too.
        paper: The settings of the policies.
        rates: The shares of wrong predictions, from 0 to 1.
        most: The most episodes to use.
        folder: For the tables and figures. It must exist.

    Raises:
        InputError: The workload is not of the paper's case, is too short, or costs nothing.
    """
    check_length(workload, model.horizon)
    if isinstance(model.space, Hosts):
        raise InputError("this study is of the paper's case: drop counts, period= and data.hosts")
    every = episodes_of(replace(model, limits=None), workload.test)
    learned, D = [episode._replace(forecast=None) for episode in every], model.D
    learned = [learned[i] for i in some_rows(len(learned), most)]
    spaces = _two_metrics(model.space)
    for sites in spaces.values():
        if not any(solve(sites, episode.requests, D, episode.start).cost for episode in learned):
            raise InputError("the optimum of these episodes is 0: raise experiment.episodes")
    rng = np.random.default_rng(paper.seed)
    cases = list(product(spaces, ("random", "worst"), PATTERNS, sorted(rates)))
    rows = [
        {"metric": metric, "errors": "learned", "pattern": "", **_measure(sites, D, learned, paper)}
        for metric, sites in spaces.items()
    ]
    with progress("corrupting", len(cases), "case") as bar:
        for metric, errors, pattern, rate in cases:
            sites, worst = spaces[metric], errors == "worst"
            spoiled = [corrupt(sites, D, episode, rate, pattern, worst, rng) for episode in learned]
            labels = {"metric": metric, "errors": errors, "pattern": pattern, "rate": rate}
            rows.append(labels | _measure(sites, D, spoiled, paper))
            bar.update()
    table, lower_bound = pd.DataFrame(rows), _lower_bound()
    by_trust = _robust_tradeoff(spaces["uniform"], D, learned, paper)
    by_grid = _lazy_grids(spaces, D, learned)
    tables = {
        "mismatch": table,
        "robust_tradeoff": by_trust,
        "lazy_eps": by_grid,
        "lower_bound": lower_bound,
    }
    for name, content in tables.items():
        write_table(content, folder / f"{name}.csv")
    files = [figures.rates(table, metric, folder / f"mismatch_{metric}.png") for metric in spaces]
    files += [figures.tradeoffs(by_trust, by_grid, lower_bound, D, folder / "tradeoffs.png")]
    return _findings(table, files + [folder / f"{name}.csv" for name in tables])


def _two_metrics(sites: Sites) -> dict[str, Sites]:
    """Give the data's metric, and one of the other kind on the same sites."""
    if len(sites) < 3:
        raise InputError("this study needs three sites or more: use data=shifts")
    k = len(sites)
    # Points on a line with widening gaps, in an order that makes near and far changes alternate.
    marks = np.roll(np.arange(k) ** 1.5, 1)[np.argsort(np.arange(k) % 2, kind="stable")]
    line = Sites(np.abs(marks[:, None] - marks))
    return {"uniform": Sites(1 - np.eye(k)), "general": line if sites.is_uniform else sites}


def _built_in(sites: Sites, D: float, episode: Episode, paper: Paper) -> dict[str, Policy]:
    assert episode.predicted is not None
    return Lineup(paper).policies(
        sites, SolvedPrediction(sites, episode.predicted, D, episode.start)
    )


def _ratios(
    sites: Sites,
    D: float,
    cases: list[Episode],
    policies: Callable[[Episode], Mapping[str, Policy]],
) -> dict[str, float]:
    """Give each policy's total ratio, and the share of episodes in which `robust` fell back."""
    played = [run_policies(sites, D, case, policies(case), i) for i, case in enumerate(cases)]
    totals = {
        name: sum(outcome.schedules[name].cost for outcome in played)
        for name in played[0].schedules
    }
    best = sum(solve(sites, case.requests, D, case.start).cost for case in cases)
    fell_back = float(np.mean(["robust" in outcome.fell_back_at for outcome in played]))
    return {name: total / best for name, total in totals.items()} | {"fell_back": fell_back}


def _measure(sites: Sites, D: float, cases: list[Episode], paper: Paper) -> dict[str, float]:
    """Give the ratios, and each bound if it applies to every one of the episodes."""
    ratios = _ratios(sites, D, cases, lambda episode: _built_in(sites, D, episode, paper))
    wrong = np.array([episode.requests != episode.predicted for episode in cases])
    demand = SingleRequests(cases[0].requests)

    def worst_window(size: float) -> float:
        return float(window_shares(wrong, demand.volumes, demand.window(size)).max())

    q_window, q_lazy = worst_window(D), worst_window(paper.lazy_eps * D)
    delayed = delay_bound(paper.q, D) * ratios["follow"]
    return {
        "q": float(np.mean(wrong)),
        "q_window": q_window,
        **ratios,
        "follow_bound": float(follow_bound(np.array(q_window))) if sites.is_uniform else np.nan,
        "lazy_bound": float(lazy_bound(np.array(q_lazy), paper.lazy_eps)),
        "robust_bound": np.nan if ratios["fell_back"] else delayed,
    }


def _robust_tradeoff(sites: Sites, D: float, learned: list[Episode], paper: Paper) -> pd.DataFrame:
    """Vary `robust`'s q under a perfect ŝ, the learned one, and the most hostile of a family."""

    def ratio(q: float, cases: list[Episode]) -> float:
        def robust_alone(episode: Episode) -> dict[str, Policy]:
            return {"robust": _built_in(sites, D, episode, paper._replace(q=q))["robust"]}

        return _ratios(sites, D, cases, robust_alone)["robust"]

    perfect = [episode._replace(predicted=episode.requests) for episode in learned]
    return pd.DataFrame(
        {
            "q": q,
            "perfect": ratio(q, perfect),
            "learned": ratio(q, learned),
            "hostile": max(ratio(q, [episode] * _HOSTILE_RUNS) for episode in _hostile(D)),
        }
        for q in _ROBUST_QS
    )


def _hostile(D: float) -> list[Episode]:
    """Make episodes whose ŝ promises site 1 for good, while the requests soon return to site 0.

    The longer ŝ is right, the surer it lures `robust` away, and the more the optimum pays too.
    """
    n = int(8 * D)
    lures = sorted({int(share * D) for share in np.linspace(0.04, 2, 50)} - {0})
    return [
        Episode(
            first=0, start=0, requests=(np.arange(n) < lure).astype(int), predicted=np.ones(n, int)
        )
        for lure in lures
    ]


def _lazy_grids(spaces: dict[str, Sites], D: float, learned: list[Episode]) -> pd.DataFrame:
    """Vary `lazy`'s ε under a perfect ŝ, where the lemma bounds its ratio by 1 + ε."""

    def policies(episode: Episode) -> dict[str, Policy]:
        return {str(eps): Lazy(episode.requests, eps) for eps in _LAZY_EPSILONS}

    table = pd.DataFrame({"eps": _LAZY_EPSILONS})
    for metric, sites in spaces.items():
        ratios = _ratios(sites, D, learned, policies)
        table[metric] = [ratios[str(eps)] for eps in _LAZY_EPSILONS]
    return table


def _lower_bound(D: int = 100) -> pd.DataFrame:
    """Find the best ratio that `any` deterministic algorithm has on the paper's hard instance.

    It is two inputs that agree for (1 − q)·D requests, by when the algorithm must have chosen.
    """
    sites, rows = Sites([[0, 1], [1, 0]]), []
    for late in range(0, D // 2 + 1, 2):
        steps = np.arange(D + late)
        inputs = [(steps < D - late).astype(int), np.ones(D + late, int)]
        best = [solve(sites, requests, D).cost for requests in inputs]
        # A deterministic algorithm moves at one step of the shared part, or else waits it out,
        # and then does the best it can on the input that it sees.
        choices = []
        for move in range(D - late + 1):
            shared = (steps[: D - late] >= move).astype(int)
            paid = price(sites, inputs[0][: D - late], shared, D).cost
            costs = [
                paid + solve(sites, requests[D - late :], D, shared[-1]).cost for requests in inputs
            ]
            choices.append(max(np.divide(costs, best)))
        follow = [simulate(Follow(inputs[0]), sites, requests, D).cost for requests in inputs]
        rows.append({"q": late / D, "any": min(choices), "follow": max(np.divide(follow, best))})
    return pd.DataFrame(rows)


def _findings(table: pd.DataFrame, files: list[Path]) -> Findings:
    """Count where the bounds apply and where they are broken, and pick some rows to print."""
    names = ("follow", "lazy", "robust")
    applies = sum(int(table[f"{name}_bound"].notna().sum()) for name in names)
    broken = sum(int((table[name] > table[f"{name}_bound"] + 1e-9).sum()) for name in names)
    rates = sorted(table["rate"].dropna().unique())
    shown = table[(table["errors"] == "worst") & table["rate"].isin(rates[3::4] or rates)]
    shown = pd.concat([shown, table[table["errors"] == "learned"]])
    columns = ["metric", "errors", "pattern", "q", *names, "robust_budget", "westbrook"]
    text = shown[columns].to_string(index=False, float_format="{:.3f}".format)
    text += f"\n\nthe bounds apply at {applies} points, and are broken at {broken}"
    return Findings(text, {"bounds_apply": applies, "bounds_broken": broken}, files)
