"""Times, as logs and exports write them, to nanoseconds since 1970 in UTC."""

from collections.abc import Callable, Iterable
from contextlib import suppress
from typing import NamedTuple

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from pagemig.core._arrays import Array
from pagemig.core._errors import InputError
from pagemig.core._trace import NO_TIME
from pagemig.readers.values._as_text import as_text, matches
from pagemig.readers.values._numbers import parse_numbers
from pagemig.readers.values._within_hour import split_at_hour

_SECOND = 10**9
_UNITS = {"s": _SECOND, "ms": 10**6, "us": 10**3, "ns": 1}
_ORDERS = ("dayfirst", "monthfirst")
_COMPACT = {8: "%Y%m%d", 10: "%Y%m%d%H", 12: "%Y%m%d%H%M", 14: "%Y%m%d%H%M%S"}
_YEARS = 1678, 2261  # what 64 bits of nanoseconds can hold
_NO_ZONE = "times without an offset were taken as UTC"

_MONTHS = ["jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec"]
_MONTH = rf"(?P<month>{'|'.join(_MONTHS)})[a-z]*\.?"
_WEEKDAY = r"(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*,? +)?"
_CLOCK = (
    r"(?:(?P<gap>[t :,@_]+)(?P<hour>\d\d?):?(?P<minute>\d\d)"
    r"(?::?(?P<second>\d\d)(?:[.,](?P<part>\d+))?)? ?(?P<half>[ap]m)? ?(?P<utc>z|utc|gmt)? ?"
    r"(?:(?P<sign>[+-])(?P<hours>\d\d?):?(?P<minutes>\d\d)?(?: ?[\[(]?[a-z][\w/ ]*[\])]?)?)?)?"
)
_DATES = [
    r"(?P<year>\d{4})[-/.]?(?P<month>\d\d)[-/.]?(?P<day>\d\d)",
    r"(?P<year>\d{4})[-/.](?P<month>\d\d?)[-/.](?P<day>\d\d?)",
    rf"{_WEEKDAY}(?P<day>\d\d?)[-/. ]+{_MONTH}[-/ ](?P<year>\d{{4}}|\d\d)",
    rf"{_WEEKDAY}{_MONTH} +(?P<day>\d\d?),? (?P<year>\d{{4}})",
]
_EITHER_ORDER = r"(?P<{}>\d\d?)[-/.](?P<{}>\d\d?)[-/.](?P<year>\d{{4}}|\d\d)"
_SHORT_FIRST = "^" + _EITHER_ORDER.format("a", "b")


class Times(NamedTuple):
    values: Array  # NO_TIME where the text is no time
    notes: list[str]


def parse_times(text: pa.ChunkedArray, form: str | None = None) -> Times:
    """`form` is a unit, "excel", "dayfirst", "monthfirst", a strptime pattern or None."""
    return TimeReader(form, lambda: [text]).read(text)


class TimeReader:
    """Reads one column batch by batch, and holds to what it has once settled.

    `whole` goes through all of the column. It is called only for dates such as 01/02/2024.
    """

    def __init__(self, form: str | None, whole: Callable[[], Iterable[pa.ChunkedArray]]) -> None:
        self._form, self._whole = form, whole
        self._notes: list[str] = []
        self._bounds = -np.inf, np.inf

    def read(self, column: pa.ChunkedArray) -> Times:
        if pa.types.is_timestamp(column.type):
            return Times(_scaled(column, column.type.unit), [] if column.type.tz else [_NO_ZONE])
        sample = as_text(column.take(np.arange(0, len(column), max(1, len(column) // 100))))
        numeric = 2 * matches(sample, r"^\s*-?[\d]+([.,]\d*)?([eE]\+?\d+)?\s*$").sum() > len(sample)
        if numeric and (self._form is None or self._form in _ORDERS):
            self._settle_numbers(parse_numbers(column))
        if self._form in _UNITS or self._form == "excel":
            return Times(_counted(column, self._form, *self._bounds), self._notes)
        text = as_text(column)
        if self._form is not None and self._form not in _ORDERS:
            return Times(_patterned(text, self._form), self._notes)
        for zone in ("UTC", None):
            try:
                sample.cast(pa.timestamp("ns", zone))  # a cast that fails is slow to say so
                values = text.cast(pa.timestamp("ns", zone)).cast(pa.int64()).to_numpy()
                return Times(values, [] if zone else [_NO_ZONE])
            except pa.ArrowInvalid:
                continue
        return _written(text, self._form, self._settle_order)

    def _settle_order(self) -> str | None:
        dates = [
            pc.unique(pc.utf8_slice_codeunits(_trim(as_text(c)), 0, 10)) for c in self._whole()
        ]
        self._form = _order_of(pa.concat_arrays(dates))
        return self._form

    def _settle_numbers(self, numbers: Array) -> None:
        finite = numbers[np.isfinite(numbers)]
        typical = float(np.median(finite[:: max(1, len(finite) // 1000)])) if len(finite) else 0.0
        digits = len(str(int(typical)))
        if digits in _COMPACT and 1990 <= typical / 10 ** (digits - 4) < 2100:
            self._form, self._notes = _COMPACT[digits], [f"times were read as {_COMPACT[digits]}"]
            return
        for unit, nanoseconds in _UNITS.items():
            low, high = 1e17 / nanoseconds, 9e18 / nanoseconds  # 1973 to 2255
            if low <= typical <= high:
                self._form, self._notes = unit, [f"times were read as epoch {unit}"]
                self._bounds = low, high
                return
        if not (len(finite) > 1 and finite[0] < 20_000 and (np.diff(finite) >= 0).all()):
            raise InputError(
                f"times such as {typical:g} are not epoch times: set data.time_format to s, ms, "
                "us, ns or excel (spreadsheet days), or data.columns.time=none to keep the file's "
                "order"
            )
        self._form = "s"
        self._notes = [
            "times are small rising numbers and were read as seconds (data.time_format=)"
        ]


def _patterned(text: pa.ChunkedArray, pattern: str) -> Array:
    advice = "use a pattern such as %d/%m/%Y %H:%M, or dayfirst, monthfirst, s, ms, us, ns or excel"
    if "%" not in pattern:
        raise InputError(f"data.time_format={pattern} is unknown: {advice}")
    try:
        stripped = pc.utf8_trim_whitespace(text).to_pandas()
        times = pd.to_datetime(stripped, format=pattern, utc=True, errors="coerce")
    except Exception as error:  # pandas lets re.error through, too
        raise InputError(f"data.time_format={pattern} is no pattern ({error}): {advice}") from None
    times = times.where(times.dt.year.between(*_YEARS))
    return times.dt.tz_localize(None).dt.as_unit("ns").to_numpy().view(np.int64)


def _scaled(
    column: pa.ChunkedArray, unit: str, low: float = -np.inf, high: float = np.inf
) -> Array:
    column = column.cast(pa.int64())
    ticks = (column.fill_null(NO_TIME) if column.null_count else column).to_numpy()
    low, high = max(low, -9e18 / _UNITS[unit]), min(high, 9e18 / _UNITS[unit])
    if len(ticks) == 0 or low <= ticks.min() <= ticks.max() <= high:
        return ticks * _UNITS[unit]
    return np.where((ticks >= low) & (ticks <= high), ticks * _UNITS[unit], NO_TIME)


def _counted(column: pa.ChunkedArray, unit: str, low: float, high: float) -> Array:
    if unit != "excel":
        digits = column.type == pa.string() and pc.all(pc.ascii_is_decimal(column)).as_py()
        if digits or pa.types.is_integer(column.type):
            with suppress(pa.ArrowInvalid):  # too many digits
                return _scaled(column, unit, low, high)
    numbers = parse_numbers(column)
    numbers = np.where((numbers >= low) & (numbers <= high), numbers, np.nan)
    if unit == "excel":  # days since 30 December 1899, good to about a millisecond
        numbers, unit = np.round((numbers - 25569) * 86_400_000), "ms"
    good = np.abs(numbers) < 9e18 / _UNITS[unit]
    whole, part = np.divmod(np.where(good, numbers, 0), 1)
    micro = np.round(part * _UNITS[unit], -3)  # a double holds no more of an epoch time
    return np.where(good, whole.astype(np.int64) * _UNITS[unit] + micro.astype(np.int64), NO_TIME)


def _trim(text: pa.Array) -> pa.Array:
    return pc.utf8_trim(text, " \t\xa0[]'")


def _written(
    text: pa.ChunkedArray, order: str | None, settle: Callable[[], str | None] = lambda: None
) -> Times:
    # Patterns are slow, so each different hour is parsed once.
    hours, rest = split_at_hour(text)
    coded = pc.dictionary_encode(hours).combine_chunks()
    distinct = pc.utf8_lower(_trim(coded.dictionary.cast(pa.string())))
    if order is None and pc.any(pc.match_substring_regex(distinct, _SHORT_FIRST)).as_py():
        order = settle()
    first, second = ("day", "month") if order == "dayfirst" else ("month", "day")
    dates = [*_DATES, _EITHER_ORDER.format(first, second)]
    dates.sort(key=lambda date: -pc.extract_regex(distinct[:50], f"^{date}").is_valid().true_count)
    values, zoneless = _by_patterns(distinct, dates)
    values = values[coded.indices.to_numpy()]
    notes = [f"dates were read with the {first} first"] if order else []
    return Times(values + rest * (values != NO_TIME), notes + [_NO_ZONE] * zoneless)


def _order_of(text: pa.Array) -> str | None:
    found = pc.extract_regex(text, _SHORT_FIRST).drop_null()
    if len(found) == 0:
        return None
    a, b = _integers(found.field("a")), _integers(found.field("b"))
    # With a short year, 24/03/01 may also begin with the year.
    days_first = ((a > 12) & (b <= 12) & (_integers(found.field("year")) > 99)).any()
    months_first = ((b > 12) & (a <= 12)).any()
    if days_first != months_first or (a == b).all():
        return "dayfirst" if days_first else "monthfirst"
    example = "/".join(found[int(np.argmax(a != b))].as_py().values())
    raise InputError(
        f"dates such as {example} do not settle whether the day or the month comes first: "
        "set data.time_format=dayfirst or data.time_format=monthfirst"
    )


def _by_patterns(text: pa.Array, dates: list[str]) -> tuple[Array, bool]:
    """The times, and whether any has no offset."""
    values, rows, zoneless = np.full(len(text), NO_TIME), np.arange(len(text)), False
    for date in dates:
        found = pc.extract_regex(text.take(rows), f"^{date}{_CLOCK}$")
        matched = found.is_valid().to_numpy(zero_copy_only=False)
        if matched.any():
            found = found.drop_null()
            values[rows[matched]] = _assemble(found)
            zones = pc.binary_join_element_wise(found.field("utc"), found.field("sign"), "")
            zoneless |= pc.any(pc.equal(zones, "")).as_py()
            rows = rows[~matched]
    return values, zoneless


def _integers(text: pa.Array) -> Array:
    return pc.ascii_lpad(text, 1, "0").cast(pa.int64()).to_numpy()


def _assemble(found: pa.StructArray) -> Array:
    def equals(name: str, value: str) -> Array:
        return pc.equal(found.field(name), value).to_numpy(zero_copy_only=False)

    year, day, hour, minute, second, hours, minutes = (
        _integers(found.field(name))
        for name in ("year", "day", "hour", "minute", "second", "hours", "minutes")
    )
    named = pc.index_in(found.field("month"), pa.array(_MONTHS))
    month = _integers(found.field("month")) if named.null_count else named.to_numpy() + 1
    short = pc.binary_length(found.field("year")).to_numpy() == 2
    year = np.where(short, (year - 70) % 100 + 1970, year)
    twelve = ~equals("half", "")
    good = (year >= _YEARS[0]) & (year <= _YEARS[1]) & (month >= 1) & (month <= 12)
    good &= (hour <= np.where(twelve, 12, 23)) & (minute < 60) & (second <= 60)
    good &= (hours <= 18) & (minutes < 60)
    good &= ~(short & equals("gap", ":") & equals("second", ""))  # 17 May 15:10:05 has no year
    hour = np.where(twelve, hour % 12 + 12 * equals("half", "pm"), hour)
    months = ((year - 1970) * 12 + month - 1).astype("M8[M]")
    days = months.astype("M8[D]") + (day - 1)
    good &= days.astype("M8[M]") == months
    offset = np.where(equals("sign", "-"), -1, 1) * (hours * 60 + minutes)
    seconds = ((days.astype(np.int64) * 24 + hour) * 60 + minute - offset) * 60 + second
    part = pc.utf8_slice_codeunits(pc.ascii_rpad(found.field("part"), 9, "0"), 0, 9)
    return np.where(good, seconds * _SECOND + _integers(part), NO_TIME)
