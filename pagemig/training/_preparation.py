"""What comes before and after a training: the checks of its input, and the record of it."""

import json
from dataclasses import asdict, replace
from typing import Any

from pagemig.core._errors import InputError
from pagemig.core._spaces import Plane
from pagemig.core.system._secrets import public_setting
from pagemig.model._model import Model
from pagemig.model._provenance import Provenance, describe
from pagemig.readers.prometheus._credentials import public_headers
from pagemig.training._task import Task
from pagemig.upfront._episodes import check_length
from pagemig.workload._workload import Workload


def ready_to_train(task: Task) -> Workload:
    """Read the task's workload, and raise InputError now if training would refuse it."""
    forecaster, config = task.forecaster, task.config  # a wrong setting comes before a long read
    workload = task.workload()
    horizon = task.horizon(workload)
    task.limits(workload)
    check_length(workload, horizon)
    if forecaster is not None:
        forecaster.bind(workload.space, config.D, horizon)
    if config.durations().cooldown and (
        workload.steps.times is None or isinstance(workload.space, Plane)
    ):
        raise InputError("a cooldown needs times, and the log has none: add them, or drop cooldown")
    return workload


def training_settings(task: Task, workload: Workload) -> dict[str, Any]:
    """Collect the settings that a model depends on, as JSON values without secrets."""
    everything: dict[str, Any] = asdict(replace(task.config, policies={})) | {
        "horizon": task.horizon(workload)
    }
    server = everything["data"]["prometheus"]
    server["url"] = server["url"] and public_setting("url", server["url"])
    server["headers"] = public_headers(server["headers"])
    costs = "D", "move_overhead", "cooldown", "capacity", "overload", "slots", "max_moves"
    keys: tuple[str, ...] = (
        "data",
        "model",
        "period",
        "season",
        "horizon",
        "seed",
        "s_hat",
        "forget_after",
        *costs,
    )
    if task.config.replicas > 1:
        keys += "replicas", "reads", "handover", "write_share"
    return json.loads(json.dumps({key: everything[key] for key in keys}, default=str))


def with_provenance(
    model: Model, task: Task, workload: Workload, epochs: list[dict[str, float]]
) -> Model:
    """Record in a model how it came about: its settings, its log and the figures of its epochs."""
    provenance = Provenance(
        settings=training_settings(task, workload),
        trained_on=describe(workload),
        site_notes=[note for note in workload.notes if note not in workload.trace.notes],
        unit=task.source.unit(workload.space),
        epochs=epochs,
    )
    return replace(model, about=provenance.to_dict())
