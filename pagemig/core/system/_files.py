"""Writing files so that a crash leaves the old one or the new one, never a part."""

import hashlib
import os
import secrets
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from filelock import FileLock, Timeout

from pagemig.core._errors import InputError

_ABANDONED_AFTER = 86_400.0  # seconds; no draft is written for so long


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """Yield a path to write to. It takes the place of `path` when the block ends well."""
    path = real_path(path)
    draft = path.with_name(f"{_draft_prefix(path)}{secrets.token_hex(6)}{path.suffix}")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        _clear_drafts(path.parent, ".draft-", _ABANDONED_AFTER)
        yield draft
        with draft.open("rb+") as file:
            os.fsync(file.fileno())
        draft.replace(path)
    except OSError as error:
        raise _unwritable(path, error) from error
    finally:
        if draft.exists():
            draft.unlink()


@contextmanager
def locked(path: Path, wait: bool = True) -> Iterator[None]:
    """Let one process at a time work on `path`. The lock is a hidden file beside it."""
    lock = FileLock(beside(path, "lock"))
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        lock.acquire(blocking=wait)
    except Timeout:
        raise InputError(f"another process is using {path}: stop it, or use another file") from None
    except OSError as error:
        raise _unwritable(path, error) from error
    try:
        _clear_drafts(real_path(path).parent, _draft_prefix(real_path(path)), 0)
        yield
    finally:
        lock.release()


def real_path(path: Path) -> Path:
    """Follow `path` if it is a symbolic link, so that a file is the same by any of its names."""
    return Path(os.path.realpath(path)) if os.path.islink(path) else path


def beside(path: Path, kind: str) -> Path:
    """Name a hidden file that belongs to `path`, such as its "lock"."""
    path = real_path(path)
    return path.with_name(f".{path.name}.{kind}")


def _draft_prefix(path: Path) -> str:
    return f".draft-{hashlib.sha256(os.fsencode(path.name)).hexdigest()[:8]}-"


def _clear_drafts(folder: Path, prefix: str, age: float) -> None:
    """Remove the drafts that killed writers have left, if they are so many seconds old."""
    for draft in folder.glob(f"{prefix}*"):
        with suppress(OSError):
            if not age or draft.stat().st_mtime < time.time() - age:
                draft.unlink()


def _unwritable(path: Path, error: OSError) -> InputError:
    return InputError(
        f"cannot write {path} ({error.strerror or error}): free some space or choose another place"
    )


def write_text(path: Path, text: str) -> None:
    """Write UTF-8 text atomically."""
    with replacing(path) as draft:
        draft.write_text(text, encoding="utf-8")
