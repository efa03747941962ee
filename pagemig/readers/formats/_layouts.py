"""Turning ruled tables, columns of fixed width and W3C logs into plain delimited text."""

import re
from collections.abc import Callable

from pagemig.core._errors import InputError

_BARS = str.maketrans("│┃║", "|||")
_RULE = r"[ |+:\u2500-\u257f]*(?:[-=─━═]{2}|\|:?-:?\|)[-= |+:\u2500-\u257f]*"
_FOOTER = r" *(\(\d+ rows?( affected)?\)|\d+ rows? in set.*|Time: [\d.]+ ms.*)"
_FIELDS = re.compile(r"^#fields:?[ \t]+(.*)$", re.IGNORECASE | re.MULTILINE)


def find_layout(lines: list[str], source: object) -> Callable[[str], str]:
    """Recognise a layout by its first lines, and return a function that turns it into plain rows.

    That function takes and returns a block of whole lines. Every line keeps its number.
    """
    text = "".join(lines)
    if fields := _FIELDS.search(text):
        rows = [line for line in lines if not line.startswith("#")]
        separator = "\t" if any("\t" in row for row in rows) else " "
        return lambda block: _from_w3c(block, fields[1].split(), separator, source)
    rule = re.search(f"^{_RULE}$", "".join(lines[:20]), re.MULTILINE)
    if rule and "|" in text.translate(_BARS) and re.search(r"[|+\u2501-\u257f]", rule[0]):
        return _from_ruled
    if rule and re.search("- +-", rule[0]):
        starts = [dashes.start() for dashes in re.finditer("-+", rule[0])]
        return lambda block: _from_fixed_widths(_without_rules(block), [0, *starts[1:]])
    return lambda block: block


def _from_w3c(block: str, names: list[str], separator: str, source: object) -> str:
    """Turn each #Fields line into a header, and blank the other comments."""

    def header(found: re.Match[str]) -> str:
        if found[1].split() != names:
            raise InputError(f"{source} changes its #Fields part-way: split the file there")
        return separator.join(names)

    return re.sub(r"(?m)^#.*", "", _FIELDS.sub(header, block))


def _without_rules(block: str) -> str:
    """Blank the horizontal rules, and footers such as "(3 rows)"."""
    return re.sub(f"(?m)^({_RULE}|{_FOOTER})$", "", block)


def _from_ruled(block: str) -> str:
    """Reduce a table as psql, mysql or Markdown draws it to values with bars between them."""
    block = _without_rules(block).translate(_BARS)
    block = re.sub(r"(?m)^ *\|(.*)\| *$", r"\1", block)  # the outer bars
    block = re.sub(r"(\*\*|`)([^|\n`]+?)\1", r"\2", block)  # bold and code marks
    return re.sub(r"(?m) +(?=\||$)|(?:(?<=\|)|^) +", "", block)  # the padding


def _from_fixed_widths(block: str, starts: list[int]) -> str:
    """Cut each line into columns that begin at `starts`, and join them with tabs."""
    spans = list(zip(starts, [*starts[1:], None], strict=True))
    rows = ([line[start:end].strip() for start, end in spans] for line in block.split("\n"))
    return "\n".join("\t".join(row) if any(row) else "" for row in rows)
