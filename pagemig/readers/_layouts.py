"""Text that is laid out for people: ruled tables and W3C logs, and what is no table at all."""

import re
from collections.abc import Callable

from pagemig.core._errors import InputError, listed

_BARS = str.maketrans("│┃║", "|||")
_RULE = r"[ |+:\u2500-\u257f]*(?:[-=─━═]{2}|\|:?-:?\|)[-= |+:\u2500-\u257f]*"
_FOOTER = r" *(\(\d+ rows?( affected)?\)|\d+ rows? in set.*|Time: [\d.]+ ms.*)"
_FIELDS = re.compile(r"^#fields:?[ \t]+(.*)$", re.IGNORECASE | re.MULTILINE)
_NO_LISTS = {
    r'\S+ .*\[\d\d/\w{3}/\d{4}:.*\] .*"[A-Z]+ ': "a web server's access log, which has no header",
    r"\w+=\S+ \w+=": "a log of key=value pairs",
    r"# (HELP|TYPE) |\w+\{.*\} \S+": "one scrape of metrics, which has no history",
    r".*\d\d:\d\d:\d\d|\d{4}-\d\d-\d\d": "lines of text with times, under no header",
    r".*[<>{}=]|\s*(- |[\w-]+:( |$))": "markup, code or settings",
    r"(\S+\s+){6}|.{100}": "prose",
}


def find_layout(lines: list[str], source: object) -> Callable[[str], str]:
    """What turns such text into plain rows. Every line keeps its number."""
    text = "".join(lines)
    if fields := _FIELDS.search(text):
        rows = [line for line in lines if not line.startswith("#")]
        separator = "\t" if any("\t" in row for row in rows) else " "
        return lambda block: _w3c(block, fields[1].split(), separator, source)
    rule = re.search(f"^{_RULE}$", "".join(lines[:20]), re.MULTILINE)
    if rule and "|" in text.translate(_BARS) and re.search(r"[|+\u2501-\u257f]", rule[0]):
        return _unruled
    if rule and re.search("- +-", rule[0]):
        starts = [dashes.start() for dashes in re.finditer("-+", rule[0])]
        return lambda block: _cut(_without_rules(block), [0, *starts[1:]])
    return lambda block: block


def _w3c(block: str, names: list[str], separator: str, source: object) -> str:
    def header(found: re.Match[str]) -> str:
        if found[1].split() != names:
            raise InputError(f"{source} changes its #Fields part-way: split the file there")
        return separator.join(names)

    return re.sub(r"(?m)^#.*", "", _FIELDS.sub(header, block))


def _without_rules(block: str) -> str:
    return re.sub(f"(?m)^({_RULE}|{_FOOTER})$", "", block)


def _unruled(block: str) -> str:
    """As psql, mysql and Markdown draw tables."""
    block = _without_rules(block).translate(_BARS)
    block = re.sub(r"(?m)^ *\|(.*)\| *$", r"\1", block)
    block = re.sub(r"(\*\*|`)([^|\n`]+?)\1", r"\2", block)
    return re.sub(r"(?m) +(?=\||$)|(?:(?<=\|)|^) +", "", block)


def _cut(block: str, starts: list[int]) -> str:
    """Columns of fixed widths, under a row of dashes each."""
    spans = list(zip(starts, [*starts[1:], None], strict=True))
    rows = ([line[a:b].strip() for a, b in spans] for line in block.split("\n"))
    return "\n".join("\t".join(row) if any(row) else "" for row in rows)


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
