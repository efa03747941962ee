"""The periods of a table of counts: how long they are, and which one each row's time names."""

from typing import NamedTuple

import numpy as np

from pagemig.core._arrays import Array
from pagemig.core._durations import DAY, HOUR, WEEK
from pagemig.core._errors import InputError
from pagemig.readers.log._options import ReadOptions
from pagemig.readers.log._rows import Part
from pagemig.readers.roles._evidence import Column
from pagemig.readers.values._periods import format_time, infer_period, without_cut_ends
from pagemig.readers.values._zones import to_local

_END_WORDS = {"end", "ending", "stop", "until"}
_FEWEST_TO_SEE_A_CHANGE = 5  # periods


class PeriodGrid(NamedTuple):
    """Evenly spaced periods. All fields are in nanoseconds."""

    period: int
    stamps: Array  # the table's different times, in rising order
    starts: Array  # the start of the period that each of those names

    @property
    def moves_times(self) -> bool:
        return bool((self.stamps != self.starts).any())

    def starts_of(self, times: Array) -> Array:
        """Return the start of the period for each of some of the table's times."""
        return self.starts[self.stamps.searchsorted(times)] if self.moves_times else times


def find_grid(
    stamps: Array, part: Part, options: ReadOptions, notes: list[str]
) -> PeriodGrid | None:
    """Find the periods from a table's different times, or return None if those lie on no grid.

    Raises:
        InputError: The times seem to be the ends of their periods, and `options` does not say.
    """
    if stated := part.table.period:  # the format has turned its ends into starts
        starts = stamps + stated * (options.stamp == "start")
        return None if np.ptp(stamps % stated) else PeriodGrid(stated, stamps, starts)
    times = _evened_out(stamps, options, notes)
    whole = without_cut_ends(times)
    period = infer_period(whole)
    if period is None:
        return None
    first_is_cut, last_is_cut = whole[0] != times.min(), whole[-1] != times.max()
    if options.stamp is None and (sign := _sign_of_ends(part, stamps, period, last_is_cut)):
        raise InputError(
            f"{part.table.source}: the times seem to be the ends of their periods, since {sign}; "
            "if so, set data.stamp=end, and if not, data.stamp=start"
        )
    if options.stamp == "end":
        times = times - 1
        notes.append("each time is the end of its period; rows carry the start")
    starts = times - (times - whole[0]) % period
    if first_is_cut:
        notes.append(f"the first period, from {format_time(starts[0])}, was measured only in part")
    if last_is_cut:
        notes.append(f"the last period, from {format_time(starts[-1])}, was measured only in part")
    return PeriodGrid(period, stamps, starts)


def _evened_out(stamps: Array, options: ReadOptions, notes: list[str]) -> Array:
    """Give local days, or other periods over an hour, one length across a change of the clock."""
    offsets = (
        _shifts_of(stamps) if options.zone is None else to_local(stamps, options.zone) - stamps
    )
    local = stamps + offsets
    if not 0 < np.ptp(offsets) < (infer_period(local) or 0):
        return stamps
    notes.append("the periods follow a clock that changes; all were taken to start as in summer")
    return local - offsets.max()


def _shifts_of(stamps: Array) -> Array:
    """Find a clock's changes from the times alone: rare steps of an hour, there and back."""
    gaps, none = np.diff(stamps), np.zeros_like(stamps)
    if len(gaps) < _FEWEST_TO_SEE_A_CHANGE or (usual := int(np.median(gaps))) < 3 * HOUR:
        return none
    offsets = usual // 2 - (stamps - stamps[0] + usual // 2) % usual
    changes = stamps[1:][np.diff(offsets) != 0]
    is_a_clock = len(np.unique(offsets)) == 2 and np.ptp(offsets) in (HOUR, HOUR // 2)
    return offsets if is_a_clock and (np.diff(changes) > 3 * WEEK).all() else none


def _sign_of_ends(part: Part, stamps: Array, period: int, last_is_cut: bool) -> str | None:
    """Say what shows that the table's times are the ends of their periods, if anything does."""
    if last_is_cut:
        return f"the last, {format_time(stamps[-1])}, cuts a period short"
    table = part.table
    columns = [Column(i, name, table.sample) for i, name in enumerate(table.names)]
    time = columns[part.positions["time"]]
    if time.words & _END_WORDS and period < DAY:  # an end date may be the last day itself
        return f"their column is called {time.name!r}"
    for column in columns:
        if column is not time and column.words & _END_WORDS and column.times is not None:
            if period < DAY and column.values == time.values:
                return f"they are those of {column.name!r}"
            if not column.varies and column.times[0] == stamps[-1]:
                return f"the last is the end of the whole range, in {column.name!r}"
    return None
