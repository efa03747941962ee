"""What a study hands back."""

from pathlib import Path
from typing import Any, NamedTuple


class Findings(NamedTuple):
    """A study's outcome."""

    text: str  # for the terminal
    metrics: dict[str, Any]  # nested numbers, for a tracker
    files: list[Path]  # those that it wrote
