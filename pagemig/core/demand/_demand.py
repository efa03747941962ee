"""Demand: a sequence of steps, each of which is one request or one period's counts.

Code that works on demand asks it for costs, volumes and mismatches, and need not know its form.
"""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from typing import Any, ClassVar, NamedTuple, Self

from pagemig.core._arrays import Array
from pagemig.core._spaces import Space
from pagemig.core.demand._groups import OriginGroups


class Requests(NamedTuple):
    """Consecutive steps of one object, as a forecaster sees them.

    Attributes:
        places: (n,) origin indices, or (n, 2) points in the plane. By periods, (n, origins)
            counts, with a row of NaN for a period that is not known.
        times: (n,) int64 nanoseconds since 1970 in UTC, or None. A period's time is its start.
        coordinates: (n, 2) latitude and longitude in degrees, or None.
    """

    places: Array
    times: Array | None = None
    coordinates: Array | None = None

    def cut(self, first: int, end: int | None = None) -> "Requests":
        """Return the steps from index `first` up to `end`, without copying them."""
        return Requests(*(picked(column, slice(first, end)) for column in self))


class Window(NamedTuple):
    """A number of requests, such as the paper's εD, as whole steps."""

    steps: int
    least_requests: float  # a window that holds fewer requests counts as holding this many


class Demand(ABC):
    """Steps in a row. They may be those of one object, or of one object after another."""

    step_name: ClassVar[str]
    # Whether a step is served before the policy sees it, so that its move serves the next step.
    served_late: ClassVar[bool]
    times: Array | None  # (n,) int64 nanoseconds since 1970

    @abstractmethod
    def __len__(self) -> int: ...

    @classmethod
    @abstractmethod
    def from_requests(cls, requests: Requests) -> Self:
        """Build the demand from the form that policies and forecasters are given."""

    @classmethod
    @abstractmethod
    def joined(cls, parts: Sequence[Self]) -> Self:
        """Put `parts` one after another."""

    @staticmethod
    @abstractmethod
    def known_in(places: Array) -> Array:
        """Do what `known_steps` does for steps that are in the form of `Requests.places`."""

    @abstractmethod
    def to_requests(self) -> Requests:
        """Give the form that policies and forecasters take. By periods, that is a dense table."""

    def in_chunks(self) -> Iterator[Requests]:
        """Yield `to_requests` of one part after another, so that no dense table grows large."""
        yield self.to_requests()

    @abstractmethod
    def cut(self, first: int, end: int) -> Self:
        """Return the steps from index `first` up to `end`, without copying them."""

    @abstractmethod
    def take(self, steps: Array) -> Self:
        """Copy the steps with these indices."""

    @property
    @abstractmethod
    def volumes(self) -> Array:
        """(n,) requests in each step."""

    @abstractmethod
    def known_steps(self) -> Array:
        """Tell for each step whether anything is known about it."""

    @abstractmethod
    def totals(self, origins: int) -> Array:
        """Count the requests of each origin, over all steps."""

    @abstractmethod
    def costs(self, serve: Array) -> tuple[Array, Array]:
        """Price the steps at each host: step t costs `table[index[t], host]`.

        Returns:
            The table and the index.
        """

    @abstractmethod
    def usual_start(self, space: Space, first: int) -> Any:
        """Find the best position for the requests just before step `first`, or for step 0."""

    @abstractmethod
    def mismatches(self, space: Space, predicted: Array, tolerance: float = 0.0) -> Array:
        """Count for each step the requests that ŝ has wrong by more than `tolerance`."""

    @abstractmethod
    def forecast_error(self, space: Space, predicted: Array) -> float:
        """Sum up the error that q cannot see: in distance, or by periods in volume."""

    @abstractmethod
    def misses(self, forecast: Array, groups: OriginGroups) -> tuple[Array, Array]:
        """Judge an (n, groups) forecast of these steps, as the two methods above judge ŝ.

        Returns:
            Each step's mismatches, and the requests by which its volume was missed.
        """

    @abstractmethod
    def window(self, requests: float) -> Window:
        """Turn a window of so many requests into whole steps, at this demand's mean rate."""

    @abstractmethod
    def delay(self, requests: float) -> int:
        """Turn a delay of so many requests into whole steps, at this demand's mean rate."""


def picked(column: Array | None, rows: slice | Array) -> Any:
    """Take these rows of a column that may be missing."""
    return None if column is None else column[rows]
