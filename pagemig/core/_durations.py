"""Lengths of time as people write them, to and from nanoseconds."""

import re
from datetime import timedelta
from numbers import Real

from pagemig.core._errors import InputError

SECOND = 10**9
HOUR = 3600 * SECOND
DAY = 24 * HOUR
WEEK = 7 * DAY
_UNITS = {
    "w weeks? wk": WEEK,
    "d days?": DAY,
    "h hours? hrs?": HOUR,
    "min minutes? mins m": 60 * SECOND,
    "s seconds? secs?": SECOND,
    "ms milliseconds?": SECOND // 1000,
}
_PART = r"(\d+(?:\.\d+)?)\s*([a-zA-Z]+)\s*"


def parse_duration(value: object, key: str) -> int:
    """Give the nanoseconds of text such as 5min or 1h30m, a timedelta, or a number of seconds.

    Anything else raises InputError, whose message names the setting `key`.

    >>> parse_duration("1h30m", "period") == parse_duration(5400, "period")
    True
    """
    length = -1.0
    if isinstance(value, timedelta):
        length = value / timedelta(microseconds=1) * 1000
    elif isinstance(value, Real) and not isinstance(value, bool):
        length = float(value) * SECOND
    elif re.fullmatch(r"\d+(\.\d+)?", text := str(value).strip()):
        length = float(text) * SECOND
    elif re.fullmatch(f"(?:{_PART})+", text):
        length = sum(float(number) * _unit(unit) for number, unit in re.findall(_PART, text))
    if not 0 <= length < 2**62:
        raise InputError(f"{key}={value} is no duration: write one such as 30s, 5min, 1h or 7d")
    return round(length)


def _unit(name: str) -> float:
    sizes = (
        n for names, n in _UNITS.items() if re.fullmatch(names.replace(" ", "|"), name.lower())
    )
    return float("nan") if name == "M" else next(sizes, float("nan"))  # M may mean months


def format_duration(nanoseconds: int) -> str:
    """Write a duration in the largest unit that divides it, up to days.

    >>> format_duration(5400 * SECOND), format_duration(WEEK)
    ('90min', '7d')
    """
    for names, size in list(_UNITS.items())[1:]:
        if nanoseconds % size == 0:
            return f"{nanoseconds // size}{names.split()[0]}"
    return f"{nanoseconds / SECOND:.9f}s"
