"""The one cost model on finite hosts: a step is a row of costs, and a move is D times a metric."""

from typing import NamedTuple
from weakref import WeakKeyDictionary

import numpy as np

from pagemig.core._arrays import Array, inline_kernel, kernel
from pagemig.core._spaces import Sites

CLOSED = 1e30  # more than any saving, and finite, since some kernels know no infinity
_LONGEST_IN_TICKS = 10_000  # three times this fits into int16


class Prices(NamedTuple):
    """What a kernel needs. Its steps are indices: step s costs `serve[s, x]` at host x."""

    serve: Array
    d: Array  # a move costs D·d. A surcharge is part of d, which leaves it a metric
    D: float
    uniform: bool
    late: bool  # a step is served from where the object was before the step was seen
    closed: Array  # for each host 0, or CLOSED where no policy may choose it
    ticks: Array  # D·d rounded down to int16, in which `relax` screens its moves
    ticks_per_cost: float
    surcharges: Array  # as in `Sites`; d holds them over D


_latest: WeakKeyDictionary[Sites, Prices] = WeakKeyDictionary()  # objects share their tables


def prices_of(sites: Sites, D: float) -> Prices:
    """Give the prices on `sites` at this D. The latest are kept, so that objects share them."""
    prices = _latest.get(sites)
    if prices is None or prices.D != D:
        d, late = sites.distances, sites.period is not None
        if sites.surcharges.size:
            d = d + sites.surcharges / D
        prices = new_prices(sites.serve, d, D, sites.is_uniform, late)
        prices = _latest[sites] = prices._replace(surcharges=sites.surcharges)
    return prices


def new_prices(serve: Array, d: Array, D: float, uniform: bool, late: bool) -> Prices:
    """Make prices from a (steps, hosts) serving table and a metric, with every host open."""
    serve, d = np.ascontiguousarray(serve), np.ascontiguousarray(d)  # rows are read as vectors
    per_distance = _LONGEST_IN_TICKS / (d.max() or 1.0)
    ticks = np.zeros((0, 0), np.int16) if uniform else (d * per_distance).astype(np.int16)
    np.fill_diagonal(ticks, 2 * _LONGEST_IN_TICKS)  # so that no host seems to draw itself
    closed, per_cost = np.zeros(len(d)), per_distance / D
    return Prices(serve, d, float(D), uniform, late, closed, ticks, per_cost, np.zeros((0, 0)))


def steps_of(prices: Prices, requests: Array) -> tuple[Prices, Array]:
    """Give the prices for `requests`, and each step's row in their serving table.

    Single requests index the table as they are. Rows of counts or chances get a new row each.
    """
    if requests.ndim == 1:
        return prices, requests
    return prices._replace(serve=cost_rows(requests, prices.serve)), np.arange(len(requests))


@kernel
def cost_rows(counts: Array, serve: Array) -> Array:
    """Compute counts @ serve, rounded alike for any number of rows. An unknown count is free."""
    rows = np.zeros((len(counts), serve.shape[1]))
    for t in range(len(counts)):
        for origin in range(len(serve)):
            count = counts[t, origin]
            if count > 0:
                for x in range(serve.shape[1]):
                    rows[t, x] += count * serve[origin, x]
    return rows


@inline_kernel
def repriced(prices: Prices, D: float, closed: Array) -> Prices:
    """Give the prices of an object with this D, to which these hosts are closed."""
    d, ticks, per_cost = prices.d, prices.ticks, prices.ticks_per_cost * (prices.D / D)
    if prices.surcharges.size > 0 and D != prices.D:
        d, ticks, per_cost = _metric_at(prices, D)
    serve, surcharges = prices.serve, prices.surcharges
    return Prices(serve, d, D, prices.uniform, prices.late, closed, ticks, per_cost, surcharges)


@kernel
def _metric_at(prices: Prices, D: float) -> tuple[Array, Array, float]:
    """Give d and its ticks for another D, at which a move's surcharge stays the same."""
    d = prices.d + prices.surcharges * (1 / D - 1 / prices.D)
    per_distance = _LONGEST_IN_TICKS / (d.max() or 1.0)
    ticks = (d * per_distance).astype(np.int16)
    np.fill_diagonal(ticks, 2 * _LONGEST_IN_TICKS)
    return d, ticks, per_distance / D


def move_costs(prices: Prices, D: Array, hosts: Array) -> Array:
    """Price the move from its entry of `hosts` to every host, for objects with these D."""
    costs = D[:, None] * prices.d[hosts]
    if prices.surcharges.size:
        costs += prices.surcharges[hosts] * (1 - D / prices.D)[:, None]
    return costs


@inline_kernel
def step_cost(prices: Prices, before: int, after: int, step: int) -> float:
    """Give the cost of seeing `step` and moving from `before` to `after`."""
    return prices.D * prices.d[before, after] + prices.serve[step, before if prices.late else after]


@inline_kernel
def best_move(prices: Prices, weight: float, position: int, costs: Array) -> int:
    """Find the x that minimises costs[x] + weight·d(position, x). On a near tie, stay."""
    d, closed = prices.d, prices.closed
    best, least = position, costs[position] - 1e-12 * abs(costs[position]) + closed[position]
    for x in range(len(costs)):
        total = costs[x] + weight * d[position, x] + closed[x]
        if total < least:
            best, least = x, total
    return best


@kernel
def keep_off_closed(d: Array, closed: Array, offsets: Array, positions: Array) -> None:
    """Replace each position on a closed host by the nearest open one.

    Object i has the row `closed[i]`, and the positions from `offsets[i]` up to `offsets[i + 1]`.
    """
    for i in range(len(closed)):
        for t in range(offsets[i], offsets[i + 1]):
            wanted, least = positions[t], np.inf
            if closed[i, wanted]:
                for x in range(len(d)):
                    if d[wanted, x] + closed[i, x] < least:
                        least, positions[t] = d[wanted, x] + closed[i, x], x
