"""From a log's tables to one `Trace`: its rows in time order, or their sums by period."""

from collections.abc import Callable, Iterator

import numpy as np

from pagemig.core._arrays import Array
from pagemig.core._durations import format_duration
from pagemig.core._errors import InputError, listed
from pagemig.core._sizes import MAX_REQUESTS
from pagemig.core._trace import Trace, one_object
from pagemig.core.system._progress import progress
from pagemig.readers.formats._cells import BATCH_ROWS
from pagemig.readers.log._labels import in_order_of_use
from pagemig.readers.log._period_sums import PeriodSums, Rows
from pagemig.readers.log._rows import Part, RowReader
from pagemig.readers.values._periods import (
    describe_gaps,
    distinct_times,
    infer_period,
    is_running_total,
)


def assemble(
    parts: Callable[[], Iterator[Part]],
    source: object,
    time_format: str | None,
    skip_bad_rows: bool,
    period: int | None,
    notes: list[str],
    warnings: list[str],
) -> Trace:
    """Read all the tables of a log, and join their rows into a trace.

    Args:
        parts: Goes through the log's tables from the first, each time that it is called.
        source: What error messages call the log.
        time_format: The form of the times, or None to find it.
        skip_bad_rows: Whether a row that cannot be used is left out, and is no error.
        period: The nanoseconds to sum the rows by, or None. Rows with coordinates are not summed.
        notes: What was assumed so far. It is extended, and copied to the trace.
        warnings: The doubts so far. It is extended and copied likewise.
    """
    first = next(parts())
    columns = first.columns
    if period is not None and "time" not in columns:
        raise InputError(f"{source} has no times to sum by: set data.columns.time, or drop period=")
    period = period if "site" in columns else None
    reader, store = RowReader(parts, columns, time_format), _RowStore(source, period)
    with progress("reading", 0, "row") as bar:
        bar.unit_scale = True
        for part in parts():
            bar.total += part.table.size
            for cells, by_role in part.batches():
                rows = reader.read(part, cells, by_role)
                if rows and (skip_bad_rows or not reader.bad_rows):
                    store.add(rows)
                bar.update(len(cells.lines))
            notes += [*part.table.notes, *_describe_columns(part)]
            warnings += part.table.warnings
    reader.finish(source, skip_bad_rows)
    merged = {role: spellings.merged(notes) for role, spellings in reader.spellings.items()}
    notes += reader.notes
    if "count" in columns and is_running_total(store.head()):
        warnings.append(
            f"the counts in {columns['count']!r} almost never fall, as a running total's do: "
            "export the requests of each period, such as increase() gives in Prometheus"
        )
    rows = store.finish({role: labels.codes for role, labels in merged.items()}, notes)

    has_timed_counts = "count" in columns and "time" in columns
    unknown = np.setdiff1d(reader.unmeasured_times, store.count_times)
    table_period = None
    if has_timed_counts and store.may_be_periodic:
        table_period = _table_period(first.table.period, np.append(store.count_times, unknown))
    if period is not None:
        _check_periods_fit(period, table_period, store.count_times, notes)
        unknown = _wholly_unknown(period, unknown, store.count_times, warnings)
    period = period or table_period
    unknown_starts = tuple(unknown.tolist()) if period else ()
    if period:
        notes += describe_gaps(rows["time"], period, unknown_starts)
    elif has_timed_counts:
        notes.append("the counts' times are not evenly spaced; period= sums them to periods")

    labels = {role: in_order_of_use(rows.pop(role), merged[role].names) for role in merged}
    n = len(labels["site"].codes if "site" in labels else rows["lat"])
    if "site" in labels and not {"time", "count"} & set(columns) and n == len(labels["site"].names):
        _doubt_list_of_sites(n, len(first.table.names), source, warnings)
    return Trace(
        objects=labels["object"] if "object" in labels else one_object(n),
        times=rows.get("time"),
        sites=labels.get("site"),
        coordinates=np.column_stack([rows["lat"], rows["lon"]]) if "lat" in rows else None,
        placed=labels.get("placed"),
        columns=columns,
        notes=tuple(dict.fromkeys(notes)),
        counts=rows.get("count"),
        period=period,
        unknown=unknown_starts,
        warnings=tuple(dict.fromkeys(warnings)),
        date_order=reader.date_order,
    )


def _describe_columns(part: Part) -> Iterator[str]:
    """Write notes on the columns that have no role, and on a missing time or object."""
    used = part.positions.values()
    if unused := [name for i, name in enumerate(part.table.names) if i not in used]:
        yield f"columns not used: {listed(unused)} (data.columns.* chooses)"
    if "time" not in part.positions:
        yield "no time column: the rows were taken in the file's order"
    if "object" not in part.positions:
        yield "no object column: all requests are for one object"


def _table_period(stated: int | None, times: Array) -> int | None:
    """Return the period of a table of counts, or None if its times do not lie on one grid."""
    period = stated or infer_period(times)
    return None if period and np.ptp(times % period) else period


def _check_periods_fit(
    period: int, table_period: int | None, times: Array, notes: list[str]
) -> None:
    """Refuse a period that is no multiple of the table's: counts can be summed, but not split."""
    if table_period and period % table_period:
        raise InputError(
            f"the table has counts for every {format_duration(table_period)}, which cannot be "
            f"split into periods of {format_duration(period)}: set period= to a multiple, or leave "
            "it out"
        )
    if table_period and times[0] % table_period:
        notes.append("the table's periods are off the UTC clock; each counts where it starts")


def _wholly_unknown(period: int, unmeasured: Array, measured: Array, warnings: list[str]) -> Array:
    """Return the starts of the periods that hold an `unmeasured` time and no `measured` one."""
    with_gaps = np.unique(unmeasured // period * period)
    unknown = np.setdiff1d(with_gaps, measured // period * period)
    if len(unknown) < len(with_gaps):
        warnings.append(f"{len(with_gaps) - len(unknown):,} periods were measured only in part")
    return unknown


def _doubt_list_of_sites(n_rows: int, n_columns: int, source: object, warnings: list[str]) -> None:
    """Refuse or warn of a table without times or counts in which no site comes twice."""
    doubt = (
        f"each of its {n_rows:,} rows names another site, so it may be a list of sites or of ids"
    )
    if n_rows >= 20 and n_columns == 1:
        raise InputError(f"{source} looks like no log: {doubt}; give one row for each request")
    if n_rows >= 5:
        warnings.append(f"{source} has no times, and {doubt}")


class _RowStore:
    """Keeps the rows as they come, or only their sums if there is a period.

    Attributes:
        count_times: The different times of the rows that have counts, in rising order.
        may_be_periodic: Whether those times are few enough to be periods. Once they are not, no
            more are collected.
    """

    def __init__(self, source: object, period: int | None) -> None:
        self._source = source
        self._sums = None if period is None else PeriodSums(period)
        self._batches: list[Rows] = []  # with a period, only those that `head` needs
        self._size = 0  # the rows in those batches
        self.count_times = np.empty(0, np.int64)
        self.may_be_periodic = True

    def add(self, rows: Rows) -> None:
        if "count" in rows and "time" in rows and self.may_be_periodic:
            self.count_times = np.union1d(self.count_times, distinct_times(rows["time"]))
            self.may_be_periodic = len(self.count_times) <= 4 * BATCH_ROWS
        if self._sums is None or ("count" in rows and self._size < BATCH_ROWS):
            self._batches.append(rows)
            self._size += len(next(iter(rows.values())))
        if self._sums is not None:
            self._sums.add(rows)
        self._check_size(self._size if self._sums is None else self._sums.size)

    def _check_size(self, size: int) -> None:
        if size > MAX_REQUESTS:
            fix = "a longer period" if self._sums else "period= to sum rows that name their sites"
            raise InputError(
                f"{self._source} has more than the limit of {MAX_REQUESTS:,} rows"
                f"{' of sums' if self._sums else ''}: set {fix}, or use fewer days or objects"
            )

    def head(self) -> Rows:
        """Return the first million rows or so of a table of counts, as they came."""
        sizes = np.cumsum([len(rows["count"]) for rows in self._batches])
        batches = self._batches[: np.searchsorted(sizes, BATCH_ROWS) + 1]
        return {role: np.concatenate([rows[role] for rows in batches]) for role in batches[0]}

    def finish(self, new_codes: dict[str, Array], notes: list[str]) -> Rows:
        """Return all rows in time order, with each code c replaced by `new_codes[role][c]`."""
        if self._sums is not None:
            self._batches.clear()
            rows = self._sums.finish(new_codes)
            self._check_size(len(rows["time"]))
            return rows
        rows = {}
        for role in list(self._batches[0]):
            rows[role] = np.concatenate([batch.pop(role) for batch in self._batches])
            if role in new_codes:
                rows[role] = new_codes[role][rows[role]]
        if "time" in rows and np.any(rows["time"][1:] < rows["time"][:-1]):
            order = np.argsort(rows["time"], kind="stable")
            for role in rows:
                rows[role] = rows[role][order]
            notes.append("the rows were not in time order and were sorted")
        return rows
