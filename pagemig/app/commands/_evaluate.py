"""pagemig evaluate"""

import shlex
import time
from dataclasses import asdict
from pathlib import Path
from typing import Any

from pagemig.app._schema import Job
from pagemig.app._terminal import nearby, say, show_facts, show_notes, warn
from pagemig.app.commands._choice import Chooser
from pagemig.app.commands._studies import run_study
from pagemig.app.tracking._description import describe_evaluation
from pagemig.app.tracking._run import Run, route, tracked
from pagemig.core._durations import parse_duration
from pagemig.report._evaluate import evaluated
from pagemig.report._result import Result
from pagemig.training._task import Task


def run(job: Job) -> dict[str, Any]:
    """Return the job's row for a sweep's table."""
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
    show_facts(facts | _going_live(result, chooser.folder))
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
        key: {name: paid["ratio"] for name, paid in own["policies"].items()} | {"q": own.get("q")}
        for key, own in protocols.items()
    }
    return figures | {"recommended": result.recommended} | run.ids


def _going_live(result: Result, folder: Path) -> dict[str, str]:
    """The command that runs the recommended policy, where the saved model has one that moves."""
    model, policy = result.model, result.recommended
    saved = model.provenance.settings
    as_saved = saved["D"], saved["horizon"], parse_duration(saved.get("cooldown") or 0, "cooldown")
    if policy in (None, "stay") or as_saved != (model.D, model.horizon, model.cooldown):
        return {}
    server = saved["data"].get("prometheus", {})
    keys = [key for key in ("url", "headers", "token_file", "timeout") if server.get(key)]
    source = shlex.join(f"data.prometheus.{key}={server[key]}" for key in keys) or "lateness=60"
    return {"live": f"pagemig place model_path={shlex.quote(str(folder))} policy={policy} {source}"}


def _link_training(run: Run, result: Result) -> None:
    note = describe_evaluation(result)
    if trained := result.model.provenance.mlflow:
        link = route(trained["experiment_id"], trained["run_id"])
        note += f"\n\n[The run that trained the model]({link})"
        run.tags({"training_run": trained["run_id"]})
        run.used_model(trained["run_id"])
    run.tags({"mlflow.note.content": note})
