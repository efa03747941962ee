"""Settings without Hydra: the defaults in `conf/`, and the checks of keywords against a schema."""

import difflib
import os
from collections.abc import Iterable, Mapping
from dataclasses import is_dataclass
from numbers import Integral, Real
from pathlib import Path
from types import NoneType, UnionType
from typing import Any, get_args, get_origin, get_type_hints

import yaml

from pagemig.core._errors import InputError

_PACKAGE = Path(__file__).resolve().parents[1]
CONF = _PACKAGE / "conf" if (_PACKAGE / "conf").is_dir() else _PACKAGE.parent / "conf"
_ACCEPTED: dict[Any, Any] = {float: Real, int: Integral, str: str | os.PathLike, dict: Mapping}


def choices(group: str) -> list[str]:
    return sorted(path.stem for path in (CONF / group).glob("*.yaml") if path.stem != "log")


def defaults(**chosen: str) -> dict[str, Any]:
    """The settings that Hydra composes for these choices of `data` and `model`."""
    tree, entries = _read(CONF / "common.yaml")
    usual = {group: name for own in entries if isinstance(own, dict) for group, name in own.items()}
    for group, name in (usual | chosen).items():
        if name not in choices(group):
            raise InputError(
                f"there is no {group}={name}{did_you_mean(name, choices(group))}: use one of "
                f"{', '.join(choices(group))}"
            )
        own = _read(CONF / group / f"{name}.yaml")[0]
        tree = merged(tree, own if group in own else {group: own})
    tree.pop("hydra", None)
    return tree


def _read(path: Path) -> tuple[dict[str, Any], list[Any]]:
    """A file laid over the neighbours that its defaults list names, and that list."""
    tree = yaml.safe_load(path.read_text("utf-8"))
    entries = tree.pop("defaults", [])
    below: dict[str, Any] = {}
    for name, _, package in (own.partition("@") for own in entries if isinstance(own, str)):
        if (neighbour := path.with_name(f"{name}.yaml")).exists():
            own = _read(neighbour)[0]
            below = merged(below, {package: own} if package else own)
    return merged(below, tree), entries


def known_keys(command: str) -> list[str]:
    """Every setting of a command, under any built-in choice."""
    if command in ("place", "status"):
        return list(flatten(_read(CONF / f"{command}.yaml")[0] | {"hydra": {}}))
    trees = [defaults(**{group: name}) for group in ("data", "model") for name in choices(group)]
    for name in choices("experiment"):
        own = _read(CONF / "experiment" / f"{name}.yaml")[0]
        trees.append({"experiment": own.get("experiment", own)})
    return ["data", "model", "experiment", *{key: None for own in trees for key in flatten(own)}]


def merged(below: Mapping[str, Any], above: Mapping[str, Any]) -> dict[str, Any]:
    tree = dict(below)
    for key, value in above.items():
        both = isinstance(value, Mapping) and isinstance(tree.get(key), Mapping)
        tree[key] = merged(tree[key], value) if both else value
    return tree


def flatten(nested: Mapping[str, Any], joint: str = ".") -> dict[str, Any]:
    """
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


def did_you_mean(wrong: str, known: Iterable[str]) -> str:
    """A hint for a message, or nothing. A key is also found without the group that holds it.

    >>> did_you_mean("robust.qq", ["robust.q", "D"]), did_you_mean("sites", ["data.sites"])
    (' (did you mean robust.q?)', ' (did you mean data.sites?)')
    """
    known = list(known)
    spellings = {key.rpartition(".")[2].lower(): key for key in reversed(known)}
    spellings |= {key.lower(): key for key in known}
    for attempt in (wrong, wrong.rpartition(".")[2]):
        for close in difflib.get_close_matches(attempt.lower(), spellings, 1, 0.75):
            return f" (did you mean {spellings[close]}?)"
    return ""


def built(kind: Any, value: Any, known: list[str], key: str = "") -> Any:
    """`value` as the type `kind`, which may be a dataclass of settings. `known` feeds the hints."""
    options = get_args(kind) if isinstance(kind, UnionType) else (kind,)
    if kind is Any or (value is None and NoneType in options):
        return value
    kind, prefix = options[0], key and f"{key}."
    if isinstance(kind, type) and is_dataclass(kind) and isinstance(value, Mapping):
        types = get_type_hints(kind)
        for name in (prefix + str(name) for name in value if name not in types):
            raise InputError(f"there is no setting {name}{did_you_mean(name, known)}")
        return kind(**{n: built(types[n], own, known, prefix + n) for n, own in value.items()})
    plain = get_origin(kind) or kind
    if plain is list and isinstance(value, Iterable) and not isinstance(value, str):
        return [built(get_args(kind)[0], own, known, key) for own in value]
    if isinstance(value, _ACCEPTED.get(plain, plain)) and isinstance(value, bool) == (kind is bool):
        return plain(value)
    wanted = "a dict of settings" if is_dataclass(kind) else f"of type {plain.__name__}"
    raise InputError(f"{key} must be {wanted}, not {repr(value)[:60]}")
