"""Finding a log's files, and opening each as it was saved: packed, in an archive or neither."""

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
from pathlib import Path, PurePosixPath
from typing import IO, Any
from urllib.parse import unquote

import pyarrow as pa

from pagemig.core._errors import InputError
from pagemig.core._limits import MAX_LINE_BYTES

_CODECS: dict[str, tuple[bytes, Callable[[Any], Any]]] = {
    "gzip": (rb"\x1f\x8b", gzip.open),
    "bzip2": (rb"BZh\d(1AY|\x17rE)", bz2.open),
    "xz": (rb"\xfd7zXZ", lzma.open),
    "zstd": (rb"\x28\xb5\x2f\xfd|[\x50-\x5f]\x2a\x4d\x18", lambda file: _by_arrow(file, "zstd")),
    "lz4": (rb"\x04\x22\x4d\x18", lambda file: _by_arrow(file, "lz4")),
}
DAMAGE = (EOFError, NotImplementedError, zlib.error, lzma.LZMAError, zipfile.BadZipFile, OSError)
# Markers, checksums and remarks that tools leave beside the data.
_NOT_DATA = re.compile(r"[._].*|~\$.*|.*\.(crc|md5|sha\d*)|(readme|licen[cs]e|manifest)\b.*", re.I)
_WORKBOOK_PARTS = {"xl/workbook.xml", "xl/workbook.bin", "content.xml"}


@dataclass(frozen=True)
class File:
    path: Path
    member: str | None = None  # its name inside a zip archive
    content: bytes | None = field(default=None, repr=False)  # where it is not read from disk

    def __str__(self) -> str:
        return str(self.path / (self.member or ""))

    @property
    def name(self) -> str:
        return Path(str(self)).name

    @property
    def keys(self) -> dict[str, str]:
        """The values that folders named key=value give to every row."""
        pairs = (part.partition("=") for part in Path(str(self)).parts[:-1])
        return {
            unquote(key): unquote(value).replace("__HIVE_DEFAULT_PARTITION__", "")
            for key, sign, value in pairs
            if key and sign
        }


def find_files(path: str | os.PathLike[str], notes: list[str]) -> list[File]:
    """A file, or all that are in a folder or an archive or match a pattern, log2 before log10."""
    name = os.path.expanduser(path)
    found = [name]
    if not os.path.exists(name) and any(mark in name for mark in "*?["):
        patterns = (name.replace("[", "[[]"), name)
        found = next(filter(None, (glob.glob(p, recursive=True) for p in patterns)), [])
    elif not os.path.isdir(name):
        return _members(Path(name), notes)
    paths: dict[Path, None] = {}
    for match in map(Path, found):
        if match.is_dir():
            inside = [str(p.relative_to(match).as_posix()) for p in match.rglob("*") if p.is_file()]
            paths |= dict.fromkeys(match / part for part in _data(inside, notes))
        elif match.is_file():
            paths[match] = None
    paths = {one: None for one in paths if one.stat().st_size}  # markers and empty partitions
    if not paths:
        what = f"{path} holds no data file" if found else f"no file matches {path}"
        raise InputError(f"{what}: check the path")
    return [file for one in sorted(paths, key=_natural) for file in _members(one, notes)]


def _natural(path: object) -> str:
    return re.sub(r"\d+", lambda digits: digits[0].zfill(20), str(path))


def _data(names: list[str], notes: list[str]) -> list[str]:
    def is_data(name: str) -> bool:
        return not any(_NOT_DATA.fullmatch(p) and "=" not in p for p in PurePosixPath(name).parts)

    if any("_delta_log/" in name or name.endswith(".metadata.json") for name in names):
        raise InputError(
            "the folder is a Delta or Iceberg table, whose files include deleted rows: export the "
            "table to Parquet"
        )
    if others := sorted(name for name in names if not is_data(name)):
        notes.append(f"files such as {others[0]!r} were not taken for data ({len(others):,})")
    return sorted(filter(is_data, names), key=_natural)


def _members(path: Path, notes: list[str]) -> list[File]:
    if path.exists() and not path.is_file():
        raise InputError(f"{path} is a pipe or a device: save its content to a file first")
    if not head(File(path), 4).startswith(b"PK\x03\x04"):
        return [File(path)]
    with open_bytes(File(path)) as stream, zipfile.ZipFile(stream) as archive:
        names = [entry.filename for entry in archive.infolist() if not entry.is_dir()]
    if _WORKBOOK_PARTS.intersection(names):
        return [File(path)]
    if not (names := _data(names, notes)):
        raise InputError(f"{path} is a zip archive with no data file: check the path")
    return [File(path, name) for name in names]


def _by_arrow(file: IO[bytes], codec: str) -> IO[bytes]:
    return io.BufferedReader(pa.CompressedInputStream(file, codec))


@contextmanager
def open_bytes(file: File) -> Iterator[IO[bytes]]:
    """The file's content, unpacked if it is packed, whatever its name says."""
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
            for name, (magic, unpack) in _CODECS.items():
                if re.match(magic, start):
                    kind, stream = name, stack.enter_context(unpack(stream))
            yield stream
    except FileNotFoundError:
        raise InputError(f"{file} does not exist: check the path") from None
    except DAMAGE as error:
        if reason := getattr(error, "strerror", None):
            raise InputError(f"cannot read {file}: {reason}") from None
        raise InputError(f"{file} is a damaged or cut-off {kind} file: export it again") from None


def head(file: File, size: int = 4096) -> bytes:
    with open_bytes(file) as stream:
        return stream.read(size)


def blocks(file: File, limit: float) -> Iterator[bytes]:
    size = 0
    with open_bytes(file) as stream:
        while block := stream.read(MAX_LINE_BYTES // 2):
            size += len(block)
            check_size(size, limit, file)
            yield block


def check_size(size: int, limit: float, source: object) -> None:
    if size > limit:
        raise InputError(
            f"{source} unpacks to more than the limit of {int(limit) >> 20:,} MiB: keep only the "
            "rows and columns that are needed, or, for a log in CSV, JSON or Parquet, set period="
        )
