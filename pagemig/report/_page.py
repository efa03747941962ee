"""The report: one page that needs no network."""

import base64
from importlib.resources import files
from pathlib import Path
from typing import Any

import jinja2
import numpy as np

from pagemig.replay._results import Evaluation
from pagemig.report._text import amount
from pagemig.workload._overview import overview

_MEANINGS = {
    "opt": "the optimum, which knows every request",
    "opt_dp": "the optimum over the request points",
    "hedge": "plan while it pays, else the rule, under a guard",
    "plan": "replan on each fresh forecast",
    "decay": "the tuned rule: a fading average",
    "timetable": "plan on the mean of each hour of the day or week",
    "consecutive": "move after a run from one site",
    "best_static": "the best single site in hindsight",
    "stay": "never move",
    "actual": "where the log says the object was",
    "follow": "the optimum for ŝ",
    "follow_expected": "one plan on the forecast's expected costs",
    "robust_tuned": "robust, with settings chosen before the test part",
    "tuned_fallback": "the fallback of robust_tuned, alone",
    "follow_true": "follow, given the noise-free path",
    "lazy": "follow, moving on a grid",
    "robust": "follow with a delay and a fallback",
    "westbrook": "classical, randomized",
    "coin_flip": "classical, randomized",
    "move_to_min": "classical",
    "dynamic_local_min": "classical; the hedge's guard in the paper's case",
    "work_function": "classical; the hedge's guard elsewhere",
}
_WORST = 10


def page(evaluation: Evaluation, summary: dict[str, Any], figures: list[Path]) -> str:
    template = files("pagemig.report").joinpath("report.html").read_text("utf-8")
    environment = jinja2.Environment(autoescape=True, undefined=jinja2.StrictUndefined)
    environment.filters["amount"] = amount
    return environment.from_string(template).render(
        summary,
        pictures={path.stem: base64.b64encode(path.read_bytes()).decode() for path in figures},
        meanings=_MEANINGS,
        losses=_losses(evaluation),
        facts=overview(evaluation.workload),
    )


def _losses(evaluation: Evaluation) -> list[dict[str, Any]]:
    """The objects on which the recommended policy is furthest above the optimum."""
    if (rolling := evaluation.rolling) is None:
        return []
    names = evaluation.model.tuning.recommended, "opt", "stay"
    own, best, still = map(rolling.by_object, names)
    stretches = evaluation.workload.test
    return [
        {
            "name": stretches[i].name,
            "requests": round(stretches[i].part.volumes.sum()),
            "costs": [own[i] - best[i], own[i], best[i], still[i]],
        }
        for i in np.argsort(best - own, kind="stable")[:_WORST]
    ]
