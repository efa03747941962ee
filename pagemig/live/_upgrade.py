"""Handing a fleet over to a retrained model."""

import numpy as np

from pagemig.core._durations import SECOND
from pagemig.core._errors import InputError, listed
from pagemig.core._trace import NO_TIME, Trace
from pagemig.live._engine import Engine, Object
from pagemig.live._fleet import Fleet
from pagemig.model._model import Model, pack
from pagemig.policies import Decay, Policy, Timetable


def same_model(one: Model, other: Model) -> bool:
    return bool(pack(one)[0]["sha256"] == pack(other)[0]["sha256"])


def upgraded(old: Fleet, model: Model, history: Trace | None) -> Fleet:
    """A new fleet with the positions, drains and times of `old`, which stays as it is."""
    engine = Engine(model, old.engine.named or old.engine.policy, old.engine.every)
    new = Fleet(engine, old.clock.lateness / SECOND)
    hosts = np.array([new.hosts.index(name) for name in old.sites.names])
    if lost := {old.sites.names[own.site] for own in old.objects.values() if hosts[own.site] < 0}:
        raise InputError(
            f"objects are on {listed(sorted(lost))}, which the new model lacks: drain that first, "
            "or train with it among data.hosts"
        )
    new.set_drained(np.isin(np.arange(len(new.sites)), hosts[old.engine.drained]))
    if history is not None:
        new.warm(history)
    new.clock.recent.extend(old.clock.recent)
    origins = np.array([new.origins.index(name) for name in old.sites.origins.names])
    same_steps = old.sites.period == new.sites.period
    same_hosts = old.sites.names == new.sites.names
    for name, was in old.objects.items():
        warmed = name in new.objects
        new.relocate(name, hosts[was.site])
        own = new.objects[name]
        own.active = max(was.active, own.active) if warmed else was.active
        own.moved_at = was.moved_at
        if not warmed and same_steps and same_hosts:
            own.demand[:], own.begun = was.demand, was.begun
            _inherit(own.policy, was.policy)
        if new.periods is not None and same_steps and was.opened != NO_TIME:
            _reopen(new, own, was, origins)
        own.time = max(was.time, own.time)
    return new


def _inherit(new: Policy, old: Policy) -> None:
    """A rule's averages describe the traffic and not the model, so they stay true."""
    if type(new) is type(old) and isinstance(new, Decay | Timetable):
        for key, value in new.memory.items():
            value[...] = old.memory[key]
    for name in new.parts.keys() & old.parts.keys():
        _inherit(new.parts[name], old.parts[name])


def _reopen(new: Fleet, own: Object, was: Object, origins: np.ndarray) -> None:
    """Go on in the period that was open, unless the history has covered it."""
    assert new.periods is not None
    if not new.periods.period.timed:
        own.counts[:], own.opened, own.filled = 0, was.opened, was.filled
    elif own.opened < was.opened:
        new.periods.close(own, was.opened, np.nan, deciding=False)
    else:
        return
    np.add.at(own.counts, origins[origins >= 0], was.counts[origins >= 0])
    own.history = was.history
