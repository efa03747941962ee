"""The reply to a Prometheus query as a table: a time, the labels and a value."""

from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np
import pyarrow as pa

from pagemig.core._arrays import Array
from pagemig.core._errors import InputError
from pagemig.core._limits import MAX_REQUESTS
from pagemig.readers.formats._cells import BATCH_ROWS, SAMPLE_ROWS, Cells, Table
from pagemig.readers.values._as_text import as_rows

TIME, VALUE = "time", "value"
_MILLISECOND = 10**6


def is_reply(value: Any) -> bool:
    """Whether JSON is the API's reply, or its bare series, as promtool and jq print them."""
    first = value[0] if isinstance(value, list) and value else value
    if not isinstance(first, dict):
        return False
    data = first.get("data")
    return (
        (isinstance(data, dict) and "resultType" in data)
        or (first.get("status") == "error" and "errorType" in first)
        or (
            isinstance(first.get("metric"), dict)
            and isinstance(first.get("values", first.get("value")), list)
        )
    )


class Series(Table):
    """Rows are dated by the start of their period: a sample at T covers the one that ends at T.

    `period` is the query's step. Without it the samples' spacing is, or `fallback` if they all have
    one time. A step between the samples at which no series has one gets a row of NaN.
    """

    unit, sparse = "sample", True

    def __init__(
        self,
        replies: Iterable[Any],
        source: object,
        period: int | None = None,
        fallback: int | None = None,
    ) -> None:
        self.source, self.notes = source, []
        self.warnings: list[str] = []
        try:
            labels, owners, times, values = self._gather(replies)
        except InputError:
            raise
        except (AttributeError, LookupError, TypeError, ValueError, OverflowError):
            raise InputError(f"{source}: this is not the reply to a Prometheus query") from None
        self.measured = int((~np.isnan(values)).sum())
        if not len(times):
            self.names, self.sample = [], []
            return
        steps = np.unique(times)
        self.period = period or int(np.gcd.reduce(np.diff(steps))) or fallback
        if not self.period:
            raise InputError(
                f"{source} has samples at one time only: save a range query, or set period="
            )
        self.span = first, last = int(steps[0]), int(steps[-1])
        if period is None and len(steps) > 1 and np.diff(steps).min() != self.period:
            raise InputError(f"{source}: the samples are not evenly spaced; save a range query")
        if (last - first) // self.period > MAX_REQUESTS:
            raise InputError(f"{source} spans over {MAX_REQUESTS:,} steps: use a longer one")
        silent = np.setdiff1d(np.arange(first, last + 1, self.period), steps)
        owners = np.append(owners, np.zeros(len(silent), np.int32))
        times = np.append(times, silent) - self.period
        keys = list(dict.fromkeys(key for one in labels for key in one))
        self.names = [TIME, *(f"metric.{k}" if k in (TIME, VALUE) else k for k in keys), VALUE]
        self.roles = {"time": TIME, "count": VALUE}
        self._columns = [
            pa.array(times, pa.timestamp("ns", "UTC")),
            *(
                pa.DictionaryArray.from_arrays(owners, [one.get(key, "") for one in labels])
                for key in keys
            ),
            pa.array(np.append(values, np.full(len(silent), np.nan))),
        ]
        self.size = len(times)
        spread = np.linspace(0, self.size - 1, min(self.size, SAMPLE_ROWS)).astype(np.int64)
        spread = np.union1d(spread, np.unique(owners, return_index=True)[1][:SAMPLE_ROWS])
        self.sample = as_rows(pa.chunked_array([c.take(spread)]) for c in self._columns)
        self.notes.append("a sample covers the period that ends at its time; rows carry the start")

    def _gather(self, replies: Iterable[Any]) -> tuple[list[dict[str, str]], Array, Array, Array]:
        numbers: dict[tuple[tuple[str, str], ...], int] = {}
        owners, samples, size = [np.empty(0, np.int32)], [np.empty((0, 2))], 0
        for reply in replies:
            for series in self._result(reply):
                if "histograms" in series or "histogram" in series:
                    raise InputError(
                        f"{self.source} holds histograms: put histogram_count() round the query"
                    )
                pairs = series["values"] if "values" in series else [series["value"]]
                key = tuple(sorted((str(k), str(v)) for k, v in series["metric"].items()))
                samples.append(np.array([(float(t), float(v)) for t, v in pairs]).reshape(-1, 2))
                owners.append(np.full(len(pairs), numbers.setdefault(key, len(numbers)), np.int32))
                if (size := size + len(pairs)) > MAX_REQUESTS:
                    raise InputError(
                        f"{self.source} has more than the limit of {MAX_REQUESTS:,} samples: use "
                        "a longer period, or fewer days or labels"
                    )
        seconds, values = np.concatenate(samples).T
        if not (np.abs(seconds) < 9e9).all():
            raise ValueError
        owner = np.concatenate(owners)
        times = np.round(seconds * 1000).astype(np.int64) * _MILLISECOND
        order = np.lexsort((owner, times))
        # Replies that were saved one after another share the step at which they meet.
        again = (np.diff(times[order]) == 0) & (np.diff(owner[order]) == 0)
        order = np.delete(order, np.flatnonzero(again))
        return [dict(key) for key in numbers], owner[order], times[order], values[order]

    def _result(self, reply: Any) -> list[Any]:
        if isinstance(reply, list):
            return [series for item in reply for series in self._result(item)]
        if "metric" in reply:
            return [reply]
        if reply.get("status") == "error":
            why = " ".join(str(reply.get("error")).split())[:300]
            raise InputError(f"{self.source}: the query failed ({why}); correct it")
        for kind in ("warnings", "infos"):
            for text in reply.get(kind) or ():
                # Older servers put their hints on style among the warnings of missing data.
                serious = kind == "warnings" and not text.startswith("PromQL info")
                said = self.warnings if serious else self.notes
                said.append(f"Prometheus says: {' '.join(text.split())[:300]}")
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
