"""How the mismatch rate drives the ratio, measured against the paper's theorems."""

from collections.abc import Callable, Mapping
from itertools import product
from pathlib import Path

import numpy as np
import pandas as pd

from pagemig.core._errors import InputError
from pagemig.core._schedule import price
from pagemig.core._spaces import Hosts, Sites
from pagemig.core.demand._demand import SingleRequests
from pagemig.core.system._progress import progress
from pagemig.model._model import Model
from pagemig.offline._solve import solve
from pagemig.policies import Follow, Lazy, Policy
from pagemig.policies._base import simulate
from pagemig.policies.paper._mismatch import window_shares
from pagemig.replay._corruption import PATTERNS, corrupt
from pagemig.replay._replay import check_length
from pagemig.replay._theorems import delay_bound, follow_bound, lazy_bound
from pagemig.replay._upfront import Episode, Paper, episodes, play, warmed_forecaster
from pagemig.report._tables import write_table
from pagemig.studies import _mismatch_figures as figures
from pagemig.studies._study import Findings
from pagemig.workload._attach import some_rows
from pagemig.workload._workload import Workload

_TRUSTS = [0.01, 0.02, 0.04, 0.06, 0.08, 0.12, 0.16, 0.24, 0.32]
_GRIDS = [0.04, 0.1, 0.2, 0.3, 0.4, 0.6, 0.8, 1.0]


def mismatch_study(
    workload: Workload, model: Model, paper: Paper, rates: list[float], most: int, folder: Path
) -> Findings:
    check_length(workload, model.horizon)
    if isinstance(model.space, Hosts):
        raise InputError("this study is of the paper's case: drop counts, period= and data.hosts")
    forecaster = warmed_forecaster(model, workload.test)
    every = (
        episode._replace(forecast=None)
        for row, stretch in enumerate(workload.test)
        for episode in episodes(model, stretch, forecaster, row)
    )
    learned, D = list(every), model.D
    learned = [learned[i] for i in some_rows(len(learned), most)]
    spaces = _two_metrics(model.space)
    if any(
        sum(solve(s, e.requests, D, e.start).cost for e in learned) == 0 for s in spaces.values()
    ):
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
            spoiled = [corrupt(sites, D, own, rate, pattern, worst, rng) for own in learned]
            labels = {"metric": metric, "errors": errors, "pattern": pattern, "rate": rate}
            rows.append(labels | _measure(sites, D, spoiled, paper))
            bar.update()
    tables = {
        "mismatch": pd.DataFrame(rows),
        "robust_tradeoff": _robust_tradeoff(spaces["uniform"], D, learned, paper),
        "lazy_eps": _lazy_grids(spaces, D, learned),
        "lower_bound": _lower_bound(),
    }
    for name, table in tables.items():
        write_table(table, folder / f"{name}.csv")
    table = tables["mismatch"]
    files = [figures.rates(table, metric, folder / f"mismatch_{metric}.png") for metric in spaces]
    files += [figures.tradeoffs(tables, D, folder / "tradeoffs.png")]
    return _findings(table, files + [folder / f"{name}.csv" for name in tables])


def _two_metrics(sites: Sites) -> dict[str, Sites]:
    """The data's own metric, and one of the other kind on the same sites."""
    if len(sites) < 3:
        raise InputError("this study needs three sites or more: use data=shifts")
    k = len(sites)
    # Points on a line with widening gaps, in an order that makes near and far changes alternate.
    marks = np.roll(np.arange(k) ** 1.5, 1)[np.argsort(np.arange(k) % 2, kind="stable")]
    line = Sites(np.abs(marks[:, None] - marks))
    return {"uniform": Sites(1 - np.eye(k)), "general": line if sites.is_uniform else sites}


def _ratios(
    sites: Sites,
    D: float,
    cases: list[Episode],
    policies: Callable[[Episode], Mapping[str, Policy]],
) -> dict[str, float]:
    """Each policy's total ratio, and the share of episodes in which `robust` fell back."""
    played = [play(sites, D, own, policies(own), number) for number, own in enumerate(cases)]
    totals = {name: sum(paid[name].cost for paid, _ in played) for name in played[0][0]}
    best = totals.pop("opt")
    fell_back = float(np.mean(["robust" in lost for _, lost in played]))
    return {name: total / best for name, total in totals.items()} | {"fell_back": fell_back}


def _measure(sites: Sites, D: float, cases: list[Episode], paper: Paper) -> dict[str, float]:
    """The ratios, and each bound if it applies to every one of the episodes."""
    ratios = _ratios(sites, D, cases, lambda own: paper.policies(sites, own.predicted))
    wrong = np.array([episode.requests != episode.predicted for episode in cases])
    demand = SingleRequests(cases[0].requests)
    worst = {
        eps: window_shares(wrong, demand.volumes, demand.window(eps * D)).max()
        for eps in (1, paper.lazy_eps)
    }
    delayed = delay_bound(paper.q, D) * ratios["follow"]
    return (
        {"q": float(np.mean(wrong)), "q_window": float(worst[1])}
        | ratios
        | {
            "follow_bound": float(follow_bound(worst[1])) if sites.is_uniform else np.nan,
            "lazy_bound": float(lazy_bound(worst[paper.lazy_eps], paper.lazy_eps)),
            "robust_bound": np.nan if ratios["fell_back"] else delayed,
        }
    )


def _robust_tradeoff(sites: Sites, D: float, learned: list[Episode], paper: Paper) -> pd.DataFrame:
    """`robust` with a perfect ŝ, with the learned one, and with the most hostile of a family."""
    perfect = [own._replace(predicted=own.requests) for own in learned]
    rows = []
    for q in _TRUSTS:
        own = paper._replace(q=q)

        def robust(cases: list[Episode], own: Paper = own) -> float:
            return _ratios(
                sites, D, cases, lambda e: {"robust": own.policies(sites, e.predicted)["robust"]}
            )["robust"]

        hostile = max(robust([episode] * 20) for episode in _hostile(D, q, paper.eps))
        rows.append(
            {"q": q, "perfect": robust(perfect), "learned": robust(learned), "hostile": hostile}
        )
    return pd.DataFrame(rows)


def _hostile(D: float, q: float, eps: float) -> list[Episode]:
    """ŝ promises site 1 for good, but after a while the requests return to the start.

    The longer ŝ is right, the surer it lures `robust` away, and the more the optimum pays too.
    """
    n = int(8 * D)
    lures = sorted({int(share * D) for share in np.linspace(0.04, 2, 50)} - {0})
    return [Episode(0, 0, (np.arange(n) < lure).astype(int), np.ones(n, int)) for lure in lures]


def _lazy_grids(spaces: dict[str, Sites], D: float, learned: list[Episode]) -> pd.DataFrame:
    """`lazy` with a perfect ŝ, where the lemma bounds it by 1 + ε."""

    def policies(episode: Episode) -> dict[str, Policy]:
        return {str(eps): Lazy(episode.requests, eps) for eps in _GRIDS}

    ratios = {metric: _ratios(sites, D, learned, policies) for metric, sites in spaces.items()}
    columns = {metric: [own[str(eps)] for eps in _GRIDS] for metric, own in ratios.items()}
    return pd.DataFrame({"eps": _GRIDS} | columns)


def _lower_bound(D: int = 100) -> pd.DataFrame:
    """Two inputs that agree for (1 − q)·D requests, by when any algorithm must have chosen."""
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
            costs = [paid + solve(sites, own[D - late :], D, shared[-1]).cost for own in inputs]
            choices.append(max(np.divide(costs, best)))
        follow = [simulate(Follow(inputs[0]), sites, requests, D).cost for requests in inputs]
        rows.append({"q": late / D, "any": min(choices), "follow": max(np.divide(follow, best))})
    return pd.DataFrame(rows)


def _findings(table: pd.DataFrame, files: list[Path]) -> Findings:
    names = ("follow", "lazy", "robust")
    applies = sum(int(table[f"{name}_bound"].notna().sum()) for name in names)
    broken = sum(int((table[name] > table[f"{name}_bound"] + 1e-9).sum()) for name in names)
    rates = sorted(table["rate"].dropna().unique())
    shown = table[(table["errors"] == "worst") & table["rate"].isin(rates[3::4] or rates)]
    shown = pd.concat([shown, table[table["errors"] == "learned"]])
    columns = ["metric", "errors", "pattern", "q", *names, "westbrook"]
    text = shown[columns].to_string(index=False, float_format="{:.3f}".format)
    text += f"\n\nthe bounds apply at {applies} points, and are broken at {broken}"
    return Findings(text, {"bounds_apply": applies, "bounds_broken": broken}, files)
