"""Recognising lines of text that are neither a table nor a list of names."""

import re

from pagemig.core._errors import InputError, listed

_NO_LISTS = {
    r'\S+ .*\[\d\d/\w{3}/\d{4}:.*\] .*"[A-Z]+ ': "a web server's access log, which has no header",
    r"\w+=\S+ \w+=": "a log of key=value pairs",
    r"# (HELP|TYPE) |\w+\{.*\} \S+": "one scrape of metrics, which has no history",
    r".*\d\d:\d\d:\d\d|\d{4}-\d\d-\d\d": "lines of text with times, under no header",
    r".*[<>{}=]|\s*(- |[\w-]+:( |$))": "markup, code or settings",
    r"(\S+\s+){6}|.{100}": "prose",
}


def looks_like(lines: list[str]) -> str | None:
    """What the lines seem to be, if they are not names."""
    kinds = [next((w for p, w in _NO_LISTS.items() if re.match(p, x[:500])), None) for x in lines]
    found = [kind for kind in kinds if kind]
    return max(found, key=found.count) if 3 * len(found) > len(lines) and len(found) > 1 else None


def check_list(lines: list[str], source: object) -> None:
    """Refuse lines that are not one name each."""
    what = looks_like(lines[:100]) or (looks_like(lines * 2) if len(lines) == 1 else None)
    if what:
        raise InputError(
            f"{source} looks like {what} (it begins {listed(lines[:1])}): give a table with a "
            "header row, JSON records, or a list with one site a line"
        )
