"""The one way from a path or a DataFrame to its content, for logs and site tables alike.

`find_inputs` lists the files, and `load` opens one of them. A log then streams its text through
`open_table`. A site table is small, and parses its text whole.
"""

import os
from collections.abc import Iterator
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np
import pandas as pd
import pyarrow as pa

from pagemig.core._errors import InputError
from pagemig.readers.formats import _workbook
from pagemig.readers.formats._cells import Cells, Table
from pagemig.readers.formats._columnar import FrameTable, ParquetFile
from pagemig.readers.formats._delimited import DelimitedFile, HeaderScore, padded
from pagemig.readers.formats._files import File, find_files, first_bytes
from pagemig.readers.formats._perf import PerfScript, is_perf_script
from pagemig.readers.formats._records import JsonFile, documents, preview
from pagemig.readers.formats._series import SeriesTable, is_prometheus_reply
from pagemig.readers.formats._text import TextFile, scan_text

PathOrFrame: TypeAlias = str | os.PathLike[str] | pd.DataFrame


@dataclass(frozen=True, eq=False)
class FrameInput:
    """A DataFrame that stands in for a `File`, so that messages name both in the same way."""

    frame: pd.DataFrame
    name: str = "the DataFrame"

    def __str__(self) -> str:
        return self.name


Input: TypeAlias = File | FrameInput


def source_name(given: PathOrFrame) -> str:
    """Return what messages call the input. Refuse anything but a path or a DataFrame."""
    if isinstance(given, pd.DataFrame):
        return FrameInput.name
    if isinstance(given, str | os.PathLike):
        return str(given)
    raise InputError(f"a {type(given).__name__} cannot be read: give a path or a DataFrame")


def find_inputs(given: PathOrFrame, notes: list[str]) -> list[Input]:
    """List the files that a path stands for. A DataFrame is a single input."""
    if isinstance(given, pd.DataFrame):
        return [FrameInput(given)]
    return list(find_files(given, notes))


def load(file: Input, encoding: str | None, max_bytes: float, notes: list[str]) -> Table | TextFile:
    """Open an input as what its content shows it to be, whatever its name says.

    Args:
        file: A file, which may be packed or inside an archive, or a DataFrame.
        encoding: The encoding of text, or None to find it.
        max_bytes: The limit on the file's size when unpacked.
        notes: Gets a note if a workbook has sheets that are not read.

    Returns:
        A table for a DataFrame or Parquet. For anything else, text that is still to be parsed. A
        workbook becomes the text of its fullest sheet.

    Raises:
        InputError: The file is missing, damaged, too large, or of a kind that holds no table.
    """
    if isinstance(file, FrameInput):
        return FrameTable(file.frame, file)
    start = first_bytes(file, 5)
    if start == b"PAR1\x15":
        return ParquetFile(file, max_bytes)
    if start.startswith(_workbook.MAGIC):
        file = _workbook.as_csv(file, notes)
    return scan_text(file, encoding, max_bytes)


def open_table(
    file: Input,
    encoding: str | None,
    max_bytes: float,
    header_score: HeaderScore,
    period: int | None = None,
) -> Table:
    """Load one input of a log as a table, with a column for each folder named key=value.

    `header_score` finds the header in delimited text. `period`, in nanoseconds, is for a Prometheus
    reply that is too short to show one. The other arguments are those of `load`.
    """
    notes: list[str] = []
    content = load(file, encoding, max_bytes, notes)
    table = content if isinstance(content, Table) else _parse_text(content, header_score, period)
    table.notes += notes
    partition = file.partition if isinstance(file, File) else {}
    constants = {key: value for key, value in partition.items() if key not in table.names}
    return _WithConstants(table, constants) if constants else table


def _parse_text(text: TextFile, header_score: HeaderScore, period: int | None) -> Table:
    """Read text as perf's samples, delimited rows, a saved Prometheus reply or JSON records."""
    if not text.is_json:
        return PerfScript(text) if is_perf_script(text) else DelimitedFile(text, header_score)
    first_documents = preview(text)
    if not (first_documents and is_prometheus_reply(first_documents[0])):
        return JsonFile(text, first_documents)
    series = SeriesTable(documents(text), text.file, fallback_period=period)
    if not series.has_samples:
        raise InputError(f"{text.file} holds no samples: check the query and its times")
    return series


class _WithConstants(Table):
    """A view of a table with further columns, each of which has the same value in every row."""

    def __init__(self, table: Table, constants: dict[str, str]) -> None:
        self.copy_metadata(table)
        self._table = table
        self._constants = list(constants.values())
        self.names = [*table.names, *constants]
        width = len(table.names)
        self.sample = [padded(row, width)[:width] + self._constants for row in table.sample]

    def batches(self, wanted: list[int]) -> Iterator[Cells]:
        width = len(self._table.names)
        stored = [i for i in wanted if i < width] or [0]  # some column must count the rows
        for cells in self._table.batches(stored):
            zeros = np.zeros(len(cells.lines), np.int32)
            for i in wanted:
                if i >= width:
                    constant = pa.DictionaryArray.from_arrays(zeros, [self._constants[i - width]])
                    cells.columns[i] = pa.chunked_array([constant])
            yield cells
