"""What the times and values of a table of counts show: its period, gaps or a running total."""

import numpy as np
import pandas as pd

from pagemig.core._arrays import Array
from pagemig.core._durations import SECOND, format_duration
from pagemig.core._errors import counted


def distinct_times(times: Array) -> Array:
    """Return the different times in rising order. With many repeats, this beats np.unique."""
    return np.sort(pd.unique(times))


def infer_period(times: Array) -> int | None:
    """Return the step of the grid that the times lie on, or None if they do not show one.

    Half of the gaps between the times must be one step long. If the step is a whole number of
    minutes, one such gap is enough. The times and the step are in nanoseconds.
    """
    gaps = np.diff(distinct_times(times))
    if len(gaps) == 0:
        return None
    period = int(np.gcd.reduce(gaps))
    share = np.mean(gaps == period)
    whole_minutes = period % (60 * SECOND) == 0
    return period if share >= 0.5 or (share > 0 and whole_minutes) else None


def without_cut_ends(times: Array) -> Array:
    """Leave out a first or a last time that lies between two steps of the others' grid.

    A query over a range that is not on the grid cuts a period short there. The result is the
    different times, in rising order.
    """
    times = distinct_times(times)
    gaps = np.diff(times)
    period = infer_period(times[1:-1]) if len(gaps) >= 8 else None
    if period is None or np.mean(gaps[1:-1] == period) < 0.9:
        return times
    return times[int(gaps[0] < period) : len(times) - int(gaps[-1] < period)]


def describe_gaps(times: Array, period: int, unknown: tuple[int, ...]) -> list[str]:
    """Write notes on the periods that have no row, and on those that start at `unknown`."""
    starts = np.union1d(distinct_times(times), np.array(unknown, np.int64))
    empty_after = np.diff(starts) // period - 1
    notes = []
    if empty_after.any():
        longest = int(empty_after.argmax())
        notes.append(
            f"no row, and so no requests, in {counted(int(empty_after.sum()), 'period')} of "
            f"{format_duration(period)}; the longest gap is "
            f"{format_duration(int(empty_after[longest]) * period)} from "
            f"{format_time(starts[longest] + period)}"
        )
    if unknown:
        notes.append(
            f"nothing is known about {counted(len(unknown), 'period')}, the first from "
            f"{format_time(unknown[0])}"
        )
    return notes


def format_time(nanoseconds: int) -> str:
    """Write a time in ISO 8601, in UTC and to the second."""
    return f"{np.datetime64(int(nanoseconds), 'ns').astype('M8[s]')}Z"


def is_running_total(rows: dict[str, Array]) -> bool:
    """Tell whether each object's count at each site only grows, but for a few restarts.

    `rows` has an array for each role: "count", and any of "time", "site" and "object".
    """
    if "time" not in rows or "site" not in rows:
        return False
    keys = [role for role in ("object", "site") if role in rows]
    frame = pd.DataFrame({role: rows[role] for role in [*keys, "time", "count"]})
    series = frame.groupby([*keys, "time"])["count"].sum().groupby(level=keys)
    changes = series.diff().dropna().to_numpy()
    rises, falls = int((changes > 0).sum()), int((changes < 0).sum())
    # Traffic falls about as often as it rises, except over a few periods of one morning.
    long_enough = rises >= 10 and len(changes) >= 5 * series.ngroups
    return long_enough and falls <= 0.1 * rises
