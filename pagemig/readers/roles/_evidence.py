"""What a column's first values say about its role."""

import re
from collections.abc import Callable
from functools import cached_property

import numpy as np
import pyarrow as pa

from pagemig.core._arrays import Array
from pagemig.core._errors import InputError
from pagemig.core._trace import NO_TIME
from pagemig.readers.roles._names import TIME_LIKE, plain, role_of, words
from pagemig.readers.values._places import coordinates_of
from pagemig.readers.values._spelling import site_key
from pagemig.readers.values._times import parse_times

_NUMBER = re.compile(r"[-+−]?([\d.,' \xa0\u202f]*\d\.?)(e[-+]?\d+)?", re.IGNORECASE)
_DOTTED = re.compile(r"\d+\.\d{1,2}\.\d+.*")  # a date, a version or an address
_EPOCH = re.compile(r"1\d{9}(\d{3}){0,3}(\.\d+)?")  # 2001 to 2033
_CLOCK = re.compile(r"\d\d?:\d\d(:[\d.]+)?( ?[apAP][mM])?")
_DOMAIN = re.compile(r"([\w-]+\.)+[a-z]{2,}\.?(:\d+)?", re.IGNORECASE)
_MACHINE = re.compile(r"[^.]*\d.*|.*\.(internal|local|lan|svc)", re.IGNORECASE)
_NOT_AIRPORTS = {"get", "put", "hit", "tcp", "udp", "yes", "usd", "eur", "api", "web", "app"}
MISSING = {"", "null", "none", "nan", "n/a", "#n/a", "\\n", "-", "undefined"}


class Column:
    """A name and a sample. With no values in the sample, nothing speaks for a role or against."""

    def __init__(self, at: int, name: str, sample: list[list[str]], sites: frozenset[str]) -> None:
        self.at, self.name, self._sites = at, name, sites
        self.plain, self.words = plain(name), set(words(name))
        self.role, self.rank = role_of(name) or ("", 99)
        cells = (row[at].strip() for row in sample if at < len(row))
        self.values = [cell for cell in cells if cell.lower() not in MISSING]
        self.distinct = list(dict.fromkeys(self.values))

    def _mostly(self, test: Callable[[str], object], share: float = 0.8) -> bool:
        values = self.distinct[:200]
        return bool(values) and sum(bool(test(value)) for value in values) >= share * len(values)

    @property
    def varies(self) -> bool:
        return len(self.distinct) > 1

    @property
    def repeats(self) -> bool:
        return len(self.distinct) < len(self.values)

    @cached_property
    def title(self) -> "Column":
        """The name, judged as a value."""
        return Column(0, "", [[self.name]], self._sites)

    @property
    def named_by_a_value(self) -> bool:
        if self.role or not self.values:
            return False
        same = self.name in self.distinct or self.title.times is not None
        return same or (self.in_table and self.title.in_table) or self.title.sure_places

    @cached_property
    def numeric(self) -> bool:
        found = sum(bool(_NUMBER.fullmatch(v)) and not _DOTTED.fullmatch(v) for v in self.values)
        return found > len(self.values) * 0.6

    @cached_property
    def clock_only(self) -> bool:
        return any(map(_CLOCK.fullmatch, self.distinct))

    @cached_property
    def times(self) -> Array | None:
        """The values in nanoseconds, if they are times by their form alone."""
        if self.numeric:
            if not self._mostly(_EPOCH.fullmatch):
                return None
        elif not self._mostly(lambda v: TIME_LIKE.search(v) and re.search(r"\d{4}|\d:\d\d", v)):
            return None
        for order in ("dayfirst", "monthfirst"):
            try:
                times = parse_times(pa.chunked_array([self.values]), order).values
            except InputError:
                return None
            if (times != NO_TIME).mean() >= 0.8:
                return times[times != NO_TIME]
        return None

    @property
    def written_times(self) -> bool:
        return not self.numeric and self.times is not None

    @property
    def in_order(self) -> bool:
        """Whether it holds times that mostly run one way."""
        steps = np.sign(np.diff(self.times)) if self.times is not None else np.zeros(0)
        return bool(steps.any() and abs(steps.sum()) >= 0.6 * np.abs(steps).sum())

    @cached_property
    def in_table(self) -> bool:
        return self._mostly(lambda value: site_key(value) in self._sites, 0.5)

    @cached_property
    def places(self) -> bool:
        """Whether it holds countries, airports or cloud regions."""
        names = [value for value in self.distinct[:200] if value.lower() not in _NOT_AIRPORTS]
        if self.numeric or not names:
            return False
        return bool(
            np.isfinite(coordinates_of(names)[:, 0]).sum() >= 0.75 * len(self.distinct[:200])
        )

    @property
    def sure_places(self) -> bool:
        """Half of all short codes name some country or airport, so a few prove nothing."""
        short = self._mostly(lambda value: sum(map(str.isalpha, value)) <= 4 and len(value) < 8)
        return self.places and (len(self.distinct) > 5 or not short)

    @cached_property
    def domains(self) -> bool:
        """Whether it holds the names of web sites, as against those of machines."""
        return self._mostly(_DOMAIN.fullmatch) and not self._mostly(_MACHINE.fullmatch)

    @property
    def paths(self) -> bool:
        return self._mostly(lambda value: re.match(r"/|https?://", value))
