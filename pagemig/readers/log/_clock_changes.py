"""Logs in local time: converting them to UTC, and noticing one whose zone was not given."""

from collections import defaultdict
from dataclasses import dataclass
from datetime import tzinfo

import numpy as np
import pandas as pd

from pagemig.core._arrays import Array
from pagemig.core._durations import DAY, HOUR, SECOND
from pagemig.core._errors import InputError, counted
from pagemig.core._trace import NO_TIME
from pagemig.readers.log._period_sums import Rows
from pagemig.readers.values._periods import format_time
from pagemig.readers.values._zones import ClockChanges, to_utc, usual_clock_changes

_JITTER = 60 * SECOND  # rows may be out of order by this much without the clock going back
_NEIGHBOURS = (-3 * HOUR, -2 * HOUR, -HOUR, HOUR, 2 * HOUR, 3 * HOUR)


class ZoneConverter:
    """Converts batches of rows to UTC. In an hour that comes twice, their order tells which.

    Args:
        zone: The zone of the times that have no offset.
        stamped_with_end: Whether a time is the end of a period, and so may be the very moment at
            which the clock jumps forward.
        source: What error messages call the log.
    """

    def __init__(self, zone: tzinfo, stamped_with_end: bool, source: object) -> None:
        self._zone, self._stamped_with_end, self._source = zone, stamped_with_end, source
        self._waiting: Rows = {}  # rows of a repeated hour that may go on in the next batch
        self._trend = 0  # below 0 where the newest rows come first
        self._undecided = 0

    def convert(self, rows: Rows, is_local: Array) -> Rows:
        """Return the rows in UTC. Some at the end may be held back for the next call or `flush`."""
        times = rows["time"]
        self._trend += int(np.sign(np.diff(times)).sum())
        first, second = times.copy(), times.copy()
        first[is_local], second[is_local] = to_utc(times[is_local], self._zone)
        rows = rows | {"time": first, "second": second}
        if (skipped := first == NO_TIME).any():
            rows = self._mend_skipped(rows, times, skipped)
        if self._waiting:
            rows = {role: np.append(self._waiting[role], rows[role]) for role in rows}
        once = np.flatnonzero(rows["time"] == rows["second"])
        end = once[-1] + 1 if len(once) else 0
        self._waiting = {role: values[end:] for role, values in rows.items()}
        return self._choose({role: values[:end] for role, values in rows.items()})

    def flush(self, notes: dict[str, None]) -> Rows:
        """Return the rows that were held back, and note what the order of the rows left open."""
        rows = self._choose(self._waiting) if self._waiting else {}
        if self._undecided:
            notes[
                f"for {counted(self._undecided, 'row')} in an hour that comes twice, nothing tells "
                "which is meant; the first was taken"
            ] = None
        return rows

    def _mend_skipped(self, rows: Rows, local: Array, skipped: Array) -> Rows:
        """Refuse a time that the clock never showed, unless it is the edge of a period or empty."""
        is_edge = skipped & (local % (HOUR if self._stamped_with_end else DAY) == 0)
        rows["time"][is_edge] = to_utc(local[is_edge] - 1, self._zone).second + 1
        rows["second"][is_edge] = rows["time"][is_edge]
        skipped = skipped & ~is_edge
        if (impossible := skipped & (rows.get("count", 1) != 0)).any():
            raise InputError(
                f"{self._source} has the time {_on_the_clock(local[impossible][0])}, which the "
                f"clocks of {self._zone} skipped: correct data.timezone, which may be UTC"
            )
        return {role: values[~skipped] for role, values in rows.items()}

    def _choose(self, rows: Rows) -> Rows:
        """Give each time that the clock shows twice its first or its second instant."""
        second = rows.pop("second")
        twice = np.flatnonzero(rows["time"] != second)[:: -1 if self._trend < 0 else 1]
        if len(twice):
            frame = pd.DataFrame({role: values[twice] for role, values in rows.items()})
            frame["run"] = np.cumsum(np.abs(np.diff(twice, prepend=twice[0])) > 1)
            passes = _passes(frame)
            self._undecided += int(passes.isna().sum())
            later = twice[(passes == 2).to_numpy()]
            rows["time"][later] = second[later]
        return rows if len(second) else {}


def _passes(rows: pd.DataFrame) -> pd.Series:
    """Tell for each row of a repeated hour whether it is in pass 1 or 2, or NaN if nothing shows.

    The rows are in the order of writing, and those that stood together have the same "run".
    """
    steps = rows["time"].groupby(rows["run"]).diff()
    furthest_back = steps.groupby(rows["run"]).transform("min")
    has_turned = (steps == furthest_back).groupby(rows["run"]).cummax()
    passes = (has_turned + 1.0).where(furthest_back < -_JITTER)
    if "count" in rows:  # in an hourly table the time stands still, and each series comes again
        series = [role for role in ("time", "object", "site") if role in rows]
        for keys in (["run", *series], series):
            copies = rows.groupby(keys)["count"]
            size = copies.transform("size")
            passes = passes.fillna(((2 * copies.cumcount() >= size) + 1.0).where(size > 1))
            passes = passes.groupby(rows["run"]).ffill()
    return passes


@dataclass
class _HourTally:
    """What the rows of one local hour show, within each series of an object and a site."""

    rows: int = 0
    distinct: int = 0  # the rows that are not at the same time as another of their series
    trend: int = 0  # how much more often the time goes forward than back, from row to row
    leaps_forward: int = 0  # the steps that are longer than `_JITTER`
    leaps_back: int = 0

    @property
    def copies(self) -> float:
        return self.rows / self.distinct


class ClockChangeWatch:
    """Looks at times without an offset for the marks that a change of the clock leaves."""

    def __init__(self) -> None:
        self._changes = ClockChanges({}, {})
        self._tallies: dict[int, _HourTally] = defaultdict(_HourTally)

    def add(self, rows: Rows) -> None:
        """Tally the rows in and around the hours that some zone repeats or skips."""
        times = rows["time"]
        changes = usual_clock_changes(times)
        self._changes.repeated.update(changes.repeated)
        self._changes.skipped.update(changes.skipped)
        changed = [*changes.repeated, *(changes.skipped if "count" in rows else ())]
        watched = np.add.outer(np.array(changed, np.int64), (0, *_NEIGHBOURS)).ravel()
        watched = watched[(watched > times.min() - HOUR) & (watched <= times.max())]
        if not len(watched):
            return
        hours = times // HOUR * HOUR
        near = np.flatnonzero(pd.Series(hours).isin(watched))
        series = [role for role in ("object", "site") if role in rows]
        frame = pd.DataFrame({role: rows[role][near] for role in [*series, "time"]})
        frame["hour"] = hours[near]
        steps = frame.groupby(["hour", *series])["time"].diff()
        frame["distinct"] = ~frame.duplicated()
        for hour, in_hour in frame.assign(step=steps).groupby("hour"):
            tally = self._tallies[int(hour)]
            tally.rows += len(in_hour)
            tally.distinct += in_hour["distinct"].sum()
            tally.trend += np.sign(in_hour["step"]).sum()
            tally.leaps_forward += (in_hour["step"] > _JITTER).sum()
            tally.leaps_back += (in_hour["step"] < -_JITTER).sum()

    def check(self, source: object, has_counts: bool) -> list[str]:
        """Refuse a log in which an hour comes twice, and return warnings of one that is missing."""
        fix = "set data.timezone to their zone, such as data.timezone="
        for hour, zone in self._changes.repeated.items():
            around = self._around(hour)
            if hour in self._tallies and _comes_twice(self._tallies[hour], around, has_counts):
                raise InputError(
                    f"{source}: the hour from {_on_the_clock(hour)} comes twice, as where clocks "
                    f"are put back, and the times have no offset: {fix}{zone}"
                )
        return [
            f"the hour from {_on_the_clock(hour)} is missing, as where clocks are put forward: if "
            f"the times are local, {fix}{zone}"
            for hour, zone in self._changes.skipped.items()
            if hour not in self._tallies and len(self._around(hour)) == len(_NEIGHBOURS)
            if has_counts
        ]

    def _around(self, hour: int) -> list[_HourTally]:
        return [self._tallies[hour + away] for away in _NEIGHBOURS if hour + away in self._tallies]


def _comes_twice(hour: _HourTally, around: list[_HourTally], has_counts: bool) -> bool:
    """Tell whether an hour has its counts twice, or goes back in time, unlike those around it."""
    if len(around) < 3:
        return False
    usual = max(other.copies for other in around)
    if has_counts and hour.copies >= (1.2 if usual == 1 else 1.75 * usual):
        return True
    trend = sum(other.trend for other in around)
    if trend < 0:  # the newest rows come first
        against = [other.leaps_forward for other in (hour, *around)]
    else:
        against = [other.leaps_back for other in (hour, *around)]
    return abs(trend) >= 10 and against[0] > 0 and not any(against[1:])


def _on_the_clock(local: int) -> str:
    return format_time(local)[:16].replace("T", " ")
