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
from pagemig.readers.log._clock_changes import ClockChangeWatch, ZoneConverter
from pagemig.readers.log._faults import Faults
from pagemig.readers.log._labels import Spellings
from pagemig.readers.log._object_names import PAGE
from pagemig.readers.log._options import ReadOptions
from pagemig.readers.log._period_sums import Rows
from pagemig.readers.roles._evidence import MISSING
from pagemig.readers.roles._names import is_summary
from pagemig.readers.values._as_text import as_text, matches
from pagemig.readers.values._numbers import CountReader, parse_numbers
from pagemig.readers.values._spelling import clean_name
from pagemig.readers.values._times import TimeReader
from pagemig.readers.values._zones import to_utc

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
    summed_op: str | None = None  # the column of operations, if it is not read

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
        options: How the values are meant.
        source: What error messages call the log.

    Attributes:
        spellings: The names met so far, for each role whose column holds names.
        counts: The parser of the counts, with what it has found out about them.
        faults: The tally of good and bad rows so far.
        notes: What was assumed, as the keys of a dict so that each comes once and in order.
        warnings: The doubts, once `finish` has been called.
        unmeasured_times: The times of the rows whose count is blank, in nanoseconds.
        date_order: "dayfirst", "monthfirst" or "excel", once dates have been read so.
    """

    def __init__(
        self,
        parts: Callable[[], Iterator[Part]],
        columns: dict[str, str],
        options: ReadOptions,
        source: object,
    ) -> None:
        self._parts, self._columns, self._options, self._source = parts, columns, options, source
        self._times = TimeReader(options.time_format, lambda: self._whole_column("time"))
        self._is_local: Array | bool = False  # which times of the last batch had no offset
        self._watch, self._converter = ClockChangeWatch(), None
        if options.zone is not None:
            self._converter = ZoneConverter(options.zone, options.stamp == "end", source)
        self.spellings = {
            role: Spellings(role, columns[role])
            for role in ("object", "site", "op", "placed")
            if role in columns
        }
        self.counts = CountReader(options.decimal)
        self.faults = Faults()
        self.notes: dict[str, None] = {}
        self.warnings: list[str] = []
        self.unmeasured_times = np.empty(0, np.int64)
        self.date_order: str | None = None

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
            ignored = _is_missing(by_role["count"])
            if "time" in rows:
                self._add_unmeasured(rows["time"], ignored & ~invalid["time"])
        if "count" in rows and "time" in rows:
            ignored = ignored | self._find_totals(by_role, invalid["time"])

        unusable = np.logical_or.reduce([ignored, *invalid.values()])
        faulty = np.flatnonzero(unusable & ~ignored)
        if len(faulty) or cells.broken:
            self._tally_faults(part, cells, by_role, rows, invalid, faulty)

        is_local = np.broadcast_to(self._is_local, unusable.shape)
        if unusable.all():
            return {}
        if unusable.any():
            rows = {role: values[~unusable] for role, values in rows.items()}
            is_local = is_local[~unusable]
        self.faults.good_rows += len(is_local)
        self.faults.good_requests += rows["count"].sum() if "count" in rows else len(is_local)
        return self._in_utc(rows, is_local) if "time" in rows else rows

    def _in_utc(self, rows: Rows, is_local: Array) -> Rows:
        """Convert the times that had no offset, or without a zone watch for signs of one."""
        if is_local.any():
            zone = self._options.zone or "UTC (data.timezone=)"
            self.notes[f"times without an offset were taken as {zone}"] = None
            if self._converter is None:
                self._watch.add(rows)
        return rows if self._converter is None else self._converter.convert(rows, is_local)

    def _add_unmeasured(self, times: Array, blank: Array) -> None:
        found = [times[blank]]
        if self._options.zone is not None:
            found = [times[blank & ~np.asarray(self._is_local)]]
            found += to_utc(times[blank & self._is_local], self._options.zone)
        times = np.union1d(self.unmeasured_times, np.concatenate(found))
        self.unmeasured_times = times[times != NO_TIME]

    def _tally_faults(
        self,
        part: Part,
        cells: Cells,
        by_role: _ColumnsByRole,
        rows: Rows,
        invalid: dict[str, Array],
        faulty: Array,
    ) -> None:
        """Count a batch's broken lines and its rows at the positions `faulty`."""
        faults, first_ones = self.faults, cells.broken[:1]
        for row in faulty[:1]:
            role = next(role for role, mask in invalid.items() if mask[row])
            value = as_text(by_role[role][row : row + 1])[0].as_py()
            reason = _describe_fault(role, part.columns[role], value)
            first_ones.append(BadRow(int(cells.lines[row]), reason))
        line, reason = min(first_ones)
        faults.first = faults.first or f"{part.table.source}, {part.table.unit} {line}: {reason}"
        faults.bad_rows += len(faulty) + len(cells.broken)
        faults.unreadable_rows += len(cells.broken)
        if "count" not in self._columns:
            faults.bad_requests += len(faulty) + len(cells.broken)
        else:
            faults.uncounted_rows += len(cells.broken)
        if len(faulty) and "time" in rows:
            is_written = ~_is_missing(by_role["time"].take(faulty))
            faults.unreadable_rows += int((invalid["time"][faulty] & is_written).sum())
        if len(faulty) and "count" in rows:
            counts = rows["count"][faulty]
            has_digits = matches(as_text(by_role["count"].take(faulty)), r"\d")
            unreadable = int((np.isnan(counts) & has_digits).sum())
            faults.unreadable_counts += unreadable
            faults.uncounted_rows += int(np.isnan(counts).sum())
            faults.bad_requests += counts[~invalid["count"][faulty]].sum()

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
            self.date_order, self._is_local = self.date_order or times.form, times.local
            return times.values, times.values == NO_TIME
        if role == "count":
            counts = self.counts.read(column, str(part.table.source))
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

    def finish(self) -> Rows:
        """Refuse the log if its rows leave too much doubt, and return any that were held back."""
        counts = self.counts
        self.faults.check(self._source, self._options.skip_bad_rows)
        if self.faults.bad_rows:
            self.notes[self.faults.note()] = None
        if self.faults.unreadable_counts:
            self.warnings.append(
                f"{self.faults.unreadable_counts:,} skipped counts are numbers in an unknown form, "
                "and may be the largest: export plain numbers"
            )
        if counts.per_second and self._options.rate is None:
            raise InputError(
                f"{self._source}: values such as {counts.per_second!r} are requests a second, and "
                "no counts: set data.rate=true"
            )
        if counts.doubtful and counts.decimal is None:
            self.warnings.append(
                f"the point in {counts.doubtful!r} was taken to mark decimals: if it marks "
                "thousands, set data.decimal=, and if not, data.decimal=."
            )
        if self._converter is not None:
            return self._converter.flush(self.notes)
        self.warnings += self._watch.check(self._source, "count" in self._columns)
        return {}


def _is_missing(column: pa.ChunkedArray) -> Array:
    """Mark the cells that are blank, or say "null" or the like."""
    written = pc.utf8_lower(pc.utf8_trim_whitespace(as_text(column)))
    return pc.is_in(written, pa.array(MISSING)).to_numpy()


def _describe_fault(role: str, column: str, value: str) -> str:
    if column == PAGE:
        return "it has no address, in hexadecimal or decimal digits"
    if not clean_name(value):
        return f"{column!r} is empty"
    return f"{listed([value])} in {column!r} is not {_EXPECTED[role]}"
