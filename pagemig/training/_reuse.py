"""Using a trained model on a log, which need not be the one that it was trained on."""

from dataclasses import replace
from typing import Any, NamedTuple

from pagemig.core._durations import format_duration
from pagemig.core._errors import InputError
from pagemig.core._spaces import Sites
from pagemig.model._model import Model
from pagemig.model._suitability import check_hosts, check_requests, check_sites
from pagemig.training._task import Task
from pagemig.training._tuning import tune
from pagemig.workload._workload import Workload

_HOSTING = {"data.hosts", "data.serve", "move_overhead", "period", "season"}


class Match(NamedTuple):
    """A model, a workload that may be scored with it, and any doubts about the pair."""

    model: Model
    workload: Workload
    warnings: list[str]


def asked_settings(task: Task) -> dict[str, Any]:
    """Collect the forecaster's settings that the user gave."""
    keys = {key.split(".")[1] for key in task.asked if key.startswith("model.")}
    return {key: task.config.model.get(key) for key in sorted(keys - {"name", "_target_"})}


def other_settings(task: Task, model: Model) -> list[str]:
    """List, as `model.key=value`, the asked settings that `model` was not trained with."""
    trained = model.provenance.setting("model") or {}
    asked = asked_settings(task).items()
    return [f"model.{key}={value}" for key, value in asked if trained.get(key) != value]


def matched(task: Task, model: Model, name: object) -> Match:
    """Attach the log to the model's sites. Raise InputError, with `name`, if it does not fit."""
    source = task.open_source(model.space.period)
    try:
        check_sites(model, source.trace, source.table)
        if task.asked & _HOSTING and isinstance(model.space, Sites):
            asked, _ = task.space(model.space)
            assert isinstance(asked, Sites)
            check_hosts(model.space, asked, task.asked)
        workload = source.workload(model.space)
        warnings = check_requests(model, workload)
    except InputError as error:
        data = source.settings
        built_in = f"data={data.name} (data.path= names your own log)"
        log = data.path or ("the log" if "path" in task.given else built_in)
        raise InputError(f"{name} does not fit {log}, as {error}") from None
    notes = tuple(dict.fromkeys((*workload.notes, *model.provenance.site_notes)))
    return Match(model, replace(workload, notes=notes), warnings)


def as_asked(task: Task, model: Model) -> Match:
    """Match a named model, and tune it again if another D, horizon or cooldown is asked for."""
    config = task.config
    if other := other_settings(task, model):
        raise InputError(f"model_path uses a model as it is: drop {other[0]}, or drop model_path")
    match = matched(task, model, config.model_path or "the model")
    D = config.D if "D" in task.asked else model.D
    horizon = model.horizon if config.horizon is None else config.horizon
    if horizon > model.horizon and model.forecaster is not None:
        raise InputError(f"this model forecasts {model.horizon} steps: set horizon to no more")
    cooldown = config.durations().cooldown if "cooldown" in task.asked else model.cooldown
    if (D, horizon, cooldown) == (model.D, model.horizon, model.cooldown):
        return match
    warning = (
        f"the model was trained for D = {model.D:g} and horizon {model.horizon}; the policies were "
        f"tuned again for D = {D:g} and horizon {horizon}"
    )
    if cooldown != model.cooldown:
        warning += f", with a cooldown of {format_duration(cooldown)}"
    retuned = tune(replace(model, D=D, horizon=horizon, cooldown=cooldown), match.workload)
    return Match(retuned, match.workload, [*match.warnings, warning])
