"""A trace made ready for placement: attached to a space, grouped by object and split by time."""

import hashlib
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from pagemig.core._arrays import Array, ceil
from pagemig.core._errors import InputError, counted
from pagemig.core._limits import MAX_HORIZON, default_horizon
from pagemig.core._prices import volumes
from pagemig.core._spaces import Plane, Sites, Space
from pagemig.core._trace import Trace
from pagemig.workload._attach import attach, host_indices, sites_for
from pagemig.workload._periods import by_periods
from pagemig.workload._stretch import Requests, Stretch

_FEWEST_PERIODS = 24  # in a default horizon


@dataclass(frozen=True, eq=False)
class Workload:
    """Rows below `train_end` train, those from `test_start` test, and the rest validate.

    A row is a step of one object: a request, or a period. Rows are in time order.
    """

    trace: Trace  # as it was read
    steps: Trace  # each row's object and time; for single requests, `trace` itself
    space: Any
    places: Array  # each row's origin, point or counts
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
        return self.stretches(self.test_start, len(self.steps))

    def stretches(self, first_row: int, end_row: int) -> list[Stretch]:
        """A stretch for each object with a step in these rows."""
        found = []
        for whole in self._by_object:
            first, end = map(int, np.searchsorted(whole.rows, [first_row, end_row]))
            if first < end:
                found.append(whole.window(self.space, first, end))
        return found

    @cached_property
    def _by_object(self) -> list[Stretch]:
        return by_object(self.space, self.steps, self.places, self.reference)

    @cached_property
    def volume(self) -> float:
        """The requests in a step of a typical object, in the training part."""
        means = [volumes(self.space, own.places).mean() for own in self.train]
        return float(np.median(means)) if means else 1.0

    def usual_horizon(self, D: float) -> int:
        """4·D requests. By periods, at least 24 of them, but no more than the test part has."""
        if self.space.period is None:
            return default_horizon(D)
        room = max((len(own.rows) - (own.first == 0) for own in self.test), default=1)
        return max(1, min(max(_FEWEST_PERIODS, ceil(4 * D / self.volume)), room, MAX_HORIZON))

    def size(self, first_row: int, end_row: int) -> str:
        """How much these rows hold, in words."""
        requests = counted(
            round(volumes(self.space, self.places[first_row:end_row]).sum()), "request"
        )
        if self.space.period is None:
            return requests
        objects = len(self.steps.objects.names) if self.space.period.timed else 1
        return f"{requests} in {counted((end_row - first_row) // objects, 'period')}"

    def fingerprint(self, rows: int) -> str:
        """A hash of the first `rows` rows."""
        digest = hashlib.sha256()
        columns = self.places, self.steps.objects.codes, self.steps.times, self.steps.coordinates
        for column in columns:
            if column is not None:
                digest.update(np.ascontiguousarray(column[:rows]).data)
        return digest.hexdigest()


def by_object(space: Space, steps: Trace, places: Array, reference: Array | None) -> list[Stretch]:
    """The whole life of each object that has requests. By periods, it begins with the first."""
    order = np.argsort(steps.objects.codes, kind="stable")
    columns = places, steps.times, steps.coordinates, reference
    *grouped, known = (None if column is None else column[order] for column in columns)
    counts = np.bincount(steps.objects.codes, minlength=len(steps.objects.names))
    requests, found = Requests(*grouped), []  # type: ignore[arg-type]
    for name, end, count in zip(steps.objects.names, np.cumsum(counts), counts, strict=True):
        first = end - count
        if space.period is not None:
            first += np.append(requests.places[first:end].sum(axis=1) > 0, True).argmax()
        if first < end:
            own = None if known is None else known[first:end]
            found.append(Stretch(name, requests.cut(first, end), 0, order[first:end], None, own))
    return found


def attached(trace: Trace, sites: Sites) -> tuple[Trace, Array, Array | None]:
    """The steps of `trace`, their origins or counts, and where the log placed the object."""
    origins = attach(trace, sites.origins)
    placed = None if trace.placed is None else host_indices(trace.placed, sites)
    if sites.period is not None:
        return by_periods(trace, origins, placed, len(sites.origins), sites.period)
    if trace.counts is not None:
        raise InputError(
            "the log has counts, and this model is for single requests: train one on this log, or "
            "set data.columns.count=none"
        )
    return trace, origins, placed


def prepare(
    trace: Trace,
    space: Space | None = None,
    clusters: int = 32,
    train_share: float = 0.6,
    validation_share: float = 0.1,
) -> Workload:
    """Attach `trace` to `space`, or to sites found from the trace itself, and split it."""
    shares = train_share, train_share + validation_share
    if trace.points is not None:
        ends = _split(len(trace), shares, "request")
        return Workload(trace, trace, Plane(), trace.points, None, *ends, trace.notes)
    sites = sites_for(trace, clusters, train_share) if space is None else space
    if isinstance(sites, Plane):
        raise InputError("a log of sites or coordinates cannot be placed in the plane")
    steps, places, placed = attached(trace, sites)
    rows = len(trace.objects.names) if sites.period and sites.period.timed else 1
    train_end, test_start = _split(
        len(steps) // rows, shares, "period" if sites.period else "request"
    )
    notes = tuple(dict.fromkeys(trace.notes + sites.origins.notes + sites.notes))
    ready = Workload(
        trace, steps, sites, places, placed, rows * train_end, rows * test_start, notes
    )
    if not ready.train:
        raise InputError(
            "the training part holds no request: check the counts, or use a longer log"
        )
    return ready


def _split(n: int, shares: tuple[float, float], unit: str) -> tuple[int, int]:
    train_end, test_start = (int(round(n * share, 6)) for share in shares)
    if not 0 < train_end < test_start < n:
        raise InputError(
            f"{n:,} {unit}s are too few to split into training, validation and test parts: "
            f"use a longer log{', or a shorter period=' if unit == 'period' else ''}"
        )
    return train_end, test_start
