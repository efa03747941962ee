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
from pagemig.readers.log._period_sums import Folder, Rows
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
    first = next(parts())
    columns = first.columns
    if period is not None and "time" not in columns:
        raise InputError(f"{source} has no times to sum by: set data.columns.time, or drop period=")
    period = period if "site" in columns else None
    reader, store = RowReader(parts, columns, time_format), _Store(source, period)
    with progress("reading", 0, "row") as bar:
        bar.unit_scale = True
        for part in parts():
            bar.total += part.table.size
            for cells, found in part.batches():
                rows = reader.read(part, cells, found)
                if rows and (skip_bad_rows or not reader.bad):
                    store.add(rows)
                bar.update(len(cells.lines))
            notes += [*part.table.notes, *_unused(part)]
            warnings += part.table.warnings
    reader.check(source, skip_bad_rows)
    names = {role: spellings.merged(notes) for role, spellings in reader.spellings.items()}
    notes += reader.notes
    if "count" in columns and is_running_total(store.head()):
        warnings.append(
            f"the counts in {columns['count']!r} almost never fall, as a running total's do: "
            "export the requests of each period, such as increase() gives in Prometheus"
        )
    rows = store.finish({role: labels.codes for role, labels in names.items()}, notes)
    own, unknown = None, np.setdiff1d(reader.unmeasured, store.times)
    if "count" in columns and "time" in columns and store.regular:
        own = first.table.period or infer_period(np.append(store.times, unknown))
        own = None if own and np.ptp(np.append(store.times, unknown) % own) else own
    if period is not None:
        _check_fit(period, own, store.times, notes)
        coarse = np.unique(unknown // period * period)
        unknown = np.setdiff1d(coarse, store.times // period * period)
        if len(unknown) < len(coarse):
            warnings.append(f"{len(coarse) - len(unknown):,} periods were measured only in part")
    period = period or own
    known = tuple(unknown.tolist()) if period else ()
    if period:
        notes += describe_gaps(rows["time"], period, known)
    elif "count" in columns and "time" in columns:
        notes.append("the counts' times are not evenly spaced; period= sums them to periods")
    labels = {role: in_order_of_use(rows.pop(role), names[role].names) for role in names}
    n = len(labels["site"].codes if "site" in labels else rows["lat"])
    if "site" in labels and not {"time", "count"} & set(columns) and n == len(labels["site"].names):
        doubt = f"each of its {n:,} rows names another site, so it may be a list of sites or of ids"
        if n >= 20 and len(first.table.names) == 1:
            raise InputError(f"{source} looks like no log: {doubt}; give one row for each request")
        warnings += [f"{source} has no times, and {doubt}"] * (n >= 5)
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
        unknown=known,
        warnings=tuple(dict.fromkeys(warnings)),
        date_order=reader.date_order,
    )


def _unused(part: Part) -> Iterator[str]:
    if unused := [name for i, name in enumerate(part.table.names) if i not in part.chosen.values()]:
        yield f"columns not used: {listed(unused)} (data.columns.* chooses)"
    if "time" not in part.chosen:
        yield "no time column: the rows were taken in the file's order"
    if "object" not in part.chosen:
        yield "no object column: all requests are for one object"


def _check_fit(period: int, own: int | None, times: Array, notes: list[str]) -> None:
    """Counts can be summed to longer periods, but not split."""
    if own and period % own:
        raise InputError(
            f"the table has counts for every {format_duration(own)}, which cannot be split into "
            f"periods of {format_duration(period)}: set period= to a multiple, or leave it out"
        )
    if own and times[0] % own:
        notes.append("the table's periods are off the UTC clock; each counts where it starts")


class _Store:
    """Keeps the rows as they come, or only their sums if there is a period."""

    def __init__(self, source: object, period: int | None) -> None:
        self._source = source
        self._folder = None if period is None else Folder(period)
        self._batches: list[Rows] = []  # when folding, only the first of a table of counts
        self._size = 0
        self.times = np.empty(0, np.int64)  # the different times of rows that have counts
        self.regular = True  # whether they are few enough to be periods

    def add(self, rows: Rows) -> None:
        if "count" in rows and "time" in rows and self.regular:
            self.times = np.union1d(self.times, distinct_times(rows["time"]))
            self.regular = len(self.times) <= 4 * BATCH_ROWS
        if self._folder is None or ("count" in rows and self._size < BATCH_ROWS):
            self._batches.append(rows)
            self._size += len(next(iter(rows.values())))
        if self._folder is not None:
            self._folder.add(rows)
        self._check(self._size if self._folder is None else self._folder.size)

    def _check(self, size: int) -> None:
        if size > MAX_REQUESTS:
            fix = "a longer period" if self._folder else "period= to sum rows that name their sites"
            raise InputError(
                f"{self._source} has more than the limit of {MAX_REQUESTS:,} rows"
                f"{' of sums' if self._folder else ''}: set {fix}, or use fewer days or objects"
            )

    def head(self) -> Rows:
        """The first million rows or so, as they came."""
        sizes = np.cumsum([len(rows["count"]) for rows in self._batches])
        batches = self._batches[: np.searchsorted(sizes, BATCH_ROWS) + 1]
        return {role: np.concatenate([rows[role] for rows in batches]) for role in batches[0]}

    def finish(self, codes: dict[str, Array], notes: list[str]) -> Rows:
        """All rows in time order, after each spelling's code has become its entry in `codes`."""
        if self._folder is not None:
            self._batches.clear()
            rows = self._folder.finish(codes)
            self._check(len(rows["time"]))
            return rows
        rows = {}
        for role in list(self._batches[0]):
            rows[role] = np.concatenate([batch.pop(role) for batch in self._batches])
            if role in codes:
                rows[role] = codes[role][rows[role]]
        if "time" in rows and np.any(rows["time"][1:] < rows["time"][:-1]):
            order = np.argsort(rows["time"], kind="stable")
            for role in rows:
                rows[role] = rows[role][order]
            notes.append("the rows were not in time order and were sorted")
        return rows
