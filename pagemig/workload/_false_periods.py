"""Finding counts that are far too large to be true, and a log as it would be without them."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from pagemig.core._arrays import Array
from pagemig.core._durations import DAY, HOUR
from pagemig.core.demand._forms import PeriodCounts
from pagemig.workload._workload import TIMES_THE_USUAL, Workload

_LEAST_SHARE = 0.01  # of all requests; a smaller count cannot sway the answer
_FEWEST_BUSY_PERIODS = 24  # to tell what is usual
_ALIKE = 10.0  # two runs of a job differ by less than this factor


class FalsePeriod(NamedTuple):
    """One object's period with a count that looks false."""

    row: int  # of the workload
    requests: float
    usual: float  # the most that the object has in the periods beside it, or in 99% of its others


def fit_to_learn_from(workload: Workload) -> Workload:
    """Scale down the false counts before the test part, since one could decide every setting."""
    periods = false_periods(workload, workload.test_start)
    return without(workload, periods) if periods else workload


def false_periods(workload: Workload, end_row: int | None = None) -> list[FalsePeriod]:
    """List the periods that dwarf both their neighbours and nearly all others of their object.

    One that recurs is true, as a batch job is. Only the rows before `end_row` are looked at.
    """
    period, volumes = workload.space.period, workload.demand.volumes[:end_row]
    if period is None or not period.timed:
        return []
    objects, found = len(workload.steps.objects.names), []
    for row in np.flatnonzero(volumes > _LEAST_SHARE * volumes.sum()).tolist():
        series, at = volumes[row % objects :: objects], row // objects
        others = np.delete(series, at)
        if len(busy := others[others > 0]) >= _FEWEST_BUSY_PERIODS:
            beside = others[max(0, at - 1) : at + 1].max()
            usual = float(max(beside, np.quantile(busy, 0.99, method="lower")))
            if series[at] > TIMES_THE_USUAL * usual and not _recurs(series, at, period.length):
                found.append(FalsePeriod(row, float(series[at]), usual))
    return found


def _recurs(series: Array, at: int, length: int) -> bool:
    """Tell whether a surge keeps a schedule, give or take an hour or a period of this `length`.

    It does if one like it lies a day or a week away. It also does if two more come at its time of
    the day, as a monthly job's do, or if the three are evenly spaced.
    """
    alike = np.flatnonzero((series > series[at] / _ALIKE) & (series < series[at] * _ALIKE))
    slack, gaps = max(HOUR, length), (alike - at) * length
    gaps = gaps[np.abs(gaps) > slack]

    def has(gap: int) -> bool:
        return bool((np.abs(gaps - gap) <= slack).any())

    at_its_time = np.count_nonzero((gaps + slack) % DAY <= 2 * slack) * (2 * slack < DAY)
    return bool(
        any(has(days * DAY) for days in (-7, -1, 1, 7))
        or at_its_time >= 2
        or any(has(-gap) or (abs(gap) > 2 * slack and has(2 * gap)) for gap in gaps.tolist())
    )


def without(workload: Workload, periods: list[FalsePeriod]) -> Workload:
    """Scale the counts of these periods down to their usual volume."""
    demand = workload.demand
    assert isinstance(demand, PeriodCounts)
    counts = demand.counts.copy()
    for row, requests, usual in periods:
        counts[demand.offsets[row] : demand.offsets[row + 1]] *= usual / requests
    cells = demand.offsets, demand.origins, counts
    return replace(workload, demand=PeriodCounts(*cells, demand.known, demand.width, demand.times))
