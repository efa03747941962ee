"""Finding the encoding of a text file, and refusing files that can hold no table."""

import codecs
import io
import re
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import IO

import numpy as np

from pagemig.core._errors import InputError
from pagemig.core._sizes import MAX_LINE_BYTES
from pagemig.readers.formats._files import File, first_bytes, open_bytes, read_blocks

_BYTE_ORDER_MARKS = [
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
]
PERF_SCRIPT = "perf script -F comm,pid,tid,time,cpu,addr"
# A pattern for a file's first bytes, and what to tell the user about such a file.
_OTHER_FORMATS = {
    rb".{257}ustar": "a tar archive: unpack it, and name the folder",
    rb"7z\xbc\xaf|Rar!\x1a|\xff\x06\0\0sNaPpY": "packed in a way that is not read: unpack it",
    rb"%PDF-|\x89PNG|\xff\xd8\xff|GIF8[79]a": "a document or a picture: give the data as CSV",
    rb"SQLite format 3|.{8}DUCK": "a database: export the table as CSV or Parquet",
    rb"Obj\x01|ORC[\0-\x1f]|ARROW1": "an Avro, ORC or Arrow file: export it as Parquet",
    rb"PERFILE2": f"perf's own recording: print it with `{PERF_SCRIPT}`",
    rb"\xd4\xc3\xb2\xa1|\n\r\r\n.\0": "a packet capture: export its fields as CSV",
}
_JSON = re.compile(r'\s*(//.*\s*|```.*\s*)?((\[\s*)*\{\s*["}]|\[\s*[\[\]"])')
_MARKUP = re.compile(
    r"\s*(?:<[?!][^>]*>\s*)*<([A-Za-z][\w:-]*)(\s+[\w:-]+=[^>]*)?>\s*(?![,;|\w\s])"
)
# Western text has its accents singly or in pairs. Longer runs, or these bytes, mean another script.
_NOT_WESTERN = re.compile(rb"[\x80-\xff]{3}|[\x81-\x83\x86-\x89\x8b\x8d\x8f\x90\x9d]")
_UTF8_LETTER = re.compile(rb"[\xc2-\xc5\xd0\xd1][\x80-\xbf]|[\xe2-\xe9][\x80-\xbf]{2}")


@dataclass(frozen=True)
class TextFile:
    """A file that is known to be valid text in `encoding`."""

    file: File
    encoding: str
    line_count: int
    is_json: bool
    notes: tuple[str, ...] = ()

    @contextmanager
    def open(self) -> Iterator[IO[str]]:
        """Open the text. Every kind of line end is read as a newline."""
        with open_bytes(self.file) as stream:
            encoding = "utf-8-sig" if self.encoding == "utf-8" else self.encoding
            yield io.TextIOWrapper(stream, encoding)


def scan_text(file: File, encoding: str | None, max_bytes: float) -> TextFile:
    """Go through a file in constant memory, to find or check its encoding and count its lines.

    An encoding that the file itself shows beats `encoding`. Without either, the text is read as
    UTF-8, or failing that as Windows-1252.
    """
    start = first_bytes(file)
    for magic, description in _OTHER_FORMATS.items():
        if re.match(magic, start, re.DOTALL):
            raise InputError(f"{file} is {description}")
    declared = _evident_encoding(start)
    if declared is None and not file.content:  # a converted workbook is always in UTF-8
        declared = encoding
    try:
        codec = codecs.lookup(declared or "utf-8").name
        text = start.decode(codec, "ignore").lstrip("\ufeff")  # refuses codecs not made for text
    except (LookupError, UnicodeError):
        raise InputError(f"data.encoding={encoding} is unknown: try cp1252 or utf-8") from None
    if "\0\0" in text[:64]:
        raise InputError(f"{file} is not text: give a CSV, JSON or Parquet file")
    if markup := _MARKUP.match(text):
        kind = {"gpx": "a GPX track", "html": "a web page"}.get(markup[1].lower(), "XML")
        raise InputError(f"{file} looks like {kind}, not a table: export it as CSV or JSON")
    is_json = bool(_JSON.match(text))
    max_line = max_bytes if is_json else MAX_LINE_BYTES  # a document may stand on one line
    try:
        return TextFile(file, codec, _count_lines(file, codec, max_bytes, max_line), is_json)
    except UnicodeError:
        if declared:
            raise InputError(
                f"{file} is not valid {codec}: export it again, or correct data.encoding"
            ) from None
    _check_western(file, max_bytes)
    note = f"{file.name} is not UTF-8 and was read as Windows-1252 (data.encoding= overrides)"
    line_count = _count_lines(file, "cp1252", max_bytes, max_line)
    return TextFile(file, "cp1252", line_count, is_json, (note,))


def _evident_encoding(start: bytes) -> str | None:
    """Recognise UTF-16 and UTF-32 by a byte-order mark, or UTF-16 by zeros in every other byte."""
    for mark, encoding in _BYTE_ORDER_MARKS:
        if start.startswith(mark):
            return encoding
    even, odd = start[0::2], start[1::2]
    if even.count(0) > len(start) / 3 and 0 not in odd:
        return "utf-16-be"
    if odd.count(0) > len(start) / 3 and 0 not in even:
        return "utf-16-le"
    return None


def _count_lines(file: File, encoding: str, max_bytes: float, max_line: float) -> int:
    """Count the lines, and refuse one of over `max_line` bytes. Bad text raises UnicodeError."""
    decoder = codecs.getincrementaldecoder(encoding)()
    lines = 0
    unfinished = 0  # the bytes since the last line end
    after_return = False
    for block in read_blocks(file, max_bytes):
        pending_bytes, _ = decoder.getstate()
        if encoding != "utf-8" or not block.isascii() or pending_bytes:
            block = decoder.decode(block).encode()
        split_line_end = after_return and block.startswith(b"\n")  # \r\n across two blocks
        after_return = block.endswith(b"\r")
        if split_line_end:
            block = block[1:]
        if b"\r" in block:
            block = block.replace(b"\r\n", b"\n").replace(b"\r", b"\n")
        # A block is half the limit, so only the line that runs into it needs checking.
        first_end = block.find(b"\n")
        unfinished += len(block) if first_end < 0 else first_end
        if unfinished > max_line:
            raise InputError(
                f"{file}, line {lines + 1:,}: longer than the limit of {MAX_LINE_BYTES >> 20} MiB; "
                "the file must have one row a line"
            )
        if first_end >= 0:
            unfinished = len(block) - block.rfind(b"\n") - 1
        lines += int(np.count_nonzero(np.frombuffer(block, np.uint8) == ord("\n")))
    decoder.decode(b"", final=True)
    return lines + 1 if unfinished else lines


def _check_western(file: File, max_bytes: float) -> None:
    """Refuse a file that Windows-1252 would misread: one partly in UTF-8, or in another script."""
    line = 1
    for block in read_blocks(file, max_bytes):
        if foreign := _UTF8_LETTER.search(block) or _NOT_WESTERN.search(block):
            line += block.count(b"\n", 0, foreign.start())
            raise InputError(
                f"{file} is neither all UTF-8 nor Western European text (see line {line:,}): "
                "save it as UTF-8, or name its encoding, such as data.encoding=cp1251 or gbk"
            )
        line += block.count(b"\n")
