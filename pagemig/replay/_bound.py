"""Under shared limits: a lower bound on every schedule's cost, and improving a known schedule.

The optimum is out of reach. But with any prices on the limits, each object can be solved alone, and
the sum of their optima less the worth of the limits is no more than any schedule within the limits
costs. The search looks for the prices that make that bound highest.
"""

from itertools import pairwise
from typing import NamedTuple

import numpy as np

from pagemig.core._arrays import Array, kernel
from pagemig.core._limits import Limits
from pagemig.core._prices import CLOSED, Prices, repriced
from pagemig.core.system._progress import with_progress
from pagemig.core.system._threads import on_threads
from pagemig.engine.limits._paths import Members, new_workspace, priced_path

_FEWEST_ROUNDS, _MOST_ROUNDS, _STEPS_IN_ALL_ROUNDS = 60, 600, 600_000_000
_STEPS_FOR_A_THREAD = 100_000
_INERTIA = 0.8  # the share of its direction that the search keeps from round to round
_CLOSE_ENOUGH = 1e-4
_PASSES = 4


class Hindsight(NamedTuple):
    """All that is known after the periods have passed."""

    prices: Prices
    limits: Limits
    members: Members
    starts: Array  # (objects,)
    costs: Array  # (objects, periods, hosts) of serving
    volumes: Array  # (objects, periods)
    grace: int  # the first so many periods are free of the hard limits, which the starts break


class Bound(NamedTuple):
    """The bound, and the prices that gave it."""

    cost: float
    capacity_values: Array  # (hosts,) what one more request in every period would take off it
    slot_values: Array  # (hosts,) the same for one more slot


def lower_bound(known: Hindsight, best_cost: float) -> Bound:
    """Search for the highest bound by subgradient steps. `best_cost` is a known schedule's."""
    limits, (objects, periods, k) = known.limits, known.costs.shape
    # For each period there is a price on each host's load, on each host's slots, and on moves.
    moves = np.inf if limits.max_moves is None else limits.max_moves
    supply = np.tile(np.concatenate([limits.capacity, limits.slots, [moves]]), (periods, 1))
    ceiling = np.where(np.isfinite(supply), np.repeat([limits.overload, np.inf], [k, k + 1]), 0)
    ceiling[: known.grace, k : 2 * k], supply[np.isinf(supply)] = 0, 0
    units = known.volumes.sum() / periods / k, known.members.sizes.sum() / k, objects / k
    unit = np.repeat(np.maximum(units, 1e-9), [k, k, 1])
    size = max(1, _STEPS_FOR_A_THREAD // periods)
    shares = list(pairwise([*range(0, objects, size), objects]))
    rounds = _STEPS_IN_ALL_ROUNDS * 64 // (objects * periods * max(64, k * k))

    tariff, direction = np.zeros((2, periods, 2 * k + 1))
    best, best_tariff, pace, since_a_gain = -np.inf, tariff, 1.0, 0
    for _ in with_progress(
        range(np.clip(rounds, _FEWEST_ROUNDS, _MOST_ROUNDS)), "bounding", "round"
    ):
        cost, used = _priced_optima(known, tariff, shares)
        cost -= float((tariff * supply).sum())
        since_a_gain += 1
        if cost > best:
            best, best_tariff, since_a_gain, pace = cost, tariff, 0, min(1.05 * pace, 2.0)
        elif since_a_gain % 6 == 0:
            pace *= 0.7
        direction = _INERTIA * direction + (1 - _INERTIA) * (used - supply) / unit
        free = np.where(direction > 0, tariff < ceiling, tariff > 0) * direction
        if best >= (1 - _CLOSE_ENOUGH) * best_cost or not free.any():
            break
        slope = np.where(used > supply, tariff < ceiling, tariff > 0) * (used - supply) / unit
        length = max(np.square(free).sum(), np.sqrt(np.square(free).sum() * np.square(slope).sum()))
        tariff = np.clip(tariff + pace * (best_cost - best) / length * free / unit, 0, ceiling)
    values = best_tariff.sum(axis=0)
    return Bound(min(best, best_cost), values[:k], values[k : 2 * k])


def _priced_optima(
    known: Hindsight, tariff: Array, shares: list[tuple[int, int]]
) -> tuple[float, Array]:
    def solve(share: tuple[int, int]) -> tuple[float, Array]:
        return _solve_alone(known.prices, _columns(known), known.grace, tariff, *share)

    solved = list(on_threads(solve, shares) if len(shares) > 1 else map(solve, shares))
    return sum(cost for cost, _ in solved), np.sum([used for _, used in solved], axis=0)


def _columns(known: Hindsight) -> tuple[Members, Array, Array, Array]:
    return known.members, known.starts, known.costs, known.volumes


def improved(known: Hindsight, paths: Array) -> Array:
    """Let each object in turn take its best path beside the others', within the hard limits.

    The (objects, periods) `paths` cost no more afterwards, and break no limit that they kept.
    """
    limits, paths = known.limits, paths.copy()
    moves = len(paths) if limits.max_moves is None else limits.max_moves
    bounds = np.minimum(limits.capacity, CLOSED), limits.overload, limits.slots, moves
    order = np.argsort(-known.volumes.sum(axis=1), kind="stable")
    for _ in range(_PASSES):
        _rechoose(known.prices, _columns(known), bounds, order, paths)
    return paths


@kernel
def _solve_alone(
    shared: Prices,
    columns: tuple[Members, Array, Array, Array],
    grace: int,
    tariff: Array,
    first: int,
    end: int,
) -> tuple[float, Array]:
    """Sum up the priced optima of the objects from `first` up to `end`, and what they use."""
    members, starts, costs, volumes = columns
    _, periods, k = costs.shape
    work, path = new_workspace(periods, k), np.empty(periods, np.int64)
    work.tolls[:] = tariff[:, 2 * k]
    total, used, values = 0.0, np.zeros_like(tariff), work.values
    for i in range(first, end):
        size, closed = members.sizes[i], members.closed[i]
        for t in range(periods):
            for x in range(k):
                priced = costs[i, t, x] + volumes[i, t] * tariff[t, x] + size * tariff[t, k + x]
                values[t, x] = priced + (t >= grace) * closed[x]
        total += priced_path(repriced(shared, members.D[i], closed), work, starts[i], path)
        _use(used, path, starts[i], volumes[i], size, 1.0)
    return total, used


@kernel
def _use(used: Array, path: Array, start: int, volumes: Array, size: float, sign: float) -> None:
    """Add a path's loads, slots and moves to `used`, or with a `sign` of -1 take them off."""
    k = used.shape[1] // 2
    for t in range(len(path)):
        used[t, path[t]] += sign * volumes[t]
        used[t, k + path[t]] += sign * size
        used[t, 2 * k] += sign * (path[t] != (path[t - 1] if t else start))


@kernel
def _rechoose(
    shared: Prices,
    columns: tuple[Members, Array, Array, Array],
    bounds: tuple[Array, float, Array, int],
    order: Array,
    paths: Array,
) -> None:
    members, starts, costs, volumes = columns
    capacity, overload, slots, moves = bounds
    objects, periods, k = costs.shape
    work, used = new_workspace(periods, k), np.zeros((periods, 2 * k + 1))
    for i in range(objects):
        _use(used, paths[i], starts[i], volumes[i], members.sizes[i], 1.0)
    for i in order:
        size, closed = members.sizes[i], members.closed[i]
        _use(used, paths[i], starts[i], volumes[i], size, -1.0)
        for t in range(periods):
            work.tolls[t] = CLOSED * (used[t, 2 * k] >= moves)
            for x in range(k):
                above = min(volumes[i, t], max(0.0, used[t, x] + volumes[i, t] - capacity[x]))
                is_shut = closed[x] > 0 or used[t, k + x] + size > slots[x] * (1 + 1e-9)
                is_shut = is_shut and x != paths[i, t]
                work.values[t, x] = costs[i, t, x] + overload * above + CLOSED * is_shut
        priced_path(repriced(shared, members.D[i], closed), work, starts[i], paths[i])
        _use(used, paths[i], starts[i], volumes[i], size, 1.0)
