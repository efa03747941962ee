"""A trace made ready for placement: attached to a space, grouped by object and split by time."""

import hashlib
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from pagemig.core._arrays import Array
from pagemig.core._errors import InputError, counted
from pagemig.core._spaces import Plane, Space
from pagemig.readers._trace import Trace
from pagemig.workload._attach import attach, site_indices, sites_for


class Requests(NamedTuple):
    """Consecutive requests of one object, as a forecaster sees them."""

    places: Array  # (n,) site indices, or (n, 2) points in the plane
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
    rows: Array  # where each request from `first` on stands in the trace
    reference: Array | None = None  # `Workload.reference` for those rows, in the test part only

    @property
    def history(self) -> Array:
        return self.requests.places[: self.first]

    @property
    def places(self) -> Array:
        return self.requests.places[self.first :]

    @property
    def start(self) -> Any:
        return self.requests.places[max(0, self.first - 1)]

    def head(self, count: int) -> "Stretch":
        """The same stretch, ending after at most `count` requests."""
        return self._replace(
            requests=self.requests.cut(0, self.first + count), rows=self.rows[:count]
        )

    def recent(self, count: int) -> "Stretch":
        """The same stretch, with only the last `count` requests of its history."""
        dropped = max(0, self.first - count)
        return self._replace(requests=self.requests.cut(dropped), first=self.first - dropped)


@dataclass(frozen=True, eq=False)
class Workload:
    """Rows of `trace` below `train_end` train, those from `test_start` test, the rest validate."""

    trace: Trace
    space: Any
    places: Array  # each row's site index or point
    reference: Array | None  # each row's recorded position; in the plane, its noise-free point
    train_end: int
    test_start: int
    notes: tuple[str, ...]

    @cached_property
    def train(self) -> list[Stretch]:
        return self.stretches(0, self.train_end)

    @cached_property
    def validation(self) -> list[Stretch]:
        return self.stretches(self.train_end, self.test_start)

    @cached_property
    def test(self) -> list[Stretch]:
        found = self.stretches(self.test_start, len(self.trace))
        known = self.reference
        return found if known is None else [s._replace(reference=known[s.rows]) for s in found]

    def stretches(self, first_row: int, end_row: int) -> list[Stretch]:
        """A stretch for each object with a request in these rows."""
        found = []
        for name, (rows, requests) in zip(self.trace.objects.names, self._by_object, strict=True):
            first, end = map(int, np.searchsorted(rows, [first_row, end_row]))
            if first < end:
                found.append(Stretch(name, requests.cut(0, end), first, rows[first:end]))
        return found

    @cached_property
    def _by_object(self) -> list[tuple[Array, Requests]]:
        return by_object(self.trace, self.places)

    def size(self, first_row: int, end_row: int) -> str:
        """How much these rows hold, in words."""
        return counted(end_row - first_row, "request")

    def fingerprint(self, rows: int) -> str:
        """A hash of the first `rows` requests."""
        digest = hashlib.sha256()
        columns = self.places, self.trace.objects.codes, self.trace.times, self.trace.coordinates
        for column in columns:
            if column is not None:
                digest.update(np.ascontiguousarray(column[:rows]).data)
        return digest.hexdigest()


def by_object(trace: Trace, places: Array) -> list[tuple[Array, Requests]]:
    """For each object, its rows in the trace and its requests."""
    order = np.argsort(trace.objects.codes, kind="stable")
    grouped = Requests(
        places[order],
        None if trace.times is None else trace.times[order],
        None if trace.coordinates is None else trace.coordinates[order],
    )
    counts = np.bincount(trace.objects.codes, minlength=len(trace.objects.names))
    ends = np.cumsum(counts)
    return [(order[a:b], grouped.cut(a, b)) for a, b in zip(ends - counts, ends, strict=True)]


def prepare(
    trace: Trace,
    space: Space | None = None,
    clusters: int = 32,
    train_share: float = 0.6,
    validation_share: float = 0.1,
) -> Workload:
    """Attach `trace` to `space`, or to sites found from the trace itself, and split it."""
    n = len(trace)
    train_end = int(round(n * train_share, 6))
    test_start = int(round(n * (train_share + validation_share), 6))
    if not 0 < train_end < test_start < n:
        raise InputError(
            f"{n:,} requests are too few to split into training, validation and test parts: "
            "use a longer log"
        )
    if trace.points is not None:
        return Workload(trace, Plane(), trace.points, None, train_end, test_start, trace.notes)
    sites = sites_for(trace, clusters, train_end) if space is None else space
    if isinstance(sites, Plane):
        raise InputError("a log of sites or coordinates cannot be placed in the plane")
    placed = None if trace.placed is None else site_indices(trace.placed, sites)
    notes = trace.notes + sites.notes
    return Workload(trace, sites, attach(trace, sites), placed, train_end, test_start, notes)


def sample(stretches: list[Stretch], budget: int, least: int = 2000) -> list[Stretch]:
    """About `budget` requests of `stretches`: all, or the heads of evenly spread objects.

    Where it samples, it also keeps a bounded history.
    """
    total = sum(len(stretch.rows) for stretch in stretches)
    if total <= budget:
        return stretches
    length = max(least, budget // len(stretches))
    heads = [stretch.head(length).recent(2 * length) for stretch in stretches]
    return heads[:: max(1, round(sum(len(head.rows) for head in heads) / budget))]
