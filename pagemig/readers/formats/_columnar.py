"""Parquet files and DataFrames. Nested fields get dotted names, such as resource.labels.region."""

from collections.abc import Iterator
from itertools import islice

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
from pyarrow import parquet

from pagemig.core._errors import InputError
from pagemig.core._limits import MAX_TABLE_BYTES, MAX_UNPACKED_BYTES
from pagemig.readers.formats._cells import BATCH_ROWS, SAMPLE_ROWS, Cells, Table
from pagemig.readers.formats._files import File, blocks, check_size
from pagemig.readers.values._as_text import as_rows
from pagemig.readers.values._spelling import clean_name


class ParquetFile(Table):
    def __init__(self, file: File, limit: float) -> None:
        self.source, self._file, self._limit, self.notes = file, file, limit, []
        try:
            with self._open() as stored:
                self.size, self._schema = stored.metadata.num_rows, stored.schema_arrow
                first = islice(stored.iter_batches(SAMPLE_ROWS), 1)
                head = _flat(pa.Table.from_batches(first, self._schema))
            self.names, self.sample = head.column_names, as_rows(head.columns)
        except InputError:
            raise
        except (pa.ArrowException, OSError, ValueError):
            raise InputError(f"{file} is a damaged Parquet file: export it again") from None

    def _open(self, coded: list[str] | None = None) -> parquet.ParquetFile:
        with self._file.path.open("rb") as raw:
            source = self._file.path
            if raw.read(4) != b"PAR1":  # packed once more; Parquet is read from its end
                source = pa.BufferReader(b"".join(blocks(self._file, MAX_UNPACKED_BYTES)))
        return parquet.ParquetFile(source, read_dictionary=coded, pre_buffer=False)

    def batches(self, wanted: list[int]) -> Iterator[Cells]:
        keys = [self.names[i] for i in wanted]
        text = [f.name for f in self._schema if f.type in (pa.string(), pa.large_string())]
        rows = BATCH_ROWS if set(keys) <= set(self._schema.names) else BATCH_ROWS >> 4
        size, row = 0, 1
        try:
            with self._open([key for key in keys if key in text]) as stored:
                for batch in stored.iter_batches(rows, columns=keys, use_threads=False):
                    table = _flat(pa.Table.from_batches([batch]))
                    table.validate(full=True)
                    size += batch.nbytes
                    check_size(size, self._limit, self.source)
                    check_size(sum(map(_spelt_out, batch.columns)), MAX_TABLE_BYTES, self.source)
                    columns = {i: table[key] for i, key in zip(wanted, keys, strict=True)}
                    yield Cells(columns, np.arange(row, row + len(table)), [])
                    row += len(table)
        except (pa.ArrowException, OSError, KeyError):
            raise InputError(f"{self.source} is a damaged Parquet file: export it again") from None


def _spelt_out(column: pa.Array) -> int:
    """The bytes of a column of very long texts, each stored once, when every row has its own."""
    if not pa.types.is_dictionary(column.type) or column.dictionary.type != pa.string():
        return 0
    lengths = pc.binary_length(column.dictionary)
    long = (pc.max(lengths).as_py() or 0) > 500
    return int(pc.sum(lengths.take(column.indices)).as_py() or 0) if long else 0


def _flat(table: pa.Table) -> pa.Table:
    while any(pa.types.is_struct(field.type) for field in table.schema):
        table = table.flatten()
    return table


class Frame(Table):
    """A DataFrame. An index that has a name or holds times is a column like any other."""

    source: object = "the DataFrame"

    def __init__(self, frame: pd.DataFrame) -> None:
        levels = [frame.index.get_level_values(i) for i in range(frame.index.nlevels)]
        self._columns = [
            level.to_series(name=level.name or "")
            for level in levels
            if level.name not in frame.columns
            and (level.name is not None or isinstance(level, pd.DatetimeIndex | pd.PeriodIndex))
        ] + [column for _, column in frame.items()]
        self.names = [_title(column.name) for column in self._columns]
        self.size, self.notes = len(frame), []
        self.sample = as_rows(_to_arrow(column.iloc[:SAMPLE_ROWS]) for column in self._columns)

    def batches(self, wanted: list[int]) -> Iterator[Cells]:
        for start in range(0, self.size, BATCH_ROWS):
            parts = [column.iloc[start : start + BATCH_ROWS] for column in self._columns]
            blank = parts[wanted[0]].isna().to_numpy()
            if blank.any():
                blank = np.logical_and.reduce([part.isna().to_numpy() for part in parts])
            columns = {i: _to_arrow(parts[i]) for i in wanted}
            yield Cells(columns, np.arange(len(blank)) + start + 1, []).without(blank)


def _title(name: object) -> str:
    parts = name if isinstance(name, tuple) else (name,)
    return clean_name(".".join(str(part) for part in parts if part != ""))


def _to_arrow(column: pd.Series) -> pa.ChunkedArray:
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
