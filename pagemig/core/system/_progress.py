"""Progress bars."""

import sys
from collections.abc import Iterator, Sequence
from multiprocessing import parent_process
from typing import Any, TypeVar

from tqdm import tqdm

_Item = TypeVar("_Item")


def progress(label: str, total: int, unit: str, shown: bool = True) -> Any:
    """Make a bar on standard error. Short work and workers show none; a log gets few updates."""
    pace = 0.2 if sys.stderr.isatty() else 10.0
    return tqdm(
        desc=label,
        total=total,
        unit=unit,
        unit_scale=total >= 10_000,
        delay=1.0,
        mininterval=pace,
        maxinterval=2 * pace,
        leave=False,
        disable=not shown or parent_process() is not None,
    )


def with_progress(items: Sequence[_Item], label: str, unit: str) -> Iterator[_Item]:
    """Yield `items`, with a bar for those that are done."""
    with progress(label, len(items), unit) as bar:
        for item in items:
            yield item
            bar.update()
