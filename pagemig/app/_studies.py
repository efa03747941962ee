"""pagemig evaluate experiment=…"""

import os
from dataclasses import asdict, replace
from pathlib import Path

from pagemig.app import _data, _parts
from pagemig.app._choice import choose
from pagemig.app._defaults import defaults
from pagemig.app._schema import BenchmarkStudy, Config, Job, MismatchStudy
from pagemig.app._terminal import nearby, say, show_facts, warn
from pagemig.app._tracking import tracked
from pagemig.core._errors import InputError
from pagemig.studies._benchmark import benchmark_study
from pagemig.studies._mismatch import mismatch_study
from pagemig.studies._paper import Grid, paper_study
from pagemig.studies._study import Findings
from pagemig.workload._workload import Workload


def run_study(job: Job) -> None:
    config: Config = job.config
    study = config.experiment
    settings = {"experiment": asdict(study), "seed": config.seed}
    if isinstance(study, BenchmarkStudy):
        findings = _benchmark(job, study)
    elif isinstance(study, MismatchStudy):
        findings, settings = _mismatch(job, study), asdict(config)
    else:
        grid = Grid(study.Ds, study.at_sigmas, study.sigmas, study.at_Ds)
        findings = paper_study(grid, study.n, study.instances, study.runs, config.seed, job.folder)
    say(f"\n{findings.text}\n")
    show_facts({"files": nearby(job.folder)})
    with tracked(config.mlflow_experiment, f"study {study.name}", "study", settings) as run:
        run.metrics((0, findings.metrics))
        run.files(findings.files)
    say(f"MLflow: {run.link}")


def _mismatch(job: Job, study: MismatchStudy) -> Findings:
    config: Config = job.config
    if config.data.name in ("line", "brownian") or config.model["_target_"] is None:
        raise InputError("this study needs sites and a forecaster: use data=shifts model=lstm")
    model, _, workload, warnings = choose(job, _data.load(config.data))
    for warning in warnings:
        warn(warning)
    paper = _parts.with_fallback(_parts.contest(config), config.robust.fallback, model).paper
    return mismatch_study(workload, model, paper, study.rates, study.episodes, job.folder)


def _benchmark(job: Job, study: BenchmarkStudy) -> Findings:
    sources = [defaults("data", name) for name in study.bundled]
    if study.folder is None:
        say("no experiment.folder= with outside traces was given, so only the bundled ones run")
    else:
        folder = Path(os.path.expanduser(study.folder))
        present = {log: table for log, table in study.outside.items() if (folder / log).exists()}
        if not present:
            raise InputError(
                f"{folder} has none of {', '.join(study.outside)}: check experiment.folder, or "
                "name your logs in experiment.outside"
            )
        for log in study.outside.keys() - present.keys():
            warn(f"{folder / log} does not exist and is left out")
        for log, table in present.items():
            sites = None if table is None else str(folder / table)
            sources.append(replace(defaults("data", "harbor"), path=str(folder / log), sites=sites))
    workloads: dict[str, Workload] = {_data.name_of(d): _data.load(d).workload() for d in sources}
    # The model that the command chose or changed replaces the built-in one of its name.
    own = job.config.model
    forecasters = {
        name: _parts.forecaster(own if name == own["name"] else defaults("model", name))
        for name in study.models
    }
    seeds = range(job.config.seed, job.config.seed + study.seeds)
    return benchmark_study(workloads, forecasters, study.Ds, seeds, job.folder)
