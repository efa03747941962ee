"""Opening a file as the kind of table that its content shows it to be."""

from collections.abc import Callable, Iterator

import numpy as np
import pyarrow as pa

from pagemig.core._errors import InputError
from pagemig.readers.formats import _workbook
from pagemig.readers.formats._cells import Cells, Table
from pagemig.readers.formats._columnar import ParquetFile
from pagemig.readers.formats._delimited import DelimitedFile
from pagemig.readers.formats._files import File, head
from pagemig.readers.formats._records import JsonFile, documents, preview
from pagemig.readers.formats._series import Series, is_reply
from pagemig.readers.formats._text import TextFile, survey


def open_content(
    file: File, encoding: str | None, limit: float, notes: list[str]
) -> ParquetFile | TextFile:
    start = head(file, 5)
    if start == b"PAR1\x15":
        return ParquetFile(file, limit)
    if start.startswith(_workbook.MAGIC):
        file = _workbook.as_csv(file, notes)
    return survey(file, encoding, limit)


def open_table(
    file: File,
    encoding: str | None,
    limit: float,
    recognise: Callable[[list[str]], int],
    period: int | None = None,
) -> Table:
    """`limit` is on the unpacked bytes. `period` is for a reply too short to show its own."""
    notes: list[str] = []
    content = open_content(file, encoding, limit, notes)
    table: Table
    if isinstance(content, ParquetFile):
        table = content
    elif not content.is_json:
        table = DelimitedFile(content, recognise)
    elif (tops := preview(content)) and is_reply(tops[0]):
        table = Series(documents(content), file, fallback=period)
        if not table.measured:
            raise InputError(f"{file} holds no samples: check the query and its times")
    else:
        table = JsonFile(content, tops)
    table.notes += notes
    keys = {key: value for key, value in file.keys.items() if key not in table.names}
    return _WithKeys(table, keys) if keys else table


class _WithKeys(Table):
    """A table with the constant columns that its folders' names give it."""

    def __init__(self, table: Table, keys: dict[str, str]) -> None:
        self._table, self._values = table, list(keys.values())
        self.stand_for(table)
        self.names = [*table.names, *keys]
        width = len(table.names)
        self.sample = [[*row, *[""] * width][:width] + self._values for row in table.sample]

    def batches(self, wanted: list[int]) -> Iterator[Cells]:
        width = len(self._table.names)
        for cells in self._table.batches([i for i in wanted if i < width] or [0]):
            zeros = np.zeros(len(cells.lines), np.int32)
            for i in wanted:
                if i >= width:
                    constant = pa.DictionaryArray.from_arrays(zeros, [self._values[i - width]])
                    cells.columns[i] = pa.chunked_array([constant])
            yield cells
