"""The `place` command that does live what an evaluation did on the past."""

import shlex
from dataclasses import asdict
from pathlib import Path
from typing import Any

import yaml

from pagemig.core._durations import parse_duration
from pagemig.core._settings import CONF, flatten
from pagemig.core.system._secrets import public_setting
from pagemig.forecast import TorchForecaster
from pagemig.model._model import Model
from pagemig.model._rebuilding import class_name, needed_code
from pagemig.readers.prometheus._credentials import public_headers
from pagemig.report._result import Result
from pagemig.training._config import Config

_SECRET = "data.prometheus.headers"


def is_as_trained(model: Model) -> bool:
    """Tell whether a model has the D, horizon and cooldown of its training."""
    saved = model.provenance.setting
    as_saved = saved("D"), saved("horizon"), parse_duration(saved("cooldown") or 0, "cooldown")
    return as_saved == (model.D, model.horizon, model.cooldown)


def place_command(result: Result, config: Config, folder: str | Path) -> str | None:
    """Write the command for a dry run of the recommended policy, with the model in `folder`.

    It learns from the evaluated log first, reads as the evaluation did, and keeps a state. There is
    none for a memory trace, if staying is best, or if the evaluation tuned the saved model anew.
    """
    model, policy, saved = result.model, result.recommended, result.model.provenance.setting
    if policy in (None, "stay") or "memory" in result.summary["answer"] or not is_as_trained(model):
        return None
    settings: dict[str, Any] = {"model_path": folder, "policy": policy}
    if config.replan_every != 1:
        settings["replan_every"] = config.replan_every
    forecaster = model.forecaster
    if forecaster is not None and needed_code(class_name(forecaster), forecaster._arguments()):
        # A network's other settings are stored with it.
        keys = (
            ("net",)
            if isinstance(forecaster, TorchForecaster)
            else saved("model").keys() - {"name"}
        )
        arguments = {key: value for key, value in saved("model").items() if key in keys}
        settings["forecaster"] = arguments | {"_target_": saved("model._target_")}
    for key in ("capacity", "overload", "slots", "max_moves", "forget_after"):
        if getattr(config, key) not in (None, saved(key)):
            settings[key] = getattr(config, key)
    if config.data.path is not None:
        settings["warm"] = config.data.path
    settings["state"] = f"{Path(folder).name}.state"
    if config.data.prometheus.url is None:
        settings["lateness"] = 60
    settings |= _reading(config)
    return "pagemig place " + " ".join(_word(key, value) for key, value in settings.items())


def _reading(config: Config) -> dict[str, Any]:
    """Collect the `data` settings that `place` has too, where they are not its defaults."""
    usual = flatten({"data": yaml.safe_load((CONF / "place.yaml").read_text("utf-8"))["data"]})
    changed = {}
    for key, default in usual.items():
        value: Any = {"data": asdict(config.data)}
        for name in key.split("."):
            value = value.get(name)
        if value not in (default, None, {}):
            changed[key] = value
    if config.data.object_table is None:
        changed.pop("data.objects", None)
    if config.data.prometheus.url is None:
        return {key: value for key, value in changed.items() if ".prometheus." not in key}
    return changed


def _word(key: str, value: Any) -> str:
    """Write a setting as a word for a shell, without a secret.

    >>> _word("warm", "my log.csv"), _word("data.where", {"env": "a b"})
    ("warm='my log.csv'", 'data.where=\\'{env:"a b"}\\'')
    """
    if key == _SECRET:
        value = str(public_headers(value)).replace("***", "???")
    text = _for_hydra(value) if isinstance(value, dict | list | bool) else str(value)
    return f"{key}={shlex.quote(public_setting(key, text) if key.endswith('.url') else text)}"


def _for_hydra(value: Any) -> str:
    if isinstance(value, dict):
        return "{" + ",".join(f"{key}:{_for_hydra(item)}" for key, item in value.items()) + "}"
    if isinstance(value, list):
        return "[" + ",".join(map(_for_hydra, value)) + "]"
    if isinstance(value, str):
        return '"' + value.replace('"', '\\"') + '"'
    return "null" if value is None else str(value).lower()
