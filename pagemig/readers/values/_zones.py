"""Times on a local clock, which may show an hour twice in autumn and skip one in spring."""

import re
from datetime import timedelta, timezone, tzinfo
from functools import cache
from typing import NamedTuple
from zoneinfo import ZoneInfo, available_timezones

import numpy as np
import pandas as pd

from pagemig.core._arrays import Array
from pagemig.core._errors import InputError
from pagemig.core._settings import did_you_mean
from pagemig.core._trace import NO_TIME

# One zone for each of the common rules by which clocks are changed.
_TYPICAL_ZONES = (
    "Europe/London Europe/Berlin Europe/Athens America/New_York America/Santiago Australia/Sydney "
    "Pacific/Auckland Asia/Jerusalem Africa/Cairo"
)


class Instants(NamedTuple):
    """What n local times are in UTC, as (n,) nanoseconds. A skipped time is NO_TIME in both."""

    first: Array
    second: Array  # later than `first` where the clock shows that time twice


class ClockChanges(NamedTuple):
    """Local hours, each by its start in nanoseconds, with a zone that treats it so."""

    repeated: dict[int, str]
    skipped: dict[int, str]


def parse_zone(name: object) -> tzinfo:
    """Return the zone that has a name such as Europe/Berlin, or an offset such as +05:30."""
    if isinstance(name, tzinfo):
        return name
    text = str(name).strip()
    if offset := re.fullmatch(r"(?:UTC|GMT)?([+-])(1[0-4]|0?\d)(?::?([0-5]\d))?", text.upper()):
        ahead = timedelta(hours=int(offset[2]), minutes=int(offset[3] or 0))
        return timezone(-ahead if offset[1] == "-" else ahead)
    try:
        return ZoneInfo("UTC" if text.upper() in ("UTC", "Z") else text)
    except (LookupError, ValueError, OSError):
        raise InputError(
            f"data.timezone={text} is unknown{did_you_mean(text, available_timezones())}: give a "
            "name such as Europe/Berlin, or an offset such as +05:30"
        ) from None


def to_utc(local: Array, zone: tzinfo) -> Instants:
    """Convert (n,) nanoseconds on the zone's clock."""
    index = pd.DatetimeIndex(local.view("M8[ns]"))
    summer, winter = (
        index.tz_localize(zone, ambiguous=np.full(len(local), is_summer), nonexistent="NaT").asi8
        for is_summer in (True, False)
    )
    return Instants(np.minimum(summer, winter), np.maximum(summer, winter))


def to_local(times: Array, zone: tzinfo) -> Array:
    """Convert (n,) nanoseconds in UTC to what the zone's clock shows."""
    return pd.DatetimeIndex(times.view("M8[ns]"), tz="UTC").tz_convert(zone).tz_localize(None).asi8


def usual_clock_changes(times: Array) -> ClockChanges:
    """List the hours that common zones repeat or skip, in the years of some local times."""
    first, last = pd.to_datetime([times.min(), times.max()]).year
    changes = ClockChanges({}, {})
    for year in range(max(first, last - 30), last + 1):
        changes.repeated.update(_clock_changes_in(year).repeated)
        changes.skipped.update(_clock_changes_in(year).skipped)
    return changes


@cache
def _clock_changes_in(year: int) -> ClockChanges:
    changes = ClockChanges({}, {})
    if 1970 <= year < 2200:
        hours = np.arange(f"{year}-03", f"{year}-12", dtype="M8[h]").astype("M8[ns]").view(np.int64)
        for name in reversed(_TYPICAL_ZONES.split()):
            first, second = to_utc(hours, ZoneInfo(name))
            changes.repeated.update(dict.fromkeys(hours[first != second].tolist(), name))
            changes.skipped.update(dict.fromkeys(hours[first == NO_TIME].tolist(), name))
    return changes
