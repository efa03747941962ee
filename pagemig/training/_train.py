"""The function `pagemig.train`, and the steps of it that the commands share."""

import json
from collections.abc import Callable
from dataclasses import asdict, replace
from typing import Any

from pagemig.core._errors import InputError
from pagemig.core._spaces import Plane
from pagemig.core.system._secrets import public_setting
from pagemig.model._model import Model
from pagemig.model._provenance import Provenance, describe
from pagemig.readers.prometheus._credentials import public_headers
from pagemig.replay._replay import check_length
from pagemig.training._fitting import fit
from pagemig.training._task import Task, task_of
from pagemig.workload._workload import Workload


def train(log: Any = None, **settings: Any) -> Model:
    """Fit a forecaster on the first part of a log, and tune the policies. Nothing is written.

    Args:
        log: A path, a DataFrame or a `Trace`. Without it, `data=` names a built-in trace.
        **settings: The commands' settings, with their defaults, such as `D=10` or
            `data={"columns": {"object": "tenant"}}`. `sites=` is a path, a DataFrame or `Sites`.
            `model=` is a name, a dict such as `{"name": "gru", "hidden": 32}`, or a `Forecaster`.

    Returns:
        The trained model. It has not seen the log's test part.

    Raises:
        InputError: If a setting is unknown or out of range, or the log is unreadable or too short.
    """
    task = task_of(log, settings)
    if task.config.model_path is not None or "model" in task.given:
        raise InputError("that model is trained already: pass it to evaluate, or name a forecaster")
    return trained(task, ready_to_train(task))


def ready_to_train(task: Task) -> Workload:
    """Read the task's workload, and raise InputError now if training would refuse it."""
    forecaster, config = task.forecaster, task.config  # a wrong setting comes before a long read
    workload = task.workload()
    horizon = _horizon(task, workload)
    task.limits(workload)
    check_length(workload, horizon)
    if forecaster is not None:
        forecaster.bind(workload.space, config.D, horizon)
    if config.durations().cooldown and (
        workload.steps.times is None or isinstance(workload.space, Plane)
    ):
        raise InputError("a cooldown needs times, and the log has none: add them, or drop cooldown")
    return workload


def _horizon(task: Task, workload: Workload) -> int:
    return task.config.horizon or workload.usual_horizon(task.config.D)


def training_settings(task: Task, workload: Workload) -> dict[str, Any]:
    """Collect the settings that a model depends on, as JSON values without secrets."""
    everything: dict[str, Any] = asdict(replace(task.config, policies={})) | {
        "horizon": _horizon(task, workload)
    }
    server = everything["data"]["prometheus"]
    server["url"] = server["url"] and public_setting("url", server["url"])
    server["headers"] = public_headers(server["headers"])
    costs = "D", "move_overhead", "cooldown", "capacity", "overload", "slots", "max_moves"
    keys = "data", "model", "period", "season", "horizon", "seed", *costs
    return json.loads(json.dumps({key: everything[key] for key in keys}, default=str))


def trained(
    task: Task,
    workload: Workload,
    log: Callable[[int, dict[str, float]], None] = lambda epoch, figures: None,
) -> Model:
    """Fit and tune a model, and record its provenance. `log` gets the figures of each epoch."""
    config, epochs = task.config, []

    def record(epoch: int, figures: dict[str, float]) -> None:
        epochs.append({"epoch": epoch} | {name: float(value) for name, value in figures.items()})
        log(epoch, figures)

    horizon, cooldown = _horizon(task, workload), config.durations().cooldown
    limits = task.limits(workload)
    model = fit(workload, task.forecaster, config.D, horizon, config.seed, record, cooldown, limits)
    provenance = Provenance(
        settings=training_settings(task, workload),
        trained_on=describe(workload),
        site_notes=[note for note in workload.notes if note not in workload.trace.notes],
        unit=task.source.unit(workload.space),
        epochs=epochs,
    )
    return replace(model, about=provenance.to_dict())
