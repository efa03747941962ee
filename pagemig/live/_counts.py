"""Feeding a fleet the counts of whole periods."""

import numpy as np

from pagemig.core._arrays import Array
from pagemig.core._trace import NO_TIME
from pagemig.core.demand._batch import Batch
from pagemig.core.demand._demand import Demand
from pagemig.core.demand._forms import PeriodCounts
from pagemig.live._clock import WITNESSES
from pagemig.live._decisions import Decisions
from pagemig.live._fleet import Fleet
from pagemig.live.periods._order import check_next, rounds_of


def observe_periods(
    fleet: Fleet, names: list[str], batch: Batch, starts: Array, placed: Array
) -> Decisions:
    """Decide on whole periods.

    Args:
        names: The objects of the batch.
        batch: Each object's periods in time order, with −1 as the row of a new object.
        starts: (n,) the start of each period.
        placed: (n,) the host that the object was really on in that period, or −1.

    Returns:
        A decision for each period, in the order of the batch.
    """
    periods, objects = fleet.by_periods("counts"), fleet.objects
    _check_next(fleet, names, batch, starts)
    firsts, begins_run = batch.offsets[:-1], placed >= 0
    begins_run[1:] |= (np.diff(starts) != periods.length) | (fleet.on_the_clock is None)
    batch = batch._replace(rows=_with_newcomers(fleet, names, batch.rows, batch.demand, firsts))
    _show(fleet, batch.demand, starts)

    previous, hosts = np.empty((2, len(starts)), np.int64)
    for steps in rounds_of(batch, begins_run):
        run = batch if len(steps) == len(starts) else batch.select(steps)
        heads = steps[run.offsets[:-1]]
        if np.count_nonzero(given := placed[heads] >= 0):
            fleet.confirm(run.rows[given], placed[heads][given])
        before = objects.hosts[run.rows]
        made = periods.whole(run, starts[heads])
        previous[steps], hosts[steps] = made.previous, made.hosts
        previous[heads] = before

    rows, busy = batch.owners, batch.demand.volumes > 0
    objects.active[rows[busy]] = starts[busy]
    fleet.clock.recent.extend(np.sort(starts)[-WITNESSES:].tolist())
    return Decisions(rows, starts, previous, hosts)


def observe_in_step(
    fleet: Fleet, names: list[str], batch: Batch, starts: Array, placed: Array
) -> Decisions:
    """Record each period of the batch, and decide on it for all objects.

    The arguments are those of `observe_periods`. The decisions are in time order.
    """
    periods, made = fleet.by_periods("counts"), []
    _check_next(fleet, names, batch, starts)
    fleet.objects.check_room(int((batch.rows < 0).sum()))
    owners = np.arange(len(names)).repeat(batch.lengths)
    order = np.argsort(starts, kind="stable")
    for steps in np.split(order, np.flatnonzero(np.diff(starts[order])) + 1):
        start, present = int(starts[steps[0]]), [names[i] for i in owners[steps].tolist()]
        made.append(fleet.advance(start))
        period = batch.select(steps)._replace(rows=fleet.objects.find(present))
        made_now = observe_periods(fleet, present, period, starts[steps], placed[steps])
        if fleet.in_step:
            made_now = fleet.advance(start + periods.length)
            made_now = made_now._replace(times=made_now.times - periods.length)
        made[-1] = made[-1]._replace(times=made[-1].times - periods.length)
        made.append(made_now)
    return Decisions.joined(made)


def observe_all(
    fleet: Fleet, start: int, names: list[str], counts: PeriodCounts | None
) -> Decisions:
    """Decide on one period of every object. Periods that were skipped count as unknown.

    Args:
        start: The period's.
        names: The objects that had requests in it.
        counts: A step for each of those, or None if nothing is known about the period.
    """
    periods, objects = fleet.on_the_clock, fleet.objects
    assert periods is not None
    objects.check_room(int((objects.find(names) < 0).sum()))
    fleet.clock.recent.append(start)
    silent = PeriodCounts.empty(1, len(fleet.sites.origins), known=counts is not None)
    steps = PeriodCounts.joined([silent] if counts is None else [silent, counts])
    step_of_name = np.arange(len(names)) + 1
    busy = _with_newcomers(fleet, names, objects.find(names), steps, step_of_name)
    objects.active[busy] = start
    _show(fleet, steps, np.full(len(steps), start))
    step_of_row = np.zeros(len(objects.names), np.int64)
    step_of_row[busy] = step_of_name
    rows = objects.all_rows()
    rows = rows[periods.due(rows) <= start]
    batch = Batch(rows, np.arange(len(rows) + 1), steps.take(step_of_row[rows]))
    before = objects.hosts[rows]
    made = periods.whole(batch, np.full(len(rows), start), skipped_are_known=False)
    if periods.in_step:
        return fleet.advance(start + periods.length, skipped_are_known=False)
    return made._replace(previous=before)


def _show(fleet: Fleet, demand: Demand, starts: Array) -> None:
    """Add whole periods that begin at `starts` to the view of the fleet."""
    if fleet.view is not None:
        assert isinstance(demand, PeriodCounts)
        fleet.view.add(starts[demand.cell_steps()], demand.origins, demand.counts)


def _with_newcomers(
    fleet: Fleet, names: list[str], rows: Array, demand: Demand, firsts: Array
) -> Array:
    """Give each new object a row, on the host that serves its step of `firsts` best."""
    new = np.flatnonzero(rows < 0)
    if len(new) == 0:
        return rows
    first_steps, rows = demand.take(firsts[new]), rows.copy()
    costs, _ = first_steps.costs(fleet.sites.serve)
    costs[first_steps.volumes == 0] = fleet.sites.serve.sum(axis=0)
    names = [names[i] for i in new]
    rows[new] = fleet.objects.add(names, fleet.objects.first_hosts(names, costs), fleet.clock.now)
    return rows


def _check_next(fleet: Fleet, names: list[str], batch: Batch, starts: Array) -> None:
    if (periods := fleet.on_the_clock) is not None:
        check_next(
            periods, names, batch, starts, fleet.clock.recent[-1] if fleet.clock.recent else NO_TIME
        )
