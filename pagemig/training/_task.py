"""What `train` and `evaluate` are asked to do, whether by keywords or by the command line."""

import os
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from datetime import timedelta
from functools import cached_property
from numbers import Integral
from typing import Any

from pagemig.core._durations import format_duration, parse_duration
from pagemig.core._errors import InputError
from pagemig.core._layouts import Layouts
from pagemig.core._limits import Limits
from pagemig.core._settings import built, defaults, flatten, merged
from pagemig.core._spaces import Sites, Space
from pagemig.forecast import Forecaster
from pagemig.model._model import Model
from pagemig.model._provenance import Provenance
from pagemig.model._rebuilding import class_name
from pagemig.model._registry import as_folder
from pagemig.model._storage import read_manifest
from pagemig.training import _parts
from pagemig.training._config import Config
from pagemig.training._limited import check_can_be_met
from pagemig.workload._config import KINDS, Data
from pagemig.workload._hosts import replicated
from pagemig.workload._periods import period_for
from pagemig.workload._source import Source
from pagemig.workload._workload import Workload

_COMMANDS_ONLY = {
    "models_dir": "call save(folder) on the model",
    "mlflow_experiment": "log result.summary to your own run",
    "optimize": "read the figures of validation from the model's tuning.validation",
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

    def open_source(self, trained: Space | None = None) -> Source:
        """Give the task's one source, which the first call makes, so that the log is read once.

        A large log is summed as it is read: to the period of the settings, or else to that of
        the space of a `trained` model.
        """
        if not self._opened:
            period = self.config.durations().period or (None if trained is None else trained.period)
            replicated = self.config.replicas > 1 or isinstance(trained, Layouts)
            self._opened.append(Source(self.config.data, period, self.given, replicated))
        return self._opened[0]

    def space(self, like: Sites | None = None) -> tuple[Space, list[str]]:
        """Build the hosts, costs and period that the settings ask for, or else those of `like`.

        Returns:
            The space, and notes on what was chosen here. With `like`, objects have one copy.
        """
        config, trace = self.config, self.source.trace
        durations = config.durations()
        period = durations.period or (None if like is None else like.period)
        D = config.D if config.horizon is None or trace.counts is not None else None
        period, notes = period_for(trace, period, durations.seasons, D)
        space = self.source.space(config.move_overhead, period, like and like.origins)
        if like is None and config.replicas > 1:
            return replicated(space, config.replication(), trace, notes), notes
        return space, notes

    def workload(self) -> Workload:
        """Read the log, attach it to the space of the settings, and split it."""
        space, notes = self.space()
        ready = self.source.workload(space)
        return replace(ready, notes=(*ready.notes, *notes))

    def horizon(self, workload: Workload) -> int:
        """Give the horizon of the settings, or else the usual one for this log."""
        return self.config.horizon or workload.usual_horizon(self.config.D)

    def limits(self, workload: Workload, inherited: Limits | None = None) -> Limits | None:
        """Lay the limits that the settings ask for over those `inherited`. None stands for none.

        Raises:
            InputError: If a limit is invalid, or cannot be met on this log.
        """
        space, source = workload.space, self.source
        asked = self.config.limits()._replace(
            objects=self.given.get("objects", source.settings.object_table)
        )
        if not isinstance(space, Sites):
            if any(setting is not None for setting in asked):
                raise InputError("the plane has no hosts to limit: drop that setting")
            return None
        before = Limits.none(space.hosts.serve) if inherited is None else inherited
        columns: dict[str, Any] = source.host_limits(space.hosts)
        before = replace(before, **columns)
        limits = asked.laid_over(
            before, space, source.settings.encoding, source.settings.columns.ignored()
        )
        check_can_be_met(limits, workload)
        return limits or None

    @property
    def predictions(self) -> Any:
        """The path or the DataFrame with a ŝ that was made elsewhere, or None."""
        return self.given.get("predictions", self.config.predictions)

    def without_s_hat(self) -> "Task":
        """Give the task with ŝ left to validation. It shares the log that this one reads."""
        plain = replace(self, config=replace(self.config, s_hat="auto"))
        plain._opened.append(self.source)
        return plain

    def named_model(self) -> Model | None:
        """Load the trained model that the user handed over, if there is one."""
        if self.config.model_path is None:
            return self.given.get("model")
        return self.load_model(self.config.model_path)

    def first_model(self) -> Model | None:
        """Load the model that training is to start from, if there is one."""
        if self.config.start_from is None:
            return self.given.get("start_from")
        return self.load_model(self.config.start_from)

    def load_model(self, address: str | os.PathLike[str]) -> Model:
        """Load a model. A class of the user's gets the arguments that it was trained with."""
        forecaster, named = self.forecaster, self.config.model
        with as_folder(address) as folder:
            trained = Provenance.from_dict(read_manifest(folder)["about"]).setting("model") or {}
            if "forecaster" not in self.given and trained.get("_target_") == named["_target_"]:
                own = {key: named[key] for key in ("net",) if key in named}
                forecaster = _parts.forecaster(trained | own)
            return Model.load(folder, forecaster=forecaster)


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
        for key in ("path", "sites", "hosts", "serve", "objects")
        if not isinstance(data.get(key), str | os.PathLike | list | tuple | None)
        and not (key == "objects" and isinstance(data[key], Integral))
    }
    if isinstance(data.get("objects"), os.PathLike):
        data["objects"] = os.fspath(data["objects"])
    if isinstance(hosts := data.get("hosts"), os.PathLike | list | tuple):
        data["hosts"] = (
            os.fspath(hosts) if isinstance(hosts, os.PathLike) else list(map(str, hosts))
        )
    if not isinstance(settings.get("predictions"), str | os.PathLike | None):
        given["predictions"] = settings.pop("predictions")
    if isinstance(settings.get("start_from"), Model):
        given["start_from"] = settings.pop("start_from")
    model = settings.get("model", {})
    if isinstance(model, Model):
        given["model"] = settings.pop("model")
    elif isinstance(model, Forecaster):
        given["forecaster"] = model
        settings["model"] = model._arguments() | {
            "name": type(model).__name__.lower().replace("torchforecaster", "torch"),
            "_target_": class_name(model),
        }
    elif not isinstance(model, Mapping):
        raise InputError(
            'model takes a name such as "lstm", a dict, a Forecaster or a trained Model'
        )
    return given
