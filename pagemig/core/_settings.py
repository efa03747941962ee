"""Settings without Hydra: the defaults in `conf/`, and the checks of keywords against a schema."""

import difflib
import json
import os
from collections.abc import Iterable, Mapping
from contextlib import suppress
from copy import deepcopy
from dataclasses import is_dataclass
from functools import cache
from numbers import Integral, Real
from pathlib import Path
from types import NoneType, UnionType
from typing import Any, NamedTuple, get_args, get_origin, get_type_hints

import yaml

from pagemig.core._errors import InputError

_PACKAGE = Path(__file__).resolve().parents[1]
LIVE_COMMANDS = "place", "plan", "explain", "status"  # they have no groups of settings
CONF = _PACKAGE / "conf" if (_PACKAGE / "conf").is_dir() else _PACKAGE.parent / "conf"
_OTHER_LIBRARIES_NAMES = {
    theirs: ours
    for ours, names in {
        "learning_rate": "lr max_lr",
        "hidden": "hidden_size hidden_dim hidden_units units d_model",
        "layers": "num_layers n_layers depth",
        "epochs": "max_epochs num_epochs n_epochs",
        "batch_size": "batch bs",
        "window": "seq_len sequence_length context_length lookback",
        "weight_decay": "wd l2",
        "members": "ensemble ensemble_size",
        "updates": "steps_per_epoch",
        "heads": "nhead n_heads num_heads",
        "rounds": "n_estimators max_iter",
    }.items()
    for theirs in names.split()
}
_ACCEPTED: dict[Any, Any] = {float: Real, int: Integral, str: str | os.PathLike, dict: Mapping}


def choices(group: str) -> list[str]:
    """List the built-in names that a group such as `data` or `model` may take."""
    return sorted(path.stem for path in (CONF / group).glob("*.yaml") if path.stem != "log")


def defaults(**chosen: str) -> dict[str, Any]:
    """Compose the settings, as Hydra does, for these choices of `data` and `model`."""
    tree, entries = _read(CONF / "common.yaml")
    usual: dict[str, str] = {}
    for entry in entries:
        if isinstance(entry, dict):
            usual |= entry
    for group, name in (usual | chosen).items():
        if name not in choices(group):
            raise InputError(
                f"there is no {group}={name}{did_you_mean(name, choices(group))}: use one of "
                f"{', '.join(choices(group))}"
            )
        settings = _read(CONF / group / f"{name}.yaml").settings
        tree = merged(tree, settings if group in settings else {group: settings})
    tree.pop("hydra", None)
    return tree


class _ConfFile(NamedTuple):
    """A YAML file of `conf/`."""

    settings: dict[str, Any]
    defaults_list: list[Any]


def _read(path: Path) -> _ConfFile:
    """Read a file, and lay it over the neighbours that its defaults list names."""
    tree = deepcopy(_parsed(path.read_text("utf-8")))
    entries = tree.pop("defaults", [])
    below: dict[str, Any] = {}
    for name, _, package in (entry.partition("@") for entry in entries if isinstance(entry, str)):
        if (neighbour := path.with_name(f"{name}.yaml")).exists():
            inherited = _read(neighbour).settings
            below = merged(below, {package: inherited} if package else inherited)
    return _ConfFile(merged(below, tree), entries)


@cache
def _parsed(text: str) -> Any:
    """Parse each text once, since listing the settings composes every choice."""
    return yaml.safe_load(text)


def known_keys(command: str) -> list[str]:
    """List every setting of a command, under any built-in choice."""
    if command in LIVE_COMMANDS:
        return list(flatten(_read(CONF / f"{command}.yaml").settings | {"hydra": {}}))
    trees = [defaults(**{group: name}) for group in ("data", "model") for name in choices(group)]
    for name in choices("experiment"):
        settings = _read(CONF / "experiment" / f"{name}.yaml").settings
        trees.append({"experiment": settings.get("experiment", settings)})
    return ["data", "model", "experiment", *{key: None for tree in trees for key in flatten(tree)}]


def merged(below: Mapping[str, Any], above: Mapping[str, Any]) -> dict[str, Any]:
    """Lay the settings `above` over those `below`, group by group."""
    tree = dict(below)
    for key, value in above.items():
        both = isinstance(value, Mapping) and isinstance(tree.get(key), Mapping)
        tree[key] = merged(tree[key], value) if both else value
    return tree


def flatten(nested: Mapping[str, Any], joint: str = ".") -> dict[str, Any]:
    """Turn nested settings into flat ones, whose keys are joined by `joint`.

    >>> flatten({"robust": {"q": 0.02}, "D": 5})
    {'robust.q': 0.02, 'D': 5}
    """
    flat: dict[str, Any] = {}
    for key, value in nested.items():
        if isinstance(value, Mapping):
            flat |= {f"{key}{joint}{k}": v for k, v in flatten(value, joint).items()}
        else:
            flat[key] = value
    return flat


def plain_values(values: Mapping[str, Any]) -> dict[str, Any]:
    """Keep the entries that JSON can hold, as they come back from it.

    >>> plain_values({"sizes": (1, 2), "kind": int})
    {'sizes': [1, 2]}
    """
    plain = {}
    for key, value in values.items():
        with suppress(TypeError, ValueError):
            number = value.item() if isinstance(value, Real) and hasattr(value, "item") else value
            plain[key] = json.loads(json.dumps(number, allow_nan=False))
    return plain


def did_you_mean(wrong: str, known: Iterable[str]) -> str:
    """Suggest the closest known key, or give "". A key is also found without its group.

    >>> did_you_mean("robust.qq", ["robust.q", "D"]), did_you_mean("sites", ["data.sites"])
    (' (did you mean robust.q?)', ' (did you mean data.sites?)')
    """
    known = list(known)
    spellings = {key.rpartition(".")[2].lower(): key for key in reversed(known)}
    spellings |= {key.lower(): key for key in known}
    if (usual := _OTHER_LIBRARIES_NAMES.get(wrong.rpartition(".")[2].lower())) in spellings:
        return f" (did you mean {spellings[usual]}?)"
    for attempt in (wrong, wrong.rpartition(".")[2]):
        for close in difflib.get_close_matches(attempt.lower(), spellings, 1, 0.75):
            return f" (did you mean {spellings[close]}?)"
    return ""


def built(kind: Any, value: Any, known: list[str], key: str = "") -> Any:
    """Convert `value` to the type `kind`, which may be a dataclass of settings.

    A wrong type or an unknown setting raises InputError, which names `key` and hints at `known`.
    """
    options = get_args(kind) if isinstance(kind, UnionType) else (kind,)
    if kind is Any or (value is None and NoneType in options):
        return value
    kind, prefix = options[0], key and f"{key}."
    if isinstance(kind, type) and is_dataclass(kind) and isinstance(value, Mapping):
        types = get_type_hints(kind)
        for name in (prefix + str(name) for name in value if name not in types):
            raise InputError(f"there is no setting {name}{did_you_mean(name, known)}")
        return kind(
            **{name: built(types[name], value[name], known, prefix + name) for name in value}
        )
    plain = get_origin(kind) or kind
    if plain is list and isinstance(value, Iterable) and not isinstance(value, str):
        return [built(get_args(kind)[0], item, known, key) for item in value]
    if isinstance(value, _ACCEPTED.get(plain, plain)) and isinstance(value, bool) == (kind is bool):
        return plain(value)
    wanted = "a dict of settings" if is_dataclass(kind) else f"of type {plain.__name__}"
    raise InputError(f"{key} must be {wanted}, not {repr(value)[:60]}")
