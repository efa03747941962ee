"""One object's steps, and a part of them that is replayed from a start."""

from typing import Any, NamedTuple

from pagemig.core._arrays import Array
from pagemig.core._layouts import Layouts
from pagemig.core._spaces import Sites, Space
from pagemig.core.demand._demand import Demand, Requests


class Stretch(NamedTuple):
    """One object's steps up to the end of a part. Those before `first` are its history."""

    name: str  # the object's
    demand: Demand
    first: int
    rows: Array  # where each step from `first` on stands in the workload
    start: Any = None  # the position before step `first`
    reference: Array | None = None  # `Workload.reference` for each step of `demand`
    weight: float = 1.0  # in a sample, how many stretches like it this one stands for

    @property
    def past(self) -> Demand:
        """The steps before the part."""
        return self.demand.cut(0, self.first)

    @property
    def part(self) -> Demand:
        """The steps from `first` on."""
        return self.demand.cut(self.first, len(self.demand))

    @property
    def requests(self) -> Requests:
        """All steps, as a forecaster takes them."""
        return self.demand.to_requests()

    @property
    def history(self) -> Array:
        """The steps before the part, as a policy takes them."""
        return self.past.to_requests().places

    @property
    def places(self) -> Array:
        """The steps of the part, as a policy takes them."""
        return self.part.to_requests().places

    def window(self, space: Space, first: int, end: int, history: int | None = None) -> "Stretch":
        """Narrow the part to its steps `first` to `end`, with at most `history` steps before them.

        The window starts where the log `placed` the object, or else by its last requests.
        """
        rows, first, end = self.rows[first:end], self.first + first, self.first + end
        if self.reference is not None and isinstance(space, Sites):
            start = self.reference[max(0, first - 1)]
        elif isinstance(space, Layouts) and self.demand.cut(0, first).volumes.any():
            # The last requests alone would not tell where the followers belong.
            start = (self.demand.cut(0, first).totals(len(space.origins)) @ space.serve).argmin()
        else:
            start = self.demand.usual_start(space, first)
        dropped = 0 if history is None else max(0, first - history)
        return self._replace(
            demand=self.demand.cut(dropped, end),
            first=first - dropped,
            rows=rows,
            start=start,
            reference=None if self.reference is None else self.reference[dropped:end],
        )
