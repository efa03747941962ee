"""CSV and its relatives: finding the separator and the header, and reading the rows."""

import csv
import io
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
from pagemig.readers.formats._cells import SAMPLE_ROWS, Cells, Table, gather
from pagemig.readers.formats._layouts import find_layout
from pagemig.readers.formats._text import TextFile
from pagemig.readers.values._free_text import check_list_of_names
from pagemig.readers.values._spelling import clean_name

Row = tuple[int, list[str]]  # the line that it starts on, and its fields
NO_SEPARATOR = "\x1f"
_HEAD_LINES = 100
_BLOCK = 8 << 20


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


class DelimitedFile(Table):
    """A table in text. `recognise` says how much a row's fields look like a header."""

    unit = "line"

    def __init__(self, file: TextFile, recognise: Callable[[list[str]], int]) -> None:
        self._file, self.source, self.size = file, file.file, file.lines
        with file.open() as text:
            lines = list(islice(text, SAMPLE_ROWS))
        self._tidy = find_layout(lines[:_HEAD_LINES], self.source)
        lines = split_lines(self._tidy("".join(lines)))
        self._separator = _separator_of(lines[:_HEAD_LINES], recognise)
        self._padded = self._separator == " " or any(f'{self._separator} "' in x for x in lines)
        first = next(self._blocks(0, sum(map(len, lines))), (1, ""))[1]
        rows = list(read_rows(split_lines(first), self._separator, self.source))
        if not rows:
            raise InputError(f"{self.source} is empty: export it again")
        at = self._find_header(rows[:_HEAD_LINES], recognise)
        self.notes = list(file.notes)
        if self._separator == NO_SEPARATOR:
            check_list_of_names([fields[0] for _, fields in rows], self.source)
        if at is None:
            self.names, self._skipped, data = ["site"], 0, rows
            self.notes.append(f"{file.file.name} was read as a plain list, one site a line")
        else:
            self.names = [clean_name(name) for name in trimmed(rows[at][1])]
            self._skipped = rows[at][0] + sum(name.count("\n") for name in rows[at][1])
            data = rows[at + 1 :]
            if at:
                self.notes.append(f"{file.file.name}: the header is line {rows[at][0]}")
        self._width = max(len(data[0][1]) if data else 0, len(self.names))
        self.sample = [row for _, row in data if trimmed(row) != self.names or at is None]

    def _find_header(self, rows: list[Row], recognise: Callable[[list[str]], int]) -> int | None:
        filled = [sum(bool(field.strip()) for field in fields) for _, fields in rows]
        if self._separator == NO_SEPARATOR:
            # Further down a list, a known word is a site's name, unless a title stood apart above.
            tops = [i for i in range(len(rows[:4])) if i == 0 or rows[i][0] > rows[i - 1][0] + 1]
            return next((i for i in tops if recognise(rows[i][1]) > 0), None)
        usual = Counter(filled[len(filled) // 2 :]).most_common(1)[0][0]
        full = [i for i, count in enumerate(filled) if count >= usual - 1 and count > usual / 2]
        return max(full[:8], key=lambda i: (recognise(rows[i][1]), min(filled[i], usual), -i))

    def _blocks(self, skipped: int, size: int = _BLOCK) -> Iterator[tuple[int, str]]:
        """Stretches of whole rows, each with the number of its first line."""
        with self._file.open() as text:
            line = 1 + sum(1 for _ in islice(text, skipped))
            while block := text.read(size) + text.readline():
                parts, quotes, room = [block], _count(block, '"'), MAX_LINE_BYTES
                while quotes % 2 and room > 0 and (more := text.readline()):
                    parts.append(more)
                    quotes, room = quotes + more.count('"'), room - len(more)
                block = "".join(parts)
                yield line, self._tidy(block)
                line += _count(block, "\n")

    def batches(self, wanted: list[int]) -> Iterator[Cells]:
        repeats = 0
        for line, block in self._blocks(self._skipped):
            regular = None if self._padded else self._regular(block, line, wanted)
            for cells in self._row_by_row(block, line, wanted) if regular is None else [regular]:
                same = [pc.equal(cells.columns[i], self.names[i]).to_numpy() for i in wanted]
                header = np.logical_and.reduce(same) & bool(self._skipped)
                repeats += int(header.sum())
                yield cells.without(header)
        if repeats:
            self.notes.append(f"{repeats:,} repeats of the header were left out")

    def _row_by_row(self, block: str, line: int, wanted: list[int]) -> Iterator[Cells]:
        rows = read_rows(io.StringIO(block), self._separator, self.source, line)
        return gather((self._pick(row, wanted) for row in rows), wanted)

    def _pick(self, row: Row, wanted: list[int]) -> tuple[int, list[str] | str]:
        line, fields = row
        if len(fields) < len(self.names) or len(trimmed(fields)) > len(self.names):
            return line, f"{len(fields)} fields where the header has {len(self.names)}"
        if any("\n" in fields[i].strip() for i in wanted):
            return line, "a value runs over several lines, perhaps from a stray quote"
        return line, [fields[i] for i in wanted]

    def _regular(self, block: str, line: int, wanted: list[int]) -> Cells | None:
        """Arrow's fast reader, or None unless every line is one row of the usual width."""
        names, raw = [str(i) for i in range(self._width)], block.encode()
        try:
            table = arrow_csv.read_csv(
                pa.BufferReader(raw),
                arrow_csv.ReadOptions(column_names=names, block_size=len(raw) + 1),
                arrow_csv.ParseOptions(delimiter=self._separator, ignore_empty_lines=False),
                arrow_csv.ConvertOptions(column_types=dict.fromkeys(names, pa.string())),
            )
        except pa.ArrowInvalid:
            return None
        if len(table) != _count(raw, "\n") + (raw[-1:] != b"\n") or _count(block, '"') % 2:
            return None
        if not all(_empty(extra).all() for extra in table.columns[len(self.names) :]):
            return None
        blank = _empty(table.column(wanted[0]))
        if blank.any():
            blank = np.logical_and.reduce([_empty(column) for column in table.columns])
        columns = {i: table.column(i) for i in wanted}
        return Cells(columns, np.arange(line, line + len(table)), []).without(blank)


def _separator_of(lines: list[str], recognise: Callable[[list[str]], int]) -> str:
    """Spaces part the columns only under a header that says so, since names hold spaces too."""
    separator = find_separator(lines)
    first = next((line.split() for line in lines if line.strip()), [])
    return " " if separator == NO_SEPARATOR and recognise(first) > 1 else separator


def _count(text: str | bytes, mark: str) -> int:
    """As str.count, but faster on long texts."""
    if isinstance(text, str):
        text = text.encode() if mark in text else b""
    return int(np.count_nonzero(np.frombuffer(text, np.uint8) == ord(mark)))


def split_lines(text: str) -> list[str]:
    return list(io.StringIO(text))


def _empty(column: pa.ChunkedArray) -> Array:
    return pc.equal(pc.utf8_trim_whitespace(column), "").to_numpy()
