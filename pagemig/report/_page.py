"""The report: one page that needs no network. Its fixed text is in report.html."""

import base64
from importlib.resources import files
from pathlib import Path
from typing import Any, NamedTuple

import jinja2
import numpy as np
import pandas as pd

from pagemig.replay._q_curve import CURVE_POLICIES
from pagemig.replay._results import Evaluation
from pagemig.replay._upfront import online_name
from pagemig.report._remarks import curve_remarks
from pagemig.report._terms import meanings, rival_name
from pagemig.report._text import amount, has_shared_limits
from pagemig.workload._overview import overview

_LOSSES_SHOWN = 10


class _Loss(NamedTuple):
    """What one object cost under the recommended policy, the optimum and the baseline."""

    object: str
    requests: int
    chosen: float
    optimum: float
    baseline: float


def page(
    evaluation: Evaluation,
    summary: dict[str, Any],
    q_curve: pd.DataFrame | None,
    figures: list[Path],
) -> str:
    """Write the page's HTML, with the PNG files in `figures` embedded."""
    template = files("pagemig.report").joinpath("report.html").read_text("utf-8")
    environment = jinja2.Environment(autoescape=True, undefined=jinja2.StrictUndefined)
    environment.filters["amount"] = amount
    upfront, baseline = evaluation.upfront, summary["answer"].get("baseline", "stay")
    on_the_curve = *CURVE_POLICIES, "stay", online_name(evaluation.model.space)
    return environment.from_string(template).render(
        summary,
        has_forecast=upfront.forecast,
        pictures={path.stem: base64.b64encode(path.read_bytes()).decode() for path in figures},
        meanings=meanings(upfront.forecast),
        rolling_meanings=meanings(upfront.forecast, has_shared_limits(summary)),
        curve_policies=[name for name in on_the_curve if name in upfront.names],
        curve_remarks=[] if q_curve is None else curve_remarks(evaluation, q_curve),
        baseline_name=rival_name(baseline),
        losses=_losses(evaluation, baseline),
        located=evaluation.workload.located,
        facts=overview(evaluation.workload),
    )


def _losses(evaluation: Evaluation, baseline: str) -> list[_Loss]:
    """List the objects on which the recommended policy is furthest above the optimum."""
    if (rolling := evaluation.rolling) is None:
        return []
    policies = evaluation.model.tuning.recommended, "opt", baseline
    chosen, best, still = map(rolling.by_object, policies)
    stretches = evaluation.workload.test
    return [
        _Loss(
            stretches[i].name, round(stretches[i].part.volumes.sum()), chosen[i], best[i], still[i]
        )
        for i in np.argsort(best - chosen, kind="stable")[:_LOSSES_SHOWN]
    ]
