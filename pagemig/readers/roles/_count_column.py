"""Telling a column of counts from the other numbers in a table."""

import re
from collections.abc import Mapping
from enum import IntEnum
from itertools import groupby

from pagemig.core._durations import DAY, SECOND
from pagemig.core._errors import InputError, listed
from pagemig.readers.roles._evidence import Column
from pagemig.readers.roles._names import column_setting, words
from pagemig.readers.values._periods import infer_period, without_cut_ends


def _word_set(text: str) -> frozenset[str]:
    return frozenset(text.split())


_COUNTS = _word_set("count counts cnt requests reqs")
_EVENTS = _word_set(
    "hits views pageviews visits calls queries ops operations events downloads reads writes "
    "accesses transactions invocations messages trips"
)
_ONE_EVENT = _word_set(
    "request req hit view call query event access doc row record op download docs rows records"
)
_TOTALS = _word_set(
    "n num number nb total sum value values val f col column volume traffic increase"
)
_FILLERS = _word_set("of http all star per hour minute day")
_RATES = _word_set("rps qps tps rpm")
_WEIGHTS = _word_set("weight sample sampling")
_PER_SECOND = re.compile(r"(?i)(?<![a-z])([rqt]ps|reqps|i?rate\(|per[ _]?sec)|/ ?s(ec(ond)?)?\b")
_SIZES_AND_DURATIONS = _word_set(
    "byte bytes kb mb gb size length len latency duration time seconds secs ms ns millis elapsed "
    "took rtt ttfb cpu memory percent pct ratio"
)
_MEASURES = _SIZES_AND_DURATIONS | _word_set(
    "sec us ttl age delay status code port id uid pid asn version index level speed heading lat "
    "lon latitude longitude distance km price cost temperature year month week avg mean median "
    "min max p error errors retry retries unnamed"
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


def is_surely_a_count(column: Column) -> bool:
    """Tell whether the column has a name such as "count", which needs no other evidence."""
    return _rank(column) == _Rank.ALWAYS and not is_measure(column)


def names_requests(name: str) -> bool:
    """Tell whether a name, such as "http_requests" or "hits", speaks of requests or the like."""
    return not _EVENTS.union(_RATES, ["requests", "reqs"]).isdisjoint(words(name))


def names_a_size_or_duration(name: str) -> bool:
    """Tell whether a name, such as "bytes_sent" or "latency_p99", speaks of such a quantity."""
    return not _SIZES_AND_DURATIONS.isdisjoint(words(name))


def names_a_rate(name: str) -> bool:
    """Tell whether a name, such as "rps" or "requests/s", speaks of a number for each second."""
    return bool(_PER_SECOND.search(name))


def is_periodic(time: Column | None) -> bool:
    """Tell whether the times lie on a grid, as the times of sums do and those of requests don't."""
    if time is None or not time.values:
        return False
    if time.times is None:  # hours of a date, or steps that are merely numbered
        has_seconds = any(value.count(":") > 1 and value[-2:] != "00" for value in time.distinct)
        return time.repeats and not has_seconds
    period = infer_period(without_cut_ends(time.times))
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
        InputError: Several columns are equally likely to be the count, or the table plainly holds
            counts and no name says in which column.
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
    suspects = _possible_counts(ranks, periodic)
    plainly = False
    has_site = "site" in chosen or "lat" in chosen  # without one, the table may yet be a wide one
    if has_site and table_of_sums and _has_one_row_for_each(chosen, "time", "object", "site"):
        # Such a table is no log of requests, whatever its numbers are called.
        numbers = [c for c in unassigned if c.varies and not c.role and _begins_with_digits(c)]
        named = [column for column in numbers if names_requests(column.name)]
        named += [column for column in numbers if _rank(column) <= _Rank.IF_ONLY_NUMBER]
        is_full = _lists_sites_by_time(chosen)
        unlikely = numbers if is_full and len(chosen["time"].values) >= 50 else []
        plainly = bool(named or unlikely or (is_full and suspects))
        suspects = list(dict.fromkeys([*named, *suspects, *unlikely]))
    if not suspects:
        return None, []
    likeliest = suspects[0].name
    doubt = (
        f"{listed(column.name for column in suspects)} may be a count: if so, set "
        f"{column_setting('count', likeliest)}{' data.rate=true' * names_a_rate(likeliest)}; if "
        "not, data.columns.count=none"
    )
    if plainly:
        raise InputError(f"{source} has one row for each time and site, and {doubt}")
    return None, [f"each row was taken as one request, but {doubt}"]


def _possible_counts(ranks: dict[Column, _Rank], periodic: bool) -> list[Column]:
    """List the columns that were not taken for the count and may still be it, likeliest first."""
    suspects = []
    for column in sorted(ranks, key=ranks.__getitem__):
        by_name = ranks[column] <= _Rank.WORTH_A_WARNING
        by_values = periodic and column.varies and not column.role
        is_flag = set(column.distinct) <= {"0", "1"}
        has_negatives = any(value.startswith("-") for value in column.distinct)
        if (by_name or by_values) and not is_flag and not has_negatives:
            suspects.append(column)
    return suspects


def _begins_with_digits(column: Column) -> bool:
    """Tell whether the values are numbers, perhaps with an unknown unit as in "2,3 Mio."."""
    return column.times is None and all(value[0].isdigit() for value in column.distinct)


def _keys(chosen: Mapping[str, Column], *roles: str) -> list[tuple[str, ...]]:
    """List each sampled row's values in those of `roles` that have a column."""
    columns = [chosen[role] for role in ("date", *roles) if role in chosen]
    return list(zip(*(column.values for column in columns), strict=False))


def _has_one_row_for_each(chosen: Mapping[str, Column], *roles: str) -> bool:
    keys = _keys(chosen, *roles)
    return len(set(keys)) == len(keys)


def _lists_sites_by_time(chosen: Mapping[str, Column]) -> bool:
    """Tell whether an object usually has several rows at one time. A moving device has one."""
    keys = _keys(chosen, "time", "object")
    return 1.5 * len(set(keys)) <= len(keys)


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
    if column.words & (_RATES | _WEIGHTS | _EVENTS | {"requests", "reqs"}):
        return _Rank.WORTH_A_WARNING
    return _Rank.UNLIKELY
