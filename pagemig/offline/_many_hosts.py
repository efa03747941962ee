"""The dynamic program's inner loops for many hosts, where most offers need not be made.

Three things rule out offers, and none changes the result.

1. A host that has taken an offer makes none: by the triangle inequality, its target's are better.
   The cheapest host goes first, since most hosts take its offer.
2. Of the other hosts, most would draw nobody. A screen finds these in ticks: costs rounded down to
   int16, of which a register holds four times as many as of float64.
3. The rest make their exact offers only to those chunks of hosts that pass the same screen.

A chunk is 16 hosts with consecutive indices. The last chunk overlaps the one before it, which is
harmless: an offer that is made twice is refused the second time.
"""

import numpy as np

from pagemig.core._arrays import Array, inline_kernel, kernel
from pagemig.core._prices import Prices
from pagemig.offline._vectors import (
    bits,
    lane_numbers,
    least,
    load,
    lowest_bit,
    minimum,
    store,
    where,
)

CHUNK = 16
_GROUP = 64 * CHUNK  # the hosts whose chunks have their bits in one integer
_LANES = tuple(range(CHUNK))
# An offer that is better is no worse when rounded down, except that floating point may put both
# its value and its move on the wrong side of a whole tick.
_SLACK_IN_TICKS = 2


def table_row(k: int) -> Array:
    """Make an empty row of targets, with an entry for each of k hosts."""
    return np.empty(k, np.int16)


@kernel
def fill_table(
    prices: Prices, requests: Array, bounds: Array, mixed: bool, value: Array, table: Array
) -> None:
    """Go backwards through the blocks between `bounds`, and update `value` in place.

    table[block, host] becomes the host that should serve the block if the object was at `host`
    before it. Unless `mixed`, the requests within a block are equal.
    """
    serve, k = prices.serve, len(value)
    rounded = np.empty(k, np.int16)
    for block in range(len(bounds) - 2, -1, -1):
        begin, length = bounds[block], bounds[block + 1] - bounds[block]
        rows, weight = (length, 1) if mixed else (1, length)
        for t in range(begin, begin + rows):
            request = requests[t]
            for host in range(k):
                value[host] += weight * serve[request, host]
        relax_screened(prices, value, table[block], rounded)


@inline_kernel
def relax_screened(prices: Prices, value: Array, targets: Array, rounded: Array) -> None:
    """Lower value[u] to the least value[v] + D·d[v, u], and set targets[u] to that v.

    There must be at least `CHUNK` hosts. `targets` and `rounded` are (k,) int16. `rounded` is
    working memory, for how many ticks each value lies above the lowest.
    """
    cheapest = _offer_from_cheapest(prices.d, prices.D, value, targets)
    if not prices.uniform:  # where all moves cost the same, no offer beats that of the cheapest
        _offer_from_others(prices, cheapest, value, targets, rounded)


@inline_kernel
def _offer_from_cheapest(d: Array, D: float, value: Array, targets: Array) -> int:
    """Let each host choose between staying and moving to the cheapest host, and return that one."""
    cheapest, last = _cheapest_host(value), len(value) - CHUNK
    lowest = value[cheapest]
    last_if_staying = load(value, last, _LANES)  # read before the chunk that overlaps it changes
    for start in range(0, len(value), CHUNK):
        first = min(start, last)
        if_staying = load(value, first, _LANES) if start < last else last_if_staying
        offers = lowest + D * load(d, (cheapest, first), _LANES)
        store(targets, first, where(offers < if_staying, cheapest, first + lane_numbers(_LANES)))
        store(value, first, minimum(offers, if_staying))
    return cheapest


@kernel
def _offer_from_others(
    prices: Prices, cheapest: int, value: Array, targets: Array, rounded: Array
) -> None:
    """Make the offers that pass the screen, from each host that has so far chosen to stay."""
    d, D, ticks, k, lowest = prices.d, prices.D, prices.ticks, len(value), value[cheapest]
    # No value is now more than the longest move above the lowest, so its ticks fit into int16.
    for start in range(0, k, CHUNK):
        first = min(start, k - CHUNK)
        store(rounded, first, (load(value, first, _LANES) - lowest) * prices.ticks_per_cost)
    for host in range(k):
        if targets[host] != host or host == cheapest or not _may_draw(ticks, host, rounded):
            continue
        for group in range(0, k, _GROUP):
            waiting = _chunks_in_reach(ticks, host, rounded, group)
            while waiting:
                first = min(group + CHUNK * lowest_bit(waiting), k - CHUNK)
                waiting &= waiting - 1
                _offer(d, D, host, first, value, targets)
                # Two fractions were dropped, so the offer may be a tick above the sum of its parts.
                offers = rounded[host] + 1 + load(ticks, (host, first), _LANES)
                store(rounded, first, minimum(offers, load(rounded, first, _LANES)))


@inline_kernel
def _cheapest_host(value: Array) -> int:
    """Find the first host with the least value."""
    last = len(value) - CHUNK
    lows = load(value, last, _LANES)
    for first in range(0, last, CHUNK):
        lows = minimum(load(value, first, _LANES), lows)
    lowest = least(lows)
    first = 0
    while first < last and not bits(load(value, first, _LANES) == lowest):
        first += CHUNK
    first = min(first, last)
    # The last lane's bit keeps the answer among the hosts even if a NaN makes nothing match.
    return first + lowest_bit(bits(load(value, first, _LANES) == lowest) | 1 << (CHUNK - 1))


@inline_kernel
def _may_draw(ticks: Array, host: int, rounded: Array) -> bool:
    """Tell whether any other host might take the offer of `host`. False is certain."""
    last = len(rounded) - CHUNK
    losses = load(ticks, (host, last), _LANES) - load(rounded, last, _LANES)
    for first in range(0, last, CHUNK):
        losses = minimum(losses, load(ticks, (host, first), _LANES) - load(rounded, first, _LANES))
    return bits(rounded[host] + losses <= _SLACK_IN_TICKS) != 0


@inline_kernel
def _chunks_in_reach(ticks: Array, host: int, rounded: Array, group: int) -> int:
    """Set a bit for each chunk, from index `group` on, that might take the offer of `host`.

    To collect bits is quicker than to branch on each chunk, as such a branch is hard to predict.
    """
    k, lowered = len(rounded), rounded[host] - _SLACK_IN_TICKS
    chunks = 0
    for number in range(min(k - group + CHUNK - 1, _GROUP) // CHUNK):
        first = min(group + CHUNK * number, k - CHUNK)
        offers = lowered + load(ticks, (host, first), _LANES)
        chunks |= (bits(offers <= load(rounded, first, _LANES)) != 0) << number
    return chunks


@inline_kernel
def _offer(d: Array, D: float, host: int, first: int, value: Array, targets: Array) -> None:
    """Make the exact offer of `host` to the chunk that begins at `first`."""
    offers = value[host] + D * load(d, (host, first), _LANES)
    best = load(value, first, _LANES)
    store(targets, first, where(offers < best, host, load(targets, first, _LANES)))
    store(value, first, minimum(offers, best))
