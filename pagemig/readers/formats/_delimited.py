"""CSV and its relatives: finding the separator and the header, and reading the rows."""

import csv
import io
import re
import statistics
from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from itertools import islice

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from pyarrow import csv as arrow_csv

from pagemig.core._arrays import Array
from pagemig.core._errors import InputError
from pagemig.core._sizes import MAX_LINE_BYTES
from pagemig.readers.formats._cells import SAMPLE_ROWS, BadRow, Cells, Row, Table, gather
from pagemig.readers.formats._layouts import find_layout
from pagemig.readers.formats._text import TextFile
from pagemig.readers.values._free_text import check_list_of_names
from pagemig.readers.values._spelling import clean_name

HeaderScore = Callable[[list[str]], int]  # rates how much a row's fields look like a header
NO_SEPARATOR = "\x1f"  # a character that text does not hold, so that each line is one field
HEAD_LINES = 100  # the lines that decide the layout, the separator and the header
_BLOCK_CHARACTERS = 8 << 20


def find_separator(lines: list[str]) -> str:
    """Return the separator under which most lines have equally many fields, or NO_SEPARATOR."""
    lines = [line.replace("\r", " ") for line in lines if line.strip()]
    if lines and (declared := re.fullmatch(r'"?sep=(.)"?\n?', lines[0])):
        return declared[1]

    def agreeing_lines(separator: str) -> int:
        rows = [next(csv.reader([line[:100_000]], delimiter=separator)) for line in lines]
        widths = Counter(map(len, rows))
        trimmed_widths = Counter(len(trimmed(row)) for row in rows)
        tallies = [*widths.items(), *trimmed_widths.items()]
        return max((count for width, count in tallies if width > 1), default=0)

    best = max("\t;|,", key=agreeing_lines)  # the comma loses a tie: it may be a decimal mark
    return best if agreeing_lines(best) >= len(lines) / 3 else NO_SEPARATOR


def trimmed(fields: list[str]) -> list[str]:
    """Return `fields` without the empty ones at the end."""
    end = len(fields)
    while end and not fields[end - 1].strip():
        end -= 1
    return fields[:end]


def padded(fields: list[str], width: int) -> list[str]:
    """Return `fields` with empty ones added, so that there are at least `width`."""
    return fields + [""] * (width - len(fields))


def split_lines(text: str) -> list[str]:
    """Split text at newlines only, unlike str.splitlines, and keep them."""
    return list(io.StringIO(text))


def read_rows(
    lines: Iterable[str], separator: str, source: object, first_line: int = 1
) -> Iterator[Row]:
    """Split lines into rows, leaving out blank ones and Markdown's code fences."""
    csv.field_size_limit(max(csv.field_size_limit(), MAX_LINE_BYTES))
    exhausted = False

    def watched_lines() -> Iterator[str]:
        nonlocal exhausted
        yield from lines
        exhausted = True

    reader = csv.reader(watched_lines(), delimiter=separator, skipinitialspace=True)
    line = first_line
    try:
        for fields in reader:
            if exhausted:  # the reader asked for more in the middle of a row
                raise csv.Error
            if "".join(fields).strip() and not fields[0].startswith("```"):
                yield Row(line, fields)
            line = first_line + reader.line_num
    except csv.Error:
        raise InputError(f"{source}, line {line:,}: a quote is never closed; close it") from None


class DelimitedFile(Table):
    """A table in text, or a plain list with one site a line."""

    unit = "line"

    def __init__(self, file: TextFile, header_score: HeaderScore) -> None:
        self._file = file
        self.source = file.file
        self.size = file.line_count
        self.notes = list(file.notes)
        with file.open() as text:
            lines = list(islice(text, SAMPLE_ROWS))
        self._to_plain = find_layout(lines[:HEAD_LINES], self.source)
        lines = split_lines(self._to_plain("".join(lines)))
        self._separator = _separator_or_space(lines[:HEAD_LINES], header_score)
        # Arrow's reader cannot skip the spaces after a separator.
        self._needs_slow_reader = self._separator == " " or any(
            f'{self._separator} "' in line for line in lines
        )
        _, first_block = next(self._blocks(0, sum(map(len, lines))), (1, ""))
        rows = list(read_rows(split_lines(first_block), self._separator, self.source))
        if not rows:
            raise InputError(f"{self.source} is empty: export it again")
        header_index = self._find_header(rows[:HEAD_LINES], header_score)
        if self._separator == NO_SEPARATOR:
            check_list_of_names([row.fields[0] for row in rows], self.source)

        if header_index is None:
            self.names = ["site"]
            self._header_end = 0  # the last line of the header
            body = rows
            self.sample = [row.fields for row in body]
            self.notes.append(f"{file.file.name} was read as a plain list, one site a line")
        else:
            header = rows[header_index]
            self.names = [clean_name(name) for name in trimmed(header.fields)]
            self._header_end = header.line + sum(name.count("\n") for name in header.fields)
            body = rows[header_index + 1 :]
            self.sample = [row.fields for row in body if trimmed(row.fields) != self.names]
            if header_index > 0:
                self.notes.append(f"{file.file.name}: the header is line {header.line}")
        self._width = max(len(body[0].fields) if body else 0, len(self.names))

    def _find_header(self, rows: list[Row], header_score: HeaderScore) -> int | None:
        """Return the header's index among `rows`, or None for a list that has no header."""
        if self._separator == NO_SEPARATOR:
            # Further down a list, a known word is a site's name, unless a title stood apart above.
            for i, row in enumerate(rows[:4]):
                starts_paragraph = i == 0 or row.line > rows[i - 1].line + 1
                if starts_paragraph and header_score(row.fields) > 0:
                    return i
            return None
        # A title has fewer fields than the data. Of the other rows, the first wins a tie.
        filled = [sum(bool(field.strip()) for field in row.fields) for row in rows]
        usual = statistics.mode(filled[len(filled) // 2 :])
        full = [i for i, count in enumerate(filled) if count >= usual - 1 and count > usual / 2]
        return max(full[:8], key=lambda i: (header_score(rows[i].fields), min(filled[i], usual)))

    def _blocks(self, skip_lines: int, size: int = _BLOCK_CHARACTERS) -> Iterator[tuple[int, str]]:
        """Yield the number of the first line and the text of each block of whole rows."""
        with self._file.open() as text:
            line = 1 + sum(1 for _ in islice(text, skip_lines))
            while block := text.read(size) + text.readline():
                pieces, quotes, room = [block], _count(block, '"'), MAX_LINE_BYTES
                # A quoted field may run over several lines, and must not be cut.
                while quotes % 2 and room > 0 and (more := text.readline()):
                    pieces.append(more)
                    quotes += more.count('"')
                    room -= len(more)
                block = "".join(pieces)
                yield line, self._to_plain(block)
                line += _count(block, "\n")

    def batches(self, wanted: list[int]) -> Iterator[Cells]:
        repeats = 0
        for line, block in self._blocks(self._header_end):
            for cells in self._parse_block(block, line, wanted):
                if self._header_end == 0:  # a plain list has no header to repeat
                    yield cells
                    continue
                same = [pc.equal(cells.columns[i], self.names[i]).to_numpy() for i in wanted]
                is_header = np.logical_and.reduce(same)
                repeats += int(is_header.sum())
                yield cells.without(is_header)
        if repeats:
            self.notes.append(f"{repeats:,} repeats of the header were left out")

    def _parse_block(self, block: str, first_line: int, wanted: list[int]) -> Iterable[Cells]:
        """Parse a block with Arrow if it can, and otherwise row by row."""
        if not self._needs_slow_reader:
            cells = self._parse_with_arrow(block, first_line, wanted)
            if cells is not None:
                return [cells]
        rows = read_rows(io.StringIO(block), self._separator, self.source, first_line)
        return gather((self._select(row, wanted) for row in rows), wanted)

    def _select(self, row: Row, wanted: list[int]) -> Row | BadRow:
        """Keep the wanted fields of a row, or say why it does not fit the header."""
        line, fields = row
        if len(fields) < len(self.names) or len(trimmed(fields)) > len(self.names):
            return BadRow(line, f"{len(fields)} fields where the header has {len(self.names)}")
        if any("\n" in fields[i].strip() for i in wanted):
            return BadRow(line, "a value runs over several lines, perhaps from a stray quote")
        return Row(line, [fields[i] for i in wanted])

    def _parse_with_arrow(self, block: str, first_line: int, wanted: list[int]) -> Cells | None:
        """Parse a block fast, or return None unless every line is one row of the usual width."""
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
        line_count = _count(raw, "\n") + (0 if raw.endswith(b"\n") else 1)
        if len(table) != line_count or _count(block, '"') % 2:
            return None
        if not all(_is_blank(extra).all() for extra in table.columns[len(self.names) :]):
            return None
        blank = _is_blank(table.column(wanted[0]))
        if blank.any():  # only then can a whole row be blank
            blank = np.logical_and.reduce([_is_blank(column) for column in table.columns])
        columns = {i: table.column(i) for i in wanted}
        return Cells(columns, np.arange(first_line, first_line + len(table)), []).without(blank)


def _separator_or_space(lines: list[str], header_score: HeaderScore) -> str:
    """Find the separator. Names hold spaces too, so a space counts only under a clear header."""
    separator = find_separator(lines)
    first_words = next((line.split() for line in lines if line.strip()), [])
    return " " if separator == NO_SEPARATOR and header_score(first_words) > 1 else separator


def _count(text: str | bytes, character: str) -> int:
    """Count an ASCII character, faster than str.count does in a long text."""
    if isinstance(text, str):
        if character not in text:
            return 0
        text = text.encode()
    return int(np.count_nonzero(np.frombuffer(text, np.uint8) == ord(character)))


def _is_blank(column: pa.ChunkedArray) -> Array:
    return pc.equal(pc.utf8_trim_whitespace(column), "").to_numpy()
