"""Quotes the command line as Hydra needs it, and turns Hydra's errors into one line."""

import json
import os
import re
import shlex
from contextlib import suppress

from hydra.core.override_parser.types import Quote, QuotedString

from pagemig.core._errors import InputError
from pagemig.core._settings import did_you_mean, known_keys

COMMAND_KEYS = ("on_move", "locate")  # the settings whose value is a program with its arguments
_TEXT_KEYS = re.compile(
    r"\+{0,2}(data\.(path|sites|serve|prometheus\.\w+|time_format|encoding"
    r"|timezone|where|decimal|columns\.\w+)|models_dir|model_path|state|warm|drain_file"
    r"|experiment\.folder|scheduler|mlflow_experiment|hydra\.(run|sweep)\.dir)"
)
_WORD = re.compile(
    r"""\s*(?:"((?:\\.|[^"\\])*)"|'((?:\\.|[^'\\])*)'|([^,"'][^,]*?))\s*(?:,|\Z)""", re.S
)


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
        elif key.lstrip("+") in COMMAND_KEYS and value != "null":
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
            overrides.append(argument)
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


def explain(error: Exception, command: str) -> str:
    """Put an error of Hydra or OmegaConf into one line that names the setting and the fix."""
    text, cause = str(error), str(error.__cause__ or "")
    lines = [line.strip() for line in text.splitlines() if line.strip()]
    see = f"`pagemig {command} --help` lists the settings"
    if group := re.search(r"Could not find '(.+?)/(.+)'", text):
        options = re.findall(r"^\t(\w+)$", text.split("Config search path")[0], re.MULTILINE)
        options = [name for name in options if name != "log" and "schema" not in name]
        choices, hint = ", ".join(options), did_you_mean(group[2], options)
        choices += ", or data.path=FILE" if group[1] == "data" else ""
        return f"there is no {group[1]}={group[2]}{hint}: use one of {choices}"
    unknown = r"(?s)ConfigKeyError.*full_key: (\S+)"  # in a file, where the next is an override
    if key := re.search(unknown, text) or re.match(r"Could not override '(.+?)'", text):
        if key[1] in (known := known_keys(command)):
            return f"{key[1]} is no setting of this {key[1].partition('.')[0]}=: {see}"
        return f"there is no setting {key[1]}{did_you_mean(key[1], known)}: {see}"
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
