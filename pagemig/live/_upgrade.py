"""Handing a fleet over to a retrained model."""

import numpy as np

from pagemig.core._arrays import Array
from pagemig.core._durations import SECOND
from pagemig.core._errors import InputError, listed
from pagemig.core._limits import allowed_on
from pagemig.core._trace import NO_TIME, Trace
from pagemig.live._fleet import Fleet
from pagemig.model._model import Model


def upgraded(old: Fleet, model: Model, history: Trace | None) -> Fleet:
    """Make a new fleet with the positions, drains and times of `old`, which stays as it is."""
    new = Fleet(model, old.policy_name or old.policy, old.every, old.clock.lateness / SECOND)
    was, now = old.objects, new.objects
    names, old_rows = list(was.rows), was.all_rows()
    new_host = np.array([new.positions.index(name) for name in old.sites.names])
    hosts = was.hosts[old_rows]
    if lost := {old.sites.names[host] for host in hosts[new_host[hosts] < 0]}:
        raise InputError(
            f"objects are on {listed(sorted(lost))}, which the new model lacks: drain that first, "
            "or train with it among data.hosts, and with as many replicas"
        )
    sources = np.array([old.hosts.index(name) for name in new.hosts.names])
    new.set_drained(np.append(old.engine.drained, False)[sources])
    _carry_limits(old, new, sources)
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


def _carry_limits(old: Fleet, new: Fleet, sources: Array) -> None:
    """Keep the restrictions, and the limits unless only the new model has set any of its own."""
    terms = old.engine.terms
    replicas = new.sites.copies.shape[1]
    restrictions = {name: allowed_on(mask, sources) for name, mask in terms.restrictions.items()}
    limits = terms.limits.on_hosts(sources)
    if new.model.limits and terms.limits.same_as(old.model.limits_in_force):
        limits = new.model.limits
    masks = dict(zip(limits.objects.names, limits.objects.terms.allowed, strict=True))
    if homeless := [name for name, mask in (masks | restrictions).items() if mask.sum() < replicas]:
        raise InputError(
            f"the new model has {'too few' if replicas > 1 else 'none'} of the hosts that "
            f"{listed(homeless)} may use: allow others first, or train with them among data.hosts"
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
    for origin, new_origin in enumerate(new.origins.carried_from(old.origins)):
        if new_origin >= 0:
            now.counts[rows, new_origin] += was.counts[old_rows, origin]
    now.has_counts[rows] = now.counts[rows].any(axis=1)
    now.ends_history[rows] = was.ends_history[old_rows]


def _carry_waiting_counts(new: Fleet, rows: Array, old: Fleet, old_rows: Array) -> None:
    """Keep the counts that came for periods after the open one, unless the history has them."""
    was, periods = old.on_the_clock, new.on_the_clock
    if was is None or periods is None or not was.in_step:
        return
    periods.keep_in_step(True)
    periods.decided_until = was.decided_until
    if new.objects.placement.shared is not None and old.objects.placement.shared is not None:
        new.objects.placement.shared.moves_made = old.objects.placement.shared.moves_made
    new_row = np.zeros(len(old.objects.names), np.int64)
    new_row[old_rows] = rows
    new_origin = new.origins.carried_from(old.origins)
    cells = was.open.waiting()
    cells = cells._replace(rows=new_row[cells.rows], origins=new_origin[cells.origins])
    kept = (cells.origins >= 0) & (cells.starts >= periods.due(cells.rows))
    periods.open.record(cells.take(kept))
