"""pagemig evaluate"""

import time
from dataclasses import asdict
from pathlib import Path
from typing import Any

from pagemig.app._schema import Job
from pagemig.app._terminal import nearby, say, show_facts, show_notes, warn
from pagemig.app.commands._going_live import is_as_trained, place_command
from pagemig.app.commands._objective import optimized
from pagemig.app.commands._studies import run_study
from pagemig.app.commands._train import Chooser
from pagemig.app.tracking._names import run_name, unusual_tag
from pagemig.app.tracking._run import Run, route, tracked
from pagemig.pipeline import evaluated
from pagemig.report._result import Result
from pagemig.report._text import model_lines
from pagemig.training._task import Task


def run(job: Job) -> dict[str, Any]:
    """Evaluate, print and log the result, and return the job's row for a sweep's table."""
    started, task = time.time(), Task(job.config, job.asked, {})
    config = task.config
    if config.experiment is not None:
        return run_study(task, job).ids
    chooser = Chooser(job)
    result = evaluated(task, chooser.obtain)
    files, model, summary = result.save(job.folder), result.model, result.summary
    show_notes(summary["notes"])
    for warning in summary["warnings"]:
        warn(warning)
    say(f"\n{result}\n")
    facts = {"report": nearby(job.folder / "report.html"), "files": nearby(job.folder)}
    command = place_command(result, config, chooser.folder)
    show_facts(facts if command is None else facts | {"live": command})
    settings = asdict(config) | {"model": model.provenance.setting("model")}
    settings |= {"D": model.D, "horizon": model.horizon}
    retraining = [f"retrain_every={config.retrain_every}"] * bool(summary["retrainings"])
    name = run_name(model.provenance, "evaluate", Path(chooser.folder).name, *retraining)
    with tracked(Run(config.mlflow_experiment, name, "evaluate", settings, started)) as run:
        protocols = {key: summary[key] for key in ("upfront", "rolling") if summary[key]}
        _link_training(run, result)
        run.tags(unusual_tag(model.provenance))
        # A model is ranked only by figures that are its own.
        is_its_own = not retraining and config.predictions is None and is_as_trained(model)
        if is_its_own:
            run.model_metrics(protocols)
        else:
            run.metrics((0, protocols))
        run.data([task.source], "evaluation")
        run.metrics(*result.curves)
        run.files(files)
    run.show_link()
    figures = {
        key: {name: paid["ratio"] for name, paid in protocol["policies"].items()}
        | {"q": protocol.get("q")}
        for key, protocol in protocols.items()
    }
    row: dict[str, Any] = figures | {
        "recommended": result.recommended,
        "own": list(config.policies),
    }
    row |= unusual_tag(model.provenance) | optimized(job, model, result._evaluation.workload)
    return row | run.ids


def _link_training(run: Run, result: Result) -> None:
    note = describe_evaluation(result)
    if trained := result.model.provenance.mlflow:
        link = route(trained["experiment_id"], trained["run_id"])
        note += f"\n\n[The run that trained the model]({link})"
        run.tags({"training_run": trained["run_id"]})
        run.used_model(trained["run_id"])
    run.tags({"mlflow.note.content": note})


def describe_evaluation(result: Result) -> str:
    """Say in a few lines what was found, and which chart shows it."""
    answer = result.summary["answer"]
    findings = [*answer["sentences"][:1], *result.summary["remarks"]["upfront"]]
    findings = [*model_lines(result.summary), *findings]
    paragraphs = [f"**{answer['headline']}**", "\n".join(f"- {line}" for line in findings)]
    if result.q_curve is None:
        paragraphs.append("Open `report.html` under Artifacts for the tables and figures.")
    else:
        paragraphs.insert(
            1,
            "To see how the mismatch rate q of the predicted sequence ŝ drives the competitive "
            "ratio, open `q_curve.png` under Artifacts, which "
            "`report.html` explains. Under Model metrics, `q_curve/follow`, `q_curve/robust` and "
            "`q_curve/robust_budget` are the same curves, and `hostile_curve` has those for "
            "hostile errors. Their step is q in thousandths, and this ŝ is near step "
            f"{1000 * result.summary['upfront']['q']:.0f}.",
        )
    return "\n\n".join(paragraphs)
