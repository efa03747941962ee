"""pagemig evaluate"""

import time
from dataclasses import asdict
from typing import Any

from pagemig.app._schema import Job
from pagemig.app._terminal import nearby, say, show_facts, show_notes, warn
from pagemig.app.commands._choice import Chooser
from pagemig.app.commands._going_live import place_command
from pagemig.app.commands._studies import run_study
from pagemig.app.tracking._description import describe_evaluation
from pagemig.app.tracking._run import Run, route, tracked
from pagemig.report._evaluate import evaluated
from pagemig.report._result import Result
from pagemig.training._task import Task


def run(job: Job) -> dict[str, Any]:
    """Evaluate, print and log the result, and return the job's row for a sweep's table."""
    started, task = time.time(), Task(job.config, job.asked, {})
    config = task.config
    if config.experiment is not None:
        return run_study(task, job.folder).ids
    chooser = Chooser(config)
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
    name = f"evaluate {chooser.folder.name}"
    with tracked(Run(config.mlflow_experiment, name, "evaluate", settings, started)) as run:
        protocols = {key: summary[key] for key in ("upfront", "rolling") if summary[key]}
        run.metrics((0, protocols))
        run.data([task.source], "evaluation")
        run.metrics(*result.curves)
        _link_training(run, result)
        run.files(files)
    run.show_link()
    figures = {
        key: {name: paid["ratio"] for name, paid in protocol["policies"].items()}
        | {"q": protocol.get("q")}
        for key, protocol in protocols.items()
    }
    return figures | {"recommended": result.recommended} | run.ids


def _link_training(run: Run, result: Result) -> None:
    note = describe_evaluation(result)
    if trained := result.model.provenance.mlflow:
        link = route(trained["experiment_id"], trained["run_id"])
        note += f"\n\n[The run that trained the model]({link})"
        run.tags({"training_run": trained["run_id"]})
        run.used_model(trained["run_id"])
    run.tags({"mlflow.note.content": note})
