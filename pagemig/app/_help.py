"""`--help`: each setting with its default, and with the comment that it has in `conf/`."""

import json
import shutil
import textwrap
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import yaml

from pagemig.core._settings import CONF, choices, defaults, merged

_COLUMN = 34  # where the explanations begin


def help_text(command: str, arguments: list[str]) -> str:
    """Explain a command, under the `data=`, `model=` and `experiment=` that `arguments` choose."""
    primary = CONF / f"{command}.yaml"
    settings = _values(primary)
    header = settings.pop("hydra")["help"]["header"]
    files, usage = [primary], "Change a setting with key=value."
    if "common" in settings.pop("defaults"):
        typed = dict(word.partition("=")[::2] for word in arguments)
        chosen = {group: typed[group] for group in ("data", "model") if group in typed}
        settings = defaults(**{g: name for g, name in chosen.items() if name in choices(g)})
        groups = {group: settings[group]["name"] for group in ("data", "model")}
        if command == "evaluate" and typed.get("experiment") in choices("experiment"):
            groups["experiment"] = typed["experiment"]
            study = _values(CONF / "experiment" / f"{typed['experiment']}.yaml")
            settings = merged(settings, {"experiment": study.get("experiment", study)})
        # A later file's comment wins. A choice may build on any other file of its group.
        files = [file for group in groups for file in sorted((CONF / group).glob("*.yaml"))]
        files += [CONF / group / f"{name}.yaml" for group, name in groups.items()]
        files = [CONF / "place.yaml", *files, CONF / "common.yaml"]
        usage += " Add -m to sweep over lists, such as D=10,20."
    comments = {key: text for file in files for key, text in _comments(file)}
    entries = [("config=null", "a YAML file of these settings; the command line overrides it")]
    entries += _entries(settings, comments, "")
    return "\n".join([header, "", usage, "", *(_laid_out(*entry) for entry in entries)])


def _values(path: Path) -> dict[str, Any]:
    return yaml.safe_load(path.read_text("utf-8"))


def _comments(path: Path) -> Iterator[tuple[str, str]]:
    """Yield each dotted key of a file in `conf/` with the comment at the end of its line."""
    text = path.read_text("utf-8")
    lines, in_group = text.splitlines(), path.parent != CONF and "@package _global_" not in text

    def below(mapping: Any, prefix: str) -> Iterator[tuple[str, str]]:
        for key, value in mapping.value:
            end = value.end_mark if value.end_mark.line == key.end_mark.line else key.end_mark
            if comment := lines[end.line][end.column :].partition("# ")[2]:
                yield prefix + key.value, comment
            if isinstance(value, yaml.MappingNode):
                yield from below(value, f"{prefix}{key.value}.")

    return below(yaml.compose(text), f"{path.parent.name}." if in_group else "")


def _entries(
    settings: Mapping[str, Any], comments: Mapping[str, str], prefix: str
) -> Iterator[tuple[str, str]]:
    """Yield each setting as it is typed, with its explanation."""
    for name, value in settings.items():
        key = prefix + name
        if name in ("name", "_target_", "defaults"):
            continue
        if isinstance(value, dict) and value:
            if key in comments:
                yield f"{key}.*", comments[key]
            yield from _entries(value, comments, f"{key}.")
        else:
            typed = json.dumps(value, separators=(",", ":")).replace('"', "")
            yield f"{key}={typed}", comments.get(key, "")


def _laid_out(setting: str, explanation: str) -> str:
    width = min(max(shutil.get_terminal_size().columns, 80), 120)
    lines = textwrap.wrap(explanation, width - _COLUMN, break_on_hyphens=False)
    if len(setting) > _COLUMN - 4:
        lines.insert(0, "")
    return (f"  {setting:<{_COLUMN - 2}}" + f"\n{'':<{_COLUMN}}".join(lines)).rstrip()
