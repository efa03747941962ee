"""The exact dynamic program over hosts.

It runs backwards over blocks of steps between which the object may move. `value[v]` is the
least cost of everything still to come, for an object at v. Going forwards afterwards, the object
moves only where that is strictly cheaper, so on ties it stays.
"""

import numpy as np

from pagemig.core._arrays import Array, inline_kernel, kernel
from pagemig.core._prices import Prices

# Past this, the table of choices is built one segment at a time, from checkpoints of `value`.
_TABLE_BYTES = 64 << 20
TARGET, _ROUNDED = range(2)


def cheapest_path(prices: Prices, requests: Array, start: int, block: int = 1) -> Array:
    """The positions of the optimum that may move only before requests 0, block, 2·block, …"""
    positions = np.empty(len(requests), np.int64)
    k = len(prices.d)
    bounds = _runs(requests, block)
    blocks = len(bounds) - 1
    rows = max(1, min(blocks, _TABLE_BYTES // (2 * k)))
    table = np.empty((rows, k), np.int16)
    segments = [bounds[first : first + rows + 1] for first in range(0, blocks, rows)]

    value, checkpoints = np.zeros(k), []
    for segment in reversed(segments):
        checkpoints.append(value.copy())
        _backward(prices, requests, segment, block > 1, value, table)
    for number, segment in enumerate(segments):
        value = checkpoints.pop()
        if number > 0:  # the first segment's table is the one that was filled last
            _backward(prices, requests, segment, block > 1, value, table)
        start = _forward(table, segment, start, positions)
    return positions


def _runs(requests: Array, block: int) -> Array:
    """Where the blocks begin, and the end of the last.

    Equal requests in a row form one block. That loses nothing: of the places that a schedule
    visits during such a run, it could as well spend the whole run at the one nearest the requests.
    """
    n = len(requests)
    if block > 1:
        return np.append(np.arange(0, n, block), n).astype(np.int32)
    return _changes(requests)


@kernel
def _changes(requests: Array) -> Array:
    bounds = np.zeros(len(requests) + 1, np.int32)
    count = min(1, len(requests))
    for t in range(1, len(requests)):
        bounds[count] = t
        count += requests[t] != requests[t - 1]
    bounds[count] = len(requests)
    return bounds[: count + 1]


@inline_kernel
def relax(prices: Prices, value: Array, scratch: Array) -> None:
    """Allow one move: value[u] becomes the least value[v] + D·d(u, v).

    `scratch` is 2 × k int16, and its row `TARGET` gets that v. A host that would rather move on is
    no better a target than the one it would move to (the triangle inequality), so its row is
    skipped. The cheapest host goes first, as it rules out most.
    """
    k, target, rounded = len(value), scratch[TARGET], scratch[_ROUNDED]
    best, least = 0, value[0]
    for u in range(k):
        target[u] = u
        if value[u] < least:
            best, least = u, value[u]
    _offer(prices.d, prices.D, best, value, target)
    if prices.uniform:
        return
    ticks = prices.ticks
    for u in range(k):
        rounded[u] = np.int16(np.int32((value[u] - least) * prices.ticks_per_cost))
    for v in range(k):
        if target[v] == v and v != best and _may_draw(ticks, v, rounded):
            _offer(prices.d, prices.D, v, value, target)
            there = np.int16(rounded[v] + 1)
            for u in range(k):
                rounded[u] = min(rounded[u], np.int16(there + ticks[v, u]))


@inline_kernel
def _may_draw(ticks: Array, v: int, rounded: Array) -> bool:
    """False only if no host would move to v. Few do, and whole numbers tell that much sooner."""
    most = np.int16(-1 << 15)
    for u in range(len(rounded)):
        most = max(most, np.int16(rounded[u] - ticks[v, u]))
    return most + 2 >= rounded[v]


@inline_kernel
def _offer(d: Array, D: float, v: int, value: Array, target: Array) -> None:
    there = value[v]
    for u in range(len(value)):
        offer = there + D * d[v, u]
        better = offer < value[u]
        value[u] = offer if better else value[u]
        target[u] = v if better else target[u]


@kernel
def _backward(
    prices: Prices, requests: Array, bounds: Array, mixed: bool, value: Array, table: Array
) -> None:
    """Fill table[b, u], where to serve block b from after being at u, and update `value`."""
    serve, k = prices.serve, len(value)
    scratch = np.empty((2, k), np.int16)
    for b in range(len(bounds) - 2, -1, -1):
        first, count = bounds[b], bounds[b + 1] - bounds[b]
        rows, weight = (count, 1) if mixed else (1, count)
        for t in range(first, first + rows):
            request = requests[t]
            for v in range(k):
                value[v] += weight * serve[request, v]
        relax(prices, value, scratch)
        for u in range(k):
            table[b, u] = scratch[TARGET, u]


@kernel
def _forward(table: Array, bounds: Array, position: int, positions: Array) -> int:
    for b in range(len(bounds) - 1):
        position = table[b, position]
        for t in range(bounds[b], bounds[b + 1]):
            positions[t] = position
    return position
