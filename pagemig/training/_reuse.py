"""Using a trained model on a log, which need not be the one that it was trained on."""

from dataclasses import replace
from typing import Any, NamedTuple

from pagemig.core._errors import InputError
from pagemig.model._model import Model
from pagemig.model._provenance import check_requests, check_sites
from pagemig.training._fitting import tune
from pagemig.training._task import Task
from pagemig.workload._workload import Workload


class Match(NamedTuple):
    model: Model
    workload: Workload
    warnings: list[str]


def asked_settings(task: Task) -> dict[str, Any]:
    """The forecaster's settings that the user gave."""
    keys = {key.split(".")[1] for key in task.asked if key.startswith("model.")}
    return {key: task.config.model.get(key) for key in sorted(keys - {"name", "_target_"})}


def other_settings(task: Task, model: Model) -> list[str]:
    own = model.about["settings"]["model"]
    return [f"model.{k}={v}" for k, v in asked_settings(task).items() if own.get(k) != v]


def matched(task: Task, model: Model, name: object) -> Match:
    """The log attached to the model's own sites, if it may be scored with the model `name`."""
    source = task.source
    try:
        check_sites(model, source.trace, source.table)
        workload = source.workload(model.space)
        warnings = check_requests(model, workload)
    except InputError as error:
        data = source.settings
        built_in = f"data={data.name} (data.path= names your own log)"
        log = data.path or ("the log" if "log" in task.given else built_in)
        raise InputError(f"{name} does not fit {log}, as {error}") from None
    notes = model.about["site_notes"] if source.table is None else source.table.notes
    notes = tuple(dict.fromkeys((*workload.notes, *notes)))
    return Match(model, replace(workload, notes=notes), warnings)


def as_asked(task: Task, model: Model) -> Match:
    """A model that the user named keeps its own D and horizon, unless they are set too."""
    config = task.config
    if other := other_settings(task, model):
        raise InputError(f"model_path uses a model as it is: drop {other[0]}, or drop model_path")
    match = matched(task, model, config.model_path or "the model")
    D = config.D if "D" in task.asked else model.D
    horizon = model.horizon if config.horizon is None else config.horizon
    if horizon > model.horizon and model.forecaster is not None:
        raise InputError(f"this model forecasts {model.horizon} steps: set horizon to no more")
    if (D, horizon) == (model.D, model.horizon):
        return match
    warning = (
        f"the model was trained for D = {model.D:g} and horizon {model.horizon}; the policies were "
        f"tuned again for D = {D:g} and horizon {horizon}"
    )
    retuned = tune(replace(model, D=D, horizon=horizon), match.workload)
    return Match(retuned, match.workload, [*match.warnings, warning])
