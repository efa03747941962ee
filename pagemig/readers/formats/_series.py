"""The reply to a Prometheus query as a table: a time, the labels and a value."""

from collections.abc import Iterable, Iterator
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa

from pagemig.core._arrays import Array
from pagemig.core._errors import InputError
from pagemig.core._sizes import MAX_REQUESTS
from pagemig.readers.formats._cells import BATCH_ROWS, SAMPLE_ROWS, Cells, Table, warn_if_partial
from pagemig.readers.values._as_text import as_rows

TIME, VALUE = "time", "value"
_MILLISECOND = 10**6


def is_prometheus_reply(document: Any) -> bool:
    """Tell whether JSON is the API's reply, or its bare series as promtool and jq print them."""
    first = document[0] if isinstance(document, list) and document else document
    if not isinstance(first, dict):
        return False
    data, samples = first.get("data"), first.get("values", first.get("value"))
    is_result = isinstance(data, dict) and "resultType" in data
    is_error = first.get("status") == "error" and "errorType" in first
    is_bare_series = isinstance(first.get("metric"), dict) and isinstance(samples, list)
    return is_result or is_error or is_bare_series


class _Samples(NamedTuple):
    """The n samples of all series, in time order."""

    labels: list[dict[str, str]]  # those of each series
    series: Array  # (n,) indices into `labels`
    times: Array  # (n,) nanoseconds since 1970, UTC
    values: Array  # (n,)


class SeriesTable(Table):
    """Prometheus replies as a table with a row for each sample.

    A sample at T covers the period that ends at T, and its row has the time at which that period
    starts. A step at which no series has a sample gets one row whose value is NaN.

    Args:
        replies: The parsed JSON of one or more replies.
        source: What messages call them.
        period: The query's step in nanoseconds. None takes the spacing of the samples.
        fallback_period: The period to use if all the samples have the same time.

    Attributes:
        has_samples: Whether any value is not NaN. If none is, the table is of no use.
        span: The times of the first and the last sample, in nanoseconds.
    """

    unit = "sample"
    sparse = True

    def __init__(
        self,
        replies: Iterable[Any],
        source: object,
        period: int | None = None,
        fallback_period: int | None = None,
    ) -> None:
        self.source = source
        self.notes = []
        self.warnings: list[str] = []
        try:
            samples = self._collect(replies)
        except InputError:
            raise
        except (AttributeError, LookupError, TypeError, ValueError, OverflowError):
            raise InputError(f"{source}: this is not the reply to a Prometheus query") from None
        self.has_samples = not np.isnan(samples.values).all()
        if not len(samples.times):
            self.names, self.sample = [], []
            return
        steps = np.unique(samples.times)
        self.period = period or int(np.gcd.reduce(np.diff(steps))) or fallback_period
        if not self.period:
            raise InputError(
                f"{source} has samples at one time only: save a range query, or set period="
            )
        first, last = int(steps[0]), int(steps[-1])
        self.span = first, last
        if period is None and len(steps) > 1 and np.diff(steps).min() != self.period:
            raise InputError(f"{source}: the samples are not evenly spaced; save a range query")
        if (last - first) // self.period > MAX_REQUESTS:
            raise InputError(f"{source} spans over {MAX_REQUESTS:,} steps: use a longer one")
        missing_steps = np.setdiff1d(np.arange(first, last + 1, self.period), steps)
        self._make_columns(samples, missing_steps, self.period)
        self.notes.append("a sample covers the period that ends at its time; rows carry the start")

    def _make_columns(self, samples: _Samples, missing_steps: Array, period: int) -> None:
        """Lay out the time, a column for each label and the value, and draw the sample rows."""
        series = np.append(samples.series, np.zeros(len(missing_steps), np.int32))
        starts = np.append(samples.times, missing_steps) - period
        values = np.append(samples.values, np.full(len(missing_steps), np.nan))
        self.names = [TIME]
        self._columns = [pa.array(starts, pa.timestamp("ns", "UTC"))]
        for key in dict.fromkeys(key for labels in samples.labels for key in labels):
            self.names.append(f"metric.{key}" if key in (TIME, VALUE) else key)
            by_series = [labels.get(key, "") for labels in samples.labels]
            self._columns.append(pa.DictionaryArray.from_arrays(series, by_series))
        self.names.append(VALUE)
        self._columns.append(pa.array(values))
        self.roles = {"time": TIME, "count": VALUE}
        self.size = len(starts)

        evenly_spread = np.linspace(0, self.size - 1, min(self.size, SAMPLE_ROWS)).astype(np.int64)
        _, first_of_each_series = np.unique(series, return_index=True)
        rows = np.union1d(evenly_spread, first_of_each_series[:SAMPLE_ROWS])
        self.sample = as_rows(pa.chunked_array([column.take(rows)]) for column in self._columns)

    def _collect(self, replies: Iterable[Any]) -> _Samples:
        """Join the samples of all replies. Series that have the same labels are one series."""
        index_of: dict[tuple[tuple[str, str], ...], int] = {}
        index_blocks, sample_blocks = [np.empty(0, np.int32)], [np.empty((0, 2))]
        size = 0
        for reply in replies:
            for series in self._series_in(reply):
                if "histograms" in series or "histogram" in series:
                    raise InputError(
                        f"{self.source} holds histograms: put histogram_count() round the query"
                    )
                pairs = series["values"] if "values" in series else [series["value"]]
                labels = sorted((str(key), str(text)) for key, text in series["metric"].items())
                index = index_of.setdefault(tuple(labels), len(index_of))
                numbers = [(float(time), float(value)) for time, value in pairs]
                sample_blocks.append(np.array(numbers).reshape(-1, 2))
                index_blocks.append(np.full(len(pairs), index, np.int32))
                size += len(pairs)
                if size > MAX_REQUESTS:
                    raise InputError(
                        f"{self.source} has more than the limit of {MAX_REQUESTS:,} samples: use "
                        "a longer period, or fewer days or labels"
                    )
        seconds, values = np.concatenate(sample_blocks).T
        if not (np.abs(seconds) < 9e9).all():
            raise ValueError("a time does not fit into 64 bits of nanoseconds")
        indices = np.concatenate(index_blocks)
        times = np.round(seconds * 1000).astype(np.int64) * _MILLISECOND
        order = np.lexsort((indices, times))
        # Replies that were saved one after another share the step at which they meet.
        repeated = (np.diff(times[order]) == 0) & (np.diff(indices[order]) == 0)
        order = np.delete(order, np.flatnonzero(repeated))
        return _Samples(list(map(dict, index_of)), indices[order], times[order], values[order])

    def _series_in(self, reply: Any) -> list[Any]:
        """List the series of a reply, and keep what the server says as notes and warnings."""
        if isinstance(reply, list):
            return [series for item in reply for series in self._series_in(item)]
        if "metric" in reply:
            return [reply]
        if reply.get("status") == "error":
            reason = " ".join(str(reply.get("error")).split())[:300]
            raise InputError(f"{self.source}: the query failed ({reason}); correct it")
        self.warnings += warn_if_partial(reply, self.source)
        for kind in ("warnings", "infos"):
            for text in reply.get(kind) or ():
                # Older servers put their hints on style among the warnings of missing data.
                serious = kind == "warnings" and not text.startswith("PromQL info")
                messages = self.warnings if serious else self.notes
                messages.append(f"Prometheus says: {' '.join(text.split())[:300]}")
        if reply["data"]["resultType"] not in ("matrix", "vector"):
            raise InputError(
                f"{self.source}: the query gives {reply['data']['resultType']!r}, not series; use "
                "one such as sum by (region) (increase(requests_total[$period]))"
            )
        return list(reply["data"]["result"] or ())

    def batches(self, wanted: list[int]) -> Iterator[Cells]:
        for start in range(0, self.size, BATCH_ROWS):
            rows = slice(start, min(start + BATCH_ROWS, self.size))
            columns = {i: pa.chunked_array([self._columns[i][rows]]) for i in wanted}
            yield Cells(columns, np.arange(rows.start, rows.stop) + 1, [])
