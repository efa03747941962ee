"""Under shared limits: a lower bound on every schedule's cost, and improving a known schedule.

The optimum is out of reach. But with any prices on the limits, each object can be solved alone, and
the sum of their optima less the worth of the limits is no more than any schedule within the limits
costs. The search looks for the prices that make that bound highest.
"""

from collections import deque
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from pagemig.core._arrays import Array, inline_kernel, kernel
from pagemig.core._limits import Limits
from pagemig.core._prices import CLOSED, Prices, repriced
from pagemig.core.system._progress import with_progress
from pagemig.core.system._threads import on_threads
from pagemig.engine.limits._copies import Copies, add_load, add_overloads, add_slots, has_room
from pagemig.engine.limits._paths import Members, new_workspace, priced_path
from pagemig.engine.limits._settle import ROUNDING

_FEWEST_ROUNDS, _MOST_ROUNDS, _STEPS_IN_ALL_ROUNDS = 60, 600, 600_000_000
_STEPS_FOR_A_THREAD = 100_000
_INERTIA = 0.8  # the share of its direction that the search keeps from round to round
_CLOSE_ENOUGH = 1e-4
_PATIENCE, _LEAST_GAIN = 40, 1e-5  # the search ends once so many rounds have added so small a share
_LEAST_PACE = 0.05  # with longer steps, it may only be overshooting
_PASSES = 4
_Columns = tuple[Members, Array, Array, Array, Array]  # those of `Hindsight`, for the kernels


class Hindsight(NamedTuple):
    """All that is known after the periods have passed."""

    prices: Prices
    limits: Limits
    members: Members
    starts: Array  # (objects,)
    costs: Array  # (objects, periods, hosts) of serving
    volumes: Array  # (objects, periods)
    living: Array  # (objects, periods) whether it takes its slots
    grace: int  # the first so many periods are free of the hard limits, which the starts break
    copies: Copies | None = None  # with a row for each object and period


class Bound(NamedTuple):
    """The bound, and the prices that gave it."""

    cost: float
    capacity_values: Array  # (hosts,) what one more request in every period would take off it
    slot_values: Array  # (hosts,) the same for one more slot


def lower_bound(known: Hindsight, best_cost: float) -> Bound:
    """Search for the highest bound by subgradient steps. `best_cost` is a known schedule's."""
    limits, (objects, periods, positions) = known.limits, known.costs.shape
    k = len(limits.slots)
    # For each period there is a price on each host's load, on each host's slots, and on moves.
    moves = np.inf if limits.max_moves is None else limits.max_moves
    supply = np.tile(np.concatenate([limits.capacity, limits.slots, [moves]]), (periods, 1))
    ceiling = np.where(np.isfinite(supply), np.repeat([limits.overload, np.inf], [k, k + 1]), 0)
    ceiling[: known.grace, k : 2 * k], supply[np.isinf(supply)] = 0, 0
    units = known.volumes.sum() / periods / k, known.members.sizes.sum() / k, objects / k
    unit = np.repeat(np.maximum(units, 1e-9), [k, k, 1])
    size = max(1, _STEPS_FOR_A_THREAD // periods)
    shares = list(pairwise([*range(0, objects, size), objects]))
    rounds = _STEPS_IN_ALL_ROUNDS * 64 // (objects * periods * max(64, positions**2))

    tariff, direction = np.zeros((2, periods, 2 * k + 1))
    best, best_tariff, pace, since_a_gain = -np.inf, tariff, 1.0, 0
    lately: deque[float] = deque([-np.inf], _PATIENCE)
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
        has_stalled = pace < _LEAST_PACE and best - lately[0] < _LEAST_GAIN * best
        if best >= (1 - _CLOSE_ENOUGH) * best_cost or has_stalled or not free.any():
            break
        lately.append(best)
        slope = np.where(used > supply, tariff < ceiling, tariff > 0) * (used - supply) / unit
        length = max(np.square(free).sum(), np.sqrt(np.square(free).sum() * np.square(slope).sum()))
        tariff = np.clip(tariff + pace * (best_cost - best) / length * free / unit, 0, ceiling)
    values = best_tariff.sum(axis=0)
    return Bound(min(best, best_cost), values[:k], values[k : 2 * k])


def _priced_optima(
    known: Hindsight, tariff: Array, shares: list[tuple[int, int]]
) -> tuple[float, Array]:
    def solve(share: tuple[int, int]) -> tuple[float, Array]:
        columns, copies = _columns(known), known.copies
        return _solve_alone(known.prices, columns, known.grace, tariff, *share, copies)

    solved = list(on_threads(solve, shares) if len(shares) > 1 else map(solve, shares))
    return sum(cost for cost, _ in solved), np.sum([used for _, used in solved], axis=0)


def _columns(known: Hindsight) -> _Columns:
    return known.members, known.starts, known.costs, known.volumes, known.living


def improved(known: Hindsight, paths: Array) -> Array:
    """Let each object in turn take its best path beside the others', within the hard limits.

    The (objects, periods) `paths` cost no more afterwards, and break no limit that they kept.
    """
    limits, paths = known.limits, paths.copy()
    moves = len(paths) if limits.max_moves is None else limits.max_moves
    bounds = np.minimum(limits.capacity, CLOSED), limits.overload, limits.slots, moves
    order = np.argsort(-known.volumes.sum(axis=1), kind="stable")
    for _ in range(_PASSES):
        _rechoose(known.prices, _columns(known), bounds, order, paths, known.copies)
    return paths


@kernel
def _solve_alone(
    shared: Prices,
    columns: _Columns,
    grace: int,
    tariff: Array,
    first: int,
    end: int,
    copies: Copies | None,
) -> tuple[float, Array]:
    """Sum up the priced optima of the objects from `first` up to `end`, and what they use."""
    members, starts, costs, volumes, living = columns
    (_, periods, positions), k = costs.shape, tariff.shape[1] // 2
    work, path = new_workspace(periods, positions), np.empty(periods, np.int64)
    total, used, values = 0.0, np.zeros_like(tariff), work.values
    for i in range(first, end):
        size, closed = members.sizes[i], members.closed[i]
        for t in range(periods):
            work.tolls[t], taken = (
                tariff[t, 2 * k] * _counts_as_move(living[i], t),
                size * living[i, t],
            )
            for x in range(positions):
                priced = costs[i, t, x]
                if copies is None:
                    priced = priced + volumes[i, t] * tariff[t, x] + taken * tariff[t, k + x]
                else:
                    row = (i * periods + t) % len(copies.shares)
                    for c in range(copies.hosts.shape[1]):
                        host, served = copies.hosts[x, c], volumes[i, t] * copies.shares[row, x, c]
                        priced += served * tariff[t, host] + taken * tariff[t, k + host]
                values[t, x] = priced + (t >= grace) * closed[x]
        total += priced_path(repriced(shared, members.D[i], closed), work, starts[i], path)
        _use(used, path, columns, i, 1.0, copies)
    return total, used


@inline_kernel
def _counts_as_move(living: Array, t: int) -> bool:
    """Tell whether a change of host before period t is a move. Finding a first slot is none."""
    return bool(t == 0 or living[t - 1] or not living[t])


@kernel
def _use(
    used: Array, path: Array, columns: _Columns, i: int, sign: float, copies: Copies | None
) -> None:
    """Add object i's loads, slots and moves to `used`, or with a `sign` of -1 take them off."""
    members, starts, _, all_volumes, all_living = columns
    start, size, volumes, living = starts[i], members.sizes[i], all_volumes[i], all_living[i]
    k = used.shape[1] // 2
    for t in range(len(path)):
        if copies is None:
            used[t, path[t]] += sign * volumes[t]
            used[t, k + path[t]] += sign * size * living[t]
        else:
            add_load(used[t], copies, i * len(path) + t, path[t], sign * volumes[t])
            add_slots(used[t, k:], copies, path[t], sign * size * living[t])
        used[t, 2 * k] += (
            sign * (path[t] != (path[t - 1] if t else start)) * _counts_as_move(living, t)
        )


@kernel
def _rechoose(
    shared: Prices,
    columns: _Columns,
    bounds: tuple[Array, float, Array, int],
    order: Array,
    paths: Array,
    copies: Copies | None,
) -> None:
    members, starts, costs, volumes, living = columns
    capacity, overload, slots, moves = bounds
    (objects, periods, positions), k = costs.shape, len(slots)
    work, used = new_workspace(periods, positions), np.zeros((periods, 2 * k + 1))
    for i in range(objects):
        _use(used, paths[i], columns, i, 1.0, copies)
    for i in order:
        size, closed = members.sizes[i], members.closed[i]
        _use(used, paths[i], columns, i, -1.0, copies)
        for t in range(periods):
            work.tolls[t] = CLOSED * (used[t, 2 * k] >= moves)
            taken, values = size * living[i, t], work.values[t]
            if copies is None:
                for x in range(k):
                    above = min(volumes[i, t], max(0.0, used[t, x] + volumes[i, t] - capacity[x]))
                    is_shut = closed[x] > 0 or used[t, k + x] + taken > slots[x] * (1 + ROUNDING)
                    is_shut = is_shut and x != paths[i, t]
                    values[x] = costs[i, t, x] + overload * above + CLOSED * is_shut
            else:
                room = slots * (1 + ROUNDING) - used[t, k : 2 * k]
                tariff = capacity, overload, 0.0
                for x in range(positions):
                    is_shut = closed[x] > 0 or not has_room(room, copies, x, taken)
                    values[x] = costs[i, t, x] + CLOSED * (is_shut and x != paths[i, t])
                add_overloads(values, copies, i * periods + t, volumes[i, t], used[t, :k], tariff)
        priced_path(repriced(shared, members.D[i], closed), work, starts[i], paths[i])
        _use(used, paths[i], columns, i, 1.0, copies)
