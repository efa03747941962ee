"""The optimum in either space, and the paper's dynamic program over the request points."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from pagemig.core._arrays import Array
from pagemig.core._errors import InputError, check_move_cost
from pagemig.core._prices import new_prices, prices_of, steps_of
from pagemig.core._schedule import Schedule, charge
from pagemig.core._sizes import MAX_SITES
from pagemig.core._spaces import Sites, Space, as_place, as_requests
from pagemig.offline._dp import cheapest_path


def solve(space: Space, requests: ArrayLike, D: float, start: Any = None) -> Schedule:
    """Find the cheapest schedule for `requests`, all known in advance.

    On `Sites` the result is exact, and where moving and staying cost the same, the object stays.
    In the `Plane` the object may be anywhere, and the result is exact to the cone solver's
    tolerance.

    Args:
        space: `Sites` with k sites, or the `Plane`.
        requests: The n requests in order of time. On `Sites` they are (n,) indices from 0 to
            k - 1, and in the `Plane` (n, 2) points. In a space that goes by periods they are
            (n, origins) counts.
        D: What a move costs for each unit of distance, where a request costs 1. It is 1 or more.
        start: Where the object is before the first request: a site's index, or a point (x, y).
            The default is site 0, or the origin.

    Returns:
        The schedule with its costs. Its `positions` are (n,) site indices or (n, 2) points, and
        request t is served from `positions[t]`.

    Raises:
        InputError: If `space` is neither `Sites` nor `Plane`, `requests` or `start` do not fit it,
            or `D` is not a finite number of 1 or more.

    >>> solve(Sites([[0, 1], [1, 0]]), [0, 1, 1, 1, 0], D=1.5, start=0).positions
    array([0, 1, 1, 1, 1])
    """
    requests, D, start = as_requests(space, requests), check_move_cost(D), as_place(space, start)
    if isinstance(space, Sites):
        positions = discrete_path(space, requests, D, start)
    else:
        from pagemig.offline._plane import continuous_path  # scipy is slow to import

        positions = continuous_path(requests, D, start)
    return charge(space, requests, positions, D, start)


def discrete_path(space: Space, requests: Array, D: float, start: Any, block: int = 1) -> Array:
    """Find the cheapest positions, moving only before requests 0, block, 2·block, …

    In the plane it chooses among the request points and the start, as the paper does.
    """
    if isinstance(space, Sites):
        return cheapest_path(*steps_of(prices_of(space, D), requests), start, block)
    points, index = np.unique(np.vstack([start, requests]), axis=0, return_inverse=True)
    if len(points) > MAX_SITES:
        raise InputError(
            f"planning over {len(points):,} distinct points is past the limit of {MAX_SITES:,}: "
            "use a shorter sequence"
        )
    d = space.distance(points[:, None], points[None, :])
    index = index.ravel().astype(np.int64)
    prices = new_prices(d, d, D, uniform=False, late=False)
    return points[cheapest_path(prices, index[1:], index[0], block)]
