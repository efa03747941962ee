"""The moves ahead: the engine goes on, as if the traffic came as the policy expects it."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np
import pandas as pd

from pagemig.core._arrays import Array
from pagemig.core._durations import format_duration, parse_duration
from pagemig.core._errors import InputError, counted
from pagemig.core._trace import NO_TIME
from pagemig.core.demand._batch import Batch
from pagemig.core.demand._demand import Requests
from pagemig.core.demand._forms import PeriodCounts
from pagemig.live._clock import written
from pagemig.live._decisions import Decisions
from pagemig.live._fleet import Fleet
from pagemig.live._restrictions import PAUSED
from pagemig.policies._hedge import PLAN

_MOST_PERIODS = 10_000


class _Moves(NamedTuple):
    """Moves in the order in which they can be made."""

    decisions: Decisions
    savings: Array


@dataclass(eq=False)
class _ExpectedPeriods(PeriodCounts):
    """Periods that cost what a policy expects, whatever the counts that a forecaster reads."""

    table: Array | None = None  # (n, hosts)

    def costs(self, serve: Array) -> tuple[Array, Array]:
        if self.table is None:
            return super().costs(serve)
        return self.table, np.arange(len(self))

    def cut(self, first: int, end: int) -> Self:
        part = super().cut(first, end)
        part.table = None if self.table is None else self.table[first:end]
        return part


def moves_ahead(fleet: Fleet, ahead: object) -> pd.DataFrame:
    """Give the table of `Placer.plan`. The fleet is used up, so pass a copy of one that goes on."""
    span, periods = parse_duration(ahead, "ahead"), fleet.on_the_clock
    if periods is not None and span > _MOST_PERIODS * periods.length:
        raise InputError(f"ahead={ahead} is over {_MOST_PERIODS:,} periods: look less far")
    remarks = _apply_holds(fleet)
    moves, start = list(_due_now(fleet)), fleet.now
    if periods is not None and start != NO_TIME and _sees_ahead(fleet):
        start = periods.start_of(start)
        moves += _to_come(fleet, start, span // periods.length)
        when = f"in the {format_duration(span)} from {written(start)}"
    else:
        moves.append(_waiting(fleet))
        when = "due now"
        remarks.insert(0, _why_blind(fleet))
    made = Decisions.joined([part.decisions for part in moves])
    objects, hosts = (
        pd.Series(names, dtype=str).array for names in (fleet.objects.names, fleet.sites.names)
    )
    table = pd.DataFrame(
        {
            "time": pd.DatetimeIndex(made.times.view("M8[ns]"), tz="UTC"),
            "object": objects.take(made.rows),
            "from": hosts.take(made.previous),
            "site": hosts.take(made.hosts),
            "expected_saving": np.concatenate([part.savings for part in moves]),
        }
    )
    movers, known = len(np.unique(made.rows)), counted(len(fleet.objects), "object")
    summary = f"{counted(len(table), 'move')} {when}, by {movers:,} of the {known}"
    if len(table) and periods is not None:
        summary += f", at most {table['time'].value_counts().max():,} at one time"
    table.attrs["summary"] = [summary, *remarks]
    return table


def soon_undone(fleet: Fleet, decisions: Decisions) -> Array:
    """Tell which of the fleet's latest decisions are moves that the next period should take back.

    The fleet is used up.
    """
    periods, moved = fleet.on_the_clock, decisions.hosts != decisions.previous
    _apply_holds(fleet)
    if periods is None or not _sees_ahead(fleet):
        return np.zeros(len(moved), bool)
    (following,) = _to_come(fleet, periods.start_of(fleet.now), 1)
    return moved & np.isin(decisions.rows, following.decisions.rows)


def _apply_holds(fleet: Fleet) -> list[str]:
    """Keep still the objects that the service does, but for a pause. Give a remark on each kind."""
    terms, remarks = fleet.engine.terms, []
    terms.holds = {
        why: names.__contains__ for why, names in fleet.saved_holds.items()
    } | terms.holds
    rows = fleet.objects.all_rows()
    fleet.restrictions.look_up(fleet.objects.rows if terms.holds else ())
    for why in terms.holds:
        if held := int(fleet.restrictions.is_held(why, rows).sum()):
            remarks.append(
                f"{PAUSED}, and these are the moves if that ends now"
                if why == PAUSED
                else f"{counted(held, 'object')} will stay, each because {why}"
            )
    if terms.holds.pop(PAUSED, None):
        fleet.restrictions.look_up(fleet.objects.rows)
    return remarks


def _sees_ahead(fleet: Fleet) -> bool:
    nobody = np.empty(0, np.int64)
    return (
        fleet.engine.forecaster is not None
        or fleet.objects.placement.policy.next_period(nobody) is not None
    )


def _why_blind(fleet: Fleet) -> str:
    name = fleet.policy_name or "this policy"
    why = "it goes by past requests alone, and has neither a forecast nor a timetable"
    if fleet.on_the_clock is None:
        why = "its model has no periods of time, so nothing says when the next requests will come"
    elif fleet.now == NO_TIME:
        why = "it has seen no request"
    return f"{name} cannot see ahead, since {why}"


def _moves_among(fleet: Fleet, decisions: Decisions) -> _Moves:
    placement = fleet.objects.placement
    moves = decisions.take(decisions.hosts != decisions.previous)
    moves = moves.take(
        np.argsort(placement.turns[moves.rows] * fleet.engine.terms.limits.has_slots, kind="stable")
    )
    return _Moves(moves, placement.savings[moves.rows])


def _due_now(fleet: Fleet) -> Iterator[_Moves]:
    """Make the forced moves, and close the periods that have requests already."""
    yield _moves_among(fleet, fleet.evacuate())
    objects, periods, rows = fleet.objects, fleet.on_the_clock, fleet.objects.all_rows()
    if periods is None or len(rows) == 0:
        return
    is_begun = objects.has_counts[rows] | objects.ends_history[rows]
    ends = np.maximum(objects.opened[rows] + periods.length * is_begun, periods.due(rows))
    end = max([int(ends.max()), *(start + periods.length for start in periods.open.awaited())])
    if end != NO_TIME:
        before = objects.hosts[rows]
        for _ in fleet.closing(end):
            pass
        yield _moves_among(
            fleet, Decisions(rows, np.full(len(rows), end), before, objects.hosts[rows])
        )


def _waiting(fleet: Fleet) -> _Moves:
    """List the moves that the policy has decided, and that only the cooldown holds back."""
    objects, placement, rows = fleet.objects, fleet.objects.placement, fleet.objects.all_rows()
    rows = rows[~fleet.engine.terms["held"][rows] & (not fleet.engine.terms.limits.shared)]
    times = np.maximum(placement.moved_at[rows] + fleet.model.cooldown, fleet.now)
    wishes = Decisions(rows, times, objects.hosts[rows], placement.policy.positions(rows))
    wishes = wishes.take(wishes.hosts != wishes.previous)
    return _Moves(
        wishes.take(np.argsort(wishes.times, kind="stable")), np.full(len(wishes.rows), np.nan)
    )


def _to_come(fleet: Fleet, start: int, periods: int) -> Iterator[_Moves]:
    """Let so many expected periods pass, the first of which begins at `start`."""
    objects, length = fleet.objects, fleet.sites.period.length if fleet.sites.period else 0
    everyone = objects.all_rows()
    rows = everyone[objects.begun[everyone]]
    for begin in range(start, start + periods * length, length):
        demand, before = _expected(fleet, rows), objects.hosts[everyone]
        demand.times = np.full(len(rows), begin)
        if fleet.view is not None:
            fleet.view.add_steps(demand)
        fleet.engine.step(Batch(rows, np.arange(len(rows) + 1), demand), demand.times + length)
        times = np.full(len(everyone), begin + length)
        yield _moves_among(fleet, Decisions(everyone, times, before, objects.hosts[everyone]))


def _expected(fleet: Fleet, rows: Array) -> _ExpectedPeriods:
    """Make each object's next period: by the timetable where that leads, and else as forecast."""
    engine, notes = fleet.engine, fleet.engine.notes
    assert notes is not None
    by_table = fleet.objects.placement.policy.next_period(rows)
    if engine.forecaster is None:
        assert by_table is not None
        counts, labels = by_table.volumes, np.zeros(1, np.int64)
        costs = by_table.costs[:, 0].astype(np.float64)
    else:
        counts, groups = notes["next"][rows], engine.groups
        # A forecaster reads a group's count, so any one of its origins can carry it.
        labels = np.sort(np.unique(groups.labels, return_index=True)[1])
        costs, counts = np.nan_to_num(counts) @ groups.serve, counts[:, groups.labels[labels]]
        if by_table is not None:
            is_rule = notes["leader"][rows] != PLAN
            costs[is_rule] = by_table.costs[is_rule, 0]
    cells = PeriodCounts.from_requests(Requests(counts))
    origins, width = labels[cells.origins].astype(np.int16), len(fleet.sites.origins)
    return _ExpectedPeriods(cells.offsets, origins, cells.counts, cells.known, width, None, costs)
