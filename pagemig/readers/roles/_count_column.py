"""Telling a column of counts from the other numbers in a table."""

from collections.abc import Mapping
from itertools import groupby

from pagemig.core._durations import DAY, SECOND
from pagemig.core._errors import InputError, listed
from pagemig.readers.roles._evidence import Column
from pagemig.readers.roles._names import setting, words
from pagemig.readers.values._periods import infer_period


def _set(text: str) -> frozenset[str]:
    return frozenset(text.split())


_COUNTS = _set("count counts cnt requests reqs")
_EVENTS = _set(
    "hits views pageviews visits calls queries ops operations events downloads reads writes "
    "accesses transactions invocations messages trips"
)
_ONE_EVENT = _set("request req hit view call query event access doc row record op download")
_TOTALS = _set("n num number nb total sum value values val f col column volume traffic increase")
_FILLERS = _set("of http all star per hour minute day")
_RATES = _set("rps qps tps rpm weight sample sampling")
_MEASURES = _set(
    "byte bytes kb mb gb size length len latency duration time seconds sec secs ms us ns millis "
    "elapsed took rtt ttfb ttl age delay status code port id uid pid asn version index level "
    "speed heading lat lon latitude longitude distance km price cost temperature year month week "
    "avg mean median min max p percent pct ratio error errors retry retries cpu memory unnamed"
)


def is_measure(column: Column) -> bool:
    """Whether its name says that it holds sizes, durations, codes or ids."""
    return bool(column.words & _MEASURES)


def by_periods(time: Column | None) -> bool:
    """Whether the times lie on a grid, as those of sums do, and those of single requests do not."""
    if time is None or not time.values:
        return False
    if time.times is None:  # hours of a date, or steps that are merely numbered
        return time.repeats and not any(
            value.count(":") > 1 and value[-2:] != "00" for value in time.distinct
        )
    period = infer_period(time.times)
    if period is None:
        return not (time.times % (60 * SECOND)).any()
    on_the_clock = DAY % period == 0 or period % (60 * SECOND) == 0
    return on_the_clock and (period > SECOND or not time.repeats)


def find_count(
    free: list[Column], chosen: Mapping[str, Column], source: object
) -> tuple[Column | None, list[str]]:
    """The count among the columns that have no role yet, or else a warning of what may be one."""
    summed = "lat" not in chosen and by_periods(chosen.get("time"))
    numbers = [c for c in free if (c.numeric or not c.values) and c.name and not is_measure(c)]
    ranks = {c: _rank(c) for c in numbers}
    # Sums come several to a time, unless the table goes through one site after another.
    grouped = summed and (
        chosen["time"].repeats or "site" not in chosen or _in_runs(chosen["site"])
    )
    sure = 1 if not grouped else 3 if len(numbers) == 1 else 2
    best = min(ranks.values(), default=9)
    found = [column for column, rank in ranks.items() if rank == best <= sure]
    if len(found) > 1:
        raise InputError(
            f"{source}: {listed(c.name for c in found)} could each be the count; choose with "
            f"{setting('count', found[0].name)}, or set it to none"
        )
    if found:
        return found[0], []
    doubts = [
        column.name
        for column in sorted(numbers, key=ranks.__getitem__)
        if (ranks[column] <= 4 or (summed and column.varies and not column.role))
        and set(column.distinct) - {"0", "1"}
        and not any(value.startswith("-") for value in column.distinct)
    ]
    if not doubts:
        return None, []
    return None, [
        f"each row was taken as one request, but {listed(doubts)} may be a count: if so, set "
        f"{setting('count', doubts[0])}; if not, data.columns.count=none"
    ]


def _in_runs(column: Column) -> bool:
    return sum(1 for _ in groupby(column.values)) == len(column.distinct)


def _rank(column: Column) -> int:
    """1 names a count, 2 does among sums, 3 does if it is the only number, and 4 might."""
    own = {word for word in words(column.name, brackets=False) if not word.isdigit()} - _FILLERS
    every = column.words
    if own and own <= _COUNTS | _EVENTS | _ONE_EVENT | _TOTALS:
        if every & _COUNTS or (own & _TOTALS and own & (_EVENTS | _ONE_EVENT)):
            return 1
        if every & _EVENTS or own <= {"value", "values"}:
            return 2
        if own <= _TOTALS:
            return 3
    return 4 if every & (_RATES | _EVENTS | {"requests", "reqs"}) else 9
