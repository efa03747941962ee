"""One object's steps, and a part of them that is replayed from a start."""

from itertools import chain
from typing import Any, NamedTuple

from pagemig.core._arrays import Array
from pagemig.core._prices import cost_rows
from pagemig.core._spaces import Sites, Space


class Requests(NamedTuple):
    """Consecutive requests of one object, as a forecaster sees them."""

    places: (
        Array  # (n,) site indices, (n, 2) points in the plane, or (n, origins) counts by periods
    )
    times: Array | None = None  # (n,) int64 nanoseconds since 1970, UTC
    coordinates: Array | None = None  # (n, 2) latitude and longitude

    def cut(self, first: int, end: int | None = None) -> "Requests":
        places, times, coordinates = self
        return Requests(
            places[first:end],
            None if times is None else times[first:end],
            None if coordinates is None else coordinates[first:end],
        )


class Stretch(NamedTuple):
    """One object's requests up to the end of a part. Those before `first` are history."""

    name: str  # the object's
    requests: Requests
    first: int
    rows: Array  # where each request from `first` on stands in the workload
    start: Any = None  # the position before request `first`
    reference: Array | None = None  # `Workload.reference` for each of `requests`
    weight: float = 1.0  # in a sample, how many stretches like it this one stands for

    @property
    def history(self) -> Array:
        return self.requests.places[: self.first]

    @property
    def places(self) -> Array:
        return self.requests.places[self.first :]

    def window(self, space: Space, first: int, end: int, history: int | None = None) -> "Stretch":
        """Steps `first` to `end` of this stretch, with at most `history` steps before them.

        The window starts where the log `placed` the object, or else by its last requests.
        """
        rows, first, end = self.rows[first:end], self.first + first, self.first + end
        if self.reference is not None and isinstance(space, Sites):
            start = self.reference[max(0, first - 1)]
        else:
            start = usual_start(space, self.requests.places, first)
        dropped = 0 if history is None else max(0, first - history)
        return self._replace(
            requests=self.requests.cut(dropped, end),
            first=first - dropped,
            rows=rows,
            start=start,
            reference=None if self.reference is None else self.reference[dropped:end],
        )


def usual_start(space: Space, places: Array, first: int) -> Any:
    """The best position for the last step before `first` that has requests, or else the first."""
    if not isinstance(space, Sites):
        return places[max(0, first - 1)]
    if space.period is None:
        return space.nearest[places[max(0, first - 1)]]
    steps = chain(range(first - 1, -1, -1), range(first, len(places)))
    t = next((t for t in steps if places[t].sum() > 0), 0)
    return cost_rows(places[t : t + 1], space.serve).argmin()
