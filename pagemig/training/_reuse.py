"""Using a trained model on a log, which need not be the one that it was trained on."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from typing import Any, NamedTuple

from pagemig.core._durations import format_duration
from pagemig.core._errors import InputError
from pagemig.core._limits import Limits
from pagemig.core._settings import flatten
from pagemig.core._spaces import Sites
from pagemig.forecast import Forecaster
from pagemig.model._model import Model
from pagemig.model._rebuilding import class_name, stored_classes
from pagemig.model._suitability import check_hosts, check_replication, check_requests, check_sites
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
    """Collect the forecaster's settings that the user gave, by their dotted keys below `model`."""
    keys = {key.removeprefix("model.") for key in task.asked if key.startswith("model.")}
    return {
        key: value
        for key, value in flatten(task.config.model).items()
        if key != "name" and (key in keys or key.partition(".")[0] in keys)
    }


def other_settings(task: Task, model: Model) -> list[str]:
    """List, as `model.key=value`, the asked settings that `model` was not trained with."""
    trained, asked = model.provenance.forecaster_settings(), asked_settings(task)
    if classes_of(task.forecaster) == classes_of(model.forecaster):  # however they are spelled
        asked = {key: value for key, value in asked.items() if not key.endswith("_target_")}
    return [f"model.{key}={value}" for key, value in asked.items() if trained.get(key) != value]


def classes_of(forecaster: Forecaster | None) -> tuple[str | None, str | None]:
    """Name a forecaster's class and that of its torch module, as a stored model does."""
    if forecaster is None:
        return None, None
    return stored_classes(class_name(forecaster), forecaster._arguments())


def attached_log(task: Task, model: Model, name: object) -> Workload:
    """Attach the log to the model's sites. Raise InputError, with `name`, if it does not fit."""
    source = task.open_source(model.space)
    with _naming_a_misfit(task, name):
        check_replication(model.space, task.config.replication(), task.asked)
        check_sites(model, source.trace, source.table)
        if task.asked & _HOSTING and isinstance(model.space, Sites):
            asked, _ = task.space(model.space.hosts)
            assert isinstance(asked, Sites)
            check_hosts(model.space.hosts, asked, task.asked)
        workload = source.workload(model.space)
    notes = tuple(dict.fromkeys((*workload.notes, *model.provenance.site_notes)))
    return replace(workload, notes=notes)


def matched(task: Task, model: Model, name: object) -> Match:
    """Do as `attached_log`, and refuse a log whose test part the model has seen."""
    workload = attached_log(task, model, name)
    with _naming_a_misfit(task, name):
        return Match(model, workload, check_requests(model, workload))


@contextmanager
def _naming_a_misfit(task: Task, name: object) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        data = task.source.settings
        built_in = f"data={data.name} (data.path= names your own log)"
        log = data.path or ("the log" if "path" in task.given else built_in)
        raise InputError(f"{name} does not fit {log}, as {error}") from None


def as_asked(task: Task, model: Model) -> Match:
    """Match a named model, and tune it again for another D, horizon, cooldown or limit."""
    config = task.config
    if other := other_settings(task, model):
        raise InputError(f"model_path uses a model as it is: drop {other[0]}, or drop model_path")
    match = matched(task, model, config.model_path or "the model")
    D = config.D if "D" in task.asked else model.D
    horizon = model.horizon if config.horizon is None else config.horizon
    if horizon > model.horizon and model.forecaster is not None:
        raise InputError(f"this model forecasts {model.horizon} steps: set horizon to no more")
    cooldown = config.durations().cooldown if "cooldown" in task.asked else model.cooldown
    limits = task.limits(match.workload, model.limits)
    if (D, horizon, cooldown) == (model.D, model.horizon, model.cooldown):
        return under_limits(match, limits)
    warning = (
        f"the model was trained for D = {model.D:g} and horizon {model.horizon}; the policies were "
        f"tuned again for D = {D:g} and horizon {horizon}"
    )
    if cooldown != model.cooldown:
        warning += f", with a cooldown of {format_duration(cooldown)}"
    asked = replace(model, D=D, horizon=horizon, cooldown=cooldown, limits=limits)
    return Match(tune(asked, match.workload), match.workload, [*match.warnings, warning])


def under_limits(match: Match, limits: Limits | None) -> Match:
    """Tune the policies again if `limits` are not those that the model was tuned under."""
    model, asked = match.model, replace(match.model, limits=limits)
    if limits is model.limits or asked.limits_in_force.same_as(model.limits_in_force):
        return match
    warning = "the model was trained under other limits; the policies were tuned again for these"
    return Match(tune(asked, match.workload), match.workload, [*match.warnings, warning])
