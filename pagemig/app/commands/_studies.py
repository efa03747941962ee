"""pagemig evaluate experiment=…"""

import os
import time
from dataclasses import asdict
from pathlib import Path

from pagemig.app._schema import BenchmarkStudy, Job, MismatchStudy
from pagemig.app._terminal import nearby, say, show_facts, warn
from pagemig.app.commands._train import Chooser
from pagemig.app.tracking._run import Run, tracked
from pagemig.core._errors import InputError
from pagemig.core._settings import defaults
from pagemig.pipeline import model_for
from pagemig.studies._benchmark import benchmark_study
from pagemig.studies._mismatch import mismatch_study
from pagemig.studies._paper import StudyGrid, paper_study
from pagemig.studies._study import Findings
from pagemig.training import _parts
from pagemig.training._task import Task, task_of
from pagemig.workload._data_name import name_of
from pagemig.workload._source import Source


def run_study(task: Task, job: Job) -> Run:
    """Run the study that `experiment=` names, write its files into the job's folder, and log it."""
    started, config, folder = time.time(), task.config, job.folder
    sources: list[Source] = []
    study = config.experiment
    settings = {"experiment": asdict(study), "seed": config.seed}
    if isinstance(study, BenchmarkStudy):
        tasks = _benchmark_tasks(study)
        findings, sources = _benchmark(task, study, tasks, folder), [each.source for each in tasks]
    elif isinstance(study, MismatchStudy):
        findings, settings = _mismatch(task, study, job), asdict(config)
        sources = [task.source]
    else:
        grid = StudyGrid(study.Ds, study.at_sigmas, study.sigmas, study.at_Ds)
        findings = paper_study(grid, study.n, study.instances, study.runs, config.seed, folder)
    say(f"\n{findings.text}\n")
    show_facts({"files": nearby(folder)})
    run = Run(config.mlflow_experiment, f"study {study.name}", "study", settings, started)
    with tracked(run):
        run.data(sources, "evaluation")
        run.metrics((0, findings.metrics))
        run.files(findings.files)
    run.show_link()
    return run


def _mismatch(task: Task, study: MismatchStudy, job: Job) -> Findings:
    config = task.config
    if config.data.name in ("line", "brownian") or config.model["_target_"] is None:
        raise InputError("this study needs sites and a forecaster: use data=shifts model=lstm")
    model, workload, warnings = model_for(task, Chooser(job).obtain)
    for warning in warnings:
        warn(warning)
    paper = _parts.with_fallback(_parts.lineup(config), config.robust.fallback, model).paper
    return mismatch_study(workload, model, paper, study.rates, study.episodes, job.folder)


def _benchmark_tasks(study: BenchmarkStudy) -> list[Task]:
    """Make a task for each bundled trace, and for each outside one that is present."""
    tasks = [task_of(None, {"data": name}) for name in study.bundled]
    if study.folder is None:
        say("no experiment.folder= with outside traces was given, so only the bundled ones run")
    else:
        outside = Path(os.path.expanduser(study.folder))
        present = {log: table for log, table in study.outside.items() if (outside / log).exists()}
        if not present:
            raise InputError(
                f"{outside} has none of {', '.join(study.outside)}: check experiment.folder, or "
                "name your logs in experiment.outside"
            )
        for log in study.outside.keys() - present.keys():
            warn(f"{outside / log} does not exist and is left out")
        for log, table in present.items():
            tasks.append(task_of(outside / log, {"sites": table and outside / table}))
    return tasks


def _benchmark(task: Task, study: BenchmarkStudy, tasks: list[Task], folder: Path) -> Findings:
    workloads = {name_of(each.config.data): each.workload() for each in tasks}
    # The model that the command chose or changed replaces the built-in one of its name.
    chosen = task.config.model
    forecasters = {
        name: _parts.forecaster(chosen if name == chosen["name"] else defaults(model=name)["model"])
        for name in study.models
    }
    seeds = range(task.config.seed, task.config.seed + study.seeds)
    return benchmark_study(workloads, forecasters, study.Ds, seeds, folder)
