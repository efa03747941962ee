"""What a replay found, and the summary of it that goes into results.json."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from pagemig.core._arrays import Array
from pagemig.core._limits import Limits
from pagemig.core._schedule import Paid
from pagemig.engine._misses import Misses
from pagemig.model._model import Model
from pagemig.policies._hedge import LEADERS
from pagemig.replay._bound import Bound
from pagemig.replay._kept import KeptEpisode
from pagemig.replay._theorems import check_bounds
from pagemig.replay._upfront import Paper, online_name
from pagemig.replay._usage import FleetGrid, Usage
from pagemig.workload._workload import Workload

_NO_COST = 1e-9


@dataclass(frozen=True, eq=False)
class Costs:
    """What each policy paid in each episode, or in each block of steps."""

    names: list[str]  # the policies, "opt" first
    paid: Paid  # episodes or blocks × policies

    def of(self, name: str) -> Array:
        """Give a policy's cost in each episode or block."""
        return self.paid.cost[:, self.names.index(name)]

    @property
    def yardstick(self) -> float:
        """The cost by which the ratios are divided."""
        return float(self.paid.cost.sum(axis=0)[self.names.index("opt")])

    def totals(self) -> dict[str, dict[str, Any]]:
        """Sum up each policy's costs and moves, and give its ratio to the yardstick."""
        sums = Paid(*(column.sum(axis=0) for column in self.paid))
        best = self.yardstick
        return {
            name: {
                "cost": float(sums.cost[i]),
                "ratio": float(sums.cost[i]) / best if best > _NO_COST else None,
                "moves": int(sums.moves[i]),
                "move_cost": float(sums.move_cost[i]),
                "serve_cost": float(sums.serve_cost[i]),
            }
            for i, name in enumerate(self.names)
        }


def spearman(table: pd.DataFrame, measure: str, policy: str) -> float | None:
    """The rank correlation of `measure` and the policy's ratio, or None where one is constant."""
    ranks = table[measure].round(9).rank(), (table[policy] / table["opt"]).round(9).rank()
    if min(side.nunique() for side in ranks) < 2:
        return None
    return float(ranks[0].corr(ranks[1]))


def binned(table: pd.DataFrame, measure: str, policies: list[str], bins: int = 10) -> pd.DataFrame:
    """For equal ranges of `measure`: its mean, and each policy's total ratio."""
    values = table[measure]
    width = (values.max() - values.min()) / bins or 1.0
    groups = table.groupby(((values - values.min()) / width).clip(upper=bins - 1) // 1)
    ratios = groups[policies].sum().div(groups["opt"].sum(), axis=0)
    return ratios.assign(**{measure: groups[measure].mean()})


@dataclass(frozen=True, eq=False)
class Upfront(Costs):
    episodes: pd.DataFrame
    q_by_step: Array
    kept: list[KeptEpisode]  # some or all of the episodes, with their ŝ

    @property
    def forecast(self) -> bool:
        return "follow" in self.names

    @property
    def rated(self) -> pd.DataFrame:
        """The episodes that have a ratio, as their optimum is not 0, with η over that optimum."""
        rated = self.episodes[self.episodes["opt"] > _NO_COST]
        return rated.assign(eta_over_opt=rated["eta"] / rated["opt"])

    def mean(self, measure: str) -> float | None:
        """Over all requests."""
        sizes = self.episodes["requests"]
        return float((self.episodes[measure] * sizes).sum() / sizes.sum()) if sizes.any() else None


@dataclass(frozen=True, eq=False)
class Rolling(Costs):
    """Arrays over steps cover the test part, in time order."""

    owners: Array  # for each block, its index in `Workload.test`
    positions: dict[str, Array]
    starts: Array  # where the request's object began the test part
    leaders: Array  # whom `hedge` followed, or -1 where nothing was decided
    misses: Misses  # by block
    q_window: float
    limits: Limits
    bound: Bound | None  # under shared limits, where "opt" is only the best schedule found
    grid: FleetGrid | None  # where the periods are on the clock

    @property
    def yardstick(self) -> float:
        return super().yardstick if self.bound is None else self.bound.cost

    def usage(self, name: str) -> Usage | None:
        """Give a policy's loads, slots and moves in each period, where those are on the clock."""
        return None if self.grid is None else self.grid.usage(self.positions[name])

    def totals(self) -> dict[str, dict[str, Any]]:
        """Add, under a capacity, the cost of the overload and the share of requests above it."""
        totals = super().totals()
        for name, figures in totals.items() if self.limits.has_capacity else ():
            usage = self.usage(name)
            assert usage is not None
            above = float(self.limits.excess(usage.loads).sum())
            figures["overload_cost"] = self.limits.overload * above
            figures["serve_cost"] -= figures["overload_cost"]
            figures["above_capacity"] = above / (float(usage.loads.sum()) or 1)
        return totals

    @property
    def q(self) -> float | None:
        """The share of mismatches one step ahead, or None without a forecast."""
        checked = self.misses.requests.sum()
        return float(self.misses.mismatches.sum() / checked) if checked else None

    @property
    def windows(self) -> pd.DataFrame:
        """The blocks that have both a q and a ratio, with each policy's cost."""
        checked, wrong = self.misses.requests, self.misses.mismatches
        table = pd.DataFrame({name: self.of(name) for name in self.names})
        table["q"] = wrong / np.maximum(checked, _NO_COST)
        return table[(checked > 0) & (table["opt"] > _NO_COST)]

    def by_object(self, name: str) -> Array:
        return np.bincount(self.owners, self.of(name))


@dataclass(frozen=True, eq=False)
class Evaluation:
    workload: Workload
    model: Model
    paper: Paper
    upfront: Upfront
    rolling: Rolling | None

    def requests(self) -> float:
        """Count the requests of the test part."""
        return float(self.workload.test_demand.volumes.sum())

    def summary(self) -> dict[str, Any]:
        return {"upfront": self._upfront(), "rolling": self._rolling()}

    def curves(self) -> list[tuple[int, dict[str, Any]]]:
        if not self.upfront.forecast:
            return []
        names = ["follow", "lazy", "robust", "robust_tuned", online_name(self.model.space)]
        names, rated = [name for name in names if name in self.upfront.names], self.upfront.rated
        sources = {
            "ratio_by_q": (rated, "q", names),
            "ratio_by_eta": (rated, "eta_over_opt", ["follow"]),
        }
        if self.rolling is not None:
            sources["rolling_ratio_by_q"] = self.rolling.windows, "q", ["plan", "hedge"]
        points = [
            (round(1000 * row.pop(measure)), {series: row})
            for series, (table, measure, policies) in sources.items()
            for row in binned(table, measure, policies).to_dict("records")
        ]
        by_step = [(i + 1, {"q_by_step": q}) for i, q in enumerate(self.upfront.q_by_step.tolist())]
        return points + by_step[:: len(by_step) // 200 + 1]

    def _upfront(self) -> dict[str, Any]:
        upfront, table, paper = self.upfront, self.upfront.episodes, self.paper
        tested = self.requests()
        summary: dict[str, Any] = {
            "q": None,
            "spearman": None,
            "episodes": len(table),
            "episodes_without_ratio": len(table) - len(upfront.rated),
            "requests_left_over": round(tested - table["requests"].sum()),
        }
        if upfront.forecast:
            lost = table["fell_back_at"].dropna()
            summary |= {
                "q": upfront.mean("q"),
                "spearman": spearman(upfront.rated, "q", "follow"),
                "spearman_eta": spearman(upfront.rated, "eta_over_opt", "follow"),
                "q_window": float(table["q_window"].max()),
                "volume_error" if self.model.space.period else "mean_error": upfront.mean("error"),
                "met_assumption": int((table["q_window"] <= paper.q + 1e-12).sum()),
                "fell_back": len(lost),
                "tuned_fell_back": int(table["tuned_fell_back_at"].count()),
                "fell_back_median_request": float(lost.median()) + 1 if len(lost) else None,
                "bounds": check_bounds(
                    table, self.model.space, self.model.D, paper.q, paper.lazy_eps
                ),
            }
        return summary | {"policies": upfront.totals()}

    def _rolling(self) -> dict[str, Any] | None:
        if self.rolling is None:
            return None
        summary: dict[str, Any] = {
            "q": self.rolling.q,
            "recommended": self.model.tuning.recommended,
        }
        if self.rolling.bound is not None:
            summary["lower_bound"] = self.rolling.bound.cost
        leaders = self.rolling.leaders[self.rolling.leaders >= 0]
        if "hedge" in self.rolling.names:
            shares = np.bincount(leaders, minlength=len(LEADERS)) / max(1, len(leaders))
            summary["hedge_followed"] = dict(zip(LEADERS, shares.tolist(), strict=True))
            trusted = self.model.forecaster is not None and self.model.tuning.trust
            summary["hedge_started_on"] = "plan" if trusted else "rule"
        if self.rolling.q is not None:
            windows, misses = self.rolling.windows, self.rolling.misses
            summary["q_window"] = self.rolling.q_window
            summary["spearman"] = {name: spearman(windows, "q", name) for name in ("plan", "hedge")}
            if self.model.space.period is not None:
                summary["volume_error"] = float(misses.volume_error.sum() / misses.requests.sum())
        return summary | {"policies": self.rolling.totals()}
