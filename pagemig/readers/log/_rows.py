"""From a table's cells to checked rows of numbers, a batch at a time."""

from collections.abc import Callable, Iterator
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from pagemig.core._arrays import Array
from pagemig.core._errors import InputError, listed
from pagemig.core._trace import NO_TIME
from pagemig.readers.formats._cells import BadRow, Cells, Table
from pagemig.readers.log._labels import Spellings
from pagemig.readers.log._period_sums import Rows
from pagemig.readers.roles._evidence import MISSING
from pagemig.readers.roles._names import is_summary
from pagemig.readers.values._as_text import as_text
from pagemig.readers.values._numbers import parse_counts, parse_numbers
from pagemig.readers.values._spelling import clean_name
from pagemig.readers.values._times import TimeReader

_EXPECTED = {
    "time": "a time in a known form (data.time_format= gives another)",
    "lat": "a latitude from -90 to 90",
    "lon": "a longitude from -180 to 180",
    "count": "a count: it must be a number, and not negative",
}
_ColumnsByRole = dict[str, pa.ChunkedArray]


class Part(NamedTuple):
    """One table of a log, and the roles of its columns."""

    table: Table
    positions: dict[str, int]  # of each role's column

    @property
    def columns(self) -> dict[str, str]:
        """The name of each role's column."""
        return {role: self.table.names[i] for role, i in self.positions.items()}

    def batches(self) -> Iterator[tuple[Cells, _ColumnsByRole]]:
        """Yield each batch with its columns by role. A column of dates is joined to the time."""
        for cells in self.table.batches(sorted(set(self.positions.values()))):
            by_role = {
                role: cells.columns[i] for role, i in self.positions.items() if len(cells.lines)
            }
            if "date" in by_role:
                date = pc.utf8_trim_whitespace(as_text(by_role.pop("date")))
                time = pc.utf8_trim_whitespace(as_text(by_role.pop("time")))
                time = pc.replace_substring_regex(time, r"^(\d\d?)$", r"\1:00")  # a bare hour
                by_role["time"] = pc.binary_join_element_wise(date, time, " ")
            yield cells, by_role


class RowReader:
    """Parses the batches of one log, and counts the rows that cannot be used.

    Args:
        parts: Goes through the log afresh, for what only a whole column can settle.
        columns: The name of each role's column.
        time_format: The form of the times, or None to find it.

    Attributes:
        spellings: The names met so far, for each role whose column holds names.
        notes: What was assumed, as the keys of a dict so that each comes once and in order.
        unmeasured_times: The times of the rows whose count is blank, in nanoseconds.
        date_order: "dayfirst" or "monthfirst", once dates have been read in that order.
        bad_rows: How many rows had a fault so far.
    """

    def __init__(
        self, parts: Callable[[], Iterator[Part]], columns: dict[str, str], time_format: str | None
    ) -> None:
        self._parts = parts
        self._times = TimeReader(time_format, lambda: self._whole_column("time"))
        self.spellings = {
            role: Spellings(role, columns[role])
            for role in ("object", "site", "placed")
            if role in columns
        }
        self.notes: dict[str, None] = {}
        self.unmeasured_times = np.empty(0, np.int64)
        self.date_order: str | None = None
        self.bad_rows = 0
        self._good_rows = 0
        self._first_fault: str | None = None

    def _whole_column(self, role: str) -> Iterator[pa.ChunkedArray]:
        return (by_role[role] for part in self._parts() for _, by_role in part.batches() if by_role)

    def read(self, part: Part, cells: Cells, by_role: _ColumnsByRole) -> Rows:
        """Return the usable rows of one of `part`'s batches, or {} if it has none."""
        rows, invalid = {}, {}
        for role, column in by_role.items():
            rows[role], invalid[role] = self._parse(role, column, part)

        # Rows with a blank count, and rows of totals, are left out without being faults.
        ignored = np.zeros(len(cells.lines), bool)
        if part.table.sparse and "count" in rows and invalid["count"].any():
            written = pc.utf8_lower(pc.utf8_trim_whitespace(as_text(by_role["count"])))
            ignored = pc.is_in(written, pa.array(MISSING)).to_numpy()
            if "time" in rows:
                times = rows["time"][ignored & ~invalid["time"]]
                self.unmeasured_times = np.union1d(self.unmeasured_times, times)
        if "count" in rows and "time" in rows:
            ignored = ignored | self._find_totals(by_role, invalid["time"])

        unusable = np.logical_or.reduce([ignored, *invalid.values()])
        faulty = np.flatnonzero(unusable & ~ignored)
        faults = cells.broken[:1]
        for row in faulty[:1]:
            role = next(role for role, mask in invalid.items() if mask[row])
            value = as_text(by_role[role][row : row + 1])[0].as_py()
            reason = _describe_fault(role, part.columns[role], value)
            faults.append(BadRow(int(cells.lines[row]), reason))
        if faults and self._first_fault is None:
            line, reason = min(faults)
            self._first_fault = f"{part.table.source}, {part.table.unit} {line}: {reason}"
        self.bad_rows += len(faulty) + len(cells.broken)

        n_usable = len(unusable) - int(np.count_nonzero(unusable))
        self._good_rows += n_usable
        if n_usable < len(unusable):
            rows = {role: values[~unusable] for role, values in rows.items()}
        return rows if n_usable else {}

    def _find_totals(self, by_role: _ColumnsByRole, lacks_time: Array) -> Array:
        """Mark the rows that have no time and are labelled as sums of the others, as by "Total"."""
        totals, rows = np.zeros(len(lacks_time), bool), np.flatnonzero(lacks_time)
        if len(rows):
            for role in by_role.keys() & {"time", "object", "site"}:
                text = as_text(by_role[role].take(rows))
                sums = [name for name in pc.unique(text).to_pylist() if is_summary(name.strip())]
                totals[rows] |= pc.is_in(text, pa.array(sums, pa.string())).to_numpy()
                self.notes |= {
                    f"the row {name!r} was not taken for a period": None for name in sums
                }
        return totals

    def _parse(self, role: str, column: pa.ChunkedArray, part: Part) -> tuple[Array, Array]:
        """Return the column's values as numbers, and a mask of the invalid ones."""
        if role in self.spellings:
            codes = self.spellings[role].encode(column)
            return codes, codes < 0
        if role == "time":
            times = self._times.read(column)
            self.notes |= dict.fromkeys(times.notes)
            self.date_order = self.date_order or times.date_order
            return times.values, times.values == NO_TIME
        if role == "count":
            counts = parse_counts(column, str(part.table.source))
            return counts, ~((counts >= 0) & (counts < np.inf))
        degrees = parse_numbers(column)
        if role == "lon":
            past_180 = (degrees > 180) & (degrees <= 360)
            if past_180.any() and self._longitudes_run_to_360:
                degrees = np.where(past_180, degrees - 360, degrees)
        return degrees, ~(np.abs(degrees) <= (90 if role == "lat" else 180))

    @cached_property
    def _longitudes_run_to_360(self) -> bool:
        """Whether the log counts from 0 to 360: it has no negative longitude, and many past 180."""
        degrees = np.concatenate([parse_numbers(column) for column in self._whole_column("lon")])
        past_180 = (degrees > 180) & (degrees <= 360)
        many = len(np.unique(degrees[past_180])) > 1 and past_180.mean() > 0.01
        return many and not (degrees < 0).any()

    def finish(self, source: object, skip_bad_rows: bool) -> None:
        """Refuse a log that had no usable row. Refuse bad rows, or note that they were skipped."""
        if not self.bad_rows and not self._good_rows:
            raise InputError(f"{source} has a header but no requests: export it again")
        if not self._good_rows:
            raise InputError(f"{self._first_fault}; no row is usable, so check data.columns.*")
        if self.bad_rows and not skip_bad_rows:
            raise InputError(
                f"{self._first_fault}; correct it, or skip {self.bad_rows:,} such with "
                "data.skip_bad_rows=true"
            )
        if self.bad_rows:
            rows = f"{self.bad_rows:,} bad row{'s' * (self.bad_rows > 1)}"
            self.notes[f"skipped {rows}; the first is {self._first_fault}"] = None


def _describe_fault(role: str, column: str, value: str) -> str:
    if not clean_name(value):
        return f"{column!r} is empty"
    return f"{listed([value])} in {column!r} is not {_EXPECTED[role]}"
