"""Quotes the command line as Hydra needs it, and turns Hydra's errors into one line."""

import json
import os
import re
import shlex
from collections.abc import Iterable
from contextlib import suppress

from hydra.core.override_parser.types import Quote, QuotedString

from pagemig.core._errors import InputError
from pagemig.core._settings import choices, defaults, did_you_mean, flatten, known_keys

COMMAND_KEYS = ("on_move", "locate")  # the settings whose value is a program with its arguments
_TEXT_KEYS = re.compile(
    r"\+{0,2}(data\.(path|sites|serve|prometheus\.\w+|time_format|encoding"
    r"|timezone|where|decimal|columns\.\w+)|models_dir|model_path|state|warm|drain_file"
    r"|predictions|start_from|experiment\.folder|scheduler|mlflow_experiment|hydra\.(run|sweep)\.dir)"
)
_WORD = re.compile(
    r"""\s*(?:"((?:\\.|[^"\\])*)"|'((?:\\.|[^'\\])*)'|([^,"'][^,]*?))\s*(?:,|\Z)""", re.S
)

_NAMES = re.compile(r"data\.columns\.(object|ignore)=\[.*\]")


def quoted(arguments: list[str]) -> list[str]:
    """Quote the names of files and columns in `arguments`, and move Hydra's flags to the front.

    >>> quoted(["data.path=log (1).csv", "-m", "D=10,20"])
    ['-m', 'data.path="log (1).csv"', 'D=10,20']
    """
    sweep = bool({"-m", "--multirun", "hydra.mode=MULTIRUN"} & set(arguments))
    flags, overrides = [], []
    for previous, argument in zip(["", *arguments], arguments, strict=False):
        key, is_override, value = argument.partition("=")
        takes_value = previous.startswith("-") and previous not in ("-m", "--multirun")
        if re.fullmatch(r"--?(\w+\.[\w.]+|D|data|model|model_path|state)", key):
            raise InputError(f"{key} is no flag: write {key.lstrip('-')}=VALUE")
        if argument.startswith("-") or (takes_value and not is_override):
            flags.append(argument)
        elif not is_override and not re.fullmatch(r"~[\w.]+", argument):
            raise InputError(f"{argument!r} is no setting: write key=value, such as data.path=FILE")
        elif (key.lstrip("+") in COMMAND_KEYS and value != "null") or _NAMES.fullmatch(argument):
            words = map(without_interpolation, _words(key, value))
            quotes = (QuotedString(word, Quote.double).with_quotes() for word in words)
            overrides.append(f"{key}=[{','.join(quotes)}]")
        elif _TEXT_KEYS.fullmatch(key) or (key == "data.hosts" and not value.startswith("[")):
            whole = (
                not sweep
                or _is_literal(value)
                or key.endswith((".query", ".headers", ".where", ".decimal"))
            )
            parts = [value] if whole else value.split(",")
            overrides.append(f"{key}={','.join(map(_quote, parts))}")
        else:
            # The keywords of a user's module are not in conf/, and Hydra would want a + for each.
            overrides.append("++" * key.startswith("model.net.") + argument)
    return flags + overrides


def without_interpolation(text: str) -> str:
    """Escape each `${` in `text`, which OmegaConf would take for a reference to a setting."""
    return re.sub(r"(\\*)\$\{", r"\1\1\\${", text)


def _words(key: str, command: str) -> list[str]:
    """Split a command into words. It is a list, or one text that is split as by a shell.

    >>> _words("locate", "[./where.sh, {object},'a, b']"), _words("locate", "sh -c 'echo 1'")
    (['./where.sh', '{object}', 'a, b'], ['sh', '-c', 'echo 1'])
    """
    with suppress(ValueError):
        if not command.startswith("["):
            return shlex.split(command)
        if all(isinstance(word, str) for word in json.loads(command)):
            return list(json.loads(command))
    inside = command.rstrip()[1:-1]
    if not re.fullmatch(r"(?s)\[.*\]\s*", command) or _WORD.sub("", inside).strip():
        raise InputError(f"cannot read {key}: write a list, as in {key}=[./tool.sh,{{object}}]")
    return [
        bare or re.sub(r'\\(")', r"\1", double) or single.replace("\\'", "'")
        for double, single, bare in _WORD.findall(inside)
    ]


def _is_literal(value: str) -> bool:
    return _exists(value) or _has_quotes(value)


def _exists(value: str) -> bool:
    return os.path.exists(os.path.expanduser(value))


def _has_quotes(value: str) -> bool:
    return len(value) > 1 and value[0] == value[-1] and value[0] in "'\""


def _quote(value: str) -> str:
    if _exists(value):
        value = value.replace("${", "\\${")
    elif value == "null" or _has_quotes(value):
        return value
    return QuotedString(value, Quote.double).with_quotes()


def explain(error: Exception, command: str, overrides: Iterable[str] = ()) -> str:
    """Put an error of Hydra or OmegaConf into one line that names the setting and the fix."""
    text, cause = str(error), str(error.__cause__ or "")
    lines = [line.strip() for line in text.splitlines() if line.strip()]
    see = f"`pagemig {command} --help` lists the settings"
    if group := re.search(r"Could not find '(.+?)/(.+)'", text):
        if group[0].endswith("sweeper/optuna'"):
            return "a search needs Hydra's Optuna sweeper: install pagemig's extra [search]"
        options = re.findall(r"^\t(\w+)$", text.split("Config search path")[0], re.MULTILINE)
        options = [name for name in options if name != "log" and "schema" not in name]
        offered, hint = ", ".join(options), did_you_mean(group[2], options)
        offered += ", or data.path=FILE" if group[1] == "data" else ""
        return f"there is no {group[1]}={group[2]}{hint}: use one of {offered}"
    unknown = r"(?s)ConfigKeyError.*full_key: (\S+)"  # in a file, where the next is an override
    if key := re.search(unknown, text) or re.match(r"Could not override '(.+?)'", text):
        if key[1] in (known := known_keys(command)):
            return f"{key[1]} is no setting of this {key[1].partition('.')[0]}=: {see}"
        return (
            f"there is no setting {key[1]}{did_you_mean(key[1], _of_use(known, overrides))}: {see}"
        )
    if several := re.match(r"Ambiguous value for argument '(.*)'", text):
        return f"{several[1]} is a list: add -m to sweep over it, or write [a,b] for one list"
    if override := re.match(r"Error merging override (.*)", text):
        return f"{override[1]} is not valid ({cause.splitlines()[0]}): {see}"
    if getattr(error, "override", None):
        return (
            f"cannot read {getattr(error, 'override', '')!r}: write key=value, with any text quoted"
        )
    if "while composing config" in lines[0]:
        del lines[0]
    where = re.search(r"full_key: (\S+)", text)
    return f"{where[1] + ': ' if where else ''}{lines[0].rstrip('.')}: {see}"


def _of_use(known: list[str], overrides: Iterable[str]) -> list[str]:
    """Drop the keys that belong to another `model=` or `data=` than the overrides choose."""
    typed = dict(word.partition("=")[::2] for word in overrides)
    chosen = {group: typed.get(group, "").partition(",")[0] for group in ("data", "model")}
    there = flatten(defaults(**{g: name for g, name in chosen.items() if name in choices(g)}))
    if chosen["model"] and chosen["model"] not in choices("model"):  # a file of the user's
        there = {key: value for key, value in there.items() if not key.startswith("model.")}
    return [key for key in known if key in there or not key.startswith(("model.", "data."))]
