"""Text that is laid out for people: ruled tables and W3C logs, and what is no table at all."""

import re
from collections.abc import Callable

from pagemig.core._errors import InputError

_BARS = str.maketrans("│┃║", "|||")
_RULE = r"[ |+:\u2500-\u257f]*(?:[-=─━═]{2}|\|:?-:?\|)[-= |+:\u2500-\u257f]*"
_FOOTER = r" *(\(\d+ rows?( affected)?\)|\d+ rows? in set.*|Time: [\d.]+ ms.*)"
_FIELDS = re.compile(r"^#fields:?[ \t]+(.*)$", re.IGNORECASE | re.MULTILINE)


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
