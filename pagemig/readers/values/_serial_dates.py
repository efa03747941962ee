"""Dates as spreadsheets store them: days since 30 December 1899, such as 45719.04167."""

import numpy as np

from pagemig.core._arrays import Array

_DAY_OF_1970 = 25569
_FIRST_DAY, _LAST_DAY = 36526, 54789  # 2000 to 2050
_DAY_MS, _HOUR_MS, _MINUTE_MS, _SECOND_MS = 86_400_000, 3_600_000, 60_000, 1000


def in_serial_range(days: Array) -> bool:
    """Tell whether there are numbers, and all of them would be dates of this half-century."""
    return len(days) > 0 and bool(days.min() >= _FIRST_DAY and days.max() < _LAST_DAY)


def are_serial_dates(days: Array) -> bool:
    """Tell whether finite numbers are surely such dates: their fractions are round clock times."""
    days = np.unique(days)
    if len(days) < 3 or not in_serial_range(days) or _decimals(days) < 4:
        return False
    # With fewer than seven decimals, any number is close to some whole second.
    return _clock_step(days) >= (_MINUTE_MS if _decimals(days) < 7 else _SECOND_MS)


def to_milliseconds(days: Array) -> Array:
    """Convert to milliseconds since 1970. NaN stays.

    One o'clock is saved as 45719.04167, which is 0.3 s late. So the times are rounded to whole
    hours, minutes or seconds, if all of them are that within their last decimal.
    """
    step = _clock_step(days[np.isfinite(days)])
    return np.round((days - _DAY_OF_1970) * (_DAY_MS / step)) * step


def _decimals(days: Array) -> int:
    """Count the decimals that the numbers were written with, up to 8."""
    return next((n for n in range(8) if (np.abs(days - days.round(n)) < 1e-10).all()), 8)


def _clock_step(days: Array) -> int:
    """Return the longest of an hour, a minute, a second and 1 ms that all times are whole in."""
    tolerance = 0.51 * _DAY_MS / 10 ** max(_decimals(days), 2)
    milliseconds = days % 1 * _DAY_MS
    for step in (_HOUR_MS, _MINUTE_MS, _SECOND_MS):
        if (np.abs(milliseconds - np.round(milliseconds / step) * step) <= tolerance).all():
            return step
    return 1
