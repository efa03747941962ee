"""Text in any usual encoding, and telling it from what is no table."""

import codecs
import io
import re
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import IO

import numpy as np

from pagemig.core._errors import InputError
from pagemig.core._limits import MAX_LINE_BYTES
from pagemig.readers.formats._files import File, blocks, head, open_bytes

_MARKS = [
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
]
_OTHER_FORMATS = {
    rb".{257}ustar": "a tar archive: unpack it, and name the folder",
    rb"7z\xbc\xaf|Rar!\x1a|\xff\x06\0\0sNaPpY": "packed in a way that is not read: unpack it",
    rb"%PDF-|\x89PNG|\xff\xd8\xff|GIF8[79]a": "a document or a picture: give the data as CSV",
    rb"SQLite format 3|.{8}DUCK": "a database: export the table as CSV or Parquet",
    rb"Obj\x01|ORC[\0-\x1f]|ARROW1": "an Avro, ORC or Arrow file: export it as Parquet",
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
    file: File
    encoding: str
    lines: int
    is_json: bool
    notes: tuple[str, ...] = ()

    @contextmanager
    def open(self) -> Iterator[IO[str]]:
        """The text, with every kind of line end as a newline."""
        with open_bytes(self.file) as stream:
            name = "utf-8-sig" if self.encoding == "utf-8" else self.encoding
            yield io.TextIOWrapper(stream, name)


def survey(file: File, encoding: str | None, limit: float) -> TextFile:
    """Find the encoding and count the lines, in constant memory. `limit` is in bytes."""
    start = head(file)
    for magic, what in _OTHER_FORMATS.items():
        if re.match(magic, start, re.DOTALL):
            raise InputError(f"{file} is {what}")
    declared = _marked_encoding(start) or (None if file.content else encoding)
    try:
        name = codecs.lookup(declared or "utf-8").name
        text = start.decode(name, "ignore").lstrip("\ufeff")  # refuses codecs not made for text
    except (LookupError, UnicodeError):
        raise InputError(f"data.encoding={encoding} is unknown: try cp1252 or utf-8") from None
    if "\0\0" in text[:64]:
        raise InputError(f"{file} is not text: give a CSV, JSON or Parquet file")
    if markup := _MARKUP.match(text):
        what = {"gpx": "a GPX track", "html": "a web page"}.get(markup[1].lower(), "XML")
        raise InputError(f"{file} looks like {what}, not a table: export it as CSV or JSON")
    is_json = bool(_JSON.match(text))
    longest = limit if is_json else MAX_LINE_BYTES  # a document may stand on one line
    try:
        return TextFile(file, name, _count_lines(file, name, limit, longest), is_json)
    except UnicodeError:
        if declared:
            raise InputError(
                f"{file} is not valid {name}: export it again, or correct data.encoding"
            ) from None
    _check_western(file, limit)
    note = f"{file.name} is not UTF-8 and was read as Windows-1252 (data.encoding= overrides)"
    return TextFile(file, "cp1252", _count_lines(file, "cp1252", limit, longest), is_json, (note,))


def _marked_encoding(head: bytes) -> str | None:
    for mark, name in _MARKS:
        if head.startswith(mark):
            return name
    for offset, name in enumerate(["utf-16-be", "utf-16-le"]):
        if head[offset::2].count(0) > len(head) / 3 and 0 not in head[1 - offset :: 2]:
            return name
    return None


def _count_lines(file: File, encoding: str, limit: float, longest: float) -> int:
    decoder = codecs.getincrementaldecoder(encoding)()
    lines, open_line, last = 0, 0, b""
    for block in blocks(file, limit):
        if encoding != "utf-8" or not block.isascii() or decoder.getstate()[0]:
            block = decoder.decode(block).encode()
        skip = last == b"\r" and block.startswith(b"\n")
        last, block = block[-1:], block[skip:]
        if b"\r" in block:
            block = block.replace(b"\r\n", b"\n").replace(b"\r", b"\n")
        first_end = block.find(b"\n")
        if open_line + (len(block) if first_end < 0 else first_end) > longest:
            raise InputError(
                f"{file}, line {lines + 1:,}: longer than the limit of {MAX_LINE_BYTES >> 20} MiB; "
                "the file must have one row a line"
            )
        open_line = open_line + len(block) if first_end < 0 else len(block) - block.rfind(b"\n") - 1
        lines += int(np.count_nonzero(np.frombuffer(block, np.uint8) == 10))
    decoder.decode(b"", final=True)
    return lines + (open_line > 0)


def _check_western(file: File, limit: float) -> None:
    line = 1
    for block in blocks(file, limit):
        if odd := _UTF8_LETTER.search(block) or _NOT_WESTERN.search(block):
            line += block.count(b"\n", 0, odd.start())
            raise InputError(
                f"{file} is neither all UTF-8 nor Western European text (see line {line:,}): "
                "save it as UTF-8, or name its encoding, such as data.encoding=cp1251 or gbk"
            )
        line += block.count(b"\n")
