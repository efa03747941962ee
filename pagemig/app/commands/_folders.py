"""The name of the folder that holds the model for a set of settings."""

import hashlib
import os
from contextlib import AbstractContextManager
from dataclasses import asdict
from pathlib import Path
from typing import Any

from pagemig.core._settings import choices, defaults
from pagemig.core._sizes import default_horizon
from pagemig.core.system._files import locked
from pagemig.training._config import Config
from pagemig.workload._data_name import name_of, safe_name

_LIMITS = "capacity", "overload", "slots", "max_moves", "forget_after"
_FIRST_ROLES = "time", "object", "site", "lat", "lon", "placed"


def model_folder(config: Config) -> Path:
    """Name the folder `<data>-<model>-D<D>`, with a suffix for any unusual setting."""
    data = asdict(config.data)
    built_in = config.data.path is None and config.data.name in choices("data")
    usual = defaults(data=config.data.name if built_in else "harbor")["data"]
    changed = {key: data[key] for key in usual if key in data and data[key] != usual[key]}
    for key in ("name", "path"):
        changed.pop(key, None)
    if config.data.sites is not None:
        changed["sites"] = Path(config.data.sites).name
    if "seed" in changed:
        changed["data_seed"] = changed.pop("seed")
    if config.data.serve is not None:
        changed["serve"] = Path(config.data.serve).name
    if "prometheus" in changed:  # the times may move on, and a password may change
        changed["prometheus"] = config.data.prometheus.query
    if "columns" in changed:  # models from before a key was added keep their folders
        columns = changed["columns"].items()
        changed["columns"] = {key: name for key, name in columns if name or key in _FIRST_ROLES}
    if config.horizon is not None and (
        config.horizon != default_horizon(config.D) or config.period
    ):
        changed["horizon"] = config.horizon
    common = defaults()
    copies = ("replicas", "reads", "handover", "write_share") if config.replicas > 1 else ()
    for key in ("seed", "move_overhead", "cooldown", "period", "season", *_LIMITS, *copies):
        if getattr(config, key) != common[key]:
            changed[key] = getattr(config, key)
    name = f"{name_of(config.data)}-{safe_name(str(config.model['name']))}-D{config.D:.12g}"
    return Path(os.path.expanduser(config.models_dir)) / (name + suffix(changed))


def training_lock(folder: Path) -> AbstractContextManager[None]:
    """Lock a model's folder. The lock is kept apart, so that a glob for models finds no locks."""
    return locked(folder.parent / ".locks" / folder.name)


def suffix(settings: dict[str, Any]) -> str:
    """Spell out the settings that are numbers, and put all others into one short hash.

    >>> suffix({"seed": 1, "sites": "rtt.csv"})
    '-seed1-2a3cc1'
    """
    numbers = {key: value for key, value in settings.items() if type(value) in (int, float)}
    text = "".join(f"-{safe_name(key)}{value:.12g}" for key, value in sorted(numbers.items()))
    if others := sorted((key, value) for key, value in settings.items() if key not in numbers):
        text += "-" + hashlib.sha256(ascii(others).encode()).hexdigest()[:6]
    return text
