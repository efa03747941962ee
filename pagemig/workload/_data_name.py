"""The name by which folders and runs know a data set."""

import re
from pathlib import Path

from pagemig.workload._config import Data


def name_of(data: Data) -> str:
    """Give the data set's name, or the stem of the user's file."""
    if data.path is None:
        return "prometheus" if data.prometheus.url else safe_name(data.name)
    path = Path(re.sub(r"\.(gz|zst|bz2|xz|zip)$", "", data.path, flags=re.IGNORECASE))
    named = [part for part in (path.stem, *path.parts[-2::-1]) if re.search(r"\w", part)]
    return safe_name(named[0] if named else "log")


def safe_name(name: str) -> str:
    """Make `name` fit to be part of one folder's name, on any system."""
    return re.sub(r'^\.|[\x00-\x1f<>:"/\\|?*\ud800-\udfff]', "_", name)[:60]
