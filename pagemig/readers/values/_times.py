"""Times, as logs and exports write them, to nanoseconds since 1970 in UTC."""

import re
from collections.abc import Callable, Iterable
from contextlib import suppress
from typing import NamedTuple

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from pagemig.core._arrays import Array
from pagemig.core._durations import SECOND
from pagemig.core._errors import InputError
from pagemig.core._trace import NO_TIME
from pagemig.readers.values._as_text import as_text, matches
from pagemig.readers.values._numbers import parse_numbers
from pagemig.readers.values._serial_dates import are_serial_dates, to_milliseconds
from pagemig.readers.values._within_hour import split_at_hour

_UNITS = {"s": SECOND, "ms": 10**6, "us": 10**3, "ns": 1}
DATE_ORDERS = ("dayfirst", "monthfirst")
# Dates written as one number, such as 20240301, by their number of digits.
_COMPACT = {8: "%Y%m%d", 10: "%Y%m%d%H", 12: "%Y%m%d%H%M", 14: "%Y%m%d%H%M%S"}
_FIRST_YEAR, _LAST_YEAR = 1678, 2261  # what 64 bits of nanoseconds can hold
_NUMBER = r"^\s*-?[\d]+([.,]\d*)?([eE]\+?\d+)?\s*$"

_MONTHS = ["jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec"]
_MONTH = rf"(?P<month>{'|'.join(_MONTHS)})[a-z]*\.?"
_WEEKDAY = r"(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*,? +)?"
_CLOCK = (
    r"(?:(?P<gap>[t :,@_]+)(?P<hour>\d\d?):?(?P<minute>\d\d)"
    r"(?::?(?P<second>\d\d)(?:[.,](?P<fraction>\d+))?)? ?(?P<am_pm>[ap]m)? ?(?P<utc>z|utc|gmt)? ?"
    r"(?:(?P<sign>[+-])(?P<offset_hours>\d\d?):?(?P<offset_minutes>\d\d)?"
    r"(?: ?[\[(]?[a-z][\w/ ]*[\])]?)?)?)?"
)
_DATES = [
    r"(?P<year>\d{4})[-/.]?(?P<month>\d\d)[-/.]?(?P<day>\d\d)",
    r"(?P<year>\d{4})[-/.](?P<month>\d\d?)[-/.](?P<day>\d\d?)",
    rf"{_WEEKDAY}(?P<day>\d\d?)[-/. ]+{_MONTH}[-/ ](?P<year>\d{{4}}|\d\d)",
    rf"{_WEEKDAY}{_MONTH} +(?P<day>\d\d?),? (?P<year>\d{{4}})",
]
# Dates such as 01/02/2024. The two blanks take the names of the first two numbers.
_EITHER_ORDER = r"(?P<{}>\d\d?)[-/.](?P<{}>\d\d?)[-/.](?P<year>\d{{4}}|\d\d)"
_UNKNOWN_ORDER = "^" + _EITHER_ORDER.format("first", "second")


class Times(NamedTuple):
    """A parsed column of times."""

    values: Array  # (n,) int64 nanoseconds since 1970, or NO_TIME where there is no time
    local: Array | bool  # for each time or for all: whether it had no offset, and may not be UTC
    notes: list[str]
    form: str | None = None  # "excel" or one of `DATE_ORDERS`, which a single time cannot show


def parse_times(text: pa.ChunkedArray, form: str | None = None) -> Times:
    """Parse a whole column of times. `form` is as for `TimeReader`."""
    return TimeReader(form, lambda: [text]).read(text)


class TimeReader:
    """Parses a column of times batch by batch, and keeps to the form that it first finds.

    Args:
        form: "s", "ms", "us", "ns", "excel", "dayfirst", "monthfirst" or a strptime pattern. None
            finds the form from the values.
        all_batches: Goes through the whole column from its start. It is called only for dates
            such as 01/02/2024, whose order a later row may settle.
    """

    def __init__(
        self, form: str | None, all_batches: Callable[[], Iterable[pa.ChunkedArray]]
    ) -> None:
        self._form = form
        self._all_batches = all_batches
        self._notes: list[str] = []
        self._low, self._high = -np.inf, np.inf  # the numbers that are plausible as times

    def read(self, column: pa.ChunkedArray) -> Times:
        """Parse the next batch."""
        if pa.types.is_timestamp(column.type):
            return Times(_from_integers(column, column.type.unit), not column.type.tz, [])
        sample = as_text(column.take(np.arange(0, len(column), max(1, len(column) // 100))))
        mostly_numbers = 2 * matches(sample, _NUMBER).sum() > len(sample)
        if mostly_numbers and (self._form is None or self._form in DATE_ORDERS):
            self._settle_number_form(parse_numbers(column))
        if self._form in _UNITS:
            values = _from_numbers(column, self._form, self._low, self._high)
            return Times(values, False, self._notes)
        if self._form == "excel":
            values = _from_numbers(column, "excel", self._low, self._high)
            return Times(values, True, self._notes, "excel")
        text = as_text(column)
        if self._form is not None and self._form not in DATE_ORDERS:
            has_offset = re.search("%z|%Z|Z$|UTC|GMT", self._form)
            return Times(_from_strptime(text, self._form), not has_offset, self._notes)
        for zone in ("UTC", None):  # Arrow reads ISO 8601 fast, if all or none have an offset
            try:
                sample.cast(pa.timestamp("ns", zone))  # a cast that fails is slow to say so
                values = text.cast(pa.timestamp("ns", zone)).cast(pa.int64()).to_numpy()
                return Times(values, zone is None, [])
            except pa.ArrowInvalid:
                continue
        return _from_written(text, self._form, self._settle_date_order)

    def _settle_date_order(self) -> str | None:
        """Find from the whole column whether the day or the month comes first."""
        dates = [
            pc.unique(pc.utf8_slice_codeunits(_trim(as_text(batch)), 0, 10))
            for batch in self._all_batches()
        ]
        self._form = _date_order_of(pa.concat_arrays(dates))
        return self._form

    def _settle_number_form(self, numbers: Array) -> None:
        """Find from their size whether numbers are dates, epoch times or seconds from a start."""
        finite = numbers[np.isfinite(numbers)]
        typical = float(np.median(finite[:: max(1, len(finite) // 1000)])) if len(finite) else 0.0
        digits = len(str(int(typical)))
        if digits in _COMPACT and 1990 <= typical / 10 ** (digits - 4) < 2100:
            self._form = _COMPACT[digits]
            self._notes = [f"times were read as {self._form}"]
            return
        for unit, nanoseconds in _UNITS.items():
            low, high = 1e17 / nanoseconds, 9e18 / nanoseconds  # 1973 to 2255
            if low <= typical <= high:
                self._form = unit
                self._notes = [f"times were read as epoch {unit}"]
                self._low, self._high = low, high
                return
        if are_serial_dates(finite):
            self._form = "excel"
            self._notes = ["times were read as a spreadsheet's days"]
            return
        small_and_rising = len(finite) > 1 and finite[0] < 20_000 and (np.diff(finite) >= 0).all()
        if not small_and_rising:
            raise InputError(
                f"times such as {typical:g} are not epoch times: set data.time_format to s, ms, "
                "us, ns or excel (spreadsheet days), or data.columns.time=none to keep the file's "
                "order"
            )
        self._form = "s"
        self._notes = [
            "times are small rising numbers and were read as seconds (data.time_format=)"
        ]


def _from_strptime(text: pa.ChunkedArray, pattern: str) -> Array:
    """Parse times by a strptime pattern."""
    advice = "use a pattern such as %d/%m/%Y %H:%M, or dayfirst, monthfirst, s, ms, us, ns or excel"
    if "%" not in pattern:
        raise InputError(f"data.time_format={pattern} is unknown: {advice}")
    try:
        stripped = pc.utf8_trim_whitespace(text).to_pandas()
        times = pd.to_datetime(stripped, format=pattern, utc=True, errors="coerce")
    except Exception as error:  # pandas lets re.error through, too
        raise InputError(f"data.time_format={pattern} is no pattern ({error}): {advice}") from None
    times = times.where(times.dt.year.between(_FIRST_YEAR, _LAST_YEAR))
    return times.dt.tz_localize(None).dt.as_unit("ns").to_numpy().view(np.int64)


def _from_integers(
    column: pa.ChunkedArray, unit: str, low: float = -np.inf, high: float = np.inf
) -> Array:
    """Convert whole numbers of `unit` exactly. Those outside `low` to `high` become NO_TIME."""
    column = column.cast(pa.int64())
    ticks = (column.fill_null(NO_TIME) if column.null_count else column).to_numpy()
    low, high = max(low, -9e18 / _UNITS[unit]), min(high, 9e18 / _UNITS[unit])
    if len(ticks) == 0 or low <= ticks.min() <= ticks.max() <= high:
        return ticks * _UNITS[unit]
    return np.where((ticks >= low) & (ticks <= high), ticks * _UNITS[unit], NO_TIME)


def _from_numbers(column: pa.ChunkedArray, unit: str, low: float, high: float) -> Array:
    """Convert epoch times or spreadsheet days. Those outside `low` to `high` become NO_TIME."""
    if unit != "excel":
        only_digits = column.type == pa.string() and pc.all(pc.ascii_is_decimal(column)).as_py()
        if only_digits or pa.types.is_integer(column.type):
            with suppress(pa.ArrowInvalid):  # too many digits
                return _from_integers(column, unit, low, high)
    numbers = parse_numbers(column)
    numbers = np.where((numbers >= low) & (numbers <= high), numbers, np.nan)
    if unit == "excel":
        numbers, unit = to_milliseconds(numbers), "ms"
    valid = np.abs(numbers) < 9e18 / _UNITS[unit]
    whole, fraction = np.divmod(np.where(valid, numbers, 0), 1)
    rest = np.round(fraction * _UNITS[unit], -3)  # a double holds an epoch time to a microsecond
    return np.where(valid, whole.astype(np.int64) * _UNITS[unit] + rest.astype(np.int64), NO_TIME)


def _trim(text: pa.Array) -> pa.Array:
    return pc.utf8_trim(text, " \t\xa0[]'")


def _from_written(
    text: pa.ChunkedArray,
    order: str | None,
    settle_order: Callable[[], str | None] = lambda: None,
) -> Times:
    """Parse times in any written form that is known here, such as 17/May/2015:10:05:03 +0100.

    `order` is one of `DATE_ORDERS`. If it is None and a date needs it, `settle_order` is asked.
    """
    # Patterns are slow, so each different hour is parsed once.
    hours, past_hour = split_at_hour(text)
    coded = pc.dictionary_encode(hours).combine_chunks()
    distinct = pc.utf8_lower(_trim(coded.dictionary.cast(pa.string())))
    if order is None and pc.any(pc.match_substring_regex(distinct, _UNKNOWN_ORDER)).as_py():
        order = settle_order()
    first, second = ("day", "month") if order == "dayfirst" else ("month", "day")

    def early_matches(pattern: str) -> int:
        return int(pc.extract_regex(distinct[:50], f"^{pattern}").is_valid().true_count)

    patterns = [*_DATES, _EITHER_ORDER.format(first, second)]
    patterns.sort(key=early_matches, reverse=True)
    values, lacks_offset = _by_patterns(distinct, patterns)
    values = values[coded.indices.to_numpy()]
    past_hour[values == NO_TIME] = 0
    notes = [f"dates were read with the {first} first"] if order else []
    return Times(values + past_hour, lacks_offset[coded.indices.to_numpy()], notes, order)


def _date_order_of(text: pa.Array) -> str | None:
    """Return "dayfirst" or "monthfirst", or None if no date is of a form that needs an order."""
    dates = pc.extract_regex(text, _UNKNOWN_ORDER).drop_null()
    if len(dates) == 0:
        return None
    first, second = _integers(dates.field("first")), _integers(dates.field("second"))
    # With a short year, 24/03/01 may also begin with the year.
    long_year = _integers(dates.field("year")) > 99
    day_first = ((first > 12) & (second <= 12) & long_year).any()
    month_first = ((second > 12) & (first <= 12)).any()
    if day_first != month_first or (first == second).all():
        return "dayfirst" if day_first else "monthfirst"
    example = "/".join(dates[int(np.argmax(first != second))].as_py().values())
    raise InputError(
        f"dates such as {example} do not settle whether the day or the month comes first: "
        "set data.time_format=dayfirst or data.time_format=monthfirst"
    )


def _by_patterns(text: pa.Array, date_patterns: list[str]) -> tuple[Array, Array]:
    """Parse each text by the first pattern that fits. Also mark those that lack an offset."""
    values = np.full(len(text), NO_TIME)
    unparsed = np.arange(len(text))
    lacks_offset = np.zeros(len(text), bool)
    for pattern in date_patterns:
        fields = pc.extract_regex(text.take(unparsed), f"^{pattern}{_CLOCK}$")
        matched = fields.is_valid().to_numpy(zero_copy_only=False)
        if matched.any():
            fields = fields.drop_null()
            values[unparsed[matched]] = _from_fields(fields)
            zones = pc.binary_join_element_wise(fields.field("utc"), fields.field("sign"), "")
            lacks_offset[unparsed[matched]] = pc.equal(zones, "").to_numpy(zero_copy_only=False)
            unparsed = unparsed[~matched]
    return values, lacks_offset


def _integers(text: pa.Array) -> Array:
    """Parse runs of digits. An empty one is 0."""
    return pc.ascii_lpad(text, 1, "0").cast(pa.int64()).to_numpy()


def _from_fields(fields: pa.StructArray) -> Array:
    """Compute times from the groups that a pattern matched. Impossible ones become NO_TIME."""

    def number(name: str) -> Array:
        return _integers(fields.field(name))

    def equals(name: str, value: str) -> Array:
        return pc.equal(fields.field(name), value).to_numpy(zero_copy_only=False)

    year, day = number("year"), number("day")
    hour, minute, second = number("hour"), number("minute"), number("second")
    offset_hours, offset_minutes = number("offset_hours"), number("offset_minutes")
    month_by_name = pc.index_in(fields.field("month"), pa.array(_MONTHS))
    month = number("month") if month_by_name.null_count else month_by_name.to_numpy() + 1
    short_year = pc.binary_length(fields.field("year")).to_numpy() == 2
    year = np.where(short_year, (year - 70) % 100 + 1970, year)  # 1970 to 2069
    twelve_hour = ~equals("am_pm", "")

    valid = (year >= _FIRST_YEAR) & (year <= _LAST_YEAR) & (month >= 1) & (month <= 12)
    valid &= (hour <= np.where(twelve_hour, 12, 23)) & (minute < 60) & (second <= 60)
    valid &= (offset_hours <= 18) & (offset_minutes < 60)
    # In 17 May 15:10:05, the 15 is an hour and no year.
    valid &= ~(short_year & equals("gap", ":") & equals("second", ""))

    hour = np.where(twelve_hour, hour % 12, hour) + np.where(equals("am_pm", "pm"), 12, 0)
    months = ((year - 1970) * 12 + month - 1).astype("M8[M]")
    days = months.astype("M8[D]") + (day - 1)
    valid &= days.astype("M8[M]") == months  # 30 February would fall in March
    offset = np.where(equals("sign", "-"), -1, 1) * (offset_hours * 60 + offset_minutes)
    seconds = ((days.astype(np.int64) * 24 + hour) * 60 + minute - offset) * 60 + second
    nine_decimals = pc.utf8_slice_codeunits(pc.ascii_rpad(fields.field("fraction"), 9, "0"), 0, 9)
    return np.where(valid, seconds * SECOND + _integers(nine_decimals), NO_TIME)
