"""The dynamic program for one object whose hosts and moves carry prices."""

from typing import NamedTuple

import numpy as np

from pagemig.core._arrays import Array, inline_kernel, kernel
from pagemig.core._prices import Prices
from pagemig.offline._dp import relax


class Members(NamedTuple):
    """All objects of a fleet, in an order that depends on their names alone."""

    rows: Array  # (objects,) in the engine's state
    D: Array  # (objects,)
    sizes: Array  # (objects,)
    closed: Array  # (objects, hosts) 0, or CLOSED where the object may not go


class Workspace(NamedTuple):
    """The working memory of `priced_path`."""

    values: Array  # (steps, hosts)
    tolls: Array  # (steps,)
    after_a_move: Array  # (hosts,)
    scratch: Array  # for `relax`


@inline_kernel
def new_workspace(steps: int, hosts: int) -> Workspace:
    """Make room for paths of so many steps."""
    return Workspace(
        np.empty((steps, hosts)), np.zeros(steps), np.empty(hosts), np.empty((2, hosts), np.int16)
    )


@kernel
def priced_path(prices: Prices, work: Workspace, start: int, path: Array) -> float:
    """Find the cheapest hosts for the steps ahead, where a move may be made before each step.

    Args:
        prices: The object's own, for the costs of moving.
        work: `values[t, x]` is what step t costs at host x, and becomes the least cost from there
            on. A move before step t costs `tolls[t]` more.
        start: Where the object is before the first step.
        path: (steps,) receives the host of each step. On ties the object stays.

    Returns:
        The cost of that path.
    """
    values, tolls, after_a_move, scratch = work
    steps, hosts = values.shape
    for t in range(steps - 1, 0, -1):
        for x in range(hosts):
            after_a_move[x] = values[t, x]
        relax(prices, after_a_move, scratch)
        for x in range(hosts):
            values[t - 1, x] += min(values[t, x], after_a_move[x] + tolls[t])
    position, total = start, 0.0
    for t in range(steps):
        best, least = position, values[t, position] * (1 - 1e-12)
        for x in range(hosts):
            cost = values[t, x] + prices.D * prices.d[position, x] + tolls[t]
            if cost < least:
                best, least = x, cost
        position = path[t] = best
        if t == 0:
            total = least
    return total


@inline_kernel
def expected_excess(load: float, capacity: float, spread: float) -> float:
    """Estimate the requests above capacity, where `load` is off by a share `spread` on average.

    The error is taken to follow Student's t with two degrees of freedom. That has the heavy tail of
    real traffic, and a closed form. With a spread of 0 this is the exact excess.
    """
    over, error = load - capacity, spread * load
    root = np.sqrt(over * over + error * error)
    return max(over, 0.0) + error * error / (2 * (root + abs(over)) + 1e-300)
