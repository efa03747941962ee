"""Reading a small table whole, as rows of text, and parsing the numbers in it."""

import re
from typing import NamedTuple

import numpy as np
import pandas as pd
import pyarrow as pa

from pagemig.core._arrays import Array
from pagemig.core._errors import InputError, listed
from pagemig.core._sizes import MAX_SITES, MAX_TABLE_BYTES
from pagemig.readers.formats._cells import Row, Table
from pagemig.readers.formats._delimited import (
    HEAD_LINES,
    NO_SEPARATOR,
    find_separator,
    read_rows,
    split_lines,
)
from pagemig.readers.formats._layouts import find_layout
from pagemig.readers.formats._load import Input, PathOrFrame, find_inputs, load, source_name
from pagemig.readers.formats._records import JsonFile, documents, preview
from pagemig.readers.formats._text import TextFile
from pagemig.readers.roles._names import is_summary, role_of
from pagemig.readers.sites._nested import nested_table
from pagemig.readers.values._as_text import as_rows
from pagemig.readers.values._numbers import parse_numbers
from pagemig.readers.values._spelling import clean_name, site_key

_MAX_ROWS = MAX_SITES**2 // 8
_GAPS = {"", "-", "--", "–", "—", "na", "n/a", "#n/a", "nan", "null", "none", "inf", "timeout"}
NUMERIC = re.compile(r"[-+]?[\d.,]*\d(e[-+]?\d+)?", re.IGNORECASE)
_UNIT = re.compile(
    r"[(\[]?(in )?([mµμun]?s|msec|(milli|micro)?seconds|k?m|mi|miles|(kilo)?met(er|re)s|hops|%|"
    r"°.?|(decimal )?deg(rees?)?([ _]\w+)?|units?|text|string|utc|-)[)\]]?:?",
    re.IGNORECASE,
)


class Grid(NamedTuple):
    """A small table as rows of cleaned text. Which row is the header is not yet known."""

    file: Input
    rows: list[Row]
    notes: list[str]


def read_grid(
    given: PathOrFrame, encoding: str | None, split_at_spaces: bool = True, named_rows: bool = False
) -> Grid:
    """Read a whole table of any format as rows of text.

    Args:
        given: A path that stands for one file, or a DataFrame.
        encoding: The encoding of text, or None to find it.
        split_at_spaces: Whether to split lines at their spaces if they have no other separator.
        named_rows: Whether every row must have a name. If a DataFrame has no column of names,
            its index then gives them, even if that holds numbers.

    Raises:
        InputError: The input cannot be read, is empty or too long, or is several files.
    """
    source = source_name(given)
    if isinstance(given, pd.DataFrame):
        if given.empty:
            raise InputError(f"{source} is empty: export it again")
        given = _name_the_index(given, named_rows)
    notes: list[str] = []
    file, *others = find_inputs(given, notes)
    if others:
        raise InputError(f"{source} holds {len(others) + 1:,} files: name the one table")
    content = load(file, encoding, MAX_TABLE_BYTES, notes)
    notes += content.notes
    if isinstance(content, Table):
        rows = _table_rows(content)
    elif content.is_json:
        rows = _json_rows(content)
    else:
        rows = _text_rows(content, split_at_spaces)
    if not rows:
        raise InputError(f"{file} is empty: export it again")
    return Grid(file, [Row(line, list(map(clean_name, fields))) for line, fields in rows], notes)


def _check_length(row_count: int, source: object) -> None:
    if row_count > _MAX_ROWS:
        raise InputError(
            f"{source} has {row_count:,} lines, over the limit of {_MAX_ROWS:,} for a site "
            "table: is it the log?"
        )


def _name_the_index(frame: pd.DataFrame, named_rows: bool) -> pd.DataFrame:
    """Name an index that does more than number the rows, so that it is read as a column."""
    index, titles = frame.index, list(map(str, frame.columns))
    if index.nlevels > 1:  # pairs, as stack() and groupby() leave them
        source, target, *others = index.names
        return frame.rename_axis([source or "source", target or "target", *others])
    if named_rows and pd.api.types.is_numeric_dtype(frame.iloc[:, 0]):
        # The index is not needed if the first column's numbers are the rows' names.
        only_numbers_rows = bool(
            role_of(titles[0]) or re.match("origin|source|from|Unnamed", titles[0])
        )
    else:
        is_integer = pd.api.types.is_integer_dtype(index)
        only_numbers_rows = is_integer and set(map(str, index)) != set(titles)
    if index.name is not None or only_numbers_rows:
        return frame
    return frame.rename_axis("name" if "site" in frame.columns else "site")


def _table_rows(table: Table) -> list[Row]:
    """List a table's header and rows, numbered as the lines of its CSV file would be."""
    _check_length(table.size, table.source)
    # pandas saves an index that has no name as the last column. Here it comes first.
    order = sorted(range(len(table.names)), key=lambda i: table.names[i] != "__index_level_0__")
    rows = [Row(1, [table.names[i] for i in order])]
    for cells in table.batches(order):
        fields = as_rows(cells.columns[i] for i in order)
        rows += map(Row, (cells.lines + 1).tolist(), fields)
    return rows


def _text_rows(file: TextFile, split_at_spaces: bool) -> list[Row]:
    """Split delimited text, a Markdown table or the output of numactl into rows."""
    _check_length(file.line_count, file.file)
    with file.open() as text:
        lines = list(text)
    if sum(line.startswith("|") for line in lines) > 2:  # Markdown, perhaps with prose around it
        lines = [line if line.startswith("|") or "-+-" in line else "\n" for line in lines]
    to_plain = find_layout(lines[:HEAD_LINES], file.file)
    lines = split_lines(to_plain("".join(lines)))
    is_numactl = any(line.strip().lower().startswith("node distances") for line in lines)
    separator = NO_SEPARATOR if is_numactl else find_separator(lines[:HEAD_LINES])
    if separator == NO_SEPARATOR and split_at_spaces:
        numbered = enumerate(lines, 1)
        return [Row(number, line.split()) for number, line in numbered if line.strip("` \t\n")]
    return list(read_rows(lines, separator, file.file))


def _json_rows(file: TextFile) -> list[Row]:
    """Read JSON as a nested table if it is one, and otherwise as records."""
    first_documents = preview(file)
    if len(first_documents) == 1 and (rows := nested_table(next(documents(file)))):
        return [
            Row(number, ["" if cell is None else str(cell) for cell in row])
            for number, row in enumerate(rows, 1)
        ]
    return _table_rows(JsonFile(file, first_documents))


def is_number_or_gap(cell: str) -> bool:
    """Tell whether a cell begins with a number or marks a missing one, and so is no word."""
    return bool(NUMERIC.match(cell)) or cell.lower() in _GAPS


def drop_units_and_totals(header: list[str], body: list[Row], notes: list[str]) -> list[Row]:
    """Leave out a row of units just below the header, and rows such as "Total" or "Mean"."""
    kept, dropped = [], []
    for i, row in enumerate(body):
        if (i == 0 and _is_units_row(row.fields, header)) or _is_total_row(row.fields):
            dropped.append(next(filter(None, row.fields), ""))
        else:
            kept.append(row)
    if dropped:
        notes.append(f"{listed(dropped)}: not taken for a site")
    return kept


def _is_units_row(fields: list[str], header: list[str]) -> bool:
    first = site_key(fields[0])
    names_a_site = first and first in map(site_key, header)  # a site may be called MS or KM
    filled = [cell for cell in fields if cell]
    return bool(filled) and not names_a_site and all(map(_UNIT.fullmatch, filled))


def _is_total_row(fields: list[str]) -> bool:
    """Tell whether a row's only word is one such as "Total", at its start or its end."""
    filled = [cell for cell in fields if cell]
    if not filled or not (is_summary(filled[0]) or is_summary(filled[-1])):
        return False
    return sum(not is_number_or_gap(cell) for cell in filled) == 1


def parse_cells(
    body: list[Row], columns: list[int], source: object, thousands_marks: bool = True
) -> Array:
    """Parse some columns as a (rows, columns) array of floats, with NaN for the gaps.

    A number may be followed by ms, km or °. Any other text is an error that names its line.
    """
    cells = [
        fields[i].removesuffix("ms").removesuffix("km").rstrip(" °")
        for _, fields in body
        for i in columns
    ]
    text = pa.chunked_array([cells], pa.string())
    values = parse_numbers(text, str(source) if thousands_marks else None).copy()
    for i in np.flatnonzero(~np.isfinite(values)):
        if cells[i].lower() not in _GAPS:
            line = body[i // len(columns)].line
            raise InputError(
                f"{source}, line {line}: {listed([cells[i]])} is no number; correct it"
            )
        values[i] = np.nan
    return values.reshape(len(body), len(columns))
