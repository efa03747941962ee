"""Building the forecasters and policies that the settings name."""

import inspect
import pkgutil
import re
from dataclasses import fields, is_dataclass, replace
from functools import partial
from typing import Any

from pagemig.core._errors import InputError
from pagemig.core._settings import did_you_mean
from pagemig.core._spaces import Plane
from pagemig.forecast import Forecaster
from pagemig.model._model import Model
from pagemig.policies import Policy
from pagemig.training._config import Config
from pagemig.upfront._lineup import Lineup, Paper


def _builder(settings: Any, key: str) -> Any:
    """Give the class that `_target_` names, with the other settings bound as its arguments."""
    if isinstance(settings, Policy):
        return lambda: settings
    if callable(settings):
        return settings
    if not isinstance(settings, dict) or not isinstance(settings.get("_target_"), str):
        raise InputError(f"{key} names no class: give it `_target_: package.Class`")
    try:
        target = pkgutil.resolve_name(settings["_target_"])
    except (ImportError, AttributeError, ValueError):
        raise InputError(
            f"{key}: cannot import {settings['_target_']}; install its package, or put its folder "
            "on PYTHONPATH"
        ) from None
    return partial(
        target,
        **{name: value for name, value in settings.items() if name not in ("name", "_target_")},
    )


def forecaster(settings: dict[str, Any] | None) -> Forecaster | None:
    """Build the forecaster of the `model` settings, or None. Raise InputError for bad ones."""
    if settings is None or settings.get("_target_", "") is None:
        return None
    build = _builder(settings, "model")
    try:
        built = build()
    except TypeError as error:
        takes = [*inspect.signature(build.func).parameters]
        takes += [field.name for field in fields(build.func)] if is_dataclass(build.func) else []
        known = [f"model.{name}" for name in takes]
        hints = (
            did_you_mean(key, known)
            for key in map("model.{}".format, build.keywords)
            if key not in known
        )
        raise InputError(
            f"a model setting is unknown or of a wrong type ({error}){next(hints, '')}: fix it"
        ) from None
    if not isinstance(built, Forecaster):
        raise InputError("the model's class is no forecaster: subclass pagemig.forecast.Forecaster")
    return built


def lineup(config: Config) -> Lineup:
    """Collect the user's policies and the settings of the paper's algorithms."""
    robust = config.robust
    paper = Paper(robust.q, robust.eps, robust.tolerance, config.lazy.eps, seed=config.seed)
    entered = Lineup(paper._replace(budget=robust.budget))
    for name, settings in config.policies.items():
        if not re.fullmatch(r"[A-Za-z]\w*", name, re.ASCII):
            raise InputError(f"the policy name {name!r} must be letters, digits and underscores")
        try:
            entered = entered.joined_by(name, _builder(settings, f"policies.{name}"))
        except TypeError as error:
            raise InputError(f"policies.{name} has a wrong setting ({error}): fix it") from None
    if robust.fallback != "timetable":  # a wrong name is reported before any training
        with_fallback(entered, robust.fallback, Model(Plane(), config.D, 1, None))
    return entered


def with_fallback(entered: Lineup, name: str | None, model: Model) -> Lineup:
    """Make the online policy `name` the fallback of both Robusts."""
    if name is None:
        return entered
    online = model.policies(seed=entered.paper.seed) | dict(entered.online)
    usable = {key: policy for key, policy in online.items() if not policy.needs_forecast}
    if name not in usable:
        raise InputError(
            f"robust.fallback={name} is unknown or cannot run here: use one of {', '.join(usable)}"
        )
    return replace(entered, paper=entered.paper._replace(fallback=usable[name]))
