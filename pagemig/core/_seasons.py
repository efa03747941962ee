"""Running means of a row of numbers for each slot of a cycle, such as each hour of the week."""

from typing import NamedTuple

import numpy as np

from pagemig.core._arrays import Array, inline_kernel, kernel
from pagemig.core._durations import HOUR
from pagemig.core._spaces import Period

_REMEMBERED = 64  # cycles; beyond these a slot's mean fades, since habits change
_FIRST_SMOOTHING = 0.25


class Cycles(NamedTuple):
    """Slot 0 is all of time. Cycle c lasts `lengths[c]` ns; its `slots[c]` begin at `firsts[c]`."""

    lengths: Array
    slots: Array
    firsts: Array  # with the number of all slots at the end
    period: int


def cycles_of(period: Period) -> Cycles:
    """A slot is a period, or several where a cycle has more than 48 periods and they are short."""
    lengths = np.array(period.seasons, np.int64)
    slots = np.minimum(lengths // period.length, np.clip(lengths // HOUR, 48, 744))
    return Cycles(lengths, slots, np.cumsum([1, *slots]), period.length)


def new_tables(cycles: Cycles, width: int) -> dict[str, Array]:
    slots = cycles.firsts[-1]
    return {"means": np.zeros((slots, width)), "weights": np.zeros(slots)}


@inline_kernel
def slot_of(cycles: Cycles, c: int, time: int) -> int:
    length = cycles.lengths[c]
    return cycles.firsts[c] + time % length * cycles.slots[c] // length


@kernel
def remember(cycles: Cycles, means: Array, weights: Array, time: int, row: Array) -> None:
    """Take in the row of the period at `time`. A slot's weight counts the cycles it has seen."""
    for c in range(-1, len(cycles.lengths)):
        slot, share, most = 0, 1.0, 1e4
        if c >= 0:
            slot, most = slot_of(cycles, c, time), float(_REMEMBERED)
            share = cycles.slots[c] * cycles.period / cycles.lengths[c]
        weights[slot] = min(weights[slot] + share, most)
        rate = share / weights[slot]
        for v in range(len(row)):
            means[slot, v] += rate * (row[v] - means[slot, v])


@kernel
def expect(
    cycles: Cycles, means: Array, weights: Array, time: int, smoothing: float, row: Array
) -> None:
    """Write the mean for `time`. That of the next shorter cycle counts for `smoothing` cycles."""
    for v in range(len(row)):
        row[v] = means[0, v]
    for c in range(len(cycles.lengths)):
        slot = slot_of(cycles, c, time)
        trust = weights[slot] / (weights[slot] + (smoothing if c else _FIRST_SMOOTHING) + 1e-12)
        for v in range(len(row)):
            row[v] += trust * (means[slot, v] - row[v])


@kernel
def seasonal_means(
    cycles: Cycles,
    tables: tuple[Array, Array],
    smoothing: float,
    times: Array,
    rows: Array,
    at: Array,
    steps: Array,
) -> Array:
    """Take `rows` into the tables, and after those at `at` give the means `steps` periods on."""
    means, weights = tables
    expected = np.empty((len(at), len(steps), rows.shape[1]), np.float32)
    row, i = np.empty(rows.shape[1]), 0
    for t in range(len(rows)):
        if not np.isnan(rows[t, 0]):
            remember(cycles, means, weights, times[t], rows[t])
        if i < len(at) and at[i] == t:
            for j in range(len(steps)):
                expect(cycles, means, weights, times[t] + steps[j] * cycles.period, smoothing, row)
                for v in range(len(row)):
                    expected[i, j, v] = row[v]
            i += 1
    return expected
