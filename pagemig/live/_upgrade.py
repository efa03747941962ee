"""Handing a fleet over to a retrained model."""

import numpy as np

from pagemig.core._arrays import Array
from pagemig.core._durations import SECOND
from pagemig.core._errors import InputError, listed
from pagemig.core._trace import NO_TIME, Trace
from pagemig.live._fleet import Fleet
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
    now.reached[rows] = np.maximum(was.reached[old_rows], now.reached[rows])
    return new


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
