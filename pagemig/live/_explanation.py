"""Why one object is where it is, by the figures of its last decision."""

from typing import Any, NamedTuple

import numpy as np

from pagemig.core._arrays import Array
from pagemig.core._errors import InputError, listed
from pagemig.core._layouts import Layouts, are_new
from pagemig.core._prices import CLOSED, move_costs
from pagemig.core._settings import did_you_mean
from pagemig.core._trace import NO_TIME
from pagemig.live._clock import written
from pagemig.live._fleet import Fleet
from pagemig.policies._hedge import LEADERS

_LAYOUTS_SHOWN = 8  # the best ones, beside the present one


class HostFigures(NamedTuple):
    """One host as the object's last decision saw it. A figure that is not known is None."""

    host: str
    recent_requests: float  # in a step of late, from the origins that it serves best
    recent_cost: float  # of serving such a step there
    forecast_cost: float | None  # what the leading policy expected to pay from then on
    move_cost: float | None  # from where the object was
    saving: float | None  # over staying there, with the move paid
    barred: str | None  # why the object cannot go there now


class Explanation(NamedTuple):
    """All that `pagemig explain` says. Times are ISO 8601."""

    object: str
    site: str
    policy: str
    leader: str | None  # the part of a hedge that it followed
    decided_at: str | None
    previous: str | None  # its host before that decision
    last_move: str | None
    hosts: list[HostFigures]
    held_back: list[str]


def explain(fleet: Fleet, object: Any) -> Explanation:
    """Gather the figures of an object. Raise `InputError` if the fleet does not know it."""
    objects, engine, names = fleet.objects, fleet.engine, fleet.sites.names
    name = str(object) if str(object) in objects.rows else fleet.name_for(object)
    if (row := objects.rows.get(name)) is None:
        hint = did_you_mean(name, list(objects.rows)[:10_000])
        raise InputError(
            f"the state has no object {listed([name])}{hint}: pagemig status lists them"
        )
    notes, recent = engine.notes, engine.recent
    assert notes is not None
    at, source, leader = (
        int(objects.hosts[row]),
        int(notes["source"][row]),
        int(notes["leader"][row]),
    )
    scores = np.where(notes["scores"][row] < CLOSED / 2, notes["scores"][row], np.nan)
    origin = at if source < 0 else source
    (moves,) = move_costs(engine.prices, engine.terms["D"][[row]], np.array([origin]))
    savings, steps = scores[origin] - scores - moves, max(1.0, recent["steps"][row])
    near = recent["near"][row][fleet.sites.copies].sum(axis=1)
    columns = near / steps, recent["demand"][row] / steps, scores, moves, savings
    shown = np.arange(len(names))
    if isinstance(fleet.sites, Layouts):
        best = np.lexsort((columns[1], -np.nan_to_num(savings, nan=-np.inf)))[:_LAYOUTS_SHOWN]
        shown = np.array(list(dict.fromkeys([at, origin, *best])))
    figures: list[list[Any]] = [
        [None if np.isnan(x) else round(x, 9) for x in column[shown].tolist()] for column in columns
    ]
    barred = [_barred(fleet, name, row, host) for host in shown.tolist()]
    return Explanation(
        object=name,
        site=names[at],
        policy=fleet.policy_name or type(fleet.policy).__name__,
        leader=None if leader < 0 else LEADERS[leader],
        decided_at=_time(notes["time"][row]),
        previous=None if source < 0 else names[source],
        last_move=_time(objects.placement.moved_at[row]),
        hosts=list(map(HostFigures, [names[host] for host in shown], *figures, barred)),
        held_back=_held_back(fleet, name, row, savings),
    )


def _time(nanoseconds: Any) -> str | None:
    return None if nanoseconds == NO_TIME else written(int(nanoseconds))


def _barred(fleet: Fleet, name: str, row: int, host: int) -> str | None:
    terms, hosts = fleet.engine.terms, fleet.objects.hosts
    copies = terms.copies[host]
    if terms.drained[copies].any():
        return "drained"
    if not terms["allowed"][row, copies].all():
        return "not among its hosts"
    if host == hosts[row]:
        return None
    if (name, host) in fleet.saved_avoided:
        return "waits after a failed move"
    new = copies[are_new(terms.copies[hosts[row]], copies)]
    if (terms.slots_used(hosts) + terms.sizes(row) > terms.limits.slots * (1 + 1e-9))[new].any():
        return "no free slot"
    return None


def _held_back(fleet: Fleet, name: str, row: int, savings: Array) -> list[str]:
    """Say what keeps the object from moving, or sways where it goes."""
    terms, placement = fleet.engine.terms, fleet.objects.placement
    found = [why for why, names in fleet.saved_holds.items() if name in names]
    moved_at, at = int(placement.moved_at[row]), int(placement.hosts[row])
    if moved_at != NO_TIME and moved_at + fleet.model.cooldown > fleet.now and fleet.model.cooldown:
        found.append(f"its cooldown lasts until {written(moved_at + fleet.model.cooldown)}")
    if (shared := placement.shared) is None:
        return found
    limits, best = terms.limits, int(np.nan_to_num(savings, nan=-np.inf).argmax())
    is_planned = shared.is_binding or not placement.policy.contest.parts
    if best != at and savings[best] > 0:
        wanted = listed([fleet.sites.names[best]])
        if _barred(fleet, name, row, best) == "no free slot":
            slots = limits.slots[terms.copies[best]].min()
            found.append(f"{wanted} has no free slot (slots={slots:g})")
        if limits.max_moves is not None and shared.moves_made >= limits.max_moves:
            found.append(f"this period's moves are used up (max_moves={limits.max_moves})")
    if is_planned:
        found.append(f"the forecast costs include the prices of the limits ({limits.described()})")
    return found
