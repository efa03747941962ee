"""Telling a column of counts from the other numbers in a table."""

from collections.abc import Mapping
from enum import IntEnum
from itertools import groupby

from pagemig.core._durations import DAY, SECOND
from pagemig.core._errors import InputError, listed
from pagemig.readers.roles._evidence import Column
from pagemig.readers.roles._names import column_setting, words
from pagemig.readers.values._periods import infer_period


def _word_set(text: str) -> frozenset[str]:
    return frozenset(text.split())


_COUNTS = _word_set("count counts cnt requests reqs")
_EVENTS = _word_set(
    "hits views pageviews visits calls queries ops operations events downloads reads writes "
    "accesses transactions invocations messages trips"
)
_ONE_EVENT = _word_set("request req hit view call query event access doc row record op download")
_TOTALS = _word_set(
    "n num number nb total sum value values val f col column volume traffic increase"
)
_FILLERS = _word_set("of http all star per hour minute day")
_RATES = _word_set("rps qps tps rpm weight sample sampling")
_MEASURES = _word_set(
    "byte bytes kb mb gb size length len latency duration time seconds sec secs ms us ns millis "
    "elapsed took rtt ttfb ttl age delay status code port id uid pid asn version index level "
    "speed heading lat lon latitude longitude distance km price cost temperature year month week "
    "avg mean median min max p percent pct ratio error errors retry retries cpu memory unnamed"
)


class _Rank(IntEnum):
    """How surely a column's name means a count. The lower, the surer."""

    ALWAYS = 1  # such as "count" or "num_hits"
    IN_TABLE_OF_SUMS = 2  # such as "hits" or "value"
    IF_ONLY_NUMBER = 3  # such as "n" or "sum", in a table of sums that has no other number
    WORTH_A_WARNING = 4  # such as "rps" or "weight"
    UNLIKELY = 5


def is_measure(column: Column) -> bool:
    """Tell whether the column's name says that it holds sizes, durations, codes or ids."""
    return bool(column.words & _MEASURES)


def is_periodic(time: Column | None) -> bool:
    """Tell whether the times lie on a grid, as the times of sums do and those of requests don't."""
    if time is None or not time.values:
        return False
    if time.times is None:  # hours of a date, or steps that are merely numbered
        has_seconds = any(value.count(":") > 1 and value[-2:] != "00" for value in time.distinct)
        return time.repeats and not has_seconds
    period = infer_period(time.times)
    if period is None:
        return not (time.times % (60 * SECOND)).any()
    round_period = DAY % period == 0 or period % (60 * SECOND) == 0
    return round_period and (period > SECOND or not time.repeats)


def find_count(
    unassigned: list[Column], chosen: Mapping[str, Column], source: object
) -> tuple[Column | None, list[str]]:
    """Find the count among the columns that have no role yet.

    Returns:
        The column and no warnings, or else None and a warning if some column may be a count.

    Raises:
        InputError: Several columns are equally likely to be the count.
    """
    periodic = "lat" not in chosen and is_periodic(chosen.get("time"))
    ranks = {
        column: _rank(column)
        for column in unassigned
        if (column.numeric or not column.values) and column.name and not is_measure(column)
    }
    # Sums come several to a time, unless the table goes through one site after another.
    table_of_sums = periodic and (
        chosen["time"].repeats or "site" not in chosen or _comes_in_runs(chosen["site"])
    )
    if not table_of_sums:
        worst_accepted = _Rank.ALWAYS
    elif len(ranks) == 1:
        worst_accepted = _Rank.IF_ONLY_NUMBER
    else:
        worst_accepted = _Rank.IN_TABLE_OF_SUMS

    best_rank = min(ranks.values(), default=_Rank.UNLIKELY)
    if best_rank <= worst_accepted:
        best = [column for column, rank in ranks.items() if rank == best_rank]
        if len(best) > 1:
            raise InputError(
                f"{source}: {listed(column.name for column in best)} could each be the count; "
                f"choose with {column_setting('count', best[0].name)}, or set it to none"
            )
        return best[0], []
    return None, _warn_of_possible_counts(ranks, periodic)


def _warn_of_possible_counts(ranks: dict[Column, _Rank], periodic: bool) -> list[str]:
    """Write a warning if a column that was not taken for the count may still be one."""
    suspects = []
    for column in sorted(ranks, key=ranks.__getitem__):
        by_name = ranks[column] <= _Rank.WORTH_A_WARNING
        by_values = periodic and column.varies and not column.role
        is_flag = set(column.distinct) <= {"0", "1"}
        has_negatives = any(value.startswith("-") for value in column.distinct)
        if (by_name or by_values) and not is_flag and not has_negatives:
            suspects.append(column.name)
    if not suspects:
        return []
    return [
        f"each row was taken as one request, but {listed(suspects)} may be a count: if so, set "
        f"{column_setting('count', suspects[0])}; if not, data.columns.count=none"
    ]


def _comes_in_runs(column: Column) -> bool:
    """Tell whether all rows with the same value stand together."""
    return sum(1 for _ in groupby(column.values)) == len(column.distinct)


def _rank(column: Column) -> _Rank:
    unbracketed = words(column.name, brackets=False)
    main_words = {word for word in unbracketed if not word.isdigit()} - _FILLERS
    if main_words and main_words <= _COUNTS | _EVENTS | _ONE_EVENT | _TOTALS:
        total_of_events = main_words & _TOTALS and main_words & (_EVENTS | _ONE_EVENT)
        if column.words & _COUNTS or total_of_events:
            return _Rank.ALWAYS
        if column.words & _EVENTS or main_words <= {"value", "values"}:
            return _Rank.IN_TABLE_OF_SUMS
        if main_words <= _TOTALS:
            return _Rank.IF_ONLY_NUMBER
    if column.words & (_RATES | _EVENTS | {"requests", "reqs"}):
        return _Rank.WORTH_A_WARNING
    return _Rank.UNLIKELY
