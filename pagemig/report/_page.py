"""The report: one page that needs no network. Its fixed text is in report.html."""

import base64
from importlib.resources import files
from pathlib import Path
from typing import Any, NamedTuple

import jinja2
import numpy as np

from pagemig.report._evaluation import Evaluation
from pagemig.report._remarks import curve_remarks
from pagemig.report._terms import meanings, rival_name
from pagemig.report._text import amount, copies_line, has_shared_limits, model_lines
from pagemig.upfront._lineup import ADVISED
from pagemig.upfront._q_curve import Curves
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
    curves: Curves | None,
    figures: list[Path],
) -> str:
    """Write the page's HTML, with the PNG files in `figures` embedded."""
    template = files("pagemig.report").joinpath("report.html").read_text("utf-8")
    environment = jinja2.Environment(autoescape=True, undefined=jinja2.StrictUndefined)
    environment.filters["amount"] = amount
    upfront, baseline = evaluation.upfront, summary["answer"].get("baseline", "stay")
    fallback = evaluation.lineup.fallback_name(evaluation.model.space)
    has_model = evaluation.model.forecaster is not None
    return environment.from_string(template).render(
        summary,
        model_lines=model_lines(summary),
        copies_line=copies_line(summary),
        has_forecast=upfront.forecast,
        pictures={path.stem: base64.b64encode(path.read_bytes()).decode() for path in figures},
        meanings=meanings(has_model),
        rolling_meanings=meanings(has_model, has_shared_limits(summary)),
        curve_policies=[*ADVISED, fallback, "stay"],
        fallback=fallback,
        paper=evaluation.lineup.paper,
        curve_remarks=[] if curves is None else curve_remarks(evaluation, curves),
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
