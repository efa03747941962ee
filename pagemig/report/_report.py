"""Everything that an evaluation leaves in its folder, down to the one-file report."""

import base64
import json
from dataclasses import asdict
from importlib.resources import files
from pathlib import Path
from typing import Any

import jinja2
import numpy as np

from pagemig.core._files import write_text
from pagemig.replay._results import Evaluation
from pagemig.report._figures import draw_figures
from pagemig.report._tables import write_tables
from pagemig.report._verdict import answer, remarks
from pagemig.workload._overview import overview

_MEANINGS = {
    "opt": "the optimum, which knows every request",
    "opt_dp": "the optimum over the request points",
    "hedge": "plan while it pays, else decay",
    "plan": "replan on each fresh forecast",
    "decay": "the tuned rule: a fading average",
    "consecutive": "move after a run from one site",
    "best_static": "the best single site in hindsight",
    "stay": "never move",
    "actual": "where the log says the object was",
    "follow": "the optimum for ŝ",
    "follow_true": "follow, given the noise-free path",
    "lazy": "follow, moving on a grid",
    "robust": "follow with a delay and a fallback",
    "westbrook": "classical, randomized",
    "coin_flip": "classical, randomized",
    "move_to_min": "classical",
    "dynamic_local_min": "classical; the hedge's guard",
    "work_function": "classical",
}
_WORST = 10


def write_results(
    evaluation: Evaluation, folder: Path, labels: dict[str, Any], warnings: list[str]
) -> dict[str, Any]:
    """Write the tables, the figures, report.html and results.json, and return the last.

    `labels` name the data and the model.
    """
    model, summary = evaluation.model, evaluation.summary()
    results = {"D": model.D, "horizon": model.horizon, **labels, **summary}
    results |= {
        "answer": answer(evaluation),
        "remarks": remarks(evaluation, summary),
        "tuning": asdict(model.tuning),
        "warnings": warnings,
        "notes": list(evaluation.workload.notes),
    }
    tables, figures = write_tables(evaluation, folder), draw_figures(evaluation, folder)
    results["files"] = ["results.json", "report.html", *(path.name for path in tables + figures)]
    pictures = {path.stem: base64.b64encode(path.read_bytes()).decode() for path in figures}
    template = files("pagemig.report").joinpath("report.html").read_text("utf-8")
    environment = jinja2.Environment(autoescape=True, undefined=jinja2.StrictUndefined)
    environment.filters["amount"] = amount
    page = environment.from_string(template).render(
        results,
        pictures=pictures,
        meanings=_MEANINGS,
        losses=_losses(evaluation),
        facts=overview(evaluation.workload),
    )
    write_text(folder / "report.html", page)
    write_text(folder / "results.json", json.dumps(results, indent=2, allow_nan=False) + "\n")
    return results


def amount(cost: float) -> str:
    """A cost in any unit.

    >>> amount(12345.6), amount(0.01234)
    ('12,346', '0.0123')
    """
    return f"{cost:,.0f}" if cost >= 100 else f"{cost:.3g}"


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
            "requests": len(stretches[i].rows),
            "costs": [own[i] - best[i], own[i], best[i], still[i]],
        }
        for i in np.argsort(best - own, kind="stable")[:_WORST]
    ]
