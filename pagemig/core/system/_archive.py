"""Stored arrays, and the checks that every stored format shares. Nothing is ever unpickled."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from pagemig.core._arrays import Array
from pagemig.core._errors import InputError
from pagemig.core.system._files import replacing


def write_arrays(path: Path, arrays: dict[str, Array]) -> None:
    """Write named arrays as one .npz file, atomically."""
    named: dict[str, Any] = arrays
    if objects := [name for name, array in arrays.items() if np.asarray(array).dtype.hasobject]:
        raise InputError(f"{objects[0]!r} cannot be saved: keep only numpy arrays of numbers there")
    with replacing(path) as draft, draft.open("wb") as file:
        np.savez(file, **named)


def read_arrays(path: Path) -> dict[str, Array]:
    """Read all arrays of an .npz file."""
    with path.open("rb") as file, np.load(file, allow_pickle=False) as archive:
        return {name: archive[name] for name in archive.files}


def with_prefix(arrays: Mapping[str, Array], prefix: str) -> dict[str, Array]:
    """Pick the arrays whose names begin with `prefix`, and take it off their names."""
    return {name[len(prefix) :]: a for name, a in arrays.items() if name.startswith(prefix)}


def check_version(header: dict[str, Any], kind: str, newest: int, path: Path) -> None:
    """Raise ValueError if the file is not of this `kind`, and InputError if it is too new."""
    if header["format"] != kind or header["version"] < 1:
        raise ValueError(f"not a {kind}")
    if header["version"] > newest:
        raise InputError(
            f"{path} has format version {header['version']}, and this pagemig reads up to "
            f"{newest}: upgrade pagemig"
        )


@contextmanager
def unless_damaged(path: Path, fix: str) -> Iterator[None]:
    """Turn whatever a damaged file makes zipfile, json or numpy raise into one line."""
    try:
        yield
    except (InputError, MemoryError):
        raise
    except PermissionError:
        raise InputError(f"cannot read {path}: check its permissions") from None
    except Exception as error:
        raise InputError(f"{path} is damaged or was not written by pagemig: {fix}") from error
