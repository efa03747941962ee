"""Running means of a row of numbers for each slot of a cycle, such as each hour of the week.

The tables fade, take in only so much from one period, and notice when the traffic's clock has
shifted by an hour, as it does when summer time begins.
"""

from typing import NamedTuple

import numpy as np

from pagemig.core._arrays import Array, inline_kernel, kernel
from pagemig.core._durations import DAY, HOUR
from pagemig.core._spaces import Period

_PERIODS_FOR_A_CYCLE = 1e4 / 64  # the mean over all of time remembers so many for each cycle
_SHORTEST_SMOOTHING = 0.25
# The clock is taken to have shifted once the day's table, read an hour early or late, has had
# under this share of its error. A table that has seen few days is not tested.
_SHIFTED_ERROR, _DAYS_BEFORE_A_SHIFT = 0.6, 2.5
# An object's marks: the hours by which its tables are read late, the volume that its last period
# counted for, and the fading errors of the day's table when read an hour early, on time and late.
_SHIFT, _LAST_VOLUME, _EARLY, _ON_TIME, _LATE = range(5)
_LEAST_JOB = 100.0  # requests; fewer may be a quiet object's noise


class Learning(NamedTuple):
    """How a table learns. The defaults are those of model formats 1 and 2."""

    cycles: float = 64.0  # a slot's mean fades over so many cycles
    surge: float | None = None  # a period counts for at most so many times the usual volume
    follows_clock: bool = False


USUAL_LEARNING = Learning(cycles=16.0, surge=4.0, follows_clock=True)


class Cycles(NamedTuple):
    """A table's layout and its `Learning`. Slot 0 is all of time; then come the cycles."""

    lengths: Array  # of each cycle in nanoseconds, the shortest first
    slots: Array  # how many each cycle has
    firsts: Array  # each cycle's first slot, and at the end the number of all slots
    period: int  # nanoseconds
    remembered: float
    surge: float  # infinite for no bound
    follows_clock: bool


class Tables(NamedTuple):
    """The tables of many objects. Each array has a row for each object."""

    means: Array  # (rows, slots, width)
    weights: Array  # (rows, slots) the cycles that each slot has seen
    volumes: Array  # (rows, slots) the mean requests in a period
    marks: Array  # (rows, 5)

    @classmethod
    def of(cls, state: dict[str, Array]) -> "Tables":
        """Pick the tables out of a state that `new_tables` began."""
        return cls(*(state[name] for name in cls._fields))


class Series(NamedTuple):
    """A row of numbers for each step of a batch."""

    rows: Array  # (objects,) as in `Batch`
    offsets: Array  # (objects + 1,) as in `Batch`
    times: Array  # (n,) nanoseconds
    values: Array  # (n, width)
    volumes: Array  # (n,) the requests behind the values
    known: Array  # (n,) an unknown step teaches nothing


def cycles_of(period: Period, learning: Learning) -> Cycles:
    """Give each period a slot, but several where a cycle has over 48 periods of under an hour."""
    lengths = np.array(period.seasons, np.int64)
    slots = np.minimum(lengths // period.length, np.clip(lengths // HOUR, 48, 744))
    has_hours = period.seasons[:1] == (DAY,) and HOUR % period.length == 0
    return Cycles(
        lengths,
        slots,
        np.cumsum([1, *slots]),
        period.length,
        float(learning.cycles),
        np.inf if learning.surge is None else float(learning.surge),
        bool(learning.follows_clock and has_hours),
    )


def new_tables(cycles: Cycles, width: int, dtype: type = np.float64) -> dict[str, Array]:
    """Make one object's empty tables."""
    slots = cycles.firsts[-1]
    return {
        "means": np.zeros((slots, width), dtype),
        "weights": np.zeros(slots, dtype),
        "volumes": np.zeros(slots, np.float32),
        "marks": np.zeros(_LATE + 1),
    }


@inline_kernel
def slot_of(cycles: Cycles, cycle: int, time: int) -> int:
    """Find the slot of `time` in one cycle."""
    length = cycles.lengths[cycle]
    return cycles.firsts[cycle] + time % length * cycles.slots[cycle] // length


@inline_kernel
def table_time(tables: Tables, row: int, time: int) -> int:
    """Give the time at which an object's tables are read, which differs after a clock shift."""
    return time + int(tables.marks[row, _SHIFT]) * HOUR


@inline_kernel
def trust_in(weight: float, cycle: int, smoothing: float) -> float:
    """Weigh a slot's mean against the next shorter cycle's, which counts for `smoothing` cycles."""
    return weight / (weight + (smoothing if cycle else _SHORTEST_SMOOTHING) + 1e-12)


@inline_kernel
def believed_share(cycles: Cycles, tables: Tables, row: int, time: int, volume: float) -> float:
    """Tell which share of a period's requests the tables are to take in.

    The bound is a multiple of the usual volume, or of the period before if that is more. So one
    false count teaches little, and a surge that lasts is believed within a few periods.
    """
    if tables.weights[row, 0] == 0 or volume <= cycles.surge:
        return 1.0
    usual = max(1.0, tables.volumes[row, 0], tables.marks[row, _LAST_VOLUME])
    for cycle in range(len(cycles.lengths)):
        usual = max(usual, tables.volumes[row, slot_of(cycles, cycle, time)])
    return min(1.0, cycles.surge * usual / volume)


@kernel
def remember(
    cycles: Cycles, tables: Tables, row: int, time: int, values: Array, volume: float
) -> None:
    """Take a period into one object's tables. `time` is its `table_time`.

    A surge that only a longer cycle expects, such as a weekly job, stays bounded in the shorter.
    """
    means, weights, volumes, marks = tables
    if cycles.follows_clock:
        _watch_the_clock(cycles, tables, row, time, values)
    usual = max(_LEAST_JOB / cycles.surge, volumes[row, 0], marks[row, _LAST_VOLUME])
    marks[row, _LAST_VOLUME] = volume
    for cycle in range(-1, len(cycles.lengths)):
        slot, share, most = 0, 1.0, _PERIODS_FOR_A_CYCLE * cycles.remembered
        if cycle >= 0:
            slot, most = slot_of(cycles, cycle, time), cycles.remembered
            share = cycles.slots[cycle] * cycles.period / cycles.lengths[cycle]
        usual, part = max(usual, volumes[row, slot]), 1.0
        if weights[row, slot] > 0 and cycles.surge < np.inf and volume > cycles.surge * usual:
            part = cycles.surge * usual / volume if cycle < len(cycles.lengths) - 1 else 1.0
        weights[row, slot] = min(weights[row, slot] + share, most)
        rate = share / weights[row, slot]
        volumes[row, slot] += rate * (max(part * volume, 1e-20) - volumes[row, slot])
        for v in range(len(values)):
            means[row, slot, v] += rate * (part * values[v] - means[row, slot, v])


@inline_kernel
def _watch_the_clock(cycles: Cycles, tables: Tables, row: int, time: int, values: Array) -> None:
    """Shift the object's clock by an hour if the day's table has clearly fitted better so."""
    means, weights, _, marks = tables
    if weights[row, slot_of(cycles, 0, time)] < min(_DAYS_BEFORE_A_SHIFT, cycles.remembered):
        return
    for hours in range(-1, 2):
        slot, error = slot_of(cycles, 0, time + hours * HOUR), 1e-200
        for v in range(len(values)):
            error += abs(values[v] - means[row, slot, v])
        marks[row, _ON_TIME + hours] += (error - marks[row, _ON_TIME + hours]) * cycles.period / DAY
    hours = -1 if marks[row, _EARLY] < marks[row, _LATE] else 1
    # One odd hour, such as that of a weekly job, does not make the opposite shift the worst.
    is_worst_opposite = marks[row, _ON_TIME - hours] >= marks[row, _ON_TIME]
    if is_worst_opposite and marks[row, _ON_TIME + hours] < _SHIFTED_ERROR * marks[row, _ON_TIME]:
        marks[row, _SHIFT] += hours
        marks[row, _EARLY] = marks[row, _LATE] = marks[row, _ON_TIME]


@kernel
def seasonal_means(
    cycles: Cycles, tables: Tables, smoothing: float, series: Series, at: Array, ahead: Array
) -> tuple[Array, Array]:
    """Take `series` into the objects' tables, and forecast from them along the way.

    Returns:
        As float32, the (len(at), len(ahead), width) means for `ahead[j]` periods after step
        `at[i]`, and the (len(at), len(ahead)) volumes.
    """
    means, weights, volumes, _ = tables
    width, asked = series.values.shape[1], 0
    expected = np.empty((len(at), len(ahead), width), np.float32)
    expected_volumes, blend = np.empty((len(at), len(ahead)), np.float32), np.empty(width)
    for i in range(len(series.rows)):
        row = series.rows[i]
        for t in range(series.offsets[i], series.offsets[i + 1]):
            if series.known[t]:
                time = table_time(tables, row, series.times[t])
                share = believed_share(cycles, tables, row, time, series.volumes[t])
                for v in range(width):
                    blend[v] = share * series.values[t, v]
                remember(cycles, tables, row, time, blend, share * series.volumes[t])
            if asked == len(at) or at[asked] != t:
                continue
            time = table_time(tables, row, series.times[t])
            for j in range(len(ahead)):
                volume = np.float64(volumes[row, 0])
                for v in range(width):
                    blend[v] = means[row, 0, v]
                for cycle in range(len(cycles.lengths)):
                    slot = slot_of(cycles, cycle, time + ahead[j] * cycles.period)
                    trust = trust_in(weights[row, slot], cycle, smoothing)
                    volume += trust * (volumes[row, slot] - volume)
                    for v in range(width):
                        blend[v] += trust * (means[row, slot, v] - blend[v])
                expected_volumes[asked, j] = volume
                for v in range(width):
                    expected[asked, j, v] = blend[v]
            asked += 1
    return expected, expected_volumes
