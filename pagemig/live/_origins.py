"""Finding where a request comes from, also where the model has never seen that place."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property, lru_cache
from numbers import Real
from typing import Any

import numpy as np

from pagemig.core._arrays import Array
from pagemig.core._errors import InputError, listed
from pagemig.core._globe import nearest, unit_vectors
from pagemig.core._layouts import Layouts, tells_writes
from pagemig.core._spaces import Sites
from pagemig.core._trace import Labels, Trace
from pagemig.core.demand._forms import PeriodCounts
from pagemig.readers.sites._locator import Locator
from pagemig.readers.values._places import coordinates_of

_REMEMBERED = 4096


def site_and_op(key: Any) -> tuple[Any, str | None]:
    """Split a key of counts, which is a place, or a pair of a place and an operation."""
    is_pair = isinstance(key, tuple) and len(key) == 2 and isinstance(key[1], str)
    return key if is_pair and any(map(str.isalpha, key[1])) else (key, None)


class Origins(Locator):
    """A country, airport or cloud region that is no origin counts as the nearest one that is."""

    def __init__(self, space: Sites) -> None:
        self._space, self.sites = space, space.hosts.origins
        super().__init__(self.sites)
        self.shift = lru_cache(_REMEMBERED)(self._shift)
        self.guessed: dict[str, str] = {}  # such names, with the origin that each counts as
        self._guess = lru_cache(_REMEMBERED)(self._nearest_to)

    def index(self, name: str) -> int:
        found = super().index(name)
        return found if found >= 0 else self._guess(name)

    def knows(self, name: str) -> bool:
        """Tell whether `name` is an origin, or a place that can count as one."""
        return self.index(name) >= 0

    def _shift(self, op: object) -> int:
        """Tell what to add to a site's index, to get the origin of its requests with this `op`."""
        if not (isinstance(self._space, Layouts) and self._space.tells_writes):
            return 0
        if op is None:
            raise InputError('this model tells reads from writes: give an op, such as "read"')
        return int(self._space.replication.are_writes([op])[0]) * len(self.sites)

    def carried_from(self, other: "Origins") -> Array:
        """Give for each origin of another space its index in this one, or −1."""
        found = np.array(list(map(self.index, other.names)))
        if not tells_writes(other._space):
            return found
        return np.append(found, found + (found >= 0) * tells_writes(self._space) * len(self.sites))

    def counts(self, periods: Sequence[Any]) -> PeriodCounts:
        """Read periods, each a mapping of places to counts, or None if it is not known.

        A place may come in a pair with its operation.
        """
        steps, origins, counts = [], [], []
        for step, period in enumerate(periods):
            if period is not None and not hasattr(period, "items"):
                raise InputError('counts must be a dict such as {"eu-west-1": 120}, or None')
            for place, count in () if period is None else period.items():
                if not isinstance(count, float | int | Real) or not 0 <= float(count) < np.inf:
                    raise InputError(
                        f"the count for {listed([place])} must be a number of 0 or more, "
                        f"not {count!r}"
                    )
                if count:
                    steps.append(step)
                    site, op = site_and_op(place)
                    origins.append(self.locate(site)[0] + self.shift(op))
                    counts.append(count)
        known = np.array([period is not None for period in periods], bool)
        cells = np.array(steps, np.int64), np.array(origins, np.int64), np.array(counts, float)
        return PeriodCounts.from_cells(*cells, known, len(self._space.origins))

    def nearest(self, points: Array) -> Array:
        assert self.vectors is not None
        return nearest(unit_vectors(points), self.vectors)

    def renamed(self, trace: Trace) -> Trace:
        """`trace` with the origins' own names, as far as they can be found."""
        if trace.sites is None:
            return trace
        found = [(self.index(name), name) for name in trace.sites.names]
        names = [name if index < 0 else self.names[index] for index, name in found]
        return replace(trace, sites=Labels(trace.sites.codes, names))

    @cached_property
    def _on_globe(self) -> Array | None:
        if self.vectors is not None:
            return self.vectors
        coordinates = coordinates_of(self.names)
        return unit_vectors(coordinates) if np.isfinite(coordinates).all() else None

    def _nearest_to(self, name: str) -> int:
        if self._on_globe is None:
            return -1
        # The others tell whether a code of three letters is a country or an airport.
        point = coordinates_of([name, *self.names])[:1]
        if np.isnan(point).any():
            return -1
        index = int(nearest(unit_vectors(point), self._on_globe)[0])
        if len(self.guessed) < _REMEMBERED:
            self.guessed[name] = self.names[index]
        return index
