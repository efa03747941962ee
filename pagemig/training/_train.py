"""`pagemig.train`"""

from collections.abc import Callable
from dataclasses import asdict, replace
from typing import Any

from pagemig.core._errors import InputError
from pagemig.core._spaces import Sites
from pagemig.model._model import Model
from pagemig.model._provenance import describe
from pagemig.replay._replay import check_length
from pagemig.training._fitting import fit
from pagemig.training._task import Task, task_of
from pagemig.workload._workload import Workload


def train(log: Any = None, **settings: Any) -> Model:
    """Fit a forecaster on the first part of `log`, and tune the policies. Nothing is written.

    `log` is a path, a DataFrame or a `Trace`; without it, `data=` names a built-in trace. `sites=`
    is a path, a DataFrame or `Sites`. `model=` is a name, a dict such as `{"name": "gru",
    "hidden": 32}`, or a `Forecaster`. The other keywords are the commands' settings, with their
    defaults: `D=10`, `data={"columns": {"object": "tenant"}}`.
    """
    task = task_of(log, settings)
    if task.config.model_path is not None or "model" in task.given:
        raise InputError("that model is trained already: pass it to evaluate, or name a forecaster")
    return trained(task, ready_to_train(task))


def ready_to_train(task: Task) -> Workload:
    """The task's workload, once nothing is left that training would refuse."""
    forecaster, config = task.forecaster, task.config  # a wrong setting comes before a long read
    workload = task.source.workload()
    check_length(workload, config.steps)
    if forecaster is not None:
        forecaster.bind(workload.space, config.D, config.steps)
    return workload


def training_settings(task: Task, workload: Workload) -> dict[str, Any]:
    """The settings that a model depends on."""
    everything = asdict(replace(task.config, policies={})) | {"horizon": task.config.steps}
    return {key: everything[key] for key in ("data", "model", "D", "horizon", "seed")}


def trained(
    task: Task,
    workload: Workload,
    log: Callable[[int, dict[str, float]], None] = lambda epoch, figures: None,
) -> Model:
    """`log` gets the figures of each epoch."""
    config, epochs = task.config, []

    def record(epoch: int, figures: dict[str, float]) -> None:
        epochs.append({"epoch": epoch} | {name: float(own) for name, own in figures.items()})
        log(epoch, figures)

    model = fit(workload, task.forecaster, config.D, config.steps, config.seed, record)
    about = {
        "settings": training_settings(task, workload),
        "trained_on": describe(workload),
        "site_notes": list(workload.space.notes) if isinstance(workload.space, Sites) else [],
        "epochs": epochs,
    }
    return replace(model, about=about)
