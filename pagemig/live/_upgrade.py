"""Handing a fleet over to a retrained model."""

import numpy as np

from pagemig.core._arrays import Array
from pagemig.core._durations import SECOND
from pagemig.core._errors import InputError, listed
from pagemig.core._limits import allowed_on
from pagemig.core._trace import NO_TIME, Trace
from pagemig.live._fleet import Fleet
from pagemig.live._shared_periods import SharedPeriods
from pagemig.model._model import Model


def upgraded(old: Fleet, model: Model, history: Trace | None) -> Fleet:
    """Make a new fleet with the positions, drains and times of `old`, which stays as it is."""
    new = Fleet(model, old.policy_name or old.policy, old.every, old.clock.lateness / SECOND)
    was, now = old.objects, new.objects
    names, old_rows = list(was.rows), was.all_rows()
    new_host = np.array([new.hosts.index(name) for name in old.sites.names])
    hosts = was.hosts[old_rows]
    if lost := {old.sites.names[host] for host in hosts[new_host[hosts] < 0]}:
        raise InputError(
            f"objects are on {listed(sorted(lost))}, which the new model lacks: drain that first, "
            "or train with it among data.hosts"
        )
    new.set_drained(np.isin(np.arange(len(new.sites)), new_host[old.engine.drained]))
    _carry_limits(old, new)
    if history is not None:
        new.warm(history)
    new.clock.recent.extend(old.clock.recent)

    warmed = now.find(names) >= 0
    rows = new.relocate(names, new_host[hosts])
    now.active[rows] = np.maximum(was.active[old_rows], np.where(warmed, now.active[rows], NO_TIME))
    now.placement.moved_at[rows] = was.placement.moved_at[old_rows]
    if old.sites.period == new.sites.period:
        if old.sites.names == new.sites.names:
            new.engine.inherit(rows[~warmed], old.engine, old_rows[~warmed])
            now.begun[rows[~warmed]] = was.begun[old_rows[~warmed]]
        _reopen(new, rows, old, old_rows)
        _carry_waiting_counts(new, rows, old, old_rows)
    now.reached[rows] = np.maximum(was.reached[old_rows], now.reached[rows])
    return new


def _carry_limits(old: Fleet, new: Fleet) -> None:
    """Keep the restrictions, and the limits unless only the new model has set any of its own."""
    terms = old.engine.terms
    sources = np.array([old.hosts.index(name) for name in new.sites.names])
    restrictions = {name: allowed_on(mask, sources) for name, mask in terms.restrictions.items()}
    limits = terms.limits.on_hosts(sources)
    if new.model.limits and terms.limits.same_as(old.model.limits_in_force):
        limits = new.model.limits
    masks = dict(zip(limits.objects.names, limits.objects.rules.allowed, strict=True))
    if homeless := [name for name, mask in (masks | restrictions).items() if not mask.any()]:
        raise InputError(
            f"the new model has none of the hosts that {listed(homeless)} may use: allow others "
            "first, or train with them among data.hosts"
        )
    new.engine.terms.restrictions = restrictions
    new.set_limits(limits)


def _reopen(new: Fleet, rows: Array, old: Fleet, old_rows: Array) -> None:
    """Go on in the periods that were open, unless the history has covered them."""
    if new.periods is None:
        return
    was, now = old.objects, new.objects
    is_open = was.opened[old_rows] != NO_TIME
    rows, old_rows = rows[is_open], old_rows[is_open]
    resumed = new.periods.resume(rows, was.opened[old_rows], was.filled[old_rows])
    rows, old_rows = rows[resumed], old_rows[resumed]
    for origin, name in enumerate(old.sites.origins.names):
        if (new_origin := new.origins.index(name)) >= 0:
            now.counts[rows, new_origin] += was.counts[old_rows, origin]
    now.has_counts[rows] = now.counts[rows].any(axis=1)
    now.ends_history[rows] = was.ends_history[old_rows]


def _carry_waiting_counts(new: Fleet, rows: Array, old: Fleet, old_rows: Array) -> None:
    """Keep the counts that came for periods after the open one, unless the history has them."""
    if not isinstance(old.periods, SharedPeriods):
        return
    new.keep_in_step(True)
    assert isinstance(new.periods, SharedPeriods)
    new.periods.decided_until = old.periods.decided_until
    new_row = np.zeros(len(old.objects.names), np.int64)
    new_row[old_rows] = rows
    new_origin = np.array([new.origins.index(name) for name in old.sites.origins.names])
    cells = old.periods.waiting()
    cells = cells._replace(rows=new_row[cells.rows], origins=new_origin[cells.origins])
    kept = (cells.origins >= 0) & (cells.starts >= new.periods.due(cells.rows))
    new.periods.add(*(column[kept] for column in cells))
