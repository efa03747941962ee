"""Writing the predicted sequence ŝ from a forecast's distributions."""

import numpy as np

from pagemig.core._arrays import Array, kernel
from pagemig.core._prices import cost_rows
from pagemig.core._schedule import charge
from pagemig.core._spaces import Sites, Space
from pagemig.offline._solve import discrete_path

_UNLIKELY = 0.01  # an origin this much less likely than the likeliest is never written
_STIFFNESSES = (1e9, 30.0, 5.0, 0.0)  # from the most typical origin at each step to a true mix
_GOOD_ENOUGH = 1.02


def write_predicted(
    space: Space, D: float, forecast: Array, last: Array, form: str, caution: float
) -> Array:
    """Write ŝ from a (steps, origins) `forecast`. Points and counts are ŝ as they are.

    A share `caution` of each distribution is first put on the `last` request. The "likeliest" and
    the "central" origin, with the least expected distance, hide the forecast's doubt from the
    dynamic program. A "matched" ŝ mixes in less likely origins, as far as it takes for its optimum
    to be nearly the cheapest plan under the forecast.
    """
    if not isinstance(space, Sites) or space.period is not None:
        return forecast.astype(np.float64)
    chances = (1 - caution) * forecast.astype(np.float64)
    chances[:, last] += caution
    if form == "likeliest" or (form == "central" and space.origins.is_uniform):
        return chances.argmax(axis=-1)
    if form == "central":
        return (chances @ space.origins.distances).argmin(axis=-1)

    def expected_cost(known: Array) -> float:
        start = space.nearest[last]
        return charge(space, chances, discrete_path(space, known, D, start), D, start).cost

    limit, expected = _GOOD_ENOUGH * expected_cost(chances), cost_rows(chances, space.serve)
    for stiffness in _STIFFNESSES:
        predicted = diffused(chances, expected, space.serve, stiffness)
        if expected_cost(predicted) <= limit:
            break
    return predicted


@kernel
def diffused(chances: Array, expected: Array, serve: Array, stiffness: float) -> Array:
    """Write ŝ by error diffusion: each step takes the origin that best pays off what is owed.

    Owed is what the forecast has expected at each host, less what ŝ has cost there. An origin's
    gap to this step's expectation counts `stiffness` times. What all hosts share is no gap.
    """
    k = serve.shape[1]
    predicted, owed = np.empty(len(chances), np.int64), np.zeros(k)
    for t in range(len(chances)):
        least, floor = np.inf, _UNLIKELY * chances[t].max()
        for v in range(len(serve)):
            if chances[t, v] >= floor:
                total, squares = 0.0, 0.0
                for x in range(k):
                    gap = expected[t, x] + owed[x] / (1 + stiffness) - serve[v, x]
                    total, squares = total + gap, squares + gap * gap
                if squares - total * total / k < least:
                    least, predicted[t] = squares - total * total / k, v
        for x in range(k):
            owed[x] += expected[t, x] - serve[predicted[t], x]
    return predicted
