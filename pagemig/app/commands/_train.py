"""pagemig train, and the training that an evaluation does where it finds no model."""

import os
import tempfile
import time
from dataclasses import replace
from pathlib import Path
from typing import Any

from pagemig.app._schema import Job
from pagemig.app._terminal import say, show_notes, warn
from pagemig.app.commands._choice import Folders
from pagemig.app.commands._folders import model_folder, training_lock
from pagemig.app.commands._objective import optimized
from pagemig.app.tracking._names import run_name, unusual_tag
from pagemig.app.tracking._run import Run, tracked
from pagemig.core._errors import InputError
from pagemig.model._model import Model
from pagemig.model._provenance import Provenance
from pagemig.model._registry import is_in_mlflow
from pagemig.model._storage import MANIFEST
from pagemig.pipeline import trained
from pagemig.report._text import training_lines
from pagemig.training._preparation import ready_to_train, training_settings
from pagemig.training._retraining import continued
from pagemig.training._reuse import Match, matched, under_limits
from pagemig.training._task import Task
from pagemig.workload._data_name import safe_name
from pagemig.workload._workload import Workload

_LATEST = "-latest"
_DESCRIPTION = (
    "After each epoch, the network wrote the predicted sequence ŝ for the validation part. `val_q` "
    "is its mismatch rate. `val_ratio`, `val_robust_ratio` and `val_robust_budget_ratio` are the "
    "competitive ratios of follow, the paper's robust and robust_budget with that ŝ. Under "
    "Artifacts, `learning.png` draws them against each other."
)


def run(job: Job) -> dict[str, Any]:
    """Train and save a model, and return the job's row for a sweep's table."""
    started, task = time.time(), Task(job.config, job.asked, {})
    config = task.config
    if config.model_path is not None:
        raise InputError("model_path names a model to evaluate: to train elsewhere, set models_dir")
    if (earlier := task.first_model()) is not None:
        return _train_on(task, earlier, started)
    workload, folders = ready_to_train(task), Folders(task, job.in_sweep)
    show_notes(workload.notes)
    for warning in workload.trace.warnings:
        warn(warning)
    for folder in folders.for_a_sweep_to_train() if job.in_sweep else [folders.plain]:
        with training_lock(folder):
            if not folders.holds_another_log(folder):
                model = _train(task, workload, folder, started)
                break
    row = {"validation": model.tuning.ratios, "recommended": model.tuning.recommended}
    return row | optimized(job, model, workload) | model.provenance.mlflow


class Chooser:
    """Finds or trains the model for an evaluation. `folder` then says where that model is."""

    def __init__(self, job: Job) -> None:
        self._in_sweep, named = job.in_sweep, job.config.model_path
        self.folder: str | Path = model_folder(job.config) if named is None else named

    def obtain(self, task: Task) -> Match:
        """Reuse a saved model that has the task's settings, and else train one beside it."""
        folders, why = Folders(task, self._in_sweep), ""
        for folder, is_free in folders.for_an_evaluation():
            self.folder = folder
            if is_free and not (folder / MANIFEST).exists():
                workload = ready_to_train(task)
                # The lock makes a sweep's workers wait for one training, instead of each doing it.
                with training_lock(folder):
                    if not (folder / MANIFEST).exists():
                        say(why or f"there is no model in {folder} yet")
                        # Later evaluations reuse the model, so this one's s_hat is not stored.
                        return Match(_train(task.without_s_hat(), workload, folder), workload, [])
            if (folder / MANIFEST).exists():
                if not (other := ", ".join(folders.differences(folder))):
                    match = matched(task, task.load_model(folder), folder)
                    return under_limits(match, task.limits(match.workload))
                why = f"the model in {folder} has other settings than {other}, and is kept"
        raise InputError(f"the model in {folder} has other settings than {other}: remove it")


def _train(task: Task, workload: Workload, folder: Path, started: float | None = None) -> Model:
    """Fit a model, log its training, and save it in `folder`."""
    say(f"training {folder.name} on {workload.size(0, workload.train_end)}")
    settings = training_settings(task, workload)
    name = run_name(Provenance(settings=settings), "train", folder.name)
    with tracked(Run(task.config.mlflow_experiment, name, "train", settings, started)) as run:
        model = trained(task, workload, lambda epoch, figures: run.metrics((epoch, figures)))
        model = _saved(model, folder, run, task)
        kept = min(model.provenance.epochs, key=lambda e: e.get("val_loss", 0), default={})
        run.model_metrics({"validation_ratio": model.tuning.ratios, "kept": kept})
        _log_learning(run, model)
    say("\n".join([*training_lines(model), f"model:  {folder}"]))
    run.show_link()
    return model


def _train_on(task: Task, earlier: Model, started: float) -> dict[str, Any]:
    """Let a model learn on, and save it beside the first of its line, under a name that stays."""
    config, model = task.config, continued(task, earlier)
    name = safe_name(Path(str(config.start_from)).name.removesuffix(_LATEST))
    if is_in_mlflow(config.start_from):
        name = safe_name(str(config.start_from).partition(":/")[2])
    folder = Path(os.path.expanduser(config.models_dir)) / (name + _LATEST)
    settings = model.provenance.settings | {"start_from": config.start_from}
    name = run_name(model.provenance, "train", folder.name)
    with tracked(Run(config.mlflow_experiment, name, "train", settings, started)) as run:
        _saved(model, folder, run, task)
    say(f"model:  {folder}")
    run.show_link()
    return run.ids


def _saved(model: Model, folder: Path, run: Run, task: Task) -> Model:
    """Save the model with the ids of its run, and log it there."""
    if run.ids:
        model = replace(model, about=model.about | {"mlflow": run.ids})
    files = model.save(folder)
    run.data([task.source], "training")
    run.made_model(folder.name, files)
    run.tags(unusual_tag(model.provenance))
    return model


def _log_learning(run: Run, model: Model) -> None:
    """Log the figure of q and the ratios over the epochs, and say in the run what it shows."""
    if not run.ids or len(model.provenance.epochs) < 2:
        return
    # matplotlib is slow to import.
    from pagemig.report.figures._canvas import save_figure
    from pagemig.report.figures._q_scatter import learning

    if (figure := learning(model)) is not None:
        with tempfile.TemporaryDirectory() as folder:
            run.files([save_figure(figure, Path(folder) / "learning.png")])
        run.tags({"mlflow.note.content": _DESCRIPTION})
