"""Reading a request log or a table of counts as it was exported."""

import math
from collections.abc import Callable, Iterable, Iterator, Mapping
from functools import partial

from pagemig.core._durations import parse_duration
from pagemig.core._errors import InputError, listed
from pagemig.core._sizes import MAX_UNPACKED_BYTES
from pagemig.core._spaces import Sites
from pagemig.core._trace import Trace
from pagemig.readers.formats._cells import Table
from pagemig.readers.formats._load import PathOrFrame, find_inputs, open_table, source_name
from pagemig.readers.log._assemble import assemble
from pagemig.readers.log._rows import Part
from pagemig.readers.log._wide import assign_roles
from pagemig.readers.roles._names import header_score
from pagemig.readers.values._spelling import site_key

_SAMPLED_FILES = 4


def read_trace(
    path: PathOrFrame,
    *,
    columns: Mapping[str, str | None] | None = None,
    time_format: str | None = None,
    encoding: str | None = None,
    skip_bad_rows: bool = False,
    period: object = None,
    sites: Sites | Iterable[str] | None = None,
) -> Trace:
    """Read a log or a table of counts from a file, a folder, a glob or a DataFrame.

    `columns` maps time, object, site, lat, lon, count or placed to a column's name, or to "none",
    where names and values do not settle it; the names in `sites` help with that. `period`, such
    as "1h", sums rows that name their sites to periods on the UTC clock, as they are read. A row
    that cannot be used raises `InputError`, unless `skip_bad_rows`. What was assumed or skipped is
    in the trace's `notes`, and what may make it misleading in its `warnings`.
    """
    source = source_name(path)
    overrides, notes = dict(columns or {}), list[str]()
    length = None if period is None else parse_period(period)
    max_bytes = MAX_UNPACKED_BYTES if length is None else math.inf
    score = partial(header_score, overrides=overrides)
    openers: list[Callable[[], Table]] = [
        partial(open_table, file, encoding, max_bytes, score, length)
        for file in find_inputs(path, notes)
    ]
    log = Log(openers, overrides, sites)
    return assemble(log.parts, source, time_format, skip_bad_rows, length, notes, log.warnings)


def parse_period(period: object) -> int:
    if (length := parse_duration(period, "period")) == 0:
        raise InputError("period=0 is no period: write one such as 5min or 1h")
    return length


class Log:
    """The tables of one log. Their roles are chosen once, from rows of several of them."""

    def __init__(
        self,
        openers: list[Callable[[], Table]],
        overrides: Mapping[str, str | None],
        sites: Sites | Iterable[str] | None = None,
    ) -> None:
        self._openers, self._overrides = openers, overrides
        known = sites.names if isinstance(sites, Sites) else () if sites is None else sites
        self._sites = frozenset(site_key(str(name)) for name in known)
        # Writers of partitions leave some files without rows.
        self._opened: dict[int, Table] = {}
        step = max(1, (len(openers) - 1) // (_SAMPLED_FILES - 1))
        for i in range(len(openers)):
            if i % step == 0 or not any(table.sample for table in self._opened.values()):
                self._opened[i] = openers[i]()
        tables = [table for table in self._opened.values() if table.sample] or [self._opened[0]]
        sample = [row for other in tables if other.names == tables[0].names for row in other.sample]
        table, chosen, self.warnings = assign_roles(tables[0], sample, overrides, self._sites)
        self._first, self._names = Part(table, chosen), tables[0].names
        self._origin = tables[0]

    def parts(self) -> Iterator[Part]:
        for i, opener in enumerate(self._openers):
            table = self._opened.get(i) or opener()
            if table is self._origin:
                yield self._first
            elif table.sample or (table.names == self._names and self._first.table is self._origin):
                yield self._like_first(table)

    def _like_first(self, table: Table) -> Part:
        usual = self._first.columns
        if self._first.table is self._origin and set(usual.values()) <= set(table.names):
            return Part(table, {role: table.names.index(name) for role, name in usual.items()})
        part = Part(*assign_roles(table, table.sample, self._overrides, self._sites)[:2])
        if set(part.chosen) - {"date"} != set(usual) - {"date"}:
            raise InputError(
                f"{table.source} has {listed(part.chosen)}, but {self._origin.source} has "
                f"{listed(usual)}: narrow the pattern to files of one kind"
            )
        return part
