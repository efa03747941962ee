"""Finding the input's files, and opening each as it was saved: packed, in an archive or neither."""

import bz2
import glob
import gzip
import io
import lzma
import os
import re
import zipfile
import zlib
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path, PurePosixPath
from typing import IO, Any, NamedTuple
from urllib.parse import unquote

import pyarrow as pa

from pagemig.core._errors import InputError
from pagemig.core._sizes import MAX_LINE_BYTES


class _Codec(NamedTuple):
    name: str
    magic: bytes  # a pattern for the first bytes of a file that is packed in this way
    unpack: Callable[[Any], Any]


def _unpack_by_arrow(file: IO[bytes], codec: str) -> IO[bytes]:
    return io.BufferedReader(pa.CompressedInputStream(file, codec))


_CODECS = [
    _Codec("gzip", rb"\x1f\x8b", gzip.open),
    _Codec("bzip2", rb"BZh\d(1AY|\x17rE)", bz2.open),
    _Codec("xz", rb"\xfd7zXZ", lzma.open),
    _Codec(
        "zstd",
        rb"\x28\xb5\x2f\xfd|[\x50-\x5f]\x2a\x4d\x18",
        partial(_unpack_by_arrow, codec="zstd"),
    ),
    _Codec("lz4", rb"\x04\x22\x4d\x18", partial(_unpack_by_arrow, codec="lz4")),
]
ZIP_MAGIC = b"PK\x03\x04"
UNPACK_ERRORS = (
    EOFError,
    NotImplementedError,
    zlib.error,
    lzma.LZMAError,
    zipfile.BadZipFile,
    OSError,
)
# Markers, checksums and remarks that tools leave beside the data.
_NOT_DATA = re.compile(r"[._].*|~\$.*|.*\.(crc|md5|sha\d*)|(readme|licen[cs]e|manifest)\b.*", re.I)
_WORKBOOK_PARTS = {"xl/workbook.xml", "xl/workbook.bin", "content.xml"}


@dataclass(frozen=True)
class File:
    """A file on disk, or inside a zip archive."""

    path: Path
    member: str | None = None  # its name inside the archive at `path`
    content: bytes | None = field(default=None, repr=False)  # read instead of the disk, if given

    def __str__(self) -> str:
        return str(self.path / (self.member or ""))

    @property
    def name(self) -> str:
        return Path(str(self)).name

    @property
    def partition(self) -> dict[str, str]:
        """The values that folders named key=value give to every row."""
        pairs = (folder.partition("=") for folder in Path(str(self)).parts[:-1])
        return {
            unquote(key): unquote(value).replace("__HIVE_DEFAULT_PARTITION__", "")
            for key, equals, value in pairs
            if key and equals
        }


def find_files(path: str | os.PathLike[str], notes: list[str]) -> list[File]:
    """List the data files behind a file, folder, zip archive or glob, with log2 before log10."""
    name = os.path.expanduser(path)
    if os.path.isdir(name):
        matches = [name]
    elif not os.path.exists(name) and any(mark in name for mark in "*?["):
        # Brackets are first taken as part of a name, and only then as a set of characters.
        literal = name.replace("[", "[[]")
        matches = glob.glob(literal, recursive=True) or glob.glob(name, recursive=True)
    else:
        return _files_in(Path(name), notes)

    paths: list[Path] = []
    for match in map(Path, matches):
        if match.is_dir():
            inside = [
                entry.relative_to(match).as_posix() for entry in match.rglob("*") if entry.is_file()
            ]
            paths += [match / relative for relative in _only_data(inside, notes)]
        elif match.is_file():
            paths.append(match)
    # Empty files are markers, or partitions without rows.
    paths = [found for found in dict.fromkeys(paths) if found.stat().st_size]
    if not paths:
        problem = f"{path} holds no data file" if matches else f"no file matches {path}"
        raise InputError(f"{problem}: check the path")
    return [file for found in sorted(paths, key=_natural_key) for file in _files_in(found, notes)]


def _natural_key(path: object) -> str:
    """Pad the numbers in a path with zeros, so that they sort by value."""
    return re.sub(r"\d+", lambda digits: digits[0].zfill(20), str(path))


def _only_data(names: list[str], notes: list[str]) -> list[str]:
    """Sort the relative paths in a folder or an archive, leaving out those that hold no data."""

    def is_data(name: str) -> bool:
        parts = PurePosixPath(name).parts
        return not any(_NOT_DATA.fullmatch(part) and "=" not in part for part in parts)

    if any("_delta_log/" in name or name.endswith(".metadata.json") for name in names):
        raise InputError(
            "the folder is a Delta or Iceberg table, whose files include deleted rows: export the "
            "table to Parquet"
        )
    if others := sorted(name for name in names if not is_data(name)):
        notes.append(f"files such as {others[0]!r} were not taken for data ({len(others):,})")
    return sorted(filter(is_data, names), key=_natural_key)


def _files_in(path: Path, notes: list[str]) -> list[File]:
    """List the members of a zip archive. Any other file, a workbook too, stands for itself."""
    if path.exists() and not path.is_file():
        raise InputError(f"{path} is a pipe or a device: save its content to a file first")
    if first_bytes(File(path), 4) != ZIP_MAGIC:
        return [File(path)]
    with open_bytes(File(path)) as stream, zipfile.ZipFile(stream) as archive:
        names = [entry.filename for entry in archive.infolist() if not entry.is_dir()]
    if _WORKBOOK_PARTS.intersection(names):
        return [File(path)]
    if not (names := _only_data(names, notes)):
        raise InputError(f"{path} is a zip archive with no data file: check the path")
    return [File(path, name) for name in names]


@contextmanager
def open_bytes(file: File) -> Iterator[IO[bytes]]:
    """Open the file, and unpack it if its first bytes show it to be packed.

    Damage that comes to light inside the `with` block is raised as an `InputError` too.
    """
    if file.content is not None:
        yield io.BytesIO(file.content)
        return
    kind = "zip"
    try:
        with ExitStack() as stack:
            stream: Any = stack.enter_context(file.path.open("rb"))
            if file.member is not None:
                archive = stack.enter_context(zipfile.ZipFile(stream))
                try:
                    stream = stack.enter_context(archive.open(file.member))
                except RuntimeError:
                    raise InputError(f"{file} is locked or oddly packed: unpack it first") from None
            start = stream.peek(8)
            for codec in _CODECS:
                if re.match(codec.magic, start):
                    stream = stack.enter_context(codec.unpack(stream))
                    kind = codec.name
            yield stream
    except FileNotFoundError:
        raise InputError(f"{file} does not exist: check the path") from None
    except UNPACK_ERRORS as error:
        if reason := getattr(error, "strerror", None):
            raise InputError(f"cannot read {file}: {reason}") from None
        raise InputError(f"{file} is a damaged or cut-off {kind} file: export it again") from None


def first_bytes(file: File, size: int = 4096) -> bytes:
    """Read the start of the unpacked content."""
    with open_bytes(file) as stream:
        return stream.read(size)


def read_blocks(file: File, max_bytes: float) -> Iterator[bytes]:
    """Go through the unpacked content in blocks, and refuse more than `max_bytes` in all."""
    size = 0
    with open_bytes(file) as stream:
        while block := stream.read(MAX_LINE_BYTES // 2):
            size += len(block)
            check_size(size, max_bytes, file)
            yield block


def check_size(size: int, max_bytes: float, source: object) -> None:
    """Refuse content of more than `max_bytes`."""
    if size > max_bytes:
        raise InputError(
            f"{source} unpacks to more than the limit of {int(max_bytes) >> 20:,} MiB: keep only "
            "the rows and columns that are needed, or, for a log in CSV, JSON or Parquet, set "
            "period="
        )
