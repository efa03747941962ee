"""What the times and values of a table of counts show: its period, its gaps, a running total."""

import numpy as np
import pandas as pd

from pagemig.core._arrays import Array
from pagemig.core._durations import SECOND, format_duration
from pagemig.core._errors import counted


def distinct_times(times: Array) -> Array:
    return np.sort(pd.unique(times))


def infer_period(times: Array) -> int | None:
    """The step of the grid that the times lie on, if they fill enough of it to show one."""
    steps = np.diff(distinct_times(times))
    if len(steps) == 0:
        return None
    period = int(np.gcd.reduce(steps))
    share = np.mean(steps == period)
    return period if share >= 0.5 or (share > 0 and period % (60 * SECOND) == 0) else None


def describe_gaps(times: Array, period: int, unknown: tuple[int, ...]) -> list[str]:
    starts = np.union1d(distinct_times(times), np.array(unknown, np.int64))
    gaps = np.diff(starts) // period - 1
    notes = []
    if gaps.any():
        at = int(gaps.argmax())
        notes.append(
            f"no row, and so no requests, in {counted(int(gaps.sum()), 'period')} of "
            f"{format_duration(period)}; the longest gap is "
            f"{format_duration(int(gaps[at]) * period)} from {clock(starts[at] + period)}"
        )
    if unknown:
        notes.append(
            f"nothing is known about {counted(len(unknown), 'period')}, the first from "
            f"{clock(unknown[0])}"
        )
    return notes


def clock(nanoseconds: int) -> str:
    return f"{np.datetime64(int(nanoseconds), 'ns').astype('M8[s]')}Z"


def only_rises(rows: dict[str, Array]) -> bool:
    """Whether each object's count at each site grows as a counter does, but for a few restarts."""
    keys = [role for role in ("object", "site") if role in rows]
    if "time" not in rows or "site" not in rows:
        return False
    frame = pd.DataFrame({role: rows[role] for role in [*keys, "time", "count"]})
    series = frame.groupby([*keys, "time"])["count"].sum().groupby(level=keys)
    steps = series.diff().dropna().to_numpy()
    rises, falls = int((steps > 0).sum()), int((steps < 0).sum())
    # Traffic falls about as often as it rises, except over a few periods of one morning.
    enough = rises >= 10 and len(steps) >= 5 * series.ngroups
    return enough and falls <= 0.1 * rises
