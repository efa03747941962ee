"""Choosing a period, and summing a trace's rows into a row of counts for each object and period."""

import re
from typing import Any

import numpy as np
import pandas as pd

from pagemig.core._arrays import Array, kernel
from pagemig.core._durations import DAY, SECOND, format_duration, parse_duration
from pagemig.core._errors import InputError
from pagemig.core._limits import MAX_HORIZON, default_horizon
from pagemig.core._spaces import Period
from pagemig.core._trace import Labels, Trace

_MOST_COUNTS = 400_000_000  # objects × periods × origins, which are held twice
_ROUND_SECONDS = (
    1,
    2,
    5,
    10,
    15,
    30,
    60,
    120,
    300,
    600,
    900,
    1800,
    3600,
    7200,
    10800,
    21600,
    86400,
)
_PERIODS_IN_D = 10  # so that, by the paper's lemma, moving only between periods loses about a tenth
_FEWEST_PERIODS = 240


def asked_period(setting: Any) -> Period | None:
    """`period=`: a duration, or a whole number of requests."""
    if setting is None:
        return None
    in_requests = re.fullmatch(r"-?[\d.]+", str(setting))
    length = float(setting) if in_requests else parse_duration(setting, "period")
    if length < 1 or length % 1:
        raise InputError(f"period={setting} is no duration such as 1h, and no number of requests")
    return Period(int(length), timed=not in_requests)


def period_for(
    trace: Trace, asked: Period | None, seasons: tuple[int, ...], D: float | None
) -> tuple[Period | None, list[str]]:
    """The period asked for, the table's own, one that suits `D`, or none; and a note on it."""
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
    cycles = tuple(sorted({own for own in seasons if own >= 2 * period.length}))
    return Period(period.length, True, cycles, offset), notes


def _chosen(trace: Trace, D: float | None) -> Period:
    totals = np.bincount(trace.objects.codes, trace.counts)
    typical = float(np.median(totals[totals > 0])) if totals.any() else 1.0
    share = min((D or np.inf) / _PERIODS_IN_D / typical, 1 / _FEWEST_PERIODS)  # of the whole log
    if trace.times is None or trace.times[0] == trace.times[-1]:
        return Period(max(1, int(share * typical)), timed=False)
    share = max(share, len(totals) / len(trace))  # no more periods than an object has rows
    wanted = min(share * float(trace.times[-1] - trace.times[0]), DAY)
    fitting = [s * SECOND for s in _ROUND_SECONDS if s * SECOND <= wanted]
    return Period(fitting[-1] if fitting else 10 ** int(np.log10(max(1, wanted))))


def by_periods(
    trace: Trace, origins: Array, placed: Array | None, width: int, period: Period
) -> tuple[Trace, Array, Array | None]:
    """The rows' objects and times, their counts over `width` origins, and their recorded hosts."""
    steps, rows = (_on_the_clock if period.timed else _in_blocks)(trace, period, width)
    counts = np.zeros((len(steps), width))
    _add(counts, rows, origins, np.ones(0) if trace.counts is None else trace.counts)
    if period.timed and trace.unknown and steps.times is not None:
        # A longer period with a hole in it would pass for a lull.
        counts[np.isin(_number(steps.times, period), _number(np.array(trace.unknown), period))] = (
            np.nan
        )
    if placed is None:
        return steps, counts, None
    recorded = np.full(len(steps), np.nan)
    recorded[rows] = placed
    owners = steps.objects.codes
    filled = pd.Series(recorded).groupby(owners).ffill().groupby(owners).bfill()
    return steps, counts, filled.fillna(0).to_numpy(np.int64)


def _number(times: Array, period: Period) -> Array:
    return (times - period.offset) // period.length


def _on_the_clock(trace: Trace, period: Period, width: int) -> tuple[Trace, Array]:
    """A row for every period and object, and the row that each of the trace's falls into."""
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
    _check_size(count * len(names), width)
    rows -= first
    rows *= len(names)
    rows += trace.objects.codes
    owners = Labels(np.tile(np.arange(len(names), dtype=np.int32), count), names)
    starts = (first + np.arange(count)) * period.length + period.offset
    return Trace(owners, np.repeat(starts, len(names))), rows


def _in_blocks(trace: Trace, period: Period, width: int) -> tuple[Trace, Array]:
    """A row for every so many requests of an object, in the order in which they begin."""
    codes = trace.objects.codes
    sizes = pd.Series(np.ones(len(trace)) if trace.counts is None else trace.counts)
    blocks = ((sizes.groupby(codes).cumsum() - sizes) // period.length).to_numpy(np.int64)
    rows = pd.factorize(blocks * len(trace.objects.names) + codes)[0]
    firsts = np.unique(rows, return_index=True)[1]
    _check_size(len(firsts), width)
    times = None if trace.times is None else trace.times[firsts]
    return Trace(Labels(codes[firsts], trace.objects.names), times), rows


def _check_size(rows: int, width: int) -> None:
    if rows * width > _MOST_COUNTS:
        raise InputError(
            f"{rows:,} periods of objects × {width:,} origins are over the limit of "
            f"{_MOST_COUNTS:,} counts: use a longer period=, and check the first and last time"
        )


@kernel
def _add(counts: Array, rows: Array, origins: Array, sizes: Array) -> None:
    for i in range(len(rows)):
        counts[rows[i], origins[i]] += sizes[i] if len(sizes) else 1.0
