"""JSON Lines and Parquet. Nested fields get dotted names, such as resource.labels.region."""

import json
from collections.abc import Iterator
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from pyarrow import parquet

from pagemig.core._errors import InputError
from pagemig.core._limits import MAX_UNPACKED_BYTES
from pagemig.readers._cells import Cells, gather
from pagemig.readers._text import TextFile, blocks, check_request_count

# Numbers stay as they were written, so that ids and nanoseconds lose no digit.
_DECODER = json.JSONDecoder(parse_float=str, parse_int=str, parse_constant=lambda _: None)


def parse_record(line: str) -> dict[str, str] | None:
    """One JSON object as flat text fields, or None if the line is not one."""
    try:
        record = _DECODER.decode(line)
        return dict(_flatten(record, "")) if isinstance(record, dict) else None
    except (ValueError, RecursionError):
        return None


def _flatten(record: dict[str, Any], prefix: str) -> Iterator[tuple[str, str]]:
    for key, value in record.items():
        if isinstance(value, dict):
            yield from _flatten(value, f"{prefix}{key}.")
        elif isinstance(value, str):
            value.encode()  # a lone surrogate is no text
            yield prefix + key, value
        else:
            yield prefix + key, str(value).lower() if isinstance(value, bool) else ""


class JsonLinesFile:
    def __init__(self, file: TextFile) -> None:
        self._file = file
        records = [record for _, record in islice(self._records(), 1000) if record]
        self.names = list(dict.fromkeys(key for record in records for key in record))
        if not self.names:
            raise InputError(
                f"{file.path} is JSON, but not one object a line: convert it with jq -c '.[]'"
            )
        self.sample = [[record.get(name, "") for name in self.names] for record in records[:100]]
        self.notes = list(file.notes)

    def _records(self) -> Iterator[tuple[int, dict[str, str] | None]]:
        with self._file.open() as text:
            for number, line in enumerate(text, 1):
                if line.strip():
                    yield number, parse_record(line)

    def load(self, wanted: list[int]) -> Cells:
        keys = [self.names[i] for i in wanted]
        rows = (
            (line, "not a JSON object" if record is None else [record.get(k, "") for k in keys])
            for line, record in self._records()
        )
        return gather(rows, wanted)


class ParquetFile:
    """Rows are numbered from 1, in place of lines."""

    def __init__(self, path: Path, packed: bool) -> None:
        self._path = path
        source = pa.BufferReader(b"".join(blocks(path, MAX_UNPACKED_BYTES))) if packed else path
        try:
            self._file = parquet.ParquetFile(source)
            check_request_count(self._file.metadata.num_rows, path)
            head = _flat(pa.Table.from_batches(islice(self._file.iter_batches(100), 1)))
        except InputError:
            raise
        except (pa.ArrowException, OSError, ValueError):
            raise InputError(
                f"{path} is an empty or damaged Parquet file: export it again"
            ) from None
        self.names = head.column_names
        columns = [_as_text(column).to_pylist() for column in head.columns]
        self.sample = [list(row) for row in zip(*columns, strict=True)]
        self.notes: list[str] = []

    def load(self, wanted: list[int]) -> Cells:
        keys = [self.names[i] for i in wanted]
        chunks: dict[int, list[pa.Array]] = {i: [] for i in wanted}
        size = 0
        try:
            for batch in self._file.iter_batches(columns=keys):
                size += batch.nbytes
                if size > MAX_UNPACKED_BYTES:
                    raise InputError(
                        f"{self._path} unpacks to more than the limit of "
                        f"{MAX_UNPACKED_BYTES >> 20:,} MiB: use a shorter period"
                    )
                table = _flat(pa.Table.from_batches([batch]))
                for i, key in zip(wanted, keys, strict=True):
                    chunks[i] += _as_text(table[key]).chunks
        except (pa.ArrowException, OSError):
            raise InputError(f"{self._path} is a damaged Parquet file: export it again") from None
        columns = {i: pa.chunked_array(chunk, pa.string()) for i, chunk in chunks.items()}
        return Cells(columns, np.arange(1, self._file.metadata.num_rows + 1, dtype=np.int32), [])


def _flat(table: pa.Table) -> pa.Table:
    while any(pa.types.is_struct(field.type) for field in table.schema):
        table = table.flatten()
    return table


def _as_text(column: pa.ChunkedArray) -> pa.ChunkedArray:
    try:
        if pa.types.is_timestamp(column.type) and column.type.tz:
            utc = column.cast(pa.timestamp(column.type.unit)).cast(pa.string())
            return pc.binary_join_element_wise(utc, "Z", "").fill_null("")
        if pa.types.is_floating(column.type):
            column = pc.if_else(pc.is_nan(column), None, column)
        return column.cast(pa.string()).fill_null("")
    except pa.ArrowException:  # lists, raw bytes and the like
        return pa.chunked_array([pa.repeat("", len(column))])
