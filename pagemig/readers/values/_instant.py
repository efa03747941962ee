"""Parsing a single time, as live use needs it, to nanoseconds since 1970 in UTC."""

import math
import re
from contextlib import suppress
from datetime import UTC, datetime, timedelta
from numbers import Integral, Real

import numpy as np
import pandas as pd
import pyarrow as pa

from pagemig.core._errors import InputError, listed
from pagemig.core._trace import NO_TIME
from pagemig.readers.values._times import parse_times

_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
_MICROSECOND = timedelta(microseconds=1)
_ISO = re.compile(r"\d{4}-\d\d-\d\d[T ]\d\d:\d\d:\d\d(\.\d{1,6})?(Z|[+-]\d\d:\d\d)?")
_PLAIN_EPOCH = re.compile(r"1[0-8]\d{8}(\d{3}){0,3}|1[0-8]\d{8}\.\d+")


def parse_instant(value: object, form: str | None = None) -> int:
    """Parse one time.

    Args:
        value: A datetime, an epoch number of any unit, or text as a log would have it. A time
            without an offset is in UTC.
        form: How text is written, as `data.time_format` gives it. None finds that out.

    Returns:
        Nanoseconds since 1970 in UTC.

    Raises:
        InputError: The value is no time, or leaves open whether its day or month comes first.

    >>> parse_instant("1970-01-01T01:00:01+01:00"), parse_instant(1.5)
    (1000000000, 1500000000)
    """
    nanoseconds = None
    with suppress(OverflowError, pd.errors.OutOfBoundsDatetime):
        if isinstance(value, str):
            nanoseconds = _from_text(value.strip(), form)
        else:
            nanoseconds = _from_datetime_or_number(value)
    if nanoseconds is None or not NO_TIME < nanoseconds < -NO_TIME:
        raise InputError(f"{listed([value])} is not a time: use ISO 8601 or an epoch time")
    return nanoseconds


def has_no_offset(text: str, form: str | None = None) -> bool:
    """Tell whether a written time is on a local clock. `form` is as for `parse_instant`."""
    if form is None and (iso := _ISO.fullmatch(text)):
        return iso[2] is None
    if form is None and _PLAIN_EPOCH.fullmatch(text):
        return False
    return bool(np.all(parse_times(pa.chunked_array([[text]]), form).local))


def _from_datetime_or_number(value: object) -> int | None:
    if isinstance(value, pd.Timestamp | np.datetime64) or value is pd.NaT:
        return int(pd.Timestamp(value).value)
    if isinstance(value, datetime):
        aware = value if value.tzinfo else value.replace(tzinfo=UTC)
        return (aware - _EPOCH) // _MICROSECOND * 1000
    if isinstance(value, bool) or not isinstance(value, Real) or not math.isfinite(value):
        return None
    # The unit is the largest of s, ms, us and ns that puts the time before the year 2286.
    unit = next((size for size in (10**9, 10**6, 10**3) if abs(float(value)) * size < 1e19), 1)
    if isinstance(value, Integral):
        return int(value) * unit
    whole, fraction = divmod(float(value), 1)
    return int(whole) * unit + int(round(fraction * unit, -3))


def _from_text(text: str, form: str | None) -> int | None:
    """Parse the two commonest forms directly, and leave the rest to the slower column parser."""
    if form is None and _ISO.fullmatch(text):
        with suppress(ValueError):
            return _from_datetime_or_number(datetime.fromisoformat(text))
    if form is None and _PLAIN_EPOCH.fullmatch(text):
        return _from_datetime_or_number(float(text) if "." in text else int(text))
    return int(parse_times(pa.chunked_array([[text]]), form).values[0])
