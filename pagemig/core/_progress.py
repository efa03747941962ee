"""Progress bars."""

import sys
from multiprocessing import parent_process
from typing import Any

from tqdm import tqdm


def progress(label: str, total: int, unit: str, shown: bool = True) -> Any:
    """A bar on standard error. Short work and workers show none; a log file gets few updates."""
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
