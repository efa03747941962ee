"""Where requests come from and where the object can be: a finite set of sites, or the plane."""

from collections import Counter
from collections.abc import Iterable
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from pagemig.core._arrays import Array, kernel
from pagemig.core._durations import format_duration
from pagemig.core._errors import InputError, counted, listed
from pagemig.core._sizes import MAX_SITES

_ROUNDING = 1e-9  # relative slack for distances that were computed in floating point


class Period(NamedTuple):
    """A step of many requests: a time on the clock, or a number of an object's requests."""

    length: int  # nanoseconds if `timed`, else requests
    timed: bool = True
    seasons: tuple[int, ...] = ()  # the cycles of the clock, in nanoseconds, shortest first
    offset: int = 0  # periods begin this many nanoseconds after a multiple of `length`

    def __str__(self) -> str:
        return format_duration(self.length) if self.timed else counted(self.length, "request")


class Sites:
    """A metric on k sites. Requests and positions are indices into it.

    Args:
        distances: (k, k) numbers of 0 or more, in any unit. They must be symmetric, 0 on the
            diagonal, and obey the triangle inequality. `read_sites` repairs measured tables.
        names: k distinct names. The default is "0", "1" and so on.
        coordinates: (k, 2) latitudes and longitudes in degrees, if they are known.
        notes: Remarks on how the table was read and what was repaired.

    Raises:
        InputError: The distances are no metric, or the names or coordinates do not match them.

    >>> Sites([[0, 3], [3, 0]], names=["east", "west"]).diameter
    3.0
    """

    overhead = 0.0  # what every move costs beside D times its distance
    period: Period | None = None  # None where a step is one request

    def __init__(
        self,
        distances: ArrayLike,
        names: Iterable[object] | None = None,
        *,
        coordinates: ArrayLike | None = None,
        notes: Iterable[str] = (),
    ) -> None:
        self.distances = _numbers(distances, "distances").copy(order="C")
        k = len(self.distances) if self.distances.ndim else 0
        if k == 0 or self.distances.shape != (k, k):
            raise InputError(f"distances must be a square matrix, not {self.distances.shape}")
        if k > MAX_SITES:
            raise InputError(f"{k:,} sites are over the limit of {MAX_SITES:,}: merge near ones")
        self.names = [str(name) for name in (range(k) if names is None else names)]
        if len(self.names) != k:
            raise InputError(f"{len(self.names)} names for {k} sites: give one name a site")
        if twice := [name for name, count in Counter(self.names).items() if count > 1]:
            raise InputError(f"two sites are both named {listed(twice)}: give each its own name")
        self.coordinates = None if coordinates is None else _numbers(coordinates, "coordinates")
        if self.coordinates is not None and self.coordinates.shape != (k, 2):
            raise InputError(f"coordinates must be {k} rows of (latitude, longitude)")
        self.notes = tuple(notes)
        self._check_metric()

    def __len__(self) -> int:
        return len(self.names)

    def __repr__(self) -> str:
        return f"Sites({listed(self.names, 4)})"

    @property
    def origins(self) -> "Sites":
        """Where requests come from."""
        return self

    @property
    def serve(self) -> Array:
        """The (origins, sites) table of what a request costs when the object is at that site."""
        return self.distances

    @property
    def hosts(self) -> "Sites":
        """The real hosts. They differ from these sites only if those are layouts of copies."""
        return self

    @property
    def copies(self) -> Array:
        """The (sites, copies) indices of the `hosts` that each site uses, the leader's first."""
        return np.arange(len(self))[:, None]

    @cached_property
    def surcharges(self) -> Array:
        """The (sites, sites) cost of a move beside D times its distance, or (0, 0) for none."""
        return self.overhead * (1 - np.eye(len(self) if self.overhead else 0))

    @cached_property
    def nearest(self) -> Array:
        """For each origin, the site that serves it most cheaply."""
        return np.arange(len(self))

    @cached_property
    def diameter(self) -> float:
        """The greatest distance between two sites."""
        return float(self.distances.max())

    @cached_property
    def greatest_surcharge(self) -> float:
        """The most that a move costs beside D times its distance."""
        return float(self.surcharges.max(initial=self.overhead))

    @cached_property
    def is_uniform(self) -> bool:
        """Whether any two sites are equally far apart."""
        return bool(np.all(self.distances[~np.eye(len(self), dtype=bool)] == self.diameter))

    @cached_property
    def spacing(self) -> float:
        """The typical distance from a site to its closest neighbour; 1 if all coincide."""
        closest = np.where(self.distances > 0, self.distances, np.inf).min(axis=1)
        return float(np.median(closest)) if self.diameter > 0 else 1.0

    def distance(self, a: Any, b: Any) -> Array:
        """Look up distances, element by element.

        Args:
            a: A site's index, or an array of them.
            b: The same, of a shape that broadcasts with `a`.

        Returns:
            The distances, in the broadcast shape.
        """
        return self.distances[a, b]

    def _places(self, values: ArrayLike, what: str) -> Array:
        """Check `values`, and give them as an (n,) array of site indices."""
        rule = f"{what} must be site indices, whole numbers from 0 to {len(self) - 1}"
        try:
            array = np.asarray(values)
        except ValueError:
            raise InputError(rule) from None
        if array.ndim != 1 or array.dtype.kind not in "iuf":
            raise InputError(f"{rule}, in a flat sequence")
        if array.size and not (0 <= array.min() <= array.max() < len(self)):
            raise InputError(f"{rule}, not {array.min() if array.min() < 0 else array.max()}")
        if array.dtype.kind == "f" and np.any(array != np.floor(array)):
            raise InputError(rule)
        return np.ascontiguousarray(array, dtype=np.int64)

    def _check_metric(self) -> None:
        d, fix = self.distances, "read_sites repairs measured tables"
        if d.min() < 0:
            raise InputError(f"distances cannot be negative, but one is {d.min():g}")
        if np.any(np.diag(d) != 0):
            raise InputError(f"the distance from a site to itself must be 0; {fix}")
        if not np.allclose(d, d.T, rtol=_ROUNDING, atol=0):
            raise InputError(f"distances must be the same in both directions; {fix}")
        a, b = (-1, -1) if self.is_uniform else _shortcut(d, _ROUNDING * self.diameter)
        if a >= 0:
            raise InputError(
                f"the distances from {self.names[a]!r} break the triangle inequality: a detour "
                f"through {self.names[b]!r} is shorter; {fix}"
            )


class Hosts(Sites):
    """The sites that may hold the object, where that is not the paper's case.

    Positions index the hosts, and requests the `origins`. `serve` need not be a metric. With a
    `period`, a step is a row of counts over the origins, all NaN where they are not known.
    """

    def __init__(
        self,
        hosts: Sites,
        origins: Sites,
        serve: ArrayLike,
        overhead: float = 0.0,
        period: Period | None = None,
    ) -> None:
        self.distances, self.names = hosts.distances, hosts.names
        self.coordinates, self.notes = hosts.coordinates, hosts.notes
        self._origins, self._serve = origins, _numbers(serve, "serving costs").copy()
        if self._serve.shape != (len(origins), len(hosts)) or self._serve.min() < 0:
            raise InputError("serving costs must be origins × hosts, and none may be negative")
        self.overhead, self.period = float(overhead), period

    def __repr__(self) -> str:
        by = "" if self.period is None else f", by periods of {self.period}"
        return f"Hosts({listed(self.names, 4)}{by})"

    @property
    def origins(self) -> Sites:
        return self._origins

    @property
    def serve(self) -> Array:
        return self._serve

    @cached_property
    def nearest(self) -> Array:
        return self._serve.argmin(axis=1)


class Plane:
    """The Euclidean plane. Requests and positions are points (x, y)."""

    period = None

    @property
    def origins(self) -> "Plane":
        """Where requests come from, which is the plane itself."""
        return self

    def __repr__(self) -> str:
        return "Plane()"

    def distance(self, a: Any, b: Any) -> Array:
        """Measure Euclidean distances, point by point.

        Args:
            a: (..., 2) points.
            b: The same, of a shape that broadcasts with `a`.

        Returns:
            The distances, in the broadcast shape without its last axis.
        """
        gap = np.subtract(a, b)
        return np.hypot(gap[..., 0], gap[..., 1])

    def _places(self, values: ArrayLike, what: str) -> Array:
        """Check `values`, and give them as an (n, 2) array of points."""
        points = _numbers(values, what)
        if points.size == 0:
            return np.empty((0, 2))
        if points.ndim != 2 or points.shape[1] != 2:
            raise InputError(f"in the plane, {what} must be points (x, y)")
        return points


Space = Sites | Plane


def as_requests(space: Space, values: ArrayLike, what: str = "requests") -> Array:
    """Check a sequence of steps, and give it in the space's own form."""
    if not isinstance(space, Sites | Plane):
        raise InputError("the space must be pagemig.Sites(distances) or pagemig.Plane()")
    if space.period is None:
        return space.origins._places(values, what)
    counts, width = np.asarray(values, np.float64, order="C"), len(space.serve)
    if counts.shape[1:] != (width,) or (counts < 0).any() or np.isinf(counts).any():
        raise InputError(f"by periods, {what} must be rows of {width} counts of 0 or more")
    return counts


def as_places(space: Space, values: ArrayLike, what: str = "positions") -> Array:
    """Check a sequence of positions, and give it in the space's form."""
    return space._places(values, what)


def as_place(space: Space, value: Any, what: str = "start") -> Any:
    """Check one position. None is the first site, or the origin."""
    if value is None:
        value = (0, 0) if isinstance(space, Plane) else 0
    if isinstance(space, Sites) and isinstance(value, np.int64) and 0 <= value < len(space):
        return value  # every episode starts a dozen policies
    return as_places(space, [value], what)[0]


def _numbers(values: ArrayLike, what: str) -> Array:
    try:
        array = np.asarray(values, dtype=np.float64, order="C")
    except (TypeError, ValueError):
        raise InputError(f"{what} must be numbers, in rows of equal length") from None
    if not np.isfinite(array).all():
        raise InputError(f"{what} must be finite, but there is a NaN or an infinity")
    return array


@kernel
def _shortcut(d: Array, slack: float) -> tuple[int, int]:
    """Find sites a, b such that a detour from a through b is shorter, or give (-1, -1)."""
    for a in range(len(d)):
        for b in range(a):
            limit, broken = d[a, b] + slack, 0
            for v in range(len(d)):
                broken += abs(d[a, v] - d[b, v]) > limit
            if broken:
                return (a, b) if (d[a] - d[b]).max() > limit else (b, a)
    return -1, -1
