"""The cost model: see a request, move at D times the distance, then serve it at the distance."""

from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from pagemig.core._arrays import Array, kernel
from pagemig.core._errors import InputError, check_move_cost
from pagemig.core._prices import Prices, prices_of, steps_of
from pagemig.core._spaces import Sites, Space, as_place, as_places, as_requests

NO_COST = 1e-9  # an optimum of no more than this gives no ratio


@dataclass(frozen=True, eq=False)
class Schedule:
    """Where the object was, and what that cost.

    Attributes:
        positions: (n,) site indices or (n, 2) points. Request t is served from `positions[t]`.
        move_cost: D times the distance moved, plus any overhead of the moves.
        serve_cost: The sum of what the requests cost.
        moves: How often the position changed, counting from the start.
    """

    positions: Array = field(repr=False)
    move_cost: float
    serve_cost: float
    moves: int

    @property
    def cost(self) -> float:
        """The cost of moving and serving together."""
        return self.move_cost + self.serve_cost


def price(
    space: Space, requests: ArrayLike, positions: ArrayLike, D: float, start: Any = None
) -> Schedule:
    """Charge for serving `requests` from `positions`. Every policy and the optimum pay here.

    Args:
        space: The sites, or the plane.
        requests: (n,) site indices, (n, 2) points, or by periods (n, origins) counts.
        positions: (n,) site indices or (n, 2) points: where each request is served from.
        D: The cost of a move over its distance, 1 or more.
        start: Where the object is at first. The default is site 0, or the origin of the plane.

    Returns:
        The positions with their cost, in the unit of the distances.

    Raises:
        InputError: An argument is invalid, or there is not one position for each request.

    >>> price(Sites([[0, 1], [1, 0]]), [1, 1, 1], [0, 1, 1], D=5, start=0).cost
    6.0
    """
    requests = as_requests(space, requests)
    positions = as_places(space, positions)
    if len(positions) != len(requests):
        raise InputError(
            f"{len(positions):,} positions for {len(requests):,} requests: give one for each"
        )
    return charge(space, requests, positions, check_move_cost(D), as_place(space, start))


def charge(space: Space, requests: Array, positions: Array, D: float, start: Any) -> Schedule:
    """Do what `price` does, for arguments that are already checked."""
    if isinstance(space, Sites):
        prices, steps = steps_of(prices_of(space, D), requests)
        travelled, served, moves = _totals(prices.d, prices.serve, steps, positions, start)
    else:
        legs = space.distance(np.vstack([start, positions])[:-1], positions)
        travelled, moves = legs.sum(), int(np.count_nonzero(legs))
        served = space.distance(positions, requests).sum()
    return Schedule(positions, float(D * travelled), float(served), moves)


class Paid(NamedTuple):
    """What schedules cost. The three arrays have the same shape."""

    move_cost: Array
    serve_cost: Array
    moves: Array

    @property
    def cost(self) -> Array:
        """The cost of moving and serving together."""
        return self.move_cost + self.serve_cost


@dataclass(frozen=True, eq=False)
class Costs:
    """What each policy paid in each episode, or in each block of steps."""

    names: list[str]  # the policies, "opt" first
    paid: Paid  # episodes or blocks × policies

    def of(self, name: str) -> Array:
        """Give a policy's cost in each episode or block."""
        return self.paid.cost[:, self.names.index(name)]

    @property
    def yardstick(self) -> float:
        """The cost by which the ratios are divided."""
        return float(self.paid.cost.sum(axis=0)[self.names.index("opt")])

    def totals(self) -> dict[str, dict[str, Any]]:
        """Sum up each policy's costs and moves, and give its ratio to the yardstick."""
        sums = Paid(*(column.sum(axis=0) for column in self.paid))
        best = self.yardstick
        return {
            name: {
                "cost": float(sums.cost[i]),
                "ratio": float(sums.cost[i]) / best if best > NO_COST else None,
                "moves": int(sums.moves[i]),
                "move_cost": float(sums.move_cost[i]),
                "serve_cost": float(sums.serve_cost[i]),
            }
            for i, name in enumerate(self.names)
        }


def charge_blocks(
    prices: Prices, steps: Array, positions: Array, bounds: Array, starts: Array, D: Array
) -> Paid:
    """Charge for each block of steps.

    Block b begins at step `bounds[b]` and at host `starts[b]`, and its object has the D `D[b]`.
    """
    travelled, served, moves = _block_totals(
        prices.d, prices.serve, steps, positions, bounds, starts
    )
    moving = D * travelled
    if prices.surcharges.size and (D != prices.D).any():
        extra = _block_totals(prices.surcharges, prices.serve, steps, positions, bounds, starts)[0]
        moving += extra * (1 - D / prices.D)
    return Paid(moving, served, moves)


@kernel
def _block_totals(
    d: Array, serve: Array, steps: Array, positions: Array, bounds: Array, starts: Array
) -> tuple[Array, Array, Array]:
    travelled, served = np.empty(len(starts)), np.empty(len(starts))
    moves = np.empty(len(starts), np.int64)
    for b in range(len(starts)):
        first, end = bounds[b], bounds[b + 1]
        travelled[b], served[b], moves[b] = _totals(
            d, serve, steps[first:end], positions[first:end], starts[b]
        )
    return travelled, served, moves


@kernel
def _totals(
    d: Array, serve: Array, steps: Array, positions: Array, before: int
) -> tuple[float, float, int]:
    travelled, served, moves = 0.0, 0.0, 0
    for t in range(len(steps)):
        position = positions[t]
        if position != before:
            travelled += d[before, position]
            moves += 1
            before = position
        served += serve[steps[t], position]
    return travelled, served, moves
