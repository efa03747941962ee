"""`config=FILE`: settings from a YAML file, between the defaults and the command line."""

import os
import re
import shlex
from collections.abc import Mapping
from pathlib import Path
from typing import Any, ClassVar, NamedTuple

import yaml
from hydra.core.config_store import ConfigStore

from pagemig.app._overrides import COMMAND_KEYS, without_interpolation
from pagemig.core._errors import InputError
from pagemig.core._settings import CONF, LIVE_COMMANDS, choices, flatten, merged

_GROUPS = ("data", "model", "experiment")
_FLAGS = {"-cp": "--config-path", "-cd": "--config-dir", "-cn": "--config-name"}


class Launch(NamedTuple):
    """What Hydra is started with."""

    arguments: list[str]
    keys_in_file: set[str]


class _Loader(yaml.SafeLoader):
    """Reads `no`, `007` and `12:30` as text and `1e6` as a number, and refuses a repeated key."""

    yaml_implicit_resolvers: ClassVar[dict[Any, Any]] = {}  # type: ignore[misc]

    def construct_mapping(self, node: yaml.MappingNode, deep: bool = False) -> dict[Any, Any]:
        seen = set()
        for key, _ in node.value:
            if str(key.value) in seen:
                raise yaml.MarkedYAMLError(None, None, f"{key.value} is set twice", key.start_mark)
            seen.add(str(key.value))
        return super().construct_mapping(node, deep)


for _tag, _pattern in {
    "null": r"null|~|",
    "bool": r"[Tt]rue|[Ff]alse",
    "int": r"-?(0|[1-9][\d_]*)",
    "float": r"-?((0|[1-9]\d*)(\.\d*)?|\.\d+)([eE][-+]?\d+)?",
    "merge": "<<",
}.items():
    _Loader.add_implicit_resolver(f"tag:yaml.org,2002:{_tag}", re.compile(f"({_pattern})$"), None)


def with_settings_file(command: str, arguments: list[str]) -> Launch:
    """Hand Hydra the settings of the file that the arguments name, if they name one.

    That is `config=FILE`, or the command's file in the folder of `--config-path` or `--config-dir`.

    Raises:
        InputError: The file is missing, is not YAML, or holds no settings.
    """
    arguments, files = _hydra_flags_resolved(command, arguments)
    files += [Path(word.removeprefix("config=")) for word in arguments if word[:7] == "config="]
    arguments = [word for word in arguments if not word.startswith("config=")]
    if not files:
        return Launch(arguments, set())
    settings: dict[str, Any] = {}
    for file in files:
        settings = merged(settings, _nested(_read(file)))
    if "defaults" in settings:
        raise InputError("config= takes plain settings: give a file with defaults as --config-name")
    for group in (group for group in _GROUPS if not isinstance(settings.get(group, {}), dict)):
        raise InputError(f"{group} takes a name or a mapping of settings, not {settings[group]!r}")
    typed = dict(word.partition("=")[::2] for word in arguments)
    chosen = _take_choices(settings, typed) if command not in LIVE_COMMANDS else []
    for key in COMMAND_KEYS:
        if settings.get(key) is not None:
            settings[key] = _command_words(key, settings[key])
    ConfigStore.instance().store("file", settings, group="config", package="_global_")
    keys = {key for key, value in flatten(settings).items() if value is not None}
    return Launch([*chosen, "+config=file", *arguments], keys)


def _hydra_flags_resolved(command: str, arguments: list[str]) -> tuple[list[str], list[Path]]:
    """Make Hydra's flags for a folder of configs work with a file of plain settings.

    Returns:
        The arguments for Hydra, and such a file if the flags lead to one. A file with a defaults
        list is left to Hydra, which then finds the built-in files too.
    """
    flags, rest, words = {}, [], iter(arguments)
    for word in words:
        flag, has_value, value = word.partition("=")
        if (flag := _FLAGS.get(flag, flag)) in _FLAGS.values():
            flags[flag] = os.path.expanduser(value if has_value else next(words, ""))
        else:
            rest.append(word)
    folders = [flags[flag] for flag in ("--config-path", "--config-dir") if flag in flags]
    for folder in (folder for folder in folders if not os.path.isdir(folder)):
        raise InputError(f"{folder!r} is no folder: to name a file of settings, use config=FILE")
    name = flags.get("--config-name", command).removesuffix(".yaml")
    places = (Path(folder, f"{name}.yaml").absolute() for folder in folders)
    file = next((place for place in places if place.is_file()), None)
    if file is None and ("--config-path" in flags or name != command):
        raise InputError(f"there is no {name}.yaml in that folder: name the file with config=FILE")
    if file is not None and "defaults" in _read(file):
        if name != command and "--config-path" not in flags:
            return arguments, []
        search = folders[1] if len(folders) > 1 else str(CONF)
        primary = ["--config-path", str(file.parent), "--config-name", file.stem]
        return [*primary, "--config-dir", search, *rest], []
    return (["--config-dir", folders[-1]] if folders else []) + rest, [file] if file else []


def _read(path: Path) -> dict[str, Any]:
    try:
        settings = yaml.load(Path(os.path.expanduser(path)).read_bytes(), _Loader)
    except OSError as error:
        raise InputError(f"cannot read {path} ({error.strerror}): check config=") from None
    except yaml.YAMLError as error:
        mark, problem = getattr(error, "problem_mark", None), getattr(error, "problem", None)
        where = "" if mark is None else f", line {mark.line + 1}"
        raise InputError(
            f"{path}{where} is not valid YAML ({problem or 'it is not UTF-8'}): correct it, and "
            "quote text that holds braces or a colon"
        ) from None
    if not isinstance(settings, dict | None):
        raise InputError(f"{path} holds no settings: write one `key: value` on each line")
    return settings or {}


def _nested(settings: Mapping[Any, Any]) -> dict[str, Any]:
    """Spell out dotted keys, and a group that is chosen by its bare name.

    >>> _nested({"data.columns.site": "zone", "model": "gru", "model.hidden": 8})
    {'data': {'columns': {'site': 'zone'}}, 'model': {'name': 'gru', 'hidden': 8}}
    """
    tree: dict[str, Any] = {}
    for key, value in settings.items():
        if key in _GROUPS and isinstance(value, str):
            value = {"name": value}
        for name in reversed(str(key).split(".")):
            value = {name: value}
        tree = merged(tree, value)
    return tree


def _take_choices(settings: dict[str, Any], typed: Mapping[str, str]) -> list[str]:
    """Turn the file's choices of groups into overrides, unless the command line chooses too."""
    chosen = {key: settings.pop(key) for key in list(settings) if key.startswith("hydra/")}
    for group in _GROUPS:
        part = settings.get(group)
        if not isinstance(part, dict):
            continue
        if "_target_" in part and part.get("name") not in choices(group):
            chosen[group] = "none"  # so that the user's class gets no built-in one's arguments
            part.setdefault("name", "custom")
        elif "name" in part:
            chosen[group] = part.pop("name")
        if group in chosen and typed.get(group, chosen[group]) != chosen[group]:
            del settings[group]  # they are the settings of another choice
    return [f"{group}={name}" for group, name in chosen.items() if group not in typed]


def _command_words(key: str, command: Any) -> list[str]:
    """Give a command as words. YAML reads a bare {object} as a dict, which is undone here.

    >>> _command_words("locate", ["cat", {"object": None}]), _command_words("locate", "cat 'a b'")
    (['cat', '{object}'], ['cat', 'a b'])
    """
    try:
        words = shlex.split(command) if isinstance(command, str) else list(command)
    except (ValueError, TypeError):
        raise InputError(
            f'cannot read {key}: write a list such as [./tool.sh, "{{object}}"]'
        ) from None
    texts = []
    for word in words:
        if isinstance(word, dict):
            word = "{" + ",".join(map(str, word)) + "}"
        texts.append(without_interpolation(str(word).lower() if type(word) is bool else str(word)))
    return texts
