"""Parquet files and DataFrames. Nested fields get dotted names, such as resource.labels.region."""

from collections.abc import Iterator
from itertools import islice

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
from pyarrow import parquet

from pagemig.core._errors import InputError
from pagemig.core._sizes import MAX_TABLE_BYTES, MAX_UNPACKED_BYTES
from pagemig.readers.formats._cells import BATCH_ROWS, SAMPLE_ROWS, Cells, Table
from pagemig.readers.formats._files import File, check_size, read_blocks
from pagemig.readers.values._as_text import as_rows
from pagemig.readers.values._spelling import clean_name


class ParquetFile(Table):
    """A Parquet file. The columns that are read may unpack to `max_bytes` in all."""

    def __init__(self, file: File, max_bytes: float) -> None:
        self.source = self._file = file
        self.notes = []
        self._max_bytes = max_bytes
        try:
            with self._open() as stored:
                self.size = stored.metadata.num_rows
                self._schema = stored.schema_arrow
                first_batch = islice(stored.iter_batches(SAMPLE_ROWS), 1)
                first_rows = _flatten(pa.Table.from_batches(first_batch, self._schema))
            self.names = first_rows.column_names
            self.sample = as_rows(first_rows.columns)
        except InputError:
            raise
        except (pa.ArrowException, OSError, ValueError):
            raise InputError(f"{file} is a damaged Parquet file: export it again") from None

    def _open(self, as_dictionary: list[str] | None = None) -> parquet.ParquetFile:
        """Open the file. The columns `as_dictionary` are read as codes, which saves memory."""
        with self._file.path.open("rb") as raw:
            source = self._file.path
            if raw.read(4) != b"PAR1":  # packed once more; Parquet is read from its end
                source = pa.BufferReader(b"".join(read_blocks(self._file, MAX_UNPACKED_BYTES)))
        return parquet.ParquetFile(source, read_dictionary=as_dictionary, pre_buffer=False)

    def batches(self, wanted: list[int]) -> Iterator[Cells]:
        names = [self.names[i] for i in wanted]
        text_types = (pa.string(), pa.large_string())
        text_names = [field.name for field in self._schema if field.type in text_types]
        any_nested = not set(names) <= set(self._schema.names)
        batch_rows = BATCH_ROWS // 16 if any_nested else BATCH_ROWS
        bytes_read, first_row = 0, 1
        try:
            with self._open([name for name in names if name in text_names]) as stored:
                for batch in stored.iter_batches(batch_rows, columns=names, use_threads=False):
                    table = _flatten(pa.Table.from_batches([batch]))
                    table.validate(full=True)
                    bytes_read += batch.nbytes
                    check_size(bytes_read, self._max_bytes, self.source)
                    decoded_bytes = sum(map(_decoded_bytes, batch.columns))
                    check_size(decoded_bytes, MAX_TABLE_BYTES, self.source)
                    columns = {i: table[self.names[i]] for i in wanted}
                    yield Cells(columns, np.arange(first_row, first_row + len(table)), [])
                    first_row += len(table)
        except (pa.ArrowException, OSError, KeyError):
            raise InputError(f"{self.source} is a damaged Parquet file: export it again") from None


def _decoded_bytes(column: pa.Array) -> int:
    """Return the size that a column of codes would have as text, or 0 if its texts are short."""
    if not pa.types.is_dictionary(column.type) or column.dictionary.type != pa.string():
        return 0
    lengths = pc.binary_length(column.dictionary)
    if (pc.max(lengths).as_py() or 0) <= 500:
        return 0
    return int(pc.sum(lengths.take(column.indices)).as_py() or 0)


def _flatten(table: pa.Table) -> pa.Table:
    """Make each nested field, at any depth, a column."""
    while any(pa.types.is_struct(field.type) for field in table.schema):
        table = table.flatten()
    return table


class FrameTable(Table):
    """A DataFrame. An index that has a name or holds times is a column like any other."""

    def __init__(self, frame: pd.DataFrame, source: object) -> None:
        self.source = source
        self.size = len(frame)
        self.notes = []
        levels = [frame.index.get_level_values(i) for i in range(frame.index.nlevels)]
        self._columns = [
            level.to_series(name=level.name or "")
            for level in levels
            if level.name not in frame.columns
            and (level.name is not None or isinstance(level, pd.DatetimeIndex | pd.PeriodIndex))
        ]
        self._columns += [column for _, column in frame.items()]
        self.names = [_dotted_name(column.name) for column in self._columns]
        self.sample = as_rows(_to_arrow(column.iloc[:SAMPLE_ROWS]) for column in self._columns)

    def batches(self, wanted: list[int]) -> Iterator[Cells]:
        for start in range(0, self.size, BATCH_ROWS):
            batch = [column.iloc[start : start + BATCH_ROWS] for column in self._columns]
            blank = batch[wanted[0]].isna().to_numpy()
            if blank.any():  # only then can a whole row be blank
                blank = np.logical_and.reduce([column.isna().to_numpy() for column in batch])
            columns = {i: _to_arrow(batch[i]) for i in wanted}
            yield Cells(columns, np.arange(len(blank)) + start + 1, []).without(blank)


def _dotted_name(name: object) -> str:
    """Write a column's label as text, with dots between the levels of a MultiIndex."""
    levels = name if isinstance(name, tuple) else (name,)
    return clean_name(".".join(str(level) for level in levels if level != ""))


def _to_arrow(column: pd.Series) -> pa.ChunkedArray:
    """Convert a column. Numbers, times and categories keep their type, and the rest is text."""
    if isinstance(column.dtype, pd.PeriodDtype):
        column = column.dt.start_time
    native = pd.CategoricalDtype | pd.StringDtype | pd.ArrowDtype
    try:
        if column.dtype.kind in "iufM" or isinstance(column.dtype, native):
            array = pa.array(column, from_pandas=True)
            return array if isinstance(array, pa.ChunkedArray) else pa.chunked_array([array])
    except pa.ArrowException:  # categories of several types
        pass
    text = [None if gap else str(value) for value, gap in zip(column, column.isna(), strict=True)]
    return pa.chunked_array([text], pa.string())
