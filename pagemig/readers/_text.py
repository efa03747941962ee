"""Opening a file as it was saved: packed or not, in any usual encoding, within the limits."""

import codecs
import gzip
import io
import re
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import IO, Any

import numpy as np

from pagemig.core._errors import InputError
from pagemig.core._limits import MAX_LINE_BYTES, MAX_REQUESTS, MAX_UNPACKED_BYTES

_BLOCK = MAX_LINE_BYTES // 2
_MARKS = [
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
]
_OTHER_FORMATS = {
    b"PK\x03\x04": "a zip archive or a workbook: unpack it, or save the sheet as CSV",
    b"\xd0\xcf\x11\xe0": "an Excel workbook: save the sheet as CSV",
    b"\x28\xb5\x2f\xfd": "packed with zstd: unpack it, or pack it with gzip",
    b"\xfd7zXZ": "packed with xz: unpack it, or pack it with gzip",
    b"BZh91AY": "packed with bzip2: unpack it, or pack it with gzip",
}
# Western text has its accents singly or in pairs. Longer runs, or these bytes, mean another script.
_NOT_WESTERN = re.compile(rb"[\x80-\xff]{3}|[\x81-\x83\x86-\x89\x8b\x8d\x8f\x90\x9d]")
_UTF8_LETTER = re.compile(rb"[\xc2-\xc5\xd0\xd1][\x80-\xbf]|[\xe2-\xe9][\x80-\xbf]{2}")


@contextmanager
def open_bytes(path: Path) -> Iterator[IO[bytes]]:
    """The file's content, unpacked if it is gzipped, whatever its name says."""
    try:
        with path.open("rb") as file:
            packed = file.peek(2)[:2] == b"\x1f\x8b"
            stream: Any = gzip.GzipFile(fileobj=file) if packed else file
            yield stream
    except FileNotFoundError:
        raise InputError(f"{path} does not exist: check the path") from None
    except IsADirectoryError:
        raise InputError(f"{path} is a folder: name a file, or use {path / '*.csv'}") from None
    except (EOFError, zlib.error, gzip.BadGzipFile):
        raise InputError(f"{path} is a damaged or cut-off gzip file: export it again") from None
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror or error}") from None


@dataclass(frozen=True)
class TextFile:
    path: Path
    encoding: str
    lines: int
    notes: tuple[str, ...]

    @contextmanager
    def open(self) -> Iterator[IO[str]]:
        """The text, with every kind of line end as a newline."""
        with open_bytes(self.path) as stream:
            name = "utf-8-sig" if self.encoding == "utf-8" else self.encoding
            yield io.TextIOWrapper(stream, name)


def survey(path: Path, encoding: str | None = None, limit: int = MAX_UNPACKED_BYTES) -> TextFile:
    """Find the encoding and count the lines, in constant memory."""
    if path.exists() and not path.is_file() and not path.is_dir():
        raise InputError(f"{path} is a pipe or a device: save its content to a file first")
    with open_bytes(path) as stream:
        head = stream.read(4096)
    for magic, what in _OTHER_FORMATS.items():
        if head.startswith(magic):
            raise InputError(f"{path} is {what}")
    declared = _marked_encoding(head) or encoding
    try:
        name = codecs.lookup(declared or "utf-8").name
        "".encode(name)  # refuses codecs that are not for text
    except LookupError:
        raise InputError(f"data.encoding={encoding} is unknown: try cp1252 or utf-8") from None
    try:
        return TextFile(path, name, _count_lines(path, name, limit), ())
    except UnicodeError:
        if declared:
            raise InputError(
                f"{path} is not valid {name}: export it again, or correct data.encoding"
            ) from None
    _check_western(path, limit)
    note = f"{path.name} is not UTF-8 and was read as Windows-1252 (data.encoding= overrides)"
    return TextFile(path, "cp1252", _count_lines(path, "cp1252", limit), (note,))


def _marked_encoding(head: bytes) -> str | None:
    for mark, name in _MARKS:
        if head.startswith(mark):
            return name
    for offset, name in enumerate(["utf-16-be", "utf-16-le"]):
        if head[offset::2].count(0) > len(head) / 3 and 0 not in head[1 - offset :: 2]:
            return name
    return None


def blocks(path: Path, limit: int) -> Iterator[bytes]:
    size = 0
    with open_bytes(path) as stream:
        while block := stream.read(_BLOCK):
            size += len(block)
            if size > limit:
                raise InputError(
                    f"{path} unpacks to more than the limit of {limit >> 20:,} MiB: "
                    "keep only the rows and columns that are needed"
                )
            yield block


def _count_lines(path: Path, encoding: str, limit: int) -> int:
    decoder = codecs.getincrementaldecoder(encoding)()
    lines, open_line, last = 0, 0, b""
    for block in blocks(path, limit):
        if encoding != "utf-8" or not block.isascii() or decoder.getstate()[0]:
            block = decoder.decode(block).encode()
        skip = last == b"\r" and block.startswith(b"\n")
        last, block = block[-1:], block[skip:]
        if b"\r" in block:
            block = block.replace(b"\r\n", b"\n").replace(b"\r", b"\n")
        first_end = block.find(b"\n")
        if open_line + (len(block) if first_end < 0 else first_end) > MAX_LINE_BYTES:
            raise InputError(
                f"{path}, line {lines + 1:,}: longer than the limit of {MAX_LINE_BYTES >> 20} MiB; "
                "the file must have one row a line"
            )
        open_line = open_line + len(block) if first_end < 0 else len(block) - block.rfind(b"\n") - 1
        lines += int(np.count_nonzero(np.frombuffer(block, np.uint8) == 10))
        check_request_count(lines - 1, path)
    decoder.decode(b"", final=True)
    return lines + (open_line > 0)


def check_request_count(count: int, path: object) -> None:
    if count > MAX_REQUESTS:
        raise InputError(
            f"{path} has more than the limit of {MAX_REQUESTS:,} rows: "
            "use a shorter period or some of the objects"
        )


def _check_western(path: Path, limit: int) -> None:
    line = 1
    for block in blocks(path, limit):
        if odd := _UTF8_LETTER.search(block) or _NOT_WESTERN.search(block):
            line += block.count(b"\n", 0, odd.start())
            raise InputError(
                f"{path} is neither all UTF-8 nor Western European text (see line {line:,}): "
                "save it as UTF-8, or name its encoding, such as data.encoding=cp1251 or gbk"
            )
        line += block.count(b"\n")
