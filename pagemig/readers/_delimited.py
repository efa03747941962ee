"""CSV and its relatives: finding the separator and the header, and reading the rows."""

import csv
import re
from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from itertools import islice

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from pyarrow import csv as arrow_csv

from pagemig.core._arrays import Array
from pagemig.core._errors import InputError
from pagemig.core._limits import MAX_LINE_BYTES
from pagemig.readers._cells import Cells, gather
from pagemig.readers._text import TextFile, open_bytes
from pagemig.readers._values import clean_name

Row = tuple[int, list[str]]  # the line that it starts on, and its fields
NO_SEPARATOR = "\x1f"
_SAMPLE_LINES = 100


def find_separator(lines: list[str]) -> str:
    """The separator under which most lines have the same number of fields."""
    lines = [line.replace("\r", " ") for line in lines if line.strip()]
    if lines and (declared := re.fullmatch(r'"?sep=(.)"?\n?', lines[0])):
        return declared[1]

    def agreeing(separator: str) -> int:
        rows = [next(csv.reader([line[:100_000]], delimiter=separator)) for line in lines]
        widths = [Counter(map(len, rows)), Counter(len(trimmed(row)) for row in rows)]
        return max((n for count in widths for width, n in count.items() if width > 1), default=0)

    best = max("\t;|,", key=agreeing)  # the comma last: it may be a decimal mark
    return best if agreeing(best) >= len(lines) / 3 else NO_SEPARATOR


def trimmed(fields: list[str]) -> list[str]:
    """`fields` without the empty ones at the end."""
    end = len(fields)
    while end and not fields[end - 1].strip():
        end -= 1
    return fields[:end]


def read_rows(lines: Iterable[str], separator: str, name: object, first: int = 1) -> Iterator[Row]:
    """The rows that are not blank. `first` is the number of the first of `lines`."""
    csv.field_size_limit(max(csv.field_size_limit(), MAX_LINE_BYTES))
    ended = False

    def watched() -> Iterator[str]:
        nonlocal ended
        yield from lines
        ended = True

    reader = csv.reader(watched(), delimiter=separator, skipinitialspace=True)
    line = first
    try:
        for fields in reader:
            if ended:  # the reader asked for more in the middle of a row
                raise csv.Error
            if "".join(fields).strip() and not fields[0].startswith("```"):
                yield line, fields
            line = first + reader.line_num
    except csv.Error:
        raise InputError(f"{name}, line {line:,}: a quote is never closed; close it") from None


class DelimitedFile:
    """A table in text. `recognise` counts the known column names among a row's fields."""

    def __init__(self, file: TextFile, recognise: Callable[[list[str]], int]) -> None:
        self._file = file
        with file.open() as text:
            lines = list(islice(text, _SAMPLE_LINES))
        self._separator = find_separator(lines)
        self._padded_quotes = any(f'{self._separator} "' in line for line in lines)
        rows = list(islice(self._rows(0), _SAMPLE_LINES))
        if not rows:
            raise InputError(f"{file.path} is empty: export it again")
        at = self._find_header(rows, recognise)
        self.notes = list(file.notes)
        if at is None:
            self.names, self._skipped, data = ["site"], 0, rows
            self.notes.append(f"{file.path.name} was read as a plain list, one site a line")
        else:
            self.names = [clean_name(name) for name in trimmed(rows[at][1])]
            self._skipped = rows[at][0] + sum(name.count("\n") for name in rows[at][1])
            data = rows[at + 1 :]
            if at:
                self.notes.append(f"{file.path.name}: the header is line {rows[at][0]}")
        self._width = max(len(data[0][1]) if data else 0, len(self.names))
        self.sample = [fields for _, fields in data]

    def _find_header(self, rows: list[Row], recognise: Callable[[list[str]], int]) -> int | None:
        filled = [sum(bool(field.strip()) for field in fields) for _, fields in rows]
        if self._separator == NO_SEPARATOR:
            # Further down a list, a known word is a site's name, unless a title stood apart above.
            tops = [i for i in range(len(rows[:4])) if i == 0 or rows[i][0] > rows[i - 1][0] + 1]
            return next((i for i in tops if recognise(rows[i][1])), None)
        usual = Counter(filled[len(filled) // 2 :]).most_common(1)[0][0]
        full = [i for i, count in enumerate(filled) if count >= usual - 1 and count > usual / 2]
        return max(full[:8], key=lambda i: (recognise(rows[i][1]), min(filled[i], usual), -i))

    def _rows(self, skipped: int) -> Iterator[Row]:
        with self._file.open() as text:
            lines = islice(text, skipped, None)
            yield from read_rows(lines, self._separator, self._file.path, skipped + 1)

    def load(self, wanted: list[int]) -> Cells:
        cells = None if self._padded_quotes else self._load_regular(wanted)
        if cells is None:
            cells = gather((self._pick(row, wanted) for row in self._rows(self._skipped)), wanted)
        if not self._skipped:
            return cells
        repeats = [pc.equal(cells.columns[i], self.names[i]) for i in wanted]
        header = np.logical_and.reduce([column.to_numpy() for column in repeats])
        if header.any():
            self.notes.append(f"{header.sum():,} repeats of the header were left out")
        return cells.without(header)

    def _pick(self, row: Row, wanted: list[int]) -> tuple[int, list[str] | str]:
        line, fields = row
        if len(fields) < len(self.names) or len(trimmed(fields)) > len(self.names):
            return line, f"{len(fields)} fields where the header has {len(self.names)}"
        if any("\n" in fields[i].strip() for i in wanted):
            return line, "a value runs over several lines, perhaps from a stray quote"
        return line, [fields[i] for i in wanted]

    def _load_regular(self, wanted: list[int]) -> Cells | None:
        """Arrow's fast reader, or None unless every line is one row of the usual width."""
        names = [str(i) for i in range(self._width)]
        batches, blanks = [], []
        with open_bytes(self._file.path) as stream:
            try:
                for batch in arrow_csv.open_csv(
                    stream,
                    arrow_csv.ReadOptions(
                        column_names=names,
                        skip_rows=self._skipped,
                        encoding=self._file.encoding,
                        block_size=4 * MAX_LINE_BYTES,
                    ),
                    arrow_csv.ParseOptions(delimiter=self._separator, ignore_empty_lines=False),
                    arrow_csv.ConvertOptions(column_types=dict.fromkeys(names, pa.string())),
                ):
                    if not all(_empty(extra).all() for extra in batch.columns[len(self.names) :]):
                        return None
                    blank = _empty(batch.column(wanted[0]))
                    if blank.any():
                        blank = np.logical_and.reduce([_empty(col) for col in batch.columns])
                    batches.append(batch.select(wanted))
                    blanks.append(blank)
            except pa.ArrowInvalid:
                return None
        if not batches or sum(map(len, batches)) != self._file.lines - self._skipped:
            return None
        columns = dict(zip(wanted, pa.Table.from_batches(batches).columns, strict=True))
        lines = np.arange(self._skipped + 1, self._file.lines + 1, dtype=np.int32)
        return Cells(columns, lines, []).without(np.concatenate(blanks))


def _empty(column: pa.Array) -> Array:
    return pc.equal(pc.utf8_trim_whitespace(column), "").to_numpy(zero_copy_only=False)
