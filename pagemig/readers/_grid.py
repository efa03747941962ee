"""A small table, such as that of the sites, as rows of text, whatever holds it."""

import os
from pathlib import Path
from typing import NamedTuple, TypeAlias

import numpy as np
import pandas as pd
import pyarrow as pa

from pagemig.core._arrays import Array
from pagemig.core._errors import InputError, listed
from pagemig.core._limits import MAX_SITES, MAX_TABLE_BYTES
from pagemig.readers._delimited import NO_SEPARATOR, Row, find_separator, read_rows
from pagemig.readers._text import survey
from pagemig.readers._values import clean_name, parse_numbers

Given: TypeAlias = str | os.PathLike[str] | pd.DataFrame
_GAPS = {"", "-", "--", "–", "—", "na", "n/a", "#n/a", "nan", "null", "none", "inf", "timeout"}


class Grid(NamedTuple):
    path: Path
    rows: list[Row]
    notes: list[str]


def read_grid(given: Given, encoding: str | None, split: bool = True) -> Grid:
    if isinstance(given, pd.DataFrame):
        index = not isinstance(given.index, pd.RangeIndex) or given.index.name is not None
        lines = given.to_csv(index=index, lineterminator="\n").splitlines(keepends=True)
        return Grid(Path("the DataFrame"), list(read_rows(lines, ",", "the DataFrame")), [])
    file = survey(Path(os.path.expanduser(given)), encoding, MAX_TABLE_BYTES)
    if file.lines > MAX_SITES**2 // 8:
        raise InputError(f"{given} has too many lines for a site table: is it the log?")
    with file.open() as text:
        lines = list(text)
    separator = find_separator(lines[:100])
    if separator == NO_SEPARATOR and split:
        rows = [(n, line.split()) for n, line in enumerate(lines, 1) if line.strip("` \t\n")]
    else:
        rows = list(read_rows(lines, separator, file.path))
    return Grid(file.path, [(n, list(map(clean_name, row))) for n, row in rows], list(file.notes))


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
