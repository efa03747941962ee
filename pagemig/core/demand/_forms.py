"""The two forms of demand: single requests, and the sparse counts of periods."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

import numpy as np

from pagemig.core._arrays import Array, ceil, floor
from pagemig.core._layouts import Layouts
from pagemig.core._sizes import NUMBERS_AT_ONCE
from pagemig.core._spaces import Sites, Space
from pagemig.core.demand import _cells
from pagemig.core.demand._demand import Demand, Requests, Window, picked
from pagemig.core.demand._groups import OriginGroups


@dataclass(eq=False)
class SingleRequests(Demand):
    """The paper's form: each step is one request, which is seen before it is served."""

    places: Array
    times: Array | None = None
    coordinates: Array | None = None

    step_name = "request"
    served_late = False

    def __len__(self) -> int:
        return len(self.places)

    @classmethod
    def from_requests(cls, requests: Requests) -> Self:
        return cls(*requests)

    @classmethod
    def joined(cls, parts: Sequence[Self]) -> Self:
        return cls(
            _join([part.places for part in parts]),
            _join([part.times for part in parts]),
            _join([part.coordinates for part in parts]),
        )

    @staticmethod
    def known_in(places: Array) -> Array:
        return np.ones(len(places), bool)

    def to_requests(self) -> Requests:
        return Requests(self.places, self.times, self.coordinates)

    def cut(self, first: int, end: int) -> Self:
        return self.from_requests(self.to_requests().cut(first, end))

    def take(self, steps: Array) -> Self:
        return type(self)(*(picked(column, steps) for column in self.to_requests()))

    @property
    def volumes(self) -> Array:
        return np.ones(len(self))

    def known_steps(self) -> Array:
        return np.ones(len(self), bool)

    def totals(self, origins: int) -> Array:
        return np.bincount(self.places, minlength=origins)

    def costs(self, serve: Array) -> tuple[Array, Array]:
        return serve, self.places

    def usual_start(self, space: Space, first: int) -> Any:
        place = self.places[max(0, first - 1)]
        return space.nearest[place] if isinstance(space, Sites) else place

    def mismatches(self, space: Space, predicted: Array, tolerance: float = 0.0) -> Array:
        if tolerance == 0 and isinstance(space, Sites):
            return self.places != predicted
        return space.origins.distance(self.places, predicted) > tolerance

    def forecast_error(self, space: Space, predicted: Array) -> float:
        return float(space.origins.distance(self.places, predicted).sum())

    def misses(self, forecast: Array, groups: OriginGroups) -> tuple[Array, Array]:
        return forecast.argmax(axis=1) != groups.labels[self.places], np.zeros(len(self))

    def window(self, requests: float) -> Window:
        steps = max(1, floor(requests))
        return Window(steps, steps)

    def delay(self, requests: float) -> int:
        return ceil(requests)


@dataclass(eq=False)
class PeriodCounts(Demand):
    """Each step is a period. Only the counts above 0 are held, as cells in the order of the steps.

    Step t has the cells from `offsets[t] - offsets[0]` up to `offsets[t + 1] - offsets[0]`.
    """

    offsets: Array  # (n + 1,) int64
    origins: Array  # (cells,) int16, rising within a step
    counts: Array  # (cells,) float64
    known: Array  # (n,) bool; a period that is not known has no cells
    width: int  # the number of origins
    times: Array | None = None

    step_name = "period"
    served_late = True

    def __len__(self) -> int:
        return len(self.known)

    @classmethod
    def from_cells(
        cls, steps: Array, origins: Array, counts: Array, known: Array, width: int
    ) -> Self:
        """Sum up counts that come in any order. A count of NaN makes its step unknown."""
        known = known.copy()
        known[steps[np.isnan(counts)]] = False
        return cls(*_cells.from_unordered(steps, origins, counts, known, width), known, width)

    @classmethod
    def empty(cls, periods: int, width: int, known: bool = True) -> Self:
        """Make periods without requests, or periods about which nothing is known."""
        offsets = np.zeros(periods + 1, np.int64)
        return cls(offsets, np.empty(0, np.int16), np.empty(0), np.full(periods, known), width)

    @classmethod
    def from_requests(cls, requests: Requests) -> Self:
        table = np.asarray(requests.places, np.float64)
        return cls(*_cells.from_table(table), table.shape[1], requests.times)

    @classmethod
    def joined(cls, parts: Sequence[Self]) -> Self:
        sizes = np.concatenate([[0], *(part.offsets[1:] - part.offsets[:-1] for part in parts)])
        return cls(
            np.cumsum(sizes),
            _join([part.origins for part in parts]),
            _join([part.counts for part in parts]),
            _join([part.known for part in parts]),
            parts[0].width,
            _join([part.times for part in parts]),
        )

    @staticmethod
    def known_in(places: Array) -> Array:
        return ~np.isnan(places[:, 0])

    def to_requests(self) -> Requests:
        table = self.by_group(np.arange(self.width))
        table[~self.known] = np.nan
        return Requests(table, self.times)

    def in_chunks(self) -> Iterator[Requests]:
        most = max(1, NUMBERS_AT_ONCE // self.width)
        for first in range(0, len(self), most):
            yield self.cut(first, first + most).to_requests()

    def cut(self, first: int, end: int) -> Self:
        offsets = self.offsets[first : end + 1]
        cells = slice(offsets[0] - self.offsets[0], offsets[-1] - self.offsets[0])
        known, times = self.known[first:end], picked(self.times, slice(first, end))
        return type(self)(
            offsets, self.origins[cells], self.counts[cells], known, self.width, times
        )

    def take(self, steps: Array) -> Self:
        cells = _cells.take(self.offsets, self.origins, self.counts, steps)
        return type(self)(*cells, self.known[steps], self.width, picked(self.times, steps))

    def cell_steps(self) -> Array:
        """Give the step of each cell."""
        return np.repeat(np.arange(len(self)), self.offsets[1:] - self.offsets[:-1])

    def by_group(self, labels: Array) -> Array:
        """Sum the counts into an (n, groups) table. `labels` gives each origin's group."""
        return _cells.by_group(self.offsets, self.origins, self.counts, labels)

    def by_copy(self, sites: Sites, positions: Array) -> Array:
        """Give the (n, copies) requests that each copy serves, with each step at its position."""
        if not isinstance(sites, Layouts):
            return self.volumes[:, None]
        steps = self.cell_steps()
        served = sites.shares[self.origins, positions[steps]] * self.counts[:, None]
        return np.column_stack([np.bincount(steps, of_copy, len(self)) for of_copy in served.T])

    @cached_property
    def volumes(self) -> Array:
        return self.by_group(np.zeros(self.width, np.int64))[:, 0]

    def known_steps(self) -> Array:
        return self.known

    def totals(self, origins: int) -> Array:
        return np.bincount(self.origins, self.counts, origins)

    def costs(self, serve: Array) -> tuple[Array, Array]:
        rows = _cells.cost_rows(self.offsets, self.origins, self.counts, serve)
        return rows, np.arange(len(self))

    def usual_start(self, space: Any, first: int) -> Any:
        cell = max(self.offsets[0], self.offsets[first] - 1)
        step = min(int(self.offsets.searchsorted(cell, "right")), len(self)) - 1
        return self.cut(step, step + 1).costs(space.serve)[0].argmin()

    def mismatches(self, space: Space, predicted: Array, tolerance: float = 0.0) -> Array:
        return self._compare(predicted, np.arange(self.width), np.ones(self.width))[0]

    def forecast_error(self, space: Space, predicted: Array) -> float:
        return float(np.abs(self.volumes - predicted.sum(axis=1))[self.known].sum())

    def misses(self, forecast: Array, groups: OriginGroups) -> tuple[Array, Array]:
        return self._compare(forecast, groups.labels, groups.shares)

    def _compare(self, forecast: Array, labels: Array, shares: Array) -> tuple[Array, Array]:
        """Count the fewest mismatches that any order of a period's requests allows.

        That is the period's volume times the total variation distance between the true and the
        forecast shares. If no request was forecast, all are mismatches.
        """
        steps, expected = self.cell_steps(), forecast.sum(axis=1, dtype=np.float64)
        scale = self.volumes / np.where(expected > 0, expected, 1)
        foreseen = forecast[steps, labels[self.origins]] * shares[self.origins] * scale[steps]
        wrong = np.bincount(steps, np.maximum(self.counts - foreseen, 0), len(self))
        return wrong, np.abs(self.volumes - expected) * self.known

    def window(self, requests: float) -> Window:
        return Window(max(1, self.delay(requests)), requests)

    def delay(self, requests: float) -> int:
        total = self.counts.sum()
        return floor(min(requests / total, 1) * len(self) + 0.5) if total else len(self)


def form_of(space: Space) -> type[Demand]:
    """Give the class of the demand in this space."""
    return SingleRequests if space.period is None else PeriodCounts


def demand_of(space: Space, places: Array) -> Demand:
    """Wrap an array of requests, or by periods a dense table of counts."""
    return form_of(space).from_requests(Requests(places))


def _join(columns: list[Any]) -> Any:
    if len(columns) == 1 or columns[0] is None:
        return columns[0]
    return np.concatenate(columns)
