"""A trace made ready for placement: attached to a space, grouped by object and split by time."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from pagemig.core._arrays import Array, ceil, stable_order
from pagemig.core._durations import DAY
from pagemig.core._errors import InputError, counted
from pagemig.core._layouts import Layouts
from pagemig.core._sizes import MAX_HORIZON, default_horizon
from pagemig.core._spaces import Plane, Sites, Space
from pagemig.core._trace import Trace
from pagemig.core.demand._demand import Demand
from pagemig.core.demand._forms import SingleRequests, form_of
from pagemig.core.system._progress import with_progress
from pagemig.readers.roles._operations import one_copy_note
from pagemig.workload._attach import host_indices, origins_in, sites_for
from pagemig.workload._periods import by_periods
from pagemig.workload._stretch import Stretch

TIMES_THE_USUAL = 50.0  # a period with more requests than that is a surge
_FEWEST_PERIODS = 24  # in a default horizon


@dataclass(frozen=True, eq=False)
class Workload:
    """A log as steps in time order. A row is one object's request, or one object's period.

    Rows below `train_end` train, those from `test_start` test, and the rest validate.
    """

    trace: Trace  # as it was read
    steps: Trace  # each row's object and time; for single requests, `trace` itself
    space: Any
    demand: Demand  # each row's origin, point or counts
    reference: Array | None  # each row's recorded position; in the plane, its noise-free point
    train_end: int
    test_start: int
    notes: tuple[str, ...]
    located: dict[str, str] = field(default_factory=dict)  # what looked-up names were taken for

    @cached_property
    def train(self) -> list[Stretch]:
        """Each object's stretch of the training part."""
        return self.stretches(0, self.train_end)

    @cached_property
    def validation(self) -> list[Stretch]:
        """Each object's stretch of the validation part."""
        return self.stretches(self.train_end, self.test_start)

    @cached_property
    def test(self) -> list[Stretch]:
        """Each object's stretch of the test part."""
        return self.stretches(self.test_start, len(self.steps))

    @cached_property
    def seen(self) -> Demand:
        """The rows before the test part."""
        return self.demand.cut(0, self.test_start)

    @cached_property
    def test_demand(self) -> Demand:
        """The rows of the test part."""
        return self.demand.cut(self.test_start, len(self.steps))

    def stretches(self, first_row: int, end_row: int) -> list[Stretch]:
        """Make a stretch for each object that has a step in these rows."""
        found = []
        for life in with_progress(self._lives, "splitting", "object"):
            first, end = life.rows.searchsorted((first_row, end_row)).tolist()
            if first < end:
                found.append(life.window(self.space, first, end))
        return found

    def side_by_side(self, first_row: int, end_row: int) -> list[Stretch]:
        """Make stretches that all cover these whole periods, as shared limits need them.

        An object whose first request comes later gets empty periods before it.
        """
        objects, stretches = len(self.steps.objects.names), self.stretches(first_row, end_row)
        for i, stretch in enumerate(stretches):
            earlier = np.arange(first_row + stretch.rows[0] % objects, stretch.rows[0], objects)
            if len(earlier):
                rows, recorded = np.append(earlier, stretch.rows), self.reference
                stretches[i] = stretch._replace(
                    demand=self.demand.take(rows),
                    rows=rows,
                    reference=None if recorded is None else recorded[rows],
                )
        return stretches

    @cached_property
    def _lives(self) -> list[Stretch]:
        return by_object(self.steps, self.demand, self.reference)

    @cached_property
    def volume(self) -> float:
        """The requests in a step of a typical object, in the training part."""
        means = [stretch.part.volumes.mean() for stretch in self.train]
        return float(np.median(means)) if means else 1.0

    def usual_horizon(self, D: float) -> int:
        """Choose a horizon of 4·D requests; by periods at least 24, if the test part has them.

        By periods, that is for the object of the median request. In most fleets the median object
        is nearly idle, and a plan that reaches far enough to move it rests on too little.
        """
        if self.space.period is None and not self.trace.is_memory:
            return default_horizon(D)
        room = max((len(stretch.rows) - (stretch.first == 0) for stretch in self.test), default=1)
        if self.space.period is None:  # a sampled trace has few accesses of each page
            return max(1, min(default_horizon(D), room))
        means = np.sort([stretch.part.volumes.mean() for stretch in self.train])
        volume = means[np.cumsum(means).searchsorted(means.sum() / 2)]
        return max(1, min(max(_FEWEST_PERIODS, ceil(4 * D / volume)), room, MAX_HORIZON))

    def size(self, first_row: int, end_row: int) -> str:
        """Say in words how much these rows hold."""
        requests = counted(round(self.demand.cut(first_row, end_row).volumes.sum()), "request")
        if self.space.period is None:
            return requests
        periods = (end_row - first_row) // rows_together(self.steps, self.space)
        return f"{requests} in {counted(periods, 'period')}"


def rows_together(steps: Trace, space: Space) -> int:
    """Count the rows that no split may part: by periods on the clock, one for each object."""
    return len(steps.objects.names) if space.period and space.period.timed else 1


def by_object(steps: Trace, demand: Demand, reference: Array | None) -> list[Stretch]:
    """Give the whole life of each object that has requests, from its first request on."""
    codes, names = steps.objects
    order = stable_order(codes.astype(np.int64), len(names))
    grouped, recorded = demand.take(order), None if reference is None else reference[order]
    ends = np.cumsum(np.bincount(codes, minlength=len(names)))
    busy = np.append(np.flatnonzero(grouped.volumes), len(order))
    firsts = busy[busy.searchsorted(np.append(0, ends[:-1]))]
    lives = []
    for name, first, end in zip(names, firsts.tolist(), ends.tolist(), strict=True):
        if first < end:
            hosts = None if recorded is None else recorded[first:end]
            lives.append(Stretch(name, grouped.cut(first, end), 0, order[first:end], None, hosts))
    return lives


def attached(trace: Trace, sites: Sites) -> tuple[Trace, Demand, Array | None]:
    """Give the steps of `trace`, their demand, and the hosts where the log placed the objects."""
    origins = origins_in(trace, sites)
    placed = None if trace.placed is None else host_indices(trace.placed, sites)
    if sites.period is not None:
        return by_periods(trace, origins, placed, len(sites.origins), sites.period)
    if trace.counts is not None:
        raise InputError(
            "the log has counts, and this model is for single requests: train one on this log, or "
            "set data.columns.count=none"
        )
    return trace, SingleRequests(origins, trace.times, trace.coordinates), placed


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
        points = SingleRequests(trace.points, trace.times, trace.coordinates)
        return Workload(trace, trace, Plane(), points, None, *ends, trace.notes)
    sites = sites_for(trace, clusters, train_share) if space is None else space
    if isinstance(sites, Plane):
        raise InputError("a log of sites or coordinates cannot be placed in the plane")
    steps, demand, placed = attached(trace, sites)
    rows = rows_together(steps, sites)
    train_end, test_start = _split(len(steps) // rows, shares, form_of(sites).step_name)
    if sites.period is not None and sites.period.timed and test_start + 1 < len(steps) // rows:
        past = demand.cut(0, rows * test_start).volumes.reshape(-1, rows).sum(axis=1)
        # No policy decides on the test part's first period, so that one must not sway the costs.
        test_start += _surge_is_due(past, sites.period.length)
    notes = tuple(dict.fromkeys(trace.notes + sites.origins.notes + sites.notes))
    if trace.ops is not None and not isinstance(sites, Layouts):
        notes += (one_copy_note(trace.columns.get("op", "op")),)
    ready = Workload(
        trace, steps, sites, demand, placed, rows * train_end, rows * test_start, notes
    )
    if not ready.train:
        raise InputError(
            "the training part holds no request: check the counts, or use a longer log"
        )
    return ready


def _surge_is_due(volumes: Array, length: int) -> bool:
    """Tell whether a surge began a day or a week before the period that follows `volumes`.

    `volumes` has the whole fleet's requests in each period of `length` nanoseconds.
    """
    earlier = [len(volumes) - cycle // length for cycle in (DAY, 7 * DAY) if cycle % length == 0]
    return any(
        volumes[at] > TIMES_THE_USUAL * max(np.median(volumes[volumes > 0]), volumes[at - 1])
        for at in earlier
        if at > 0 and volumes[at] > 0
    )


def _split(n: int, shares: tuple[float, float], unit: str) -> tuple[int, int]:
    """Find the steps at which the training part ends and the test part begins."""
    train_end, test_start = (int(round(n * share, 6)) for share in shares)
    if not 0 < train_end < test_start < n:
        raise InputError(
            f"{n:,} {unit}s are too few to split into training, validation and test parts: "
            f"use a longer log{', or a shorter period=' if unit == 'period' else ''}"
        )
    return train_end, test_start
