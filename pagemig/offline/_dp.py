"""The exact dynamic program over hosts.

It runs backwards over blocks of steps between which the object may move. `value[host]` is the
least cost of everything still to come, for an object at that host. Before each block, every host
gets an offer from the others: their value plus the cost of moving there. The maker of the best
offer is the host's target, and a table keeps the targets for the way forwards.

An offer is taken only if it is strictly cheaper, so on ties the object stays. Of equal offers, that
of the host with the least value wins, and otherwise that of the host with the lowest index.
"""

import numpy as np

from pagemig.core._arrays import Array, inline_kernel, kernel
from pagemig.core._prices import Prices
from pagemig.offline import _few_hosts, _many_hosts
from pagemig.offline._few_hosts import MAX_FEW_HOSTS, relax_unscreened
from pagemig.offline._many_hosts import relax_screened

# Past this, the table of targets is built one segment at a time, from checkpoints of `value`.
_TABLE_BYTES = 64 << 20
# On a uniform metric only one host makes offers, which is too little work to pay for padded rows.
_MAX_FEW_UNIFORM_HOSTS = 32


def cheapest_path(prices: Prices, requests: Array, start: int, block: int = 1) -> Array:
    """Find the positions of the optimum that may move only before requests 0, block, 2·block, …

    Args:
        prices: The costs of serving and moving, on k hosts.
        requests: (n,) row indices into `prices.serve`.
        start: The host that holds the object before the first request.
        block: How many requests pass between two chances to move.

    Returns:
        (n,) hosts. Request t is served from entry t.
    """
    k = len(prices.d)
    most_that_are_few = _MAX_FEW_UNIFORM_HOSTS if prices.uniform else MAX_FEW_HOSTS
    method = _few_hosts if k <= most_that_are_few else _many_hosts
    mixed = block > 1  # whether the requests within a block may differ
    bounds = _grid_bounds(len(requests), block) if mixed else _run_bounds(requests)
    blocks = len(bounds) - 1
    row = method.table_row(k)
    rows = max(1, min(blocks, _TABLE_BYTES // row.nbytes))
    table = np.empty((rows, len(row)), row.dtype)
    segments = [bounds[first : first + rows + 1] for first in range(0, blocks, rows)]

    value, checkpoints = np.zeros(k), []
    for segment in reversed(segments):
        checkpoints.append(value.copy())
        method.fill_table(prices, requests, segment, mixed, value, table)

    positions = np.empty(len(requests), np.int64)
    for number, segment in enumerate(segments):
        value = checkpoints.pop()
        if number > 0:  # the first segment's table is the one that was filled last
            method.fill_table(prices, requests, segment, mixed, value, table)
        start = _follow_targets(table, segment, start, positions)
    return positions


@inline_kernel
def relax(prices: Prices, value: Array, scratch: Array) -> None:
    """Allow one move: value[u] becomes the least value[v] + D·d(u, v) over all hosts v.

    Args:
        prices: The costs of moving, on k hosts.
        value: (k,) finite float64 in a contiguous array, changed in place.
        scratch: (2, k) int16 of working memory. It holds nothing of use afterwards.
    """
    if len(value) > MAX_FEW_HOSTS:
        targets, rounded = scratch[0], scratch[1]
        relax_screened(prices, value, targets, rounded)
    else:
        relax_unscreened(prices, value)


def _grid_bounds(n: int, block: int) -> Array:
    """List where the blocks of `block` requests begin, and then the end of the last."""
    return np.append(np.arange(0, n, block), n).astype(np.int32)


@kernel
def _run_bounds(requests: Array) -> Array:
    """List where the runs of equal requests begin, and then the end of the last.

    To take a run as one block loses nothing: of the places that a schedule visits during the run,
    it could as well spend the whole run at the one that serves it most cheaply.
    """
    bounds = np.empty(len(requests) + 1, np.int32)
    bounds[0] = 0
    runs = min(1, len(requests))
    for t in range(1, len(requests)):
        bounds[runs] = t
        runs += requests[t] != requests[t - 1]
    bounds[runs] = len(requests)
    return bounds[: runs + 1]


@kernel
def _follow_targets(table: Array, bounds: Array, position: int, positions: Array) -> int:
    """Go forwards through one segment from `position`, fill in `positions` and return the last."""
    arrival = bounds[0]
    for block in range(len(bounds) - 1):
        target = table[block, position]
        if target != position:
            positions[arrival : bounds[block]] = position
            position, arrival = target, bounds[block]
    positions[arrival : bounds[-1]] = position
    return position
