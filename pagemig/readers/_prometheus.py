"""Counts from a Prometheus server, or any that speaks its HTTP API."""

import json
import os
import re
import time
from collections.abc import Iterable, Iterator, Mapping
from datetime import date
from typing import Any
from urllib.parse import unquote, urlsplit

import requests
import urllib3
from requests.auth import HTTPBasicAuth

from pagemig.core._durations import DAY, SECOND, format_duration, parse_duration
from pagemig.core._errors import InputError
from pagemig.core._limits import MAX_REQUESTS, MAX_TABLE_BYTES
from pagemig.core._progress import progress
from pagemig.core._secrets import public_setting
from pagemig.core._spaces import Sites
from pagemig.core._trace import Trace
from pagemig.readers._assemble import assemble
from pagemig.readers._counts import clock
from pagemig.readers._instant import parse_instant
from pagemig.readers._read_trace import Log, parse_period
from pagemig.readers._series import Series
from pagemig.readers._wide import HEADERS

TOKEN = "PAGEMIG_PROMETHEUS_TOKEN"
_POINTS = 10_000  # a range query may ask for 11,000 of each series
_MILLISECOND = SECOND // 1000
_Columns = Mapping[str, str | None] | None


class _TooMuchError(InputError):
    """The server gave up on a query, and may manage a shorter range."""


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
    server, now = _Server(url, query, length, timeout), time.time_ns()
    stop = min(_instant("now" if end is None else end, now, "end"), now)
    begin = stop - 28 * DAY if start is None else _instant(start, now, "start")
    # A period is known by the sample at its end.
    first, last = -(-begin // length) * length + length, stop // length * length
    span = f"between {clock(begin)} and {clock(stop)}"
    if not 0 <= (last - first) // length < MAX_REQUESTS:
        raise InputError(
            f"{'no whole period lies' if last < first else 'too many periods lie'} {span}: check "
            "period, data.prometheus.start and data.prometheus.end"
        )
    series = Series(server.history(first, last), server.name, length)
    if not series.measured:
        raise InputError(
            f"{server.name} has no samples for the query {span}: check the metric's name and "
            "those times, and that a period holds at least two scrapes"
        )
    series.warnings += _doubts(query, length)
    if (held := series.span) != (first, last):
        series.notes.append(
            f"of the time {span}, samples cover {clock(held[0] - length)} to {clock(held[1])}"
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
    server = _Server(url, query, period_ns, timeout)
    series = Series([server.ask("query", time=_seconds(end_ns))], server.name, period_ns)
    for warning in series.warnings:
        if "PromQL warning" not in warning:
            raise InputError(f"{server.name} may have answered in part. {warning}")
    if not series.measured:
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
    series: Series, columns: _Columns, skip: bool, sites: Sites | Iterable[str] | None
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


def _seconds(nanoseconds: int) -> str:
    return f"{nanoseconds // _MILLISECOND / 1000:.3f}"


class _Server:
    def __init__(self, url: str, query: str, period: int, timeout: float) -> None:
        self.name, self._period, self._timeout = (
            public_setting("url", str(url).strip()),
            period,
            timeout,
        )
        try:
            parts = urlsplit(url.strip() if "://" in url else f"http://{url.strip()}")
            whole = parts.hostname and parts.port != 0 and "@" not in "".join(parts[2:])
        except (ValueError, TypeError):
            whole = False
        if not whole or parts.scheme not in ("http", "https"):
            raise InputError(
                f"data.prometheus.url={self.name} is no address: write one such as "
                "http://localhost:9090, with any marks in a password percent-encoded"
            )
        if not query or not query.strip():
            raise InputError(
                "data.prometheus.query is empty: write one such as "
                "sum by (region) (increase(requests_total[$period]))"
            )
        if period % _MILLISECOND:
            raise InputError("Prometheus counts time in milliseconds: set a period of whole ones")
        self._step = format_duration(period).replace("min", "m")
        self._query = re.sub(r"\$period\b|\$\{period\}", self._step, query)
        path = re.sub(r"(/api/v1(/query(_range)?)?)?/*$", "", parts.path)
        self._address = parts._replace(netloc=parts.netloc.rpartition("@")[2], path=path)
        self._token = os.environ.get(TOKEN, "").strip()
        if not re.fullmatch("[!-~]*", self._token):
            raise InputError(f"{TOKEN} holds spaces or unusual characters: set the token alone")
        self._login = [unquote(part or "") for part in (parts.username, parts.password)]

    def history(self, first: int, last: int) -> Iterator[Any]:
        """The replies for the samples from `first` to `last`, in as few requests as it takes."""
        points = _POINTS
        with progress("asking Prometheus", (last - first) // self._period + 1, "period") as bar:
            while first <= last:
                points = min(points, (last - first) // self._period + 1)
                span = _seconds(first), _seconds(first + (points - 1) * self._period)
                try:
                    yield self.ask("query_range", start=span[0], end=span[1], step=self._step)
                except _TooMuchError:
                    if points == 1:
                        raise
                    points = max(1, points // 8)
                else:
                    first += points * self._period
                    bar.update(points)

    def ask(self, endpoint: str, **fields: str) -> Any:
        status, body = self._get(endpoint, fields)
        try:
            reply = json.loads(body)
        except (ValueError, RecursionError):
            reply = None
        if status in (401, 403):
            raise InputError(f"{self.name} refused access (HTTP {status}): check {TOKEN}")
        if not isinstance(reply, dict) or reply.get("status") not in ("success", "error"):
            advice = "try again later" if status >= 429 else "check data.prometheus.url"
            raise InputError(f"{self.name} gave no Prometheus reply (HTTP {status}): {advice}")
        if reply["status"] == "error":
            why = " ".join(str(reply.get("error")).split())
            for secret in filter(None, [self._token, self._login[1]]):
                why = why.replace(secret, "***")
            heavy = reply.get("errorType") == "timeout" or re.search("too many|exceed", why)
            raise (_TooMuchError if heavy else InputError)(
                f"{self.name} could not run the query ({why[:300]}): "
                + ("make it lighter" if heavy else "check data.prometheus.query")
            )
        return reply

    def _sign(self, request: Any) -> Any:
        # requests drops this header when it is sent on to another host or port.
        if self._token:
            request.headers["Authorization"] = f"Bearer {self._token}"
        elif any(self._login):
            return HTTPBasicAuth(*(part.encode() for part in self._login))(request)
        return request

    def _get(self, endpoint: str, fields: dict[str, str]) -> tuple[int, bytearray]:
        url = self._address._replace(path=f"{self._address.path}/api/v1/{endpoint}").geturl()
        # The server gives up a little sooner than we do, so that it can say why.
        fields = fields | {"query": self._query, "timeout": f"{0.9 * self._timeout:.3f}"}
        due, body = time.monotonic() + self._timeout, bytearray()
        try:
            with requests.get(
                url, fields, auth=self._sign, timeout=self._timeout, stream=True
            ) as response:
                while block := response.raw.read1(1 << 20, decode_content=True):
                    body += block
                    if time.monotonic() > due:
                        raise requests.Timeout
                    if len(body) > MAX_TABLE_BYTES:
                        raise _TooMuchError(
                            f"{self.name} sent more than the limit of {MAX_TABLE_BYTES >> 20} MiB "
                            "in one reply: sum over more labels"
                        )
                return response.status_code, body
        except (requests.Timeout, urllib3.exceptions.ReadTimeoutError):
            why = f"did not answer within {self._timeout:g} s: check the server and its load"
        except requests.exceptions.SSLError:
            why = "made no trusted connection: check https://, or set REQUESTS_CA_BUNDLE"
        except (OSError, ValueError, urllib3.exceptions.HTTPError):
            why = "cannot be reached: check that it runs, and data.prometheus.url"
        raise InputError(f"{self.name} {why}")
