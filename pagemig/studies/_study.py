"""What a study hands back."""

from pathlib import Path
from typing import Any, NamedTuple


class Findings(NamedTuple):
    text: str  # for the terminal
    metrics: dict[str, Any]  # nested numbers
    files: list[Path]
