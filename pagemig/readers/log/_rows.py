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
from pagemig.readers.formats._cells import Cells, Table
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


class Part(NamedTuple):
    """One file's share of the log."""

    table: Table
    chosen: dict[str, int]

    @property
    def columns(self) -> dict[str, str]:
        return {role: self.table.names[i] for role, i in self.chosen.items()}

    def batches(self) -> Iterator[tuple[Cells, dict[str, pa.ChunkedArray]]]:
        """Each batch, and its columns by role."""
        for cells in self.table.batches(sorted(set(self.chosen.values()))):
            found = {r: cells.columns[i] for r, i in self.chosen.items() if len(cells.lines)}
            if "date" in found:
                date, time = (
                    pc.utf8_trim_whitespace(as_text(found.pop(r))) for r in ("date", "time")
                )
                time = pc.replace_substring_regex(time, r"^(\d\d?)$", r"\1:00")
                found["time"] = pc.binary_join_element_wise(date, time, " ")
            yield cells, found


class RowReader:
    """`parts` goes through the log afresh, for what only a whole column can settle."""

    def __init__(
        self, parts: Callable[[], Iterator[Part]], columns: dict[str, str], time_format: str | None
    ) -> None:
        self._parts = parts
        self._times = TimeReader(time_format, lambda: self._whole("time"))
        self.spellings = {
            role: Spellings(role, columns[role])
            for role in ("object", "site", "placed")
            if role in columns
        }
        self.notes: dict[str, None] = {}
        self.unmeasured = np.empty(0, np.int64)  # the times of the rows with a blank count
        self.date_order: str | None = None
        self.good = self.bad = 0
        self.first_fault: str | None = None

    def _whole(self, role: str) -> Iterator[pa.ChunkedArray]:
        return (found[role] for part in self._parts() for _, found in part.batches() if found)

    def read(self, part: Part, cells: Cells, found: dict[str, pa.ChunkedArray]) -> Rows:
        """The batch's usable rows, or nothing if it has none. The others are counted."""
        rows, bad = {}, {}
        for role, column in found.items():
            rows[role], bad[role] = self._values(role, column, part)
        blank = np.zeros(len(cells.lines), bool)
        if part.table.sparse and "count" in rows and bad["count"].any():
            written = pc.utf8_lower(pc.utf8_trim_whitespace(as_text(found["count"])))
            blank = pc.is_in(written, pa.array(MISSING)).to_numpy()
            if "time" in rows:
                self.unmeasured = np.union1d(self.unmeasured, rows["time"][blank & ~bad["time"]])
        if "count" in rows and "time" in rows:
            blank = blank | self._totals(found, bad["time"])
        unusable = np.logical_or.reduce([blank, *bad.values()])
        faulty = np.flatnonzero(unusable & ~blank)
        faults = cells.broken[:1]
        for row in faulty[:1]:
            role = next(role for role, mask in bad.items() if mask[row])
            value = as_text(found[role][row : row + 1])[0].as_py()
            faults.append((int(cells.lines[row]), _fault(role, part.columns[role], value)))
        if faults and self.first_fault is None:
            line, why = min(faults)
            self.first_fault = f"{part.table.source}, {part.table.unit} {line}: {why}"
        self.bad += len(faulty) + len(cells.broken)
        usable = len(unusable) - int(np.count_nonzero(unusable))
        self.good += usable
        if usable < len(unusable):
            rows = {role: values[~unusable] for role, values in rows.items()}
        return rows if usable else {}

    def _totals(self, found: dict[str, pa.ChunkedArray], timeless: Array) -> Array:
        """The rows without a time that call themselves sums of the others."""
        totals, rows = np.zeros(len(timeless), bool), np.flatnonzero(timeless)
        if len(rows):
            for role in found.keys() & {"time", "object", "site"}:
                text = as_text(found[role].take(rows))
                sums = [name for name in pc.unique(text).to_pylist() if is_summary(name.strip())]
                totals[rows] |= pc.is_in(text, pa.array(sums, pa.string())).to_numpy()
                self.notes |= {
                    f"the row {name!r} was not taken for a period": None for name in sums
                }
        return totals

    def _values(self, role: str, column: pa.ChunkedArray, part: Part) -> tuple[Array, Array]:
        """The column's values, and which of them are no good."""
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
        if role == "lon" and (east := (degrees > 180) & (degrees <= 360)).any() and self._eastward:
            degrees = np.where(east, degrees - 360, degrees)
        return degrees, ~(np.abs(degrees) <= (90 if role == "lat" else 180))

    @cached_property
    def _eastward(self) -> bool:
        """A log that counts from 0 to 360 has no negative longitude, and many past 180."""
        values = np.concatenate([parse_numbers(column) for column in self._whole("lon")])
        east = (values > 180) & (values <= 360)
        return len(np.unique(values[east])) > 1 and east.mean() > 0.01 and not (values < 0).any()

    def check(self, source: object, skip: bool) -> None:
        """At the end: stop at bad rows, or note that they were skipped."""
        if not self.bad and not self.good:
            raise InputError(f"{source} has a header but no requests: export it again")
        if not self.good:
            raise InputError(f"{self.first_fault}; no row is usable, so check data.columns.*")
        if self.bad and not skip:
            raise InputError(
                f"{self.first_fault}; correct it, or skip {self.bad:,} such with "
                "data.skip_bad_rows=true"
            )
        if self.bad:
            rows = f"{self.bad:,} bad row{'s' * (self.bad > 1)}"
            self.notes[f"skipped {rows}; the first is {self.first_fault}"] = None


def _fault(role: str, column: str, value: str) -> str:
    if not clean_name(value):
        return f"{column!r} is empty"
    return f"{listed([value])} in {column!r} is not {_EXPECTED[role]}"
