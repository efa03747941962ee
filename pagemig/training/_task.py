"""What `train` and `evaluate` are asked to do, whether by keywords or by the command line."""

import os
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from datetime import timedelta
from functools import cached_property
from typing import Any

from pagemig.core._durations import format_duration, parse_duration
from pagemig.core._errors import InputError
from pagemig.core._settings import built, defaults, flatten, merged
from pagemig.core._spaces import Period, Sites, Space
from pagemig.forecast import Forecaster
from pagemig.model._model import Model, class_name
from pagemig.training import _parts
from pagemig.training._config import Config
from pagemig.workload._config import KINDS, Data
from pagemig.workload._periods import period_for
from pagemig.workload._source import Source
from pagemig.workload._workload import Workload

_COMMANDS_ONLY = {
    "models_dir": "call save(folder) on the model",
    "mlflow_experiment": "log result.summary to your own run",
    "experiment": "run it with pagemig evaluate",
}


@dataclass(frozen=True)
class Task:
    """Checked settings, with the log and the forecaster that they name, made when first needed."""

    config: Config
    asked: set[str]  # the keys that the user set
    given: Mapping[str, Any]  # what no command line holds: a log, table, forecaster or model
    _opened: list[Source] = field(default_factory=list, init=False, repr=False, compare=False)

    @cached_property
    def forecaster(self) -> Forecaster | None:
        """The untrained forecaster, or None for `model=none`."""
        return self.given.get("forecaster") or _parts.forecaster(self.config.model)

    @property
    def source(self) -> Source:
        """The log and its tables."""
        return self.open_source()

    def open_source(self, usual_period: Period | None = None) -> Source:
        """Give the task's one source, which the first call makes, so that the log is read once.

        A large log is summed as it is read: to the period of the settings, or else `usual_period`.
        """
        if not self._opened:
            period = self.config.durations().period or usual_period
            self._opened.append(Source(self.config.data, period, self.given))
        return self._opened[0]

    def space(self, like: Sites | None = None) -> tuple[Space, list[str]]:
        """Build the hosts, costs and period that the settings ask for, or else those of `like`.

        Returns:
            The space, and a note if the period was chosen here.
        """
        config, trace = self.config, self.source.trace
        durations = config.durations()
        period = durations.period or (None if like is None else like.period)
        D = config.D if config.horizon is None or trace.counts is not None else None
        period, notes = period_for(trace, period, durations.seasons, D)
        return self.source.space(config.move_overhead, period, like and like.origins), notes

    def workload(self) -> Workload:
        """Read the log, attach it to the space of the settings, and split it."""
        space, notes = self.space()
        ready = self.source.workload(space)
        return replace(ready, notes=(*ready.notes, *notes))

    def named_model(self) -> Model | None:
        """Load the trained model that the user handed over, if there is one."""
        if self.config.model_path is None:
            return self.given.get("model")
        return Model.load(self.config.model_path, forecaster=self.forecaster)


def task_of(log: Any, keywords: Mapping[str, Any]) -> Task:
    """Make a task from the arguments of `train` or `evaluate`. Raise InputError for bad ones."""
    for key in keywords.keys() & _COMMANDS_ONLY.keys():
        raise InputError(f"{key} is a setting of the commands alone: {_COMMANDS_ONLY[key]}")
    settings: dict[str, Any] = {}
    for key, value in keywords.items():
        if key in ("data", "model") and (value is None or isinstance(value, str)):
            value = {"name": value or ("none" if key == "model" else "harbor")}
        elif isinstance(value, timedelta):
            value = format_duration(parse_duration(value, key))
        for name in reversed(("data.sites" if key == "sites" else key).split(".")):
            value = {name: value}
        settings = merged(settings, value)
    if not isinstance(data := settings.get("data", {}), Mapping):
        raise InputError(
            "data takes a name or a dict of settings: pass the log as the first argument"
        )
    settings["data"] = data = dict(data) | ({} if log is None else {"path": log})
    given = _take_objects(settings, data)
    chosen = {g: settings[g]["name"] for g in ("data", "model") if "name" in settings.get(g, {})}
    if "_target_" in settings.get("model", {}):
        settings["model"], chosen["model"] = {"name": "custom", **settings["model"]}, "none"
    usual = defaults(**chosen)
    tree = merged(usual, settings)
    if "path" in given:
        tree["data"]["name"] = "log"
    known, data = ["sites", *flatten(usual)], tree["data"]
    config = built(Config, tree | {"data": defaults()["data"]}, known)
    config = replace(config, data=built(KINDS.get(data["name"], Data), data, known, "data"))
    config.check()
    asked = {key for key, value in flatten(settings).items() if value is not None}
    return Task(config, asked | {f"data.{key}" for key in given.keys() & data.keys()}, given)


def _take_objects(settings: dict[str, Any], data: dict[str, Any]) -> dict[str, Any]:
    """Remove the logs, tables and models in memory from the settings, and return them."""
    given = {
        key: data.pop(key)
        for key in ("path", "sites", "hosts", "serve")
        if not isinstance(data.get(key), str | os.PathLike | list | tuple | None)
    }
    if isinstance(hosts := data.get("hosts"), os.PathLike | list | tuple):
        data["hosts"] = (
            os.fspath(hosts) if isinstance(hosts, os.PathLike) else list(map(str, hosts))
        )
    model = settings.get("model", {})
    if isinstance(model, Model):
        given["model"] = settings.pop("model")
    elif isinstance(model, Forecaster):
        given["forecaster"] = model
        attributes = vars(model).items()
        plain = {name: value for name, value in attributes if isinstance(value, int | float | str)}
        settings["model"] = plain | {
            "name": type(model).__name__.lower(),
            "_target_": class_name(model),
        }
    elif not isinstance(model, Mapping):
        raise InputError(
            'model takes a name such as "lstm", a dict, a Forecaster or a trained Model'
        )
    return given
