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
    """The cheapest schedule for `requests`, all known in advance.

    On `Sites` the requests are n indices and the result is exact. In the `Plane` they are n × 2
    points, the object may be anywhere, and the result is exact to the cone solver's tolerance.
    `start` is where the object is before the first request: site 0 or the origin if not given.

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
    """The dynamic program's positions, moving only before requests 0, block, 2·block, …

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
