"""Counts from a Prometheus server, or any that speaks its HTTP API."""

import re
import time
from collections.abc import Iterable, Mapping
from datetime import date

from pagemig.core._durations import DAY, format_duration, parse_duration
from pagemig.core._errors import InputError
from pagemig.core._sizes import MAX_REQUESTS
from pagemig.core._spaces import Sites
from pagemig.core._trace import Trace
from pagemig.readers.formats._series import SeriesTable
from pagemig.readers.log._assemble import assemble
from pagemig.readers.log._read_trace import Log, parse_period
from pagemig.readers.log._wide import HEADERS
from pagemig.readers.prometheus._server import Server, api_time
from pagemig.readers.values._instant import parse_instant
from pagemig.readers.values._periods import format_time

_Columns = Mapping[str, str | None] | None


def read_prometheus(
    url: str,
    query: str,
    start: object,
    end: object,
    period: object,
    *,
    columns: _Columns = None,
    timeout: float = 30.0,
    skip_bad_rows: bool = False,
    sites: Sites | Iterable[str] | None = None,
) -> Trace:
    """The counts of the whole periods between `start` and `end`, on the UTC clock.

    `$period` in the query is filled in. `start` and `end` are times, or relative ones such as -7d
    and now; by default they are 28 days before the end, and now. The period is by default an hour.
    The trace runs from the first sample to the last. `timeout` is in seconds, for each request.
    """
    length = parse_period("1h" if period is None else period)
    server, now = Server(url, query, length, timeout), time.time_ns()
    stop = min(_instant("now" if end is None else end, now, "end"), now)
    begin = stop - 28 * DAY if start is None else _instant(start, now, "start")
    # A period is known by the sample at its end.
    first, last = -(-begin // length) * length + length, stop // length * length
    span = f"between {format_time(begin)} and {format_time(stop)}"
    if not 0 <= (last - first) // length < MAX_REQUESTS:
        raise InputError(
            f"{'no whole period lies' if last < first else 'too many periods lie'} {span}: check "
            "period, data.prometheus.start and data.prometheus.end"
        )
    series = SeriesTable(server.history(first, last), server.name, length)
    if not series.has_samples:
        raise InputError(
            f"{server.name} has no samples for the query {span}: check the metric's name and "
            "those times, and that a period holds at least two scrapes"
        )
    series.warnings += _doubts(query, length)
    if (held := series.span) != (first, last):
        series.notes.append(
            f"of the time {span}, samples cover {format_time(held[0] - length)} to "
            f"{format_time(held[1])}"
        )
    return _trace(series, columns, skip_bad_rows, sites)


def counts_at(
    url: str,
    query: str,
    end_ns: int,
    period_ns: int,
    *,
    columns: _Columns = None,
    timeout: float = 10.0,
    skip_bad_rows: bool = False,
) -> dict[str, dict[str, float]] | None:
    """Object -> site -> requests, in the period that ends at `end_ns`; None if that is not known.

    One period says little about which label is which, so give the training trace's `columns`.
    A reply that warns of missing data raises `InputError`, as a server that is down does.
    """
    server = Server(url, query, period_ns, timeout)
    series = SeriesTable([server.ask("query", time=api_time(end_ns))], server.name, period_ns)
    for warning in series.warnings:
        if "PromQL warning" not in warning:
            raise InputError(f"{server.name} may have answered in part. {warning}")
    if not series.has_samples:
        return None
    trace = _trace(series, columns, skip_bad_rows, None)
    assert trace.sites is not None
    assert trace.counts is not None
    found: dict[str, dict[str, float]] = {}
    for owner, site, count in zip(
        trace.objects.codes.tolist(), trace.sites.codes.tolist(), trace.counts.tolist(), strict=True
    ):
        found.setdefault(trace.objects.names[owner], {})[trace.sites.names[site]] = count
    return found


def _trace(
    series: SeriesTable, columns: _Columns, skip: bool, sites: Sites | Iterable[str] | None
) -> Trace:
    if len(series.names) == 2:
        raise InputError(
            f"{series.source}: the query's result has no label for the site; keep one, as in "
            "sum by (region) (increase(requests_total[$period]))"
        )
    # A model that was trained on a file knows the time and the count by that file's names.
    labels = {r: n for r, n in (columns or {}).items() if r not in ("time", "date", "count")}
    labels = {role: name for role, name in labels.items() if name != HEADERS}
    log = Log([lambda: series], labels, sites)
    if "site" not in next(log.parts()).chosen:
        raise InputError(f"{series.source}: name the site's label with data.columns.site")
    return assemble(log.parts, series.source, None, skip, series.period, [], log.warnings)


def _instant(value: object, now: int, key: str) -> int:
    if isinstance(value, str) and (ago := re.fullmatch(r"now|(?:now)? *- *(.+)", value.strip())):
        return now - parse_duration(ago[1] or 0, f"data.prometheus.{key}")
    try:
        return parse_instant(str(value) if isinstance(value, int | date) else value)
    except InputError:
        raise InputError(
            f"data.prometheus.{key}={value} is not a time: use ISO 8601, an epoch time, now, or "
            "one such as -28d"
        ) from None


def _doubts(query: str, period: int) -> list[str]:
    doubts = []
    if re.search(r"\bi?rate\s*\(", query) and "*" not in query:
        doubts.append("rate() gives requests a second, and D counts requests: use increase()")
    for window in re.findall(r"increase\s*\([^()]*\[((?:\d+(?:ms|[smhdw]))+)\]", query):
        if parse_duration(window, "the query's range") != period:
            doubts.append(
                f"the query counts over {window}, but a period is {format_duration(period)}: "
                "write [$period]"
            )
    return doubts
