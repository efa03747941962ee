"""`pagemig.train`"""

import json
from collections.abc import Callable
from dataclasses import asdict, replace
from typing import Any

from pagemig.core._errors import InputError
from pagemig.core._spaces import Plane
from pagemig.core.system._secrets import public_setting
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
    workload = task.workload()
    horizon = _horizon(task, workload)
    check_length(workload, horizon)
    if forecaster is not None:
        forecaster.bind(workload.space, config.D, horizon)
    if config.durations()[2] and (
        workload.steps.times is None or isinstance(workload.space, Plane)
    ):
        raise InputError("a cooldown needs times, and the log has none: add them, or drop cooldown")
    return workload


def _horizon(task: Task, workload: Workload) -> int:
    return task.config.horizon or workload.usual_horizon(task.config.D)


def training_settings(task: Task, workload: Workload) -> dict[str, Any]:
    """The settings that a model depends on."""
    everything: dict[str, Any] = asdict(replace(task.config, policies={})) | {
        "horizon": _horizon(task, workload)
    }
    server = everything["data"]["prometheus"]
    server["url"] = server["url"] and public_setting("url", server["url"])
    keys = "data", "model", "D", "move_overhead", "cooldown", "period", "season", "horizon", "seed"
    return json.loads(json.dumps({key: everything[key] for key in keys}, default=str))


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

    horizon, cooldown = _horizon(task, workload), config.durations()[2]
    model = fit(workload, task.forecaster, config.D, horizon, config.seed, record, cooldown)
    about = {
        "settings": training_settings(task, workload),
        "trained_on": describe(workload),
        "site_notes": [note for note in workload.notes if note not in workload.trace.notes],
        "unit": task.source.unit(workload.space),
        "epochs": epochs,
    }
    return replace(model, about=about)
