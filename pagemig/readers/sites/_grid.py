"""A small table, such as that of the sites, as rows of text, whatever holds it."""

import os
import re
from pathlib import Path
from typing import NamedTuple, TypeAlias

import numpy as np
import pandas as pd
import pyarrow as pa

from pagemig.core._arrays import Array
from pagemig.core._errors import InputError, listed
from pagemig.core._limits import MAX_SITES, MAX_TABLE_BYTES
from pagemig.readers.formats._cells import Table
from pagemig.readers.formats._columnar import Frame, ParquetFile
from pagemig.readers.formats._delimited import (
    NO_SEPARATOR,
    Row,
    find_separator,
    read_rows,
    split_lines,
)
from pagemig.readers.formats._files import File, find_files
from pagemig.readers.formats._layouts import find_layout
from pagemig.readers.formats._load import open_content
from pagemig.readers.formats._records import JsonFile, documents, preview
from pagemig.readers.formats._text import TextFile
from pagemig.readers.roles._names import is_summary, role_of
from pagemig.readers.sites._nested import nested_table
from pagemig.readers.values._as_text import as_rows
from pagemig.readers.values._numbers import parse_numbers
from pagemig.readers.values._spelling import clean_name, site_key

Given: TypeAlias = str | os.PathLike[str] | pd.DataFrame
_GAPS = {"", "-", "--", "–", "—", "na", "n/a", "#n/a", "nan", "null", "none", "inf", "timeout"}
NUMERIC = re.compile(r"[-+]?[\d.,]*\d(e[-+]?\d+)?", re.IGNORECASE)
_UNIT = re.compile(
    r"[(\[]?(in )?([mµμun]?s|msec|(milli|micro)?seconds|k?m|mi|miles|(kilo)?met(er|re)s|hops|%|"
    r"°.?|(decimal )?deg(rees?)?([ _]\w+)?|units?|text|string|utc|-)[)\]]?:?",
    re.IGNORECASE,
)


class Grid(NamedTuple):
    file: File
    rows: list[Row]
    notes: list[str]


def check_given(given: object) -> None:
    if not isinstance(given, str | os.PathLike | pd.DataFrame):
        raise InputError(f"a {type(given).__name__} cannot be read: give a path or a DataFrame")


def read_grid(
    given: Given, encoding: str | None, split: bool = True, named_rows: bool = False
) -> Grid:
    """`split` parts lines at their spaces where nothing else parts them.

    With `named_rows`, a DataFrame that has no column of names has them in its index.
    """
    check_given(given)
    notes: list[str] = []
    if isinstance(given, pd.DataFrame):
        file, rows = File(Path("the DataFrame")), _frame_rows(given, named_rows)
    else:
        file, *others = find_files(given, notes)
        if others:
            raise InputError(f"{given} holds {len(others) + 1:,} files: name the one table")
        content = open_content(file, encoding, MAX_TABLE_BYTES, notes)
        notes += content.notes
        if isinstance(content, ParquetFile):
            rows = _table_rows(content)
        else:
            rows = _json_rows(content) if content.is_json else _text_rows(content, split)
    if not rows:
        raise InputError(f"{file} is empty: export it again")
    return Grid(file, [(line, list(map(clean_name, row))) for line, row in rows], notes)


def _check_length(rows: int, source: object) -> None:
    if rows > MAX_SITES**2 // 8:
        raise InputError(
            f"{source} has {rows:,} lines, over the limit of {MAX_SITES**2 // 8:,} for a site "
            "table: is it the log?"
        )


def _frame_rows(frame: pd.DataFrame, named_rows: bool) -> list[Row]:
    """An index that has no name is a column if it does more than number the rows."""
    index, titles = frame.index, list(map(str, frame.columns))
    numbered = pd.api.types.is_integer_dtype(index) and set(map(str, index)) != set(titles)
    if named_rows and titles and pd.api.types.is_numeric_dtype(frame.iloc[:, 0]):
        numbered = bool(role_of(titles[0]) or re.match("origin|source|from|Unnamed", titles[0]))
    if index.nlevels > 1:  # pairs, as stack() and groupby() leave them
        ends = zip(index.names, ["source", "target"], strict=False)
        frame = frame.rename_axis([*(name or end for name, end in ends), *index.names[2:]])
    elif index.name is None and not numbered:
        frame = frame.rename_axis("site" if "site" not in frame.columns else "name")
    return _table_rows(Frame(frame)) if frame.size else []


def _table_rows(table: Table) -> list[Row]:
    _check_length(table.size, table.source)
    # pandas saves an index that has no name as the last column.
    order = sorted(range(len(table.names)), key=lambda i: table.names[i] != "__index_level_0__")
    rows = [(1, [table.names[i] for i in order])]
    for cells in table.batches(order):
        rows += zip(
            (cells.lines + 1).tolist(), as_rows(cells.columns[i] for i in order), strict=True
        )
    return rows


def _text_rows(file: TextFile, split: bool) -> list[Row]:
    _check_length(file.lines, file.file)
    with file.open() as text:
        lines = list(text)
    if sum(line.startswith("|") for line in lines) > 2:  # Markdown, perhaps with prose around it
        lines = [line if line.startswith("|") or "-+-" in line else "\n" for line in lines]
    lines = split_lines(find_layout(lines[:100], file.file)("".join(lines)))
    numa = any(line.strip().lower().startswith("node distances") for line in lines)
    separator = NO_SEPARATOR if numa else find_separator(lines[:100])
    if separator == NO_SEPARATOR and split:
        return [(n, line.split()) for n, line in enumerate(lines, 1) if line.strip("` \t\n")]
    return list(read_rows(lines, separator, file.file))


def _json_rows(file: TextFile) -> list[Row]:
    tops = preview(file)
    if len(tops) == 1 and (rows := nested_table(next(documents(file)))):
        return [(n, ["" if c is None else str(c) for c in row]) for n, row in enumerate(rows, 1)]
    return _table_rows(JsonFile(file, tops))


def is_cost(cell: str) -> bool:
    """Whether a cell is a number or a gap, and no word."""
    return bool(NUMERIC.match(cell)) or cell.lower() in _GAPS


def without_asides(header: list[str], body: list[Row], notes: list[str]) -> list[Row]:
    """The rows but for a spreadsheet's row of units and its sums."""
    titles = {site_key(name) for name in header}

    def aside(at: int, row: list[str]) -> bool:
        cells = [cell for cell in row if cell] or [""]
        if at == 0 and site_key(row[0]) not in titles - {""} and all(map(_UNIT.fullmatch, cells)):
            return True
        if not (is_summary(cells[0]) or is_summary(cells[-1])):
            return False
        return sum(not is_cost(cell) for cell in cells) == 1

    dropped = {at for at, (_, row) in enumerate(body) if aside(at, row)}
    if dropped:
        firsts = (next(filter(None, body[at][1]), "") for at in sorted(dropped))
        notes.append(f"{listed(firsts)}: not taken for a site")
    return [row for at, row in enumerate(body) if at not in dropped]


def numbers(body: list[Row], columns: list[int], source: object, grouped: bool = True) -> Array:
    """The cells as a (rows, columns) array, with NaN for the gaps."""
    cells = [
        row[i].removesuffix("ms").removesuffix("km").rstrip(" °")
        for _, row in body
        for i in columns
    ]
    text = pa.chunked_array([cells], pa.string())
    values = parse_numbers(text, str(source) if grouped else None).copy()
    for at in np.flatnonzero(~np.isfinite(values)):
        if cells[at].lower() not in _GAPS:
            line = body[at // len(columns)][0]
            raise InputError(
                f"{source}, line {line}: {listed([cells[at]])} is no number; correct it"
            )
        values[at] = np.nan
    return values.reshape(len(body), len(columns))
