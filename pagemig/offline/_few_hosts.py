"""The dynamic program's inner loops for few hosts, whose values fit into a few vectors.

Here an offer costs less than finding out whether it is needed. So a tile of neighbouring entries
stays in registers while the hosts make their offers to it, with no branch on who takes one.
"""

import numpy as np

from pagemig.core._arrays import Array, inline_kernel, kernel
from pagemig.core._prices import Prices
from pagemig.offline._vectors import (
    Lanes,
    bits,
    lane_numbers,
    least,
    load,
    load_row,
    lowest_bit,
    minimum,
    store,
    where,
)

MAX_FEW_HOSTS = 64  # a set of hosts is kept as the bits of one integer
_MAX_TILE = 16  # the values and targets of a wider tile would not fit into 16 registers
_MAX_UNFILTERED = 8  # among so few, it is quicker to let every host make offers than to choose
_TWO_LANES, _EIGHT_LANES = tuple(range(2)), tuple(range(8))


def table_row(k: int) -> Array:
    """Make an empty row of targets. It is padded to a power of two, the width of a vector."""
    return np.empty(max(4, 1 << (k - 1).bit_length()), np.int8)


def fill_table(
    prices: Prices, requests: Array, bounds: Array, mixed: bool, value: Array, table: Array
) -> None:
    """Go backwards through the blocks between `bounds`, and update `value` in place.

    table[block, host] becomes the host that should serve the block if the object was at `host`
    before it. Unless `mixed`, the requests within a block are equal.
    """
    # The kernel is compiled for each width when that width is first needed.
    _fill_table(prices, requests, bounds, mixed, value, table, tuple(range(table.shape[1])))


@kernel
def _fill_table(
    prices: Prices,
    requests: Array,
    bounds: Array,
    mixed: bool,
    value: Array,
    table: Array,
    lanes: Lanes,
) -> None:
    """Do the work of `fill_table`, with a lane for each column of the table."""
    serve, k, width, tile = prices.serve, len(value), len(lanes), lanes[:_MAX_TILE]
    # The lanes past the last host hold infinity, so they are never the cheapest.
    move_costs = np.full((k, width), np.inf)
    if_staying, if_free_to_move = np.full(width, np.inf), np.full(width, np.inf)
    for host in range(k):
        if_free_to_move[host] = value[host]
        for other in range(k):
            move_costs[host, other] = prices.D * prices.d[host, other]
    every_host = _first_bits(k)

    for block in range(len(bounds) - 2, -1, -1):
        begin, end = bounds[block], bounds[block + 1]
        values = load(if_free_to_move, 0, lanes)
        if mixed:
            for t in range(begin, end):
                values = values + load_row(serve, requests[t], lanes)
        else:
            values = values + (end - begin) * load_row(serve, requests[begin], lanes)
        store(if_staying, 0, values)
        lowest = least(values)
        # The last host's bit keeps the answer among the hosts even if a NaN makes nothing match.
        cheapest = lowest_bit(bits(values == lowest) | 1 << (k - 1))

        if prices.uniform:
            rivals = 0  # all moves cost the same, so no offer beats that of the cheapest host
        elif width <= _MAX_UNFILTERED:
            rivals = every_host
        else:
            # By the triangle inequality, a host that would move to the cheapest makes worse offers.
            not_drawn = bits(values <= lowest + load(move_costs, cheapest, lanes))
            rivals = every_host & not_drawn & ~(1 << cheapest)

        for first in range(0, k, len(tile)):
            best = load(if_staying, first, tile)
            offers = lowest + load(move_costs, (cheapest, first), tile)
            targets = where(offers < best, cheapest, first + lane_numbers(tile))
            best = minimum(offers, best)
            waiting = rivals
            while waiting:
                host = lowest_bit(waiting)
                waiting &= waiting - 1
                offers = if_staying[host] + load(move_costs, (host, first), tile)
                targets = where(offers < best, host, targets)
                best = minimum(offers, best)
            store(if_free_to_move, first, best)
            store(table, (block, first), targets)

    for host in range(k):
        value[host] = if_free_to_move[host]


@inline_kernel
def relax_unscreened(prices: Prices, value: Array) -> None:
    """Lower value[u] to the least value[v] + D·d[v, u]. No targets are kept."""
    if len(value) >= len(_EIGHT_LANES):
        _relax_in_tiles(prices.d, prices.D, prices.uniform, value, _EIGHT_LANES)
    elif len(value) >= len(_TWO_LANES):
        _relax_in_tiles(prices.d, prices.D, prices.uniform, value, _TWO_LANES)


@kernel
def _relax_in_tiles(d: Array, D: float, uniform: bool, value: Array, tile: Lanes) -> None:
    """Do the work of `relax_unscreened`. There must be at least as many hosts as lanes.

    The cheapest host makes the first offers, and then each host that has taken none, in order of
    index. If the others made offers too, two moves could round to less than one, and that would
    change how policies break ties.
    """
    k, width = len(value), len(tile)
    host, lowest = 0, value[0]
    for other in range(1, k):
        if value[other] < lowest:
            host, lowest = other, value[other]
    # These are the bits of the hosts that have yet to make offers. On a uniform metric, no offer
    # beats that of the cheapest host.
    waiting = 0 if uniform else _first_bits(k)
    while True:
        waiting &= ~(1 << host)
        value_there = value[host]
        for start in range(0, k, width):
            first = min(start, k - width)  # the last tile may overlap the one before it
            offers = value_there + D * load(d, (host, first), tile)
            best = load(value, first, tile)
            waiting &= ~(bits(offers < best) << first)
            store(value, first, minimum(offers, best))
        if not waiting:
            return
        host = lowest_bit(waiting)


@inline_kernel
def _first_bits(count: int) -> int:
    """Set the lowest 1 to 64 bits. The plainer (1 << count) - 1 is undefined for 64."""
    return ~(-2 << (count - 1))
