"""A small table, such as that of the sites, as rows of text, whatever holds it."""

import os
from pathlib import Path
from typing import Any, NamedTuple, TypeAlias

import numpy as np
import pandas as pd
import pyarrow as pa

from pagemig.core._arrays import Array
from pagemig.core._errors import InputError, listed
from pagemig.core._limits import MAX_SITES, MAX_TABLE_BYTES
from pagemig.readers._cells import Table, as_rows
from pagemig.readers._columnar import Frame, ParquetFile
from pagemig.readers._delimited import NO_SEPARATOR, Row, find_separator, read_rows, split_lines
from pagemig.readers._files import File, find_files
from pagemig.readers._layouts import find_layout
from pagemig.readers._records import JsonFile, documents, flatten, preview
from pagemig.readers._tables import open_content
from pagemig.readers._text import TextFile
from pagemig.readers._values import clean_name, parse_numbers

Given: TypeAlias = str | os.PathLike[str] | pd.DataFrame
_GAPS = {"", "-", "--", "–", "—", "na", "n/a", "#n/a", "nan", "null", "none", "inf", "timeout"}


class Grid(NamedTuple):
    file: File
    rows: list[Row]
    notes: list[str]


def check_given(given: object) -> None:
    if not isinstance(given, str | os.PathLike | pd.DataFrame):
        raise InputError(f"a {type(given).__name__} cannot be read: give a path or a DataFrame")


def read_grid(given: Given, encoding: str | None, split: bool = True) -> Grid:
    """`split` parts lines at their spaces where nothing else parts them."""
    check_given(given)
    notes: list[str] = []
    if isinstance(given, pd.DataFrame):
        file, rows = File(Path("the DataFrame")), _frame_rows(given)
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


def _frame_rows(frame: pd.DataFrame) -> list[Row]:
    """An index that has no name is a column if it does more than number the rows."""
    index = frame.index
    numbered = pd.api.types.is_integer_dtype(index) and set(index) != set(frame.columns)
    if index.nlevels == 1 and index.name is None and not numbered:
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
    lines = split_lines(find_layout(lines[:100], file.file)("".join(lines)))
    numa = any(line.strip().lower().startswith("node distances") for line in lines)
    separator = NO_SEPARATOR if numa else find_separator(lines[:100])
    if separator == NO_SEPARATOR and split:
        return [(n, line.split()) for n, line in enumerate(lines, 1) if line.strip("` \t\n")]
    return list(read_rows(lines, separator, file.file))


def _json_rows(file: TextFile) -> list[Row]:
    tops = preview(file)
    if len(tops) == 1 and (rows := _nested(next(documents(file)))):
        return [(n, ["" if c is None else str(c) for c in row]) for n, row in enumerate(rows, 1)]
    return _table_rows(JsonFile(file, tops))


def _nested(value: Any) -> list[list[Any]] | None:
    """The largest table in JSON that is an object of objects, or rows beside their names."""
    if isinstance(value, list):
        return value if value and all(isinstance(row, list) for row in value) else None
    if not isinstance(value, dict) or not value:
        return None
    inner = list(value.values())
    if all(isinstance(row, dict) for row in inner):
        rows = {name: flatten(row) for name, row in value.items()}
        across = list({key: 0 for row in value.values() for key in row})
        cells = [cell for row in inner for cell in row.values()]
        if cells and all(isinstance(cell, dict) for cell in cells) and set(across) & set(value):
            pairs = [
                {"source": a, "target": b} | flatten(cell)
                for a, row in value.items()
                for b, cell in row.items()
            ]
            keys = list({key: 0 for pair in pairs for key in pair})
            return [list(keys), *([pair.get(key) for key in keys] for pair in pairs)]
        across = list({key: 0 for row in rows.values() for key in row})
        alike = len(inner) > 1 and (
            set(across) & set(value) or len(across) < 2 * len(rows[next(iter(rows))])
        )
        if alike and not any(isinstance(cell, list) for cell in cells):
            return [["name", *across], *([n, *map(row.get, across)] for n, row in rows.items())]
    lists = [one for one in inner if isinstance(one, list) and one]
    names = [one for one in lists if not isinstance(one[0], list | dict)]
    for matrix in filter(None, map(_nested, lists)):
        if names and len(names[0]) == len(matrix[0]):
            down = next((one for one in names[::-1] if len(one) == len(matrix)), None)
            if down is not None and not isinstance(matrix[0][0], str):
                return [["", *names[0]], *([n, *row] for n, row in zip(down, matrix, strict=True))]
            return [names[0], *matrix]
    return max(filter(None, map(_nested, inner)), key=len, default=None)


def numbers(body: list[Row], columns: list[int], source: object, grouped: bool = True) -> Array:
    """The cells as a (rows, columns) array, with NaN for the gaps."""
    cells = [row[i].removesuffix("ms") for _, row in body for i in columns]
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
