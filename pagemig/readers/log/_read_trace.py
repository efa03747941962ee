"""Reading a request log or a table of counts as it was exported."""

import math
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import replace
from datetime import tzinfo
from functools import partial
from typing import Any

from pagemig.core._durations import parse_duration
from pagemig.core._errors import InputError, listed
from pagemig.core._sizes import MAX_UNPACKED_BYTES
from pagemig.core._spaces import Sites
from pagemig.core._trace import Trace
from pagemig.readers.formats._cells import Table
from pagemig.readers.formats._load import Input, PathOrFrame, find_inputs, open_table, source_name
from pagemig.readers.log._assemble import assemble
from pagemig.readers.log._object_names import PAGE, names_cpus, parse_page_size, with_pages
from pagemig.readers.log._options import check_options
from pagemig.readers.log._reshaped import HEADERS
from pagemig.readers.log._rows import Part
from pagemig.readers.log._splits import check_not_split
from pagemig.readers.log._where import Selection, check_one_measure, keep_rows
from pagemig.readers.log._wide import assign_roles
from pagemig.readers.roles._names import OF_MEMORY, as_overrides, header_score
from pagemig.readers.roles._operations import is_named_op
from pagemig.readers.values._spelling import site_key

_SAMPLED_FILES = 4


def read_trace(
    path: PathOrFrame,
    *,
    columns: Mapping[str, Any] | None = None,
    time_format: str | None = None,
    encoding: str | None = None,
    skip_bad_rows: bool = False,
    period: object = None,
    sites: Sites | Iterable[str] | None = None,
    timezone: str | tzinfo | None = None,
    stamp: str | None = None,
    rate: bool | None = None,
    where: Mapping[str, object] | str | None = None,
    decimal: str | None = None,
    ops: bool | None = None,
    page_size: int | str = 4096,
) -> Trace:
    """Read a log of requests or a table of counts, as it was exported.

    Args:
        path: A file, a folder, a glob or a DataFrame.
        columns: The column for each role that names and values do not settle. The roles are time,
            object, site, lat, lon, count, op and placed. "none" leaves a role unused, and None
            has its column found. A memory trace has address and cpu. The object may have a list of
            columns, and "ignore" lists those that are to be left unused without a question.
        time_format: The form of the times: "s", "ms", "us" or "ns" since 1970, "excel",
            "dayfirst", "monthfirst" or a strptime pattern. By default it is found from the values.
        encoding: The encoding of a text file. By default, UTF-8, UTF-16 and Windows-1252 are
            recognised.
        skip_bad_rows: Whether a row that cannot be used is left out with a note, and is no error.
        period: A duration such as "1h". Rows that name their sites are summed to periods of this
            length on the UTC clock, as they are read. Rows with coordinates are not summed.
        sites: The known sites or their names, which help to find the site's column.
        timezone: The zone of times that have no offset, such as "Europe/Berlin" or "+05:30". By
            default they are in UTC.
        stamp: "start" or "end": which edge of its period the time in a table of counts is. By
            default it is the start, unless the format or the table shows otherwise.
        rate: Whether the counts are requests a second. By default they are not, and a warning
            says so if they look it.
        where: The rows to keep, as a value or a list of values for each of some columns.
        decimal: "." or ",": the decimal mark, where a count such as 2,273 could have either.
        ops: Whether to look for a column that tells reads from writes. By default only one with a
            name such as `op` is read, and only if there is no `period`.
        page_size: The bytes of a page in a memory trace, such as 4096 or "2MiB".

    Returns:
        The n rows in time order, with (n,) times in nanoseconds since 1970 in UTC, and with either
        sites or (n, 2) coordinates in degrees. A log without times keeps its order. What was
        assumed or skipped is in the trace's `notes`, and what may make it misleading is in its
        `warnings`. The requests that were skipped are in `left_out`.

    Raises:
        InputError: The input cannot be read or is over a limit of size, a row cannot be used,
            `period` does not fit the table's times, or a doubt remains that a setting must settle.
    """
    source = source_name(path)
    (overrides, ignored), page_bytes = as_overrides(columns), parse_page_size(page_size)
    notes: list[str] = []
    period_ns = None if period is None else parse_period(period)
    max_bytes = MAX_UNPACKED_BYTES if period_ns is None else math.inf
    score = partial(header_score, overrides=overrides)
    options = check_options(
        time_format=time_format,
        skip_bad_rows=skip_bad_rows,
        timezone=timezone,
        stamp=stamp,
        rate=rate,
        where=where,
        decimal=decimal,
    )

    def open_rows(file: Input) -> Table:
        table = open_table(file, encoding, max_bytes, score, period_ns)
        table = keep_rows(table, options.where, overrides)
        return with_pages(table, overrides, page_bytes) if table.sample else table

    openers: list[Callable[[], Table]] = [partial(open_rows, f) for f in find_inputs(path, notes)]
    log = Log(openers, overrides, sites, ops if period is None else bool(ops))
    warnings = log.warnings + check_one_measure(log.parts(), options.where, source)
    trace = assemble(log.parts, source, options, period_ns, notes, warnings + log.splits(ignored))
    from_cpus = overrides.get("cpu", "none") != "none" or _has_cpus_as_sites(trace)
    return replace(
        trace, from_cpus=from_cpus, is_memory=from_cpus or PAGE in trace.columns.values()
    )


def _has_cpus_as_sites(trace: Trace) -> bool:
    if trace.sites is None or not names_cpus(trace.columns["site"]):
        return False
    return all(name.lower().removeprefix("cpu").strip().isdigit() for name in trace.sites.names)


def parse_period(period: object) -> int:
    """Return a duration such as "1h" in nanoseconds, and refuse one of 0."""
    if (length := parse_duration(period, "period")) == 0:
        raise InputError("period=0 is no period: write one such as 5min or 1h")
    return length


class Log:
    """The tables of one log. Their roles are chosen once, from rows of several of them.

    Args:
        openers: A function for each table that opens it.
        overrides: The user's choices of columns, by role.
        sites: The known sites or their names.
        ops: As for `read_trace`. A column that `overrides` names is always read.

    Attributes:
        warnings: Doubts about the choice of columns.
    """

    def __init__(
        self,
        openers: list[Callable[[], Table]],
        overrides: Mapping[str, str | None],
        sites: Sites | Iterable[str] | None = None,
        ops: bool | None = False,
    ) -> None:
        self._openers, self._ops = openers, ops
        self._overrides = {role: name for role, name in overrides.items() if role not in OF_MEMORY}
        site_names = sites.names if isinstance(sites, Sites) else () if sites is None else sites
        self._site_keys = frozenset(site_key(str(name)) for name in site_names)
        # Writers of partitions leave some files without rows, so each is opened until one has any.
        self._opened: dict[int, Table] = {}
        step = max(1, (len(openers) - 1) // (_SAMPLED_FILES - 1))
        for i in range(len(openers)):
            if i % step == 0 or not any(table.sample for table in self._opened.values()):
                self._opened[i] = openers[i]()
        tables = [table for table in self._opened.values() if table.sample] or [self._opened[0]]
        first = tables[0]
        if isinstance(first, Selection) and not first.sample:
            raise first.nothing_selected()
        sample = [row for table in tables if table.names == first.names for row in table.sample]
        self._first_table = first
        self._first_part, self.warnings = self._assign_roles(first, sample)
        self._reshaped = self._first_part.table is not first  # as a wide table is

    def _assign_roles(self, table: Table, sample: list[list[str]]) -> tuple[Part, list[str]]:
        overrides, wanted = self._overrides, bool(self._ops)
        part, warnings = assign_roles(table, sample, overrides, self._site_keys, wanted)
        if (name := part.columns.get("op")) is None or wanted or overrides.get("op"):
            return part, warnings
        if self._ops is None and (is_named_op(name) or name == HEADERS):
            return part, warnings
        positions = {role: i for role, i in part.positions.items() if role != "op"}
        return Part(part.table, positions, name), warnings

    def splits(self, ignored: list[str]) -> list[str]:
        """Do `check_not_split`, unless the user or the format has said what names the objects."""
        is_settled = self._overrides.get("object") or "object" in self._first_table.roles
        return [] if is_settled else check_not_split(self.parts, ignored)

    def parts(self) -> Iterator[Part]:
        """Go through the tables from the first, each with the roles of its columns."""
        for i, opener in enumerate(self._openers):
            table = self._opened.get(i) or opener()
            if table is self._first_table:
                yield self._first_part
            elif table.sample or (table.names == self._first_table.names and not self._reshaped):
                yield self._with_same_roles(table)

    def _with_same_roles(self, table: Table) -> Part:
        """Find the first table's roles in another table, by the columns' names or else afresh."""
        expected = self._first_part.columns
        if not self._reshaped and set(expected.values()) <= set(table.names):
            return Part(table, {role: table.names.index(name) for role, name in expected.items()})
        part, _ = self._assign_roles(table, table.sample)
        if set(part.positions) - {"date"} != set(expected) - {"date"}:
            raise InputError(
                f"{table.source} has {listed(part.positions)}, but {self._first_table.source} has "
                f"{listed(expected)}: narrow the pattern to files of one kind"
            )
        return part
