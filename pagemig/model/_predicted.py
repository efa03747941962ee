"""Writing the predicted sequence ŝ from a forecast's distributions."""

import numpy as np

from pagemig.core._arrays import Array, kernel
from pagemig.core._spaces import Sites, Space

FORMS = ("likeliest", "central", "matched")
_UNLIKELY = 0.01  # an origin this much less likely than the likeliest is never written


def write_predicted(space: Space, forecast: Array, last: Array, form: str, caution: float) -> Array:
    """ŝ for steps × origins of `forecast`. Points and counts are their own ŝ.

    The "likeliest" origin is right most often, but where the forecast is split it lures the object
    to one side. The "central" one has the least expected distance. Both hide the forecast's doubt
    from the dynamic program. "matched" hands it on: it mixes the origins so that every stretch of ŝ
    costs, at every host, about what the forecast expects. A share `caution` of each distribution
    is first put on the `last` request.
    """
    if not isinstance(space, Sites) or space.period is not None:
        return forecast.astype(np.float64)
    chances = (1 - caution) * forecast
    chances[:, last] += caution
    if form == "matched":
        return _matched(chances, space.serve - space.serve.mean(axis=1, keepdims=True))
    if form == "likeliest" or space.origins.is_uniform:
        return chances.argmax(axis=-1)
    return (chances @ space.origins.distances).argmin(axis=-1)


@kernel
def _matched(chances: Array, rows: Array) -> Array:
    """Error diffusion: each step takes the origin whose row best pays off what is still owed."""
    predicted, owed = np.empty(len(chances), np.int64), np.zeros(rows.shape[1])
    for t in range(len(chances)):
        least, floor = np.inf, _UNLIKELY * chances[t].max()
        for v in range(len(rows)):
            for x in range(len(owed)):
                owed[x] += chances[t, v] * rows[v, x]
        for v in range(len(rows)):
            if chances[t, v] >= floor:
                left = 0.0
                for x in range(len(owed)):
                    left += (owed[x] - rows[v, x]) ** 2
                if left < least:
                    least, predicted[t] = left, v
        owed -= rows[predicted[t]]
    return predicted
