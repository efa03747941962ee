"""What a column's first values say about its role."""

import re
from collections.abc import Callable
from functools import cached_property

import numpy as np
import pyarrow as pa

from pagemig.core._arrays import Array
from pagemig.core._errors import InputError
from pagemig.core._trace import NO_TIME
from pagemig.readers.roles._names import TIME_LIKE, guess_role, plain, words
from pagemig.readers.values._numbers import SUFFIXED, parse_numbers
from pagemig.readers.values._places import coordinates_of
from pagemig.readers.values._serial_dates import are_serial_dates, in_serial_range
from pagemig.readers.values._spelling import site_key
from pagemig.readers.values._times import DATE_ORDERS, parse_times

_NUMBER = re.compile(r"[-+−]?([\d.,'’ \xa0\u202f]*\d\.?)(e[-+]?\d+)?", re.IGNORECASE)
_DOTTED = re.compile(r"\d+\.\d{1,2}\.\d+.*")  # a date, a version or an address
_EPOCH = re.compile(r"1\d{9}(\d{3}){0,3}(\.\d+)?")  # 2001 to 2033
_COMPACT = re.compile(r"20\d\d(0[1-9]|1[0-2])[0-3]\d([0-2]\d([0-5]\d){0,2})?")  # as 2025031110
_TIME_WORDS = {"date", "day", "hour", "minute", "time", "timestamp", "datetime", "period", "when"}
_CLOCK = re.compile(r"\d\d?:\d\d(:[\d.]+)?( ?[apAP][mM])?")
_DOMAIN = re.compile(r"([\w-]+\.)+[a-z]{2,}\.?(:\d+)?", re.IGNORECASE)
_MACHINE = re.compile(r"[^.]*\d.*|.*\.(internal|local|lan|svc)", re.IGNORECASE)
_NOT_AIRPORTS = {"get", "put", "hit", "tcp", "udp", "yes", "usd", "eur", "api", "web", "app"}
MISSING = {"", "null", "none", "nan", "n/a", "#n/a", "\\n", "-", "undefined"}


class Column:
    """A column's name and first values, with the tests that suggest a role for it.

    Args:
        position: The column's position in the table.
        name: Its name in the header.
        sample: The table's first rows, as text.
        site_keys: The `site_key` of each site in the user's site table.

    Attributes:
        role: The role that the name alone suggests, or "".
        rank: How sure that role is. The lower, the surer.
        values: The column's cells in the sample, except the missing ones.
        distinct: The different values, in the order in which they appear.
    """

    def __init__(
        self,
        position: int,
        name: str,
        sample: list[list[str]],
        site_keys: frozenset[str] = frozenset(),
    ) -> None:
        self.position = position
        self.name = name
        self.plain_name = plain(name)
        self.words = set(words(name))
        self.role, self.rank = guess_role(name)
        cells = (row[position].strip() for row in sample if position < len(row))
        self.values = [cell for cell in cells if cell.lower() not in MISSING]
        self.distinct = list(dict.fromkeys(self.values))
        self._site_keys = site_keys

    def _mostly(self, test: Callable[[str], object], share: float = 0.8) -> bool:
        """Tell whether there are values, and `share` of the first 200 different ones pass."""
        values = self.distinct[:200]
        return bool(values) and sum(bool(test(value)) for value in values) >= share * len(values)

    @property
    def varies(self) -> bool:
        return len(self.distinct) > 1

    @property
    def repeats(self) -> bool:
        return len(self.distinct) < len(self.values)

    @cached_property
    def name_as_value(self) -> "Column":
        """A column whose only value is this one's name, so that the tests can judge the name."""
        return Column(0, "", [[self.name]], self._site_keys)

    @property
    def named_by_a_value(self) -> bool:
        """Whether the name looks like one more value, as it does if the file has no header."""
        if self.role or not self.values:
            return False
        name = self.name_as_value
        return (
            self.name in self.distinct
            or name.times is not None
            or (self.holds_known_sites and name.holds_known_sites)
            or name.surely_holds_places
        )

    @cached_property
    def numeric(self) -> bool:
        """Whether over 60% of the values are numbers."""
        # A few values such as 4K or 5G are labels.
        may_have_suffix = len(self.distinct) > 5 or not all(map(str.isalnum, self.distinct))
        numbers = [
            value
            for value in self.values
            if (_NUMBER.fullmatch(value) and not _DOTTED.fullmatch(value))
            or (may_have_suffix and re.match(SUFFIXED, value))
        ]
        return len(numbers) > len(self.values) * 0.6

    @property
    def named_like_a_time(self) -> bool:
        """Whether any word of the name speaks of time, as in "Date + hour"."""
        return bool(self.words & _TIME_WORDS)

    @cached_property
    def holds_serial_dates(self) -> bool:
        """Whether the values are a spreadsheet's days, by their size and one more sign."""
        if not self._mostly(re.compile(r"[345]\d{4}([.,]\d+)?").fullmatch):
            return False
        days = parse_numbers(pa.chunked_array([self.values]))
        days = days[np.isfinite(days)]
        if not in_serial_range(days):
            return False
        steps = np.diff(days)
        steady = len(steps) >= 10 and max(np.mean(abs(steps - way) <= 0.5) for way in (-0.5, 0.5))
        numbers_rows = not self.repeats and not (days % 1).any()
        is_named = self.plain_name in ("time", "timestamp", "day") or "date" in self.words
        return bool(is_named or are_serial_dates(days) or (steady >= 0.9 and not numbers_rows))

    @property
    def holds_coded_dates(self) -> bool:
        """Whether the values are dates written as numbers, such as 2025031110 or 45719.5."""
        return self._mostly(_COMPACT.fullmatch) or self.holds_serial_dates

    @cached_property
    def holds_times_of_day(self) -> bool:
        """Whether any value is a time of day without a date."""
        return any(map(_CLOCK.fullmatch, self.distinct))

    @cached_property
    def times(self) -> Array | None:
        """The values in nanoseconds if their form alone shows them to be times, or else None."""
        is_time = _EPOCH.fullmatch if self.numeric else _looks_like_date
        if not (self._mostly(is_time) or self.holds_coded_dates):
            return None
        for form in ["excel"] if self.holds_serial_dates else DATE_ORDERS:
            try:
                times = parse_times(pa.chunked_array([self.values]), form).values
            except InputError:
                return None
            if (times != NO_TIME).mean() >= 0.8:
                return times[times != NO_TIME]
        return None

    @property
    def holds_dates(self) -> bool:
        """Whether the values are times that are written out, and not epoch numbers."""
        return not self.numeric and self.times is not None

    @property
    def in_time_order(self) -> bool:
        """Whether the values are times that mostly rise, or mostly fall."""
        if self.times is None:
            return False
        directions = np.sign(np.diff(self.times))
        return bool(directions.any() and abs(directions.sum()) >= 0.6 * np.abs(directions).sum())

    @cached_property
    def holds_known_sites(self) -> bool:
        """Whether at least half of the different values are in the user's site table."""
        return self._mostly(lambda value: site_key(value) in self._site_keys, 0.5)

    @cached_property
    def holds_places(self) -> bool:
        """Whether the values are mostly countries, airports or cloud regions."""
        values = self.distinct[:200]
        names = [value for value in values if value.lower() not in _NOT_AIRPORTS]
        if self.numeric or not names:
            return False
        located = np.isfinite(coordinates_of(names)).all(axis=1)
        return bool(located.sum() >= 0.75 * len(values))

    @property
    def surely_holds_places(self) -> bool:
        """Whether the values are places, and too many or too long to be so by chance.

        Half of all short codes name some country or airport, so a few prove nothing.
        """
        short = self._mostly(lambda value: sum(map(str.isalpha, value)) <= 4 and len(value) < 8)
        return self.holds_places and (len(self.distinct) > 5 or not short)

    @cached_property
    def holds_domains(self) -> bool:
        """Whether the values are the names of web sites, and not those of machines."""
        return self._mostly(_DOMAIN.fullmatch) and not self._mostly(_MACHINE.fullmatch)

    @property
    def holds_urls(self) -> bool:
        """Whether the values are URLs, or the paths in them."""
        return self._mostly(lambda value: re.match(r"/|https?://", value))


def _looks_like_date(value: str) -> bool:
    return bool(TIME_LIKE.search(value) and re.search(r"\d{4}|\d:\d\d", value))
