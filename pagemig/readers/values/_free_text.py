"""Recognising lines of text that are neither a table nor a list of names."""

import re

from pagemig.core._errors import InputError, listed

# A pattern for the start of a line, and what a message calls text that has such lines.
_KINDS = {
    r'\S+ .*\[\d\d/\w{3}/\d{4}:.*\] .*"[A-Z]+ ': "a web server's access log, which has no header",
    r"\w+=\S+ \w+=": "a log of key=value pairs",
    r"# (HELP|TYPE) |\w+\{.*\} \S+": "one scrape of metrics, which has no history",
    r".*\d\d:\d\d:\d\d|\d{4}-\d\d-\d\d": "lines of text with times, under no header",
    r".*[<>{}=]|\s*(- |[\w-]+:( |$))": "markup, code or settings",
    r"(\S+\s+){6}|.{100}": "prose",
}


def describe_free_text(lines: list[str]) -> str | None:
    """Say what the lines seem to be, such as "prose", or return None if they may be names.

    At least two lines, and over a third of all, must look like something other than a name.
    """
    kinds = [kind for line in lines if (kind := _kind_of(line))]
    if len(kinds) > 1 and 3 * len(kinds) > len(lines):
        return max(kinds, key=kinds.count)
    return None


def _kind_of(line: str) -> str | None:
    for pattern, kind in _KINDS.items():
        if re.match(pattern, line[:500]):
            return kind
    return None


def check_list_of_names(lines: list[str], source: object) -> None:
    """Refuse lines that are not one name each."""
    kind = _kind_of(lines[0]) if len(lines) == 1 else describe_free_text(lines[:100])
    if kind:
        raise InputError(
            f"{source} looks like {kind} (it begins {listed(lines[:1])}): give a table with a "
            "header row, JSON records, or a list with one site a line"
        )
