"""Counts from a Prometheus server, or any that speaks its HTTP API."""

import re
import time
from collections.abc import Iterable, Mapping
from datetime import date
from typing import Any

from pagemig.core._durations import DAY, format_duration, parse_duration
from pagemig.core._errors import InputError
from pagemig.core._sizes import MAX_REQUESTS
from pagemig.core._spaces import Sites
from pagemig.core._trace import Trace
from pagemig.readers.formats._series import SeriesTable
from pagemig.readers.log._assemble import assemble
from pagemig.readers.log._options import ReadOptions
from pagemig.readers.log._read_trace import Log, parse_period
from pagemig.readers.log._reshaped import HEADERS
from pagemig.readers.prometheus._credentials import Headers
from pagemig.readers.prometheus._server import Server
from pagemig.readers.roles._names import as_overrides
from pagemig.readers.values._instant import parse_instant
from pagemig.readers.values._periods import format_time

_Columns = Mapping[str, Any] | None


def read_prometheus(
    url: str,
    query: str,
    start: object,
    end: object,
    period: object,
    *,
    columns: _Columns = None,
    headers: Headers = None,
    token_file: str | None = None,
    timeout: float | None = None,
    allow_partial: bool = True,
    skip_bad_rows: bool = False,
    sites: Sites | Iterable[str] | None = None,
    offset: object = 0,
    ops: bool = False,
) -> Trace:
    """Read the counts of the whole periods between two times.

    Args:
        url: The server's address.
        query: PromQL that gives the requests of a period by site. `$period` in it is filled in.
        start: A time, or a relative one such as "-7d". None is 28 days before the end.
        end: A time, a relative one or "now". None is now.
        period: A duration such as "5min". None is an hour.
        columns: The label for each role that names and values do not settle.
        headers: Further headers, as a mapping or as text such as `{X-Scope-OrgID: team-a}`.
        token_file: A file that holds a bearer token. It is read again for each request.
        timeout: The seconds to wait for each reply. None is 30.
        allow_partial: Whether a reply that may lack data is only a warning, and is no error.
        skip_bad_rows: Whether a sample that cannot be used is left out, and is no error.
        sites: The known sites or their names, which help to find the site's label.
        offset: A duration by which the periods begin later than those of the UTC clock.
        ops: Whether to look for a label that tells reads from writes.

    Returns:
        A row for each period, object and site, from the first sample to the last. A row's time is
        the start of its period.

    Raises:
        InputError: An argument is wrong, the server does not answer or refuses the query, or the
            result has no samples or no label for the site.
    """
    period_ns = parse_period("1h" if period is None else period)
    server = Server(url, query, period_ns, headers=headers, token_file=token_file, timeout=timeout)
    now = time.time_ns()
    end_ns = min(_parse_time("now" if end is None else end, now, "end"), now)
    start_ns = end_ns - 28 * DAY if start is None else _parse_time(start, now, "start")
    # A period's sample has the time of its end. These are the first and the last such time.
    shift = parse_duration(offset, "offset")
    first = start_ns + (shift - start_ns) % period_ns + period_ns
    last = end_ns - (end_ns - shift) % period_ns
    span = f"between {format_time(start_ns)} and {format_time(end_ns)}"
    if not 0 <= (last - first) // period_ns < MAX_REQUESTS:
        raise InputError(
            f"{'no whole period lies' if last < first else 'too many periods lie'} {span}: check "
            "period, data.prometheus.start and data.prometheus.end"
        )
    series = SeriesTable(server.history(first, last), server.name, period_ns)
    if not allow_partial:
        _refuse_partial(series)
    if not series.has_samples:
        raise InputError(
            f"{server.name} has no samples for the query {span}: check the metric's name and "
            "those times, and that a period holds at least two scrapes"
        )
    series.warnings += _query_warnings(query, period_ns)
    if series.span != (first, last):
        first_sample, last_sample = series.span
        series.notes.append(
            f"of the time {span}, samples cover {format_time(first_sample - period_ns)} to "
            f"{format_time(last_sample)}"
        )
    return _to_trace(series, columns, skip_bad_rows, sites, keep_times=bool(shift), ops=ops)


def counts_at(
    server: Server,
    end_ns: int,
    *,
    columns: _Columns = None,
    skip_bad_rows: bool = False,
    ops: bool = False,
) -> dict[str, dict[Any, float]] | None:
    """Read the counts of one period.

    Args:
        server: The server, with its query and its period.
        end_ns: When the period ends, in nanoseconds since 1970.
        columns: The label for each role. One period says little about which label is which, so
            give those of the training trace.
        skip_bad_rows: Whether a sample that cannot be used is left out, and is no error.
        ops: As for `read_prometheus`.

    Returns:
        The requests by object and then by site, or None if the server has no sample. Where a label
        tells the operation, a pair of the site and the operation stands for the site.

    Raises:
        InputError: The server is down or busy, refuses the query, or says that data may be missing.
    """
    series = SeriesTable([server.sample_at(end_ns)], server.name, server.period)
    _refuse_partial(series)
    if not series.has_samples:
        return None
    trace = _to_trace(series, columns, skip_bad_rows, None, ops=ops)
    assert trace.sites is not None
    assert trace.counts is not None
    counts: dict[str, dict[Any, float]] = {}
    sites: Iterable[Any] = trace.sites.column()
    if trace.ops is not None:
        sites = zip(sites, trace.ops.column(), strict=True)
    for name, site, count in zip(trace.objects.column(), sites, trace.counts.tolist(), strict=True):
        counts.setdefault(name, {})[site] = count
    return counts


def _refuse_partial(series: SeriesTable) -> None:
    """Refuse replies that may lack data: a missing series would look like a quiet origin."""
    if series.partial is not None:
        raise InputError(
            f"{series.source} may have answered in part ({series.partial}): check its stores"
        )


def _to_trace(
    series: SeriesTable,
    columns: _Columns,
    skip_bad_rows: bool,
    sites: Sites | Iterable[str] | None,
    keep_times: bool = False,
    ops: bool = False,
) -> Trace:
    """Choose the labels for the site and the object, and read the samples as a log."""
    if len(series.names) == 2:  # only the time and the value
        raise InputError(
            f"{series.source}: the query's result has no label for the site; keep one, as in "
            "sum by (region) (increase(requests_total[$period]))"
        )
    # A model that was trained on a file knows the time and the count by that file's names.
    overrides, ignored = as_overrides(columns)
    labels = {
        role: name
        for role, name in overrides.items()
        if role not in ("time", "date", "count") and name != HEADERS
    }
    log = Log([lambda: series], labels, sites, ops)
    if "site" not in next(log.parts()).positions:
        raise InputError(f"{series.source}: name the site's label with data.columns.site")
    options = ReadOptions(skip_bad_rows=skip_bad_rows, rate=False)
    fold = None if keep_times else series.period  # which would put the rows on the UTC clock
    return assemble(log.parts, series.source, options, fold, [], log.warnings + log.splits(ignored))


def _parse_time(value: object, now: int, key: str) -> int:
    """Return an absolute or relative time in nanoseconds. `key` is the setting that holds it."""
    if isinstance(value, str) and (ago := re.fullmatch(r"now|(?:now)? *- *(.+)", value.strip())):
        return now - parse_duration(ago[1] or 0, f"data.prometheus.{key}")
    try:
        return parse_instant(str(value) if isinstance(value, int | date) else value)
    except InputError:
        raise InputError(
            f"data.prometheus.{key}={value} is not a time: use ISO 8601, an epoch time, now, or "
            "one such as -28d"
        ) from None


def _query_warnings(query: str, period: int) -> list[str]:
    """Warn of a query that seems to give something other than the requests of one period."""
    warnings = []
    if re.search(r"\bi?rate\s*\(", query) and "*" not in query:
        warnings.append("rate() gives requests a second, and D counts requests: use increase()")
    for window in re.findall(r"increase\s*\([^()]*\[((?:\d+(?:ms|[smhdw]))+)\]", query):
        if parse_duration(window, "the query's range") != period:
            warnings.append(
                f"the query counts over {window}, but a period is {format_duration(period)}: "
                "write [$period]"
            )
    return warnings
