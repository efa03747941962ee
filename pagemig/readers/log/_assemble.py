"""From a log's tables to one `Trace`: its rows in time order, or their sums by period."""

from collections.abc import Callable, Iterator

import numpy as np

from pagemig.core._arrays import Array
from pagemig.core._durations import SECOND, format_duration
from pagemig.core._errors import InputError, listed
from pagemig.core._trace import Trace, in_order_of_use, one_object
from pagemig.core.system._progress import progress
from pagemig.readers.log._labels import with_gaps_filled
from pagemig.readers.log._options import ReadOptions
from pagemig.readers.log._period_grid import PeriodGrid, find_grid
from pagemig.readers.log._period_sums import Rows
from pagemig.readers.log._row_store import RowStore
from pagemig.readers.log._rows import Part, RowReader
from pagemig.readers.roles._count_column import names_a_rate
from pagemig.readers.roles._operations import one_copy_note
from pagemig.readers.values._periods import (
    describe_gaps,
    is_running_total,
)

RATE_ADVICE = "if so, set data.rate=true, and if not, data.rate=false"


def assemble(
    parts: Callable[[], Iterator[Part]],
    source: object,
    options: ReadOptions,
    period: int | None,
    notes: list[str],
    warnings: list[str],
) -> Trace:
    """Read all the tables of a log, and join their rows into a trace.

    Args:
        parts: Goes through the log's tables from the first, each time that it is called.
        source: What error messages call the log.
        options: How the values are meant.
        period: The nanoseconds to sum the rows by, or None. Rows with coordinates are not summed.
        notes: What was assumed so far. It is extended, and copied to the trace.
        warnings: The doubts so far. It is extended and copied likewise.
    """
    first = next(parts())
    columns = first.columns
    if period is not None and "time" not in columns:
        raise InputError(f"{source} has no times to sum by: set data.columns.time, or drop period=")
    period = period if "site" in columns else None
    reader, store = _read_rows(parts, source, options, period, None, notes, warnings)
    has_timed_counts = "count" in columns and "time" in columns
    measured = store.count_times
    unknown = np.setdiff1d(reader.unmeasured_times, measured)
    grid = None
    if has_timed_counts and store.may_be_periodic:
        grid = find_grid(np.union1d(measured, unknown), first, options, notes)
    if grid is not None:
        measured = grid.starts_of(measured)
        unknown = np.setdiff1d(grid.starts_of(unknown), measured)
        if grid.moves_times and period is not None:  # some rows went into the wrong sums
            reader, store = _read_rows(parts, source, options, period, grid, [], [])
    elif options.rate or (options.stamp == "end" and "count" in columns):
        raise _no_periods_error(source, columns, options)

    merged = {role: spellings.merged(notes) for role, spellings in reader.spellings.items()}
    notes += reader.notes
    warnings += reader.warnings
    if "count" in columns:
        warnings += _doubt_counts(store.head(), columns["count"], grid, options)
    rows = store.finish({role: labels.codes for role, labels in merged.items()}, notes)
    unlisted = reader.faults.unlisted_requests
    left_out = {"bad rows": reader.faults.requests_lost, "keys that the reply omits": unlisted}
    if unlisted:
        notes.append(f"the reply counts {unlisted:,.0f} more requests, under keys that it omits")
    if grid is not None and period is None:
        rows["time"] = grid.starts_of(rows["time"])
    if grid is not None and options.rate:
        rows["count"] = rows["count"] * (grid.period / SECOND)
        left_out = {why: rate * grid.period / SECOND for why, rate in left_out.items()}
        notes.append(f"the values are requests a second, over {format_duration(grid.period)} each")

    row_period = None if grid is None else grid.period
    if period is not None:
        _check_periods_fit(period, row_period, measured, notes)
        unknown = _wholly_unknown(period, unknown, measured, warnings)
    period = period or row_period
    unknown_starts = tuple(unknown.tolist()) if period else ()
    if period:
        notes += describe_gaps(rows["time"], period, unknown_starts)
    elif has_timed_counts:
        notes.append("the counts' times are not evenly spaced; period= sums them to periods")

    labels = {role: in_order_of_use(rows.pop(role), merged[role].names) for role in merged}
    n = len(labels["site"].codes if "site" in labels else rows["lat"])
    if "site" in labels and not {"time", "count"} & set(columns) and n == len(labels["site"].names):
        _doubt_list_of_sites(n, len(first.table.names), source, warnings)
    objects = labels["object"] if "object" in labels else one_object(n)
    if "placed" in labels:
        labels["placed"] = with_gaps_filled(labels["placed"], objects.codes, notes)
    return Trace(
        objects=objects,
        times=rows.get("time"),
        sites=labels.get("site"),
        coordinates=np.column_stack([rows["lat"], rows["lon"]]) if "lat" in rows else None,
        placed=labels.get("placed"),
        ops=labels.get("op"),
        columns=columns,
        notes=tuple(dict.fromkeys(notes)),
        counts=rows.get("count"),
        period=period,
        unknown=unknown_starts,
        warnings=tuple(dict.fromkeys(warnings)),
        date_order=reader.date_order,
        decimal=reader.counts.decimal,
        row_period=row_period,
        left_out={why: float(requests) for why, requests in left_out.items() if requests},
    )


def _read_rows(
    parts: Callable[[], Iterator[Part]],
    source: object,
    options: ReadOptions,
    period: int | None,
    grid: PeriodGrid | None,
    notes: list[str],
    warnings: list[str],
) -> tuple[RowReader, RowStore]:
    """Go through the whole log once. With a `grid`, each row gets the start of its period."""
    reader = RowReader(parts, next(parts()).columns, options, source)
    store = RowStore(source, period)

    def keep(rows: Rows) -> None:
        if rows and (options.skip_bad_rows or not reader.faults.bad_rows):
            store.add(rows if grid is None else rows | {"time": grid.starts_of(rows["time"])})

    with progress("reading", 0, "row") as bar:
        bar.unit_scale = True
        for part in parts():
            bar.total += part.table.size
            for cells, by_role in part.batches():
                keep(reader.read(part, cells, by_role))
                bar.update(len(cells.lines))
            notes += [*part.table.notes, *_describe_columns(part)]
            warnings += part.table.warnings
            reader.faults.unlisted_requests += part.table.unlisted
    keep(reader.finish())
    return reader, store


def _no_periods_error(source: object, columns: dict[str, str], options: ReadOptions) -> InputError:
    """Make the error for a setting about periods, where the table shows none."""
    setting = "data.rate=true" if options.rate else "data.stamp=end"
    for role in ("count", "time"):
        if role not in columns:
            return InputError(
                f"{setting} is for a table of counts, and {source} has no {role}: set "
                f"data.columns.{role}, or drop that setting"
            )
    return InputError(
        f"{setting} needs the length of a period, and the times in {source} are not evenly "
        "spaced: export two or more periods of one length"
    )


def _doubt_counts(
    head: Rows, column: str, grid: PeriodGrid | None, options: ReadOptions
) -> Iterator[str]:
    """Warn if the first rows' counts look like a running total, or like rates."""
    if is_running_total(head):
        yield (
            f"the counts in {column!r} almost never fall, as a running total's do: "
            "export the requests of each period, such as increase() gives in Prometheus"
        )
    if options.rate is None and grid is not None and grid.period != SECOND:
        counts = head["count"][head["count"] > 0]
        if names_a_rate(column) or np.count_nonzero(counts < 1) > len(counts) / 2:
            why = "their name says so" if names_a_rate(column) else "most are below 1"
            yield f"the counts may be requests a second, since {why}: {RATE_ADVICE}"


def _describe_columns(part: Part) -> Iterator[str]:
    """Write notes on the columns that have no role, and on a missing time or object."""
    used = part.positions.values()
    if part.summed_op is not None:
        yield one_copy_note(part.summed_op)
    if unused := [name for i, name in enumerate(part.table.names) if i not in used]:
        yield f"columns not used: {listed(unused)} (data.columns.* chooses)"
    if "time" not in part.positions:
        yield "no time column: the rows were taken in the file's order"
    if "object" not in part.positions:
        yield "no object column: all requests are for one object"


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
