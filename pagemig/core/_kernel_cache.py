"""Making numba's cache on disk safe. numba has no public way to do any of this."""

import hashlib
import re
import sys
from collections.abc import Callable
from functools import cache, wraps
from pathlib import Path
from typing import Any

_IMPORT = re.compile(r"^ *(?:from ([\w.]+) import (\([^)]*|.*)|import ([\w.]+))", re.MULTILINE)


def secure_cache(compiled: Any, module: str) -> None:
    """Let a kernel of `module` use only machine code of the present source, and survive damage.

    numba watches only the kernel's own file, though it compiles in functions and constants from
    others. It also writes its index before the code, under names that old code has had. So each
    piece of code is stored with what it was compiled from, and is checked when it is loaded.
    """
    files = compiled._cache._cache_file
    stamp = files._source_stamp = files._source_stamp, _sources_digest(module)
    load, save = files.load, files.save

    def load_checked(key: Any) -> Any:
        stored = load(key)
        return stored[2] if stored is not None and stored[:2] == (stamp, key) else None

    files.load, files.save = load_checked, lambda key, code: save(key, (stamp, key, code))
    files._load_index = _unless_it_fails(files._load_index, dict)
    for name in ("load_overload", "save_overload"):
        setattr(
            compiled._cache, name, _unless_it_fails(getattr(compiled._cache, name), lambda: None)
        )


def _unless_it_fails(use: Callable[..., Any], otherwise: Callable[[], Any]) -> Callable[..., Any]:
    """Go on without the cache where a file is damaged or cannot be written."""

    @wraps(use)
    def guarded(*arguments: Any) -> Any:
        try:
            return use(*arguments)
        except Exception:  # unpickling damaged bytes can raise almost anything
            return otherwise()

    return guarded


@cache
def _sources_digest(module: str) -> str:
    """Hash `module` and all that it imports from its own package, however indirectly."""
    package = module.partition(".")[0]
    root = Path(sys.modules[package].__path__[0])
    sources, waiting = {}, [module]
    while waiting:
        name = waiting.pop()
        if name not in sources and name.partition(".")[0] == package:
            sources[name], imported = _source(root.joinpath(*name.split(".")[1:]))
            waiting += imported
    return hashlib.sha256(repr(sorted(sources.items())).encode()).hexdigest()


@cache
def _source(stem: Path) -> tuple[str, list[str]]:
    """Hash a module's file, and list the names that it imports, of which some are modules."""
    files = [path for path in (stem / "__init__.py", stem.with_suffix(".py")) if path.is_file()]
    text = files[0].read_text("utf-8") if files else ""
    imported = []
    for origin, names, plain in _IMPORT.findall(text):
        imported += [origin or plain, *(f"{origin}.{name}" for name in re.findall(r"\w+", names))]
    return hashlib.sha256(text.encode()).hexdigest(), imported
