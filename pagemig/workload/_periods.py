"""Choosing a period, and summing a trace's rows into the counts of each object and period."""

import re
from typing import Any

import numpy as np
import pandas as pd

from pagemig.core._arrays import Array
from pagemig.core._durations import DAY, format_duration, parse_duration
from pagemig.core._errors import InputError, counted
from pagemig.core._sizes import MAX_HORIZON, MAX_OBJECT_PERIODS, default_horizon
from pagemig.core._spaces import Period
from pagemig.core._trace import Labels, Trace
from pagemig.core.demand._forms import PeriodCounts

_ROUND_PERIODS = "1s 2s 5s 10s 15s 30s 1min 2min 5min 10min 15min 30min 1h 2h 3h 6h 1d"
_PERIODS_IN_D = 10  # so that, by the paper's lemma, moving only between periods loses about a tenth
_FEWEST_PERIODS = 240


def asked_period(setting: Any, key: str = "period") -> Period | None:
    """Read a setting such as `period=`, which is a duration or a whole number of requests."""
    if setting is None:
        return None
    in_requests = re.fullmatch(r"-?[\d.]+", str(setting))
    length = float(setting) if in_requests else parse_duration(setting, key)
    if length < 1 or length % 1:
        raise InputError(f"{key}={setting} is no duration such as 1h, and no number of requests")
    return Period(int(length), timed=not in_requests)


def period_for(
    trace: Trace, asked: Period | None, seasons: tuple[int, ...], D: float | None
) -> tuple[Period | None, list[str]]:
    """Take the period asked for, or else the table's, or else one that suits `D`, or else none.

    Returns:
        The period, and a note if it was chosen here.
    """
    period, notes = asked, []
    if period is None and trace.period is not None:
        period = Period(trace.period)
    elif period is None and (trace.counts is not None or default_horizon(D or 1) > MAX_HORIZON):
        period = _chosen(trace, D)
        why = "the counts have no regular times"
        if trace.counts is None:
            why = f"D = {D:g} is too large to decide after every request"
        notes.append(f"{why}, so they were summed over periods of {period} (period= chooses)")
    if period is None or not period.timed:
        return period, notes
    if trace.times is None:
        raise InputError(
            f"period={period} needs times: give a number of requests, as in period=100"
        )
    offset = int(trace.times[0] % trace.period) if trace.period else 0
    cycles = tuple(sorted({season for season in seasons if season >= 2 * period.length}))
    return Period(period.length, True, cycles, offset), notes


def _chosen(trace: Trace, D: float | None) -> Period:
    """Choose a round period that holds about a tenth of D of a typical object's requests."""
    totals = np.bincount(trace.objects.codes, trace.counts)
    typical = float(np.median(totals[totals > 0])) if totals.any() else 1.0
    share = min((D or np.inf) / _PERIODS_IN_D / typical, 1 / _FEWEST_PERIODS)  # of the whole log
    if trace.times is None or trace.times[0] == trace.times[-1]:
        return Period(max(1, int(share * typical)), timed=False)
    share = max(share, len(totals) / len(trace))  # no more periods than an object has rows
    wanted = min(share * float(trace.times[-1] - trace.times[0]), DAY)
    lengths = (parse_duration(text, "period") for text in _ROUND_PERIODS.split())
    fitting = [length for length in lengths if length <= wanted]
    return Period(fitting[-1] if fitting else 10 ** int(np.log10(max(1, wanted))))


def by_periods(
    trace: Trace, origins: Array, placed: Array | None, width: int, period: Period
) -> tuple[Trace, PeriodCounts, Array | None]:
    """Sum the trace's rows, which come from `origins`, into a step for each object and period.

    Returns:
        The steps' objects and times, their counts over `width` origins, and their recorded hosts.
    """
    steps, step_of_row = (_on_the_clock if period.timed else _in_blocks)(trace, period)
    known = np.ones(len(steps), bool)
    if period.timed and trace.unknown and steps.times is not None:
        # A longer period with a hole in it would pass for a lull.
        known = ~np.isin(_number(steps.times, period), _number(np.array(trace.unknown), period))
    sizes = np.ones(len(trace)) if trace.counts is None else trace.counts
    counts = PeriodCounts.from_cells(step_of_row, origins, sizes, known, width)
    counts.times = steps.times
    if placed is None:
        return steps, counts, None
    recorded = np.full(len(steps), np.nan)
    recorded[step_of_row] = placed
    owners = steps.objects.codes
    filled = pd.Series(recorded).groupby(owners).ffill().groupby(owners).bfill()
    return steps, counts, filled.fillna(0).to_numpy(np.int64)


def _number(times: Array, period: Period) -> Array:
    return (times - period.offset) // period.length


def _on_the_clock(trace: Trace, period: Period) -> tuple[Trace, Array]:
    """Make a step for every period and object, and find the step of each of the trace's rows."""
    if trace.times is None:
        raise InputError(f"periods of {period} need times, and the log has none: add a time column")
    if trace.period and (
        period.length % trace.period or (trace.times[0] - period.offset) % trace.period
    ):
        raise InputError(
            f"the table's periods of {format_duration(trace.period)} do not fit into periods of "
            f"{period}: use a multiple of them as period="
        )
    rows, names = _number(trace.times, period), trace.objects.names
    first, count = int(rows[0]), int(rows[-1] - rows[0]) + 1
    if count * len(names) > MAX_OBJECT_PERIODS:
        raise InputError(
            f"{counted(len(names), 'object')} × {count:,} periods of {period} are over the limit "
            f"of {MAX_OBJECT_PERIODS:,}: use a longer period=, and check the first and last time"
        )
    rows -= first
    rows *= len(names)
    rows += trace.objects.codes
    owners = Labels(np.tile(np.arange(len(names), dtype=np.int32), count), names)
    starts = (first + np.arange(count)) * period.length + period.offset
    return Trace(owners, np.repeat(starts, len(names))), rows


def _in_blocks(trace: Trace, period: Period) -> tuple[Trace, Array]:
    """Make a step for every so many requests of an object, in the order in which they begin."""
    codes = trace.objects.codes
    sizes = pd.Series(np.ones(len(trace)) if trace.counts is None else trace.counts)
    blocks = ((sizes.groupby(codes).cumsum() - sizes) // period.length).to_numpy(np.int64)
    rows = pd.factorize(blocks * len(trace.objects.names) + codes)[0]
    firsts = np.unique(rows, return_index=True)[1]
    times = None if trace.times is None else trace.times[firsts]
    return Trace(Labels(codes[firsts], trace.objects.names), times), rows
