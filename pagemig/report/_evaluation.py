"""What both protocols found, and the summary of it that goes into results.json."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from pagemig.model._model import Model
from pagemig.policies._hedge import LEADERS
from pagemig.replay._results import Rolling
from pagemig.report._saving import Saving, saving
from pagemig.report._steps import Steps
from pagemig.upfront._lineup import ADVISED, Lineup, online_name
from pagemig.upfront._results import Upfront
from pagemig.upfront._theorems import check_bounds
from pagemig.workload._workload import Workload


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
class Evaluation:
    """A model's backtest on a workload. In the plane there is no rolling protocol."""

    workload: Workload
    model: Model
    lineup: Lineup
    upfront: Upfront
    rolling: Rolling | None

    def requests(self) -> float:
        """Count the requests of the test part."""
        return float(self.workload.test_demand.volumes.sum())

    @cached_property
    def steps(self) -> Steps:
        """The costs of the rolling protocol, step by step."""
        assert self.rolling is not None
        return Steps(self.workload, self.model, self.rolling)

    def saving(self, name: str, rival: str) -> Saving | None:
        """Measure what a rolling policy saves over another, or give None if that costs nothing."""
        return saving(*map(self.steps.by_object_and_day, (name, rival)))

    def summary(self) -> dict[str, Any]:
        """Sum up each protocol in JSON values."""
        return {"upfront": self._upfront(), "rolling": self._rolling()}

    def curves(self) -> list[tuple[int, dict[str, Any]]]:
        """Give the points of `Result.curves` that come from the episodes and blocks as they are."""
        if not self.upfront.forecast:
            return []
        names = [*ADVISED, "lazy", "robust_tuned", online_name(self.model.space)]
        names, rated = [name for name in names if name in self.upfront.names], self.upfront.rated
        sources = {
            "ratio_by_q": (rated, "q", names),
            "ratio_by_eta": (rated, "eta_over_opt", ["follow"]),
        }
        if self.rolling is not None and self.rolling.q is not None:
            sources["rolling_ratio_by_q"] = self.rolling.windows, "q", ["plan", "hedge"]
        points = [
            (round(1000 * row.pop(measure)), {series: row})
            for series, (table, measure, policies) in sources.items()
            for row in binned(table, measure, policies).to_dict("records")
        ]
        by_step = [(i + 1, {"q_by_step": q}) for i, q in enumerate(self.upfront.q_by_step.tolist())]
        return points + by_step[:: len(by_step) // 200 + 1]

    def _upfront(self) -> dict[str, Any]:
        upfront, table, paper = self.upfront, self.upfront.episodes, self.lineup.paper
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
                "given": upfront.given_notes is not None,
                "spearman_eta": spearman(upfront.rated, "eta_over_opt", "follow"),
                "q_window": float(table["q_window"].max()),
                "volume_error" if self.model.space.period else "mean_error": upfront.mean("error"),
                "met_assumption": int((upfront.rated["q_window"] <= paper.q + 1e-12).sum()),
                "fell_back": len(lost),
                "tuned_fell_back": int(table["tuned_fell_back_at"].count()),
                "fell_back_median_request": float(lost.median()) + 1 if len(lost) else None,
                "bounds": self._bounds(),
            }
        return summary | {"policies": upfront.totals()}

    def _bounds(self) -> dict[str, dict[str, int]]:
        table, lineup, space = self.upfront.episodes, self.lineup, self.model.space
        paper, fallback, budgeted = lineup.paper, lineup.fallback_name(space), None
        if not lineup.has_own("robust_budget") and not lineup.has_own(fallback):
            budgeted = table[fallback] + paper.budget * table["opt"] + self.upfront.spreads
        return check_bounds(table, space, self.model.D, paper.q, paper.lazy_eps, budgeted)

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
        return summary | {
            "policies": {
                name: paid | self.steps.percentiles(name) | self.steps.changes(name)
                for name, paid in self.rolling.totals().items()
            }
        }
