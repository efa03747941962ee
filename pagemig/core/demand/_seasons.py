"""Running means of a row of numbers for each slot of a cycle, such as each hour of the week."""

from typing import NamedTuple

import numpy as np

from pagemig.core._arrays import Array, inline_kernel, kernel
from pagemig.core._durations import HOUR
from pagemig.core._spaces import Period

_REMEMBERED_CYCLES = 64.0  # beyond these a slot's mean fades, since habits change
_REMEMBERED_PERIODS = 1e4  # the same for the mean over all of time
_SHORTEST_SMOOTHING = 0.25


class Cycles(NamedTuple):
    """The layout of a table. Slot 0 is all of time; then come the cycles, shortest first."""

    lengths: Array  # of each cycle, in nanoseconds
    slots: Array  # how many each cycle has
    firsts: Array  # each cycle's first slot, and at the end the number of all slots
    period: int  # nanoseconds


class Series(NamedTuple):
    """A row of numbers for each step of a batch."""

    rows: Array  # (objects,) as in `Batch`
    offsets: Array  # (objects + 1,) as in `Batch`
    times: Array  # (n,) nanoseconds
    values: Array  # (n, width)
    known: Array  # (n,) an unknown step teaches nothing


def cycles_of(period: Period) -> Cycles:
    """Give each period a slot, but several where a cycle has over 48 periods of under an hour."""
    lengths = np.array(period.seasons, np.int64)
    slots = np.minimum(lengths // period.length, np.clip(lengths // HOUR, 48, 744))
    return Cycles(lengths, slots, np.cumsum([1, *slots]), period.length)


def new_tables(cycles: Cycles, width: int, dtype: type = np.float64) -> dict[str, Array]:
    """Make one object's empty tables. A slot's weight counts the cycles that it has seen."""
    slots = cycles.firsts[-1]
    return {"means": np.zeros((slots, width), dtype), "weights": np.zeros(slots, dtype)}


@inline_kernel
def slot_of(cycles: Cycles, cycle: int, time: int) -> int:
    """Find the slot of `time` in one cycle."""
    length = cycles.lengths[cycle]
    return cycles.firsts[cycle] + time % length * cycles.slots[cycle] // length


@inline_kernel
def trust_in(weight: float, cycle: int, smoothing: float) -> float:
    """Weigh a slot's mean against the next shorter cycle's, which counts for `smoothing` cycles."""
    return weight / (weight + (smoothing if cycle else _SHORTEST_SMOOTHING) + 1e-12)


@inline_kernel
def remember(cycles: Cycles, means: Array, weights: Array, time: int, values: Array) -> None:
    """Take the values of the period at `time` into one object's tables."""
    for cycle in range(-1, len(cycles.lengths)):
        slot, share, most = 0, 1.0, _REMEMBERED_PERIODS
        if cycle >= 0:
            slot, most = slot_of(cycles, cycle, time), _REMEMBERED_CYCLES
            share = cycles.slots[cycle] * cycles.period / cycles.lengths[cycle]
        weights[slot] = min(weights[slot] + share, most)
        rate = share / weights[slot]
        for v in range(len(values)):
            means[slot, v] += rate * (values[v] - means[slot, v])


@kernel
def seasonal_means(
    cycles: Cycles,
    tables: tuple[Array, Array],
    smoothing: float,
    series: Series,
    at: Array,
    ahead: Array,
) -> Array:
    """Take `series` into the objects' tables, and forecast from them along the way.

    Returns:
        (len(at), len(ahead), width) float32: the means for `ahead[j]` periods after step `at[i]`.
    """
    all_means, all_weights = tables
    width, asked = series.values.shape[1], 0
    expected, blend = np.empty((len(at), len(ahead), width), np.float32), np.empty(width)
    for i in range(len(series.rows)):
        means, weights = all_means[series.rows[i]], all_weights[series.rows[i]]
        for t in range(series.offsets[i], series.offsets[i + 1]):
            if series.known[t]:
                remember(cycles, means, weights, series.times[t], series.values[t])
            if asked == len(at) or at[asked] != t:
                continue
            for j in range(len(ahead)):
                for v in range(width):
                    blend[v] = means[0, v]
                for cycle in range(len(cycles.lengths)):
                    slot = slot_of(cycles, cycle, series.times[t] + ahead[j] * cycles.period)
                    trust = trust_in(weights[slot], cycle, smoothing)
                    for v in range(width):
                        blend[v] += trust * (means[slot, v] - blend[v])
                for v in range(width):
                    expected[asked, j, v] = blend[v]
            asked += 1
    return expected
