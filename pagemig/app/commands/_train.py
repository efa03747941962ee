"""pagemig train"""

import time
from dataclasses import replace
from pathlib import Path
from typing import Any

from pagemig.app._schema import Job
from pagemig.app._terminal import say, show_notes, warn
from pagemig.app.commands._folders import model_folder, training_lock
from pagemig.app.tracking._run import Run, tracked
from pagemig.core._errors import InputError
from pagemig.model._model import Model
from pagemig.report._text import training_lines
from pagemig.training._task import Task
from pagemig.training._train import ready_to_train, trained, training_settings
from pagemig.workload._workload import Workload


def run(job: Job) -> dict[str, Any]:
    """Train and save a model, and return the job's row for a sweep's table."""
    started, task = time.time(), Task(job.config, job.asked, {})
    if task.config.model_path is not None:
        raise InputError("model_path names a model to evaluate: to train elsewhere, set models_dir")
    workload = ready_to_train(task)
    show_notes(workload.notes)
    for warning in workload.trace.warnings:
        warn(warning)
    folder = model_folder(task.config)
    with training_lock(folder):
        model = train(task, workload, folder, started)
    row = {"validation": model.tuning.ratios, "recommended": model.tuning.recommended}
    return row | model.provenance.mlflow


def train(task: Task, workload: Workload, folder: Path, started: float | None = None) -> Model:
    """Fit a model, log its training, and save it in `folder`."""
    say(f"training {folder.name} on {workload.size(0, workload.train_end)}")
    settings = training_settings(task, workload)
    run = Run(task.config.mlflow_experiment, f"train {folder.name}", "train", settings, started)
    with tracked(run):
        model = trained(task, workload, lambda epoch, figures: run.metrics((epoch, figures)))
        if run.ids:
            model = replace(model, about=model.about | {"mlflow": run.ids})
        files = model.save(folder)
        run.metrics((0, {"validation_ratio": model.tuning.ratios}))
        run.data([task.source], "training")
        run.made_model(folder.name, files)
    say("\n".join([*training_lines(model), f"model:  {folder}"]))
    run.show_link()
    return model
