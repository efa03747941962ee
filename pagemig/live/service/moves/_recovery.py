"""Going on after a `place` that was killed while it made moves."""

import numpy as np

from pagemig.live._fleet import Fleet
from pagemig.live.service.moves._finder import Finder
from pagemig.live.service.moves._journal import Entry
from pagemig.live.service.moves._orders import Order


def unfinished(entries: list[Entry]) -> list[Entry]:
    """Give the moves whose commands were not seen to end."""
    return [
        move
        for move in {entry.object: entry for entry in entries}.values()
        if move.ended_on is None
    ]


def recover(fleet: Fleet, entries: list[Entry], finder: Finder) -> list[Order]:
    """Bring the positions, the cooldowns and the period's count of moves up to the journal's.

    Returns:
        The unfinished moves of which `locate` cannot tell the outcome. They are to be made again.
    """
    doubtful, placement, cut_off = [], fleet.objects.placement, set(unfinished(entries))
    for move in entries:
        previous, target = fleet.positions.index(move.previous), fleet.positions.index(move.site)
        if move.ended_on is not None:
            found: int | None = fleet.positions.index(move.ended_on)
        elif move in cut_off:
            found = finder.host_in(move.object, finder.ask(move.object))
        else:
            continue
        if min(previous, target, found or 0) < 0:  # a new model lacks that host
            continue
        host = np.array([previous if found is None else found])
        (row,) = rows = fleet.rows_for([move.object], host)
        fleet.confirm(rows, host)
        if found == target:
            placement.moved_at[row] = placement.made_at[row] = max(
                placement.moved_at[row], move.time
            )
        elif found is None and not fleet.engine.terms["held"][row]:
            doubtful.append(Order(-1, int(row), move.time, previous, target, move.why, None))
    if entries and placement.shared is not None:
        placement.shared.moves_made = max(
            placement.shared.moves_made, *(move.moves_made for move in entries)
        )
    return doubtful
