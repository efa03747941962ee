"""Kernels on sparse counts. `PeriodCounts` in `_demand.py` describes the three arrays."""

import numpy as np

from pagemig.core._arrays import Array, kernel, stable_order


def from_unordered(
    steps: Array, origins: Array, counts: Array, known: Array, width: int
) -> tuple[Array, Array, Array]:
    """Sum the counts of each step and origin, and return offsets, origins and counts."""
    steps, origins = np.asarray(steps, np.int64), np.asarray(origins, np.int64)
    if not _is_sorted(steps, origins):
        order = stable_order(origins, width)
        order = order[stable_order(steps[order], len(known))]
        steps, origins, counts = steps[order], origins[order], counts[order]
    return _sum_sorted(steps, origins, np.require(counts, np.float64, ["C", "W"]), known)


@kernel
def _is_sorted(steps: Array, origins: Array) -> bool:
    for i in range(1, len(steps)):
        if steps[i] < steps[i - 1] or (steps[i] == steps[i - 1] and origins[i] < origins[i - 1]):
            return False
    return True


@kernel
def _sum_sorted(
    steps: Array, origins: Array, counts: Array, known: Array
) -> tuple[Array, Array, Array]:
    offsets = np.zeros(len(known) + 1, np.int64)
    kept_origins, sums, size = np.empty(len(steps), np.int16), np.empty(len(steps)), 0
    for i in range(len(steps)):
        step = steps[i]
        if not (known[step] and counts[i] > 0):
            continue
        if offsets[step + 1] > 0 and kept_origins[size - 1] == origins[i]:
            sums[size - 1] += counts[i]
        else:
            kept_origins[size], sums[size] = origins[i], counts[i]
            offsets[step + 1] += 1
            size += 1
    for step in range(len(known)):
        offsets[step + 1] += offsets[step]
    return offsets, kept_origins[:size].copy(), sums[:size].copy()


@kernel
def from_table(table: Array) -> tuple[Array, Array, Array, Array]:
    """Turn (steps, origins) counts into offsets, origins, counts, and which steps are known."""
    offsets, known = np.zeros(len(table) + 1, np.int64), np.empty(len(table), np.bool_)
    origins, counts, size = np.empty(table.size, np.int16), np.empty(table.size), 0
    for t in range(len(table)):
        known[t] = not np.isnan(table[t, 0])
        for origin in range(table.shape[1] if known[t] else 0):
            origins[size], counts[size] = origin, table[t, origin]
            size += table[t, origin] > 0
        offsets[t + 1] = size
    return offsets, origins[:size].copy(), counts[:size].copy(), known


@kernel
def take(offsets: Array, origins: Array, counts: Array, steps: Array) -> tuple[Array, Array, Array]:
    """Copy the cells of `steps`, and return their offsets, origins and counts."""
    new_offsets = np.zeros(len(steps) + 1, np.int64)
    for i in range(len(steps)):
        new_offsets[i + 1] = new_offsets[i] + offsets[steps[i] + 1] - offsets[steps[i]]
    new_origins, new_counts = np.empty(new_offsets[-1], np.int16), np.empty(new_offsets[-1])
    for i in range(len(steps)):
        shift = offsets[steps[i]] - offsets[0] - new_offsets[i]
        for cell in range(new_offsets[i], new_offsets[i + 1]):
            new_origins[cell], new_counts[cell] = origins[cell + shift], counts[cell + shift]
    return new_offsets, new_origins, new_counts


@kernel
def by_group(offsets: Array, origins: Array, counts: Array, labels: Array) -> Array:
    """Sum the counts into a (steps, groups) table."""
    table = np.zeros((len(offsets) - 1, labels.max() + 1))
    for t in range(len(table)):
        for cell in range(offsets[t] - offsets[0], offsets[t + 1] - offsets[0]):
            table[t, labels[origins[cell]]] += counts[cell]
    return table


@kernel
def cost_rows(offsets: Array, origins: Array, counts: Array, serve: Array) -> Array:
    """Give the (steps, hosts) cost of serving each step from each host."""
    rows = np.zeros((len(offsets) - 1, serve.shape[1]))
    for t in range(len(rows)):
        for cell in range(offsets[t] - offsets[0], offsets[t + 1] - offsets[0]):
            origin, count = origins[cell], counts[cell]
            for host in range(serve.shape[1]):
                rows[t, host] += count * serve[origin, host]
    return rows
