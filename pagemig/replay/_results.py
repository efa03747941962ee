"""What a replay found, and the summary of it that goes into results.json."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from pagemig.core._arrays import Array
from pagemig.model._model import Model
from pagemig.policies._hedge import LEADERS
from pagemig.replay._theorems import check_bounds
from pagemig.replay._upfront import Paper
from pagemig.workload._workload import Workload

_NO_COST = 1e-9


@dataclass(frozen=True, eq=False)
class Costs:
    names: list[str]  # the policies, "opt" first
    costs: Array  # episodes or blocks × policies × (moving cost, serving cost, moves)

    def of(self, name: str) -> Array:
        """A policy's cost in each episode or block."""
        return self.costs[:, self.names.index(name), :2].sum(axis=1)

    def totals(self) -> dict[str, dict[str, Any]]:
        sums = self.costs.sum(axis=0).tolist()
        best = sums[0][0] + sums[0][1]
        return {
            name: {
                "cost": moving + serving,
                "ratio": (moving + serving) / best if best > _NO_COST else None,
                "moves": int(moves),
                "move_cost": moving,
                "serve_cost": serving,
            }
            for name, (moving, serving, moves) in zip(self.names, sums, strict=True)
        }


@dataclass(frozen=True, eq=False)
class Upfront(Costs):
    episodes: pd.DataFrame
    q_by_step: Array

    @property
    def forecast(self) -> bool:
        return "follow" in self.names

    @property
    def rated(self) -> pd.DataFrame:
        """The episodes that have a ratio: those whose optimum is not 0."""
        return self.episodes[self.episodes["opt"] > _NO_COST]

    def spearman(self, measure: str = "q", policy: str = "follow") -> float | None:
        """The rank correlation over the episodes, or None where one side is constant."""
        ranks = self.rated[measure].rank(), (self.rated[policy] / self.rated["opt"]).round(9).rank()
        if min(side.nunique() for side in ranks) < 2:
            return None
        return float(np.corrcoef(*ranks)[0, 1])

    def binned(self, measure: str = "q", bins: int = 10) -> pd.DataFrame:
        """For equal ranges of `measure`: its mean, and each policy's total ratio."""
        rated, values = self.rated, self.rated[measure]
        width = (values.max() - values.min()) / bins or 1.0
        groups = rated.groupby(((values - values.min()) / width).clip(upper=bins - 1) // 1)
        sums = groups[self.names].sum()
        ratios = sums.div(sums["opt"], axis=0)
        return ratios.assign(**{measure: groups[measure].mean(), "episodes": groups.size()})


@dataclass(frozen=True, eq=False)
class Rolling(Costs):
    """Arrays over requests cover the test part, in time order."""

    owners: Array  # for each block, its index in `Workload.test`
    positions: dict[str, Array]
    starts: Array  # where the request's object began the test part
    leaders: Array | None  # whom `hedge` followed
    q: float | None

    def by_object(self, name: str) -> Array:
        return np.bincount(self.owners, self.of(name))


@dataclass(frozen=True, eq=False)
class Evaluation:
    workload: Workload
    model: Model
    paper: Paper
    upfront: Upfront
    rolling: Rolling | None

    def summary(self) -> dict[str, Any]:
        return {"upfront": self._upfront(), "rolling": self._rolling()}

    def curves(self) -> list[tuple[int, dict[str, Any]]]:
        if not self.upfront.forecast:
            return []
        curve = self.upfront.binned()
        ratios = curve[["follow", "lazy", "robust", "westbrook"]].to_dict("records")
        by_q = [
            (round(1000 * q), {"ratio_by_q": own})
            for q, own in zip(curve["q"], ratios, strict=True)
        ]
        by_step = [(i + 1, {"q_by_step": q}) for i, q in enumerate(self.upfront.q_by_step.tolist())]
        return by_q + by_step[:: len(by_step) // 200 + 1]

    def _upfront(self) -> dict[str, Any]:
        upfront, table, paper = self.upfront, self.upfront.episodes, self.paper
        tested = len(self.workload.trace) - self.workload.test_start
        summary: dict[str, Any] = {
            "q": None,
            "spearman": None,
            "episodes": len(table),
            "episodes_without_ratio": len(table) - len(upfront.rated),
            "requests_left_over": tested - len(table) * self.model.horizon,
        }
        if upfront.forecast:
            lost = table["fell_back_at"].dropna()
            summary |= {
                "q": float(table["q"].mean()),
                "spearman": upfront.spearman(),
                "mean_error": float(table["error"].mean()),
                "met_assumption": int((table["q_window"] <= paper.q + 1e-12).sum()),
                "fell_back": len(lost),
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
        if (leaders := self.rolling.leaders) is not None:
            shares = np.bincount(leaders, minlength=len(LEADERS)) / len(leaders)
            summary["hedge_followed"] = dict(zip(LEADERS, shares.tolist(), strict=True))
            summary["hedge_started_on"] = "plan" if self.model.tuning.trust else "rule"
        return summary | {"policies": self.rolling.totals()}
