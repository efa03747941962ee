"""Planning among a few layouts, since a replicated object has too many to weigh them all."""

import numpy as np

from pagemig.core._arrays import Array, fast_kernel, inline_kernel
from pagemig.core._layouts import Layouts
from pagemig.core._prices import CLOSED, Prices

_FEW, _MOST_FOR_ALL = 12, 32  # layouts
_SPANS_IN_A_STRETCH = 3


def shortlist_length(space: object) -> int:
    """Tell among how many positions a plan chooses in this space, or 0 for all of them."""
    return _FEW if isinstance(space, Layouts) and len(space) > _MOST_FOR_ALL else 0


@fast_kernel
def plan_among_few(
    prices: Prices, costs: Array, lengths: Array, position: int, few: int, ahead: Array
) -> None:
    """Write into `ahead` the cost of the spans to come, from each layout.

    The object may stay in that layout for good, or go on among a shortlist. That is drawn anew for
    each plan, from the (spans, layouts) `costs` that are expected.
    """
    first, layouts = int(prices.late), len(ahead)
    chosen = _shortlist(prices, costs, lengths, position, few, ahead)
    moves = np.empty((len(chosen), len(chosen)))
    for a in range(len(chosen)):
        for b in range(len(chosen)):
            moves[a, b] = prices.D * prices.d[chosen[a], chosen[b]]
    value, there = np.zeros(len(chosen)), np.empty(len(chosen))
    for j in range(len(lengths) - 1, first - 1, -1):
        for a in range(len(chosen)):
            value[a] += lengths[j] * costs[j, chosen[a]] + prices.closed[chosen[a]]
            there[a] = value[a]
        for b in range(len(chosen)):
            for a in range(len(chosen)):
                value[a] = min(value[a], there[b] + moves[b, a])
    for a in range(len(chosen)):
        ways = prices.d[chosen[a]]
        for x in range(layouts):
            ahead[x] = min(ahead[x], value[a] + prices.D * ways[x])
    for x in range(layouts * first):  # a late step is served where it was planned to be
        ahead[x] += lengths[0] * costs[0, x]


@inline_kernel
def _shortlist(
    prices: Prices, costs: Array, lengths: Array, position: int, few: int, staying: Array
) -> Array:
    """Pick the present layout, and for each stretch of spans the best for it and up to its end.

    `staying` receives each layout's cost over all spans before which the object may move.
    """
    layouts, first, ways = len(staying), int(prices.late), prices.d[position]
    chosen, count = np.full(few, position), 1
    stretch, so_far = np.empty(layouts), np.empty(layouts)
    for x in range(layouts):
        so_far[x] = prices.closed[x] + prices.D * ways[x]
        staying[x] = prices.closed[x]
    for begin in range(0, len(lengths), _SPANS_IN_A_STRETCH):
        stretch[:] = 0
        for j in range(begin, min(begin + _SPANS_IN_A_STRETCH, len(lengths))):
            weight, counts = lengths[j], 1.0 * (j >= first)
            for x in range(layouts):
                stretch[x] += weight * costs[j, x]
                staying[x] += counts * weight * costs[j, x]
        for x in range(layouts):
            so_far[x] += stretch[x]
            stretch[x] += prices.closed[x] + prices.D * ways[x] / 4  # of like ones, the nearest
        is_last = begin + _SPANS_IN_A_STRETCH >= len(lengths)
        for best in (_least(so_far), _least(stretch)):
            is_new = True
            for a in range(count):
                is_new &= chosen[a] != best
            if is_new and count < few - (not is_last):
                chosen[count], count = best, count + 1
    return chosen[:count]


@inline_kernel
def _least(costs: Array) -> int:
    best, least = 0, 2 * CLOSED
    for x in range(len(costs)):
        if costs[x] < least:
            best, least = x, costs[x]
    return best
