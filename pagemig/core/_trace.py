"""A request log in memory."""

from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from pagemig.core._arrays import Array

NO_TIME = np.iinfo(np.int64).min  # marks a missing time; pandas reads it as NaT
ONLY_OBJECT = "object"  # the name of the object in a log that names none


class Labels(NamedTuple):
    """A column of text, stored as numbers: row i is `names[codes[i]]`."""

    codes: Array
    names: list[str]

    def column(self) -> pd.Categorical:
        """Give the rows as a column for pandas."""
        return pd.Categorical.from_codes(self.codes, pd.Index(self.names, dtype=str))


@dataclass(frozen=True, eq=False, repr=False)
class Trace:
    """A log of n rows in time order. `read_trace` makes one.

    A row is one request, or `counts` of them. It comes from a named site, from coordinates or from
    a point. What the log does not have is None.

    Attributes:
        objects: Each row's object.
        times: (n,) int64 nanoseconds since 1970, UTC.
        sites: Each row's site.
        coordinates: (n, 2) float64 latitudes and longitudes, in degrees.
        points: (n, 2) float64 points in the plane.
        placed: The site that each row was really served from.
        columns: For each role, such as "time", the file's column.
        notes: What was assumed, repaired or skipped while reading.
        counts: (n,) float64 numbers of requests that the rows stand for.
        period: The nanoseconds of a period, where each row's time is the start of one.
        unknown: The starts of the periods about which nothing is known.
        warnings: Doubts about the reading that belong beside a verdict.
        date_order: "dayfirst", "monthfirst" or "excel", if dates were read so.
        decimal: The counts' decimal mark, if one was given or found.
        row_period: The nanoseconds that a row of the source covered, before any were summed.
        left_out: For each reason, how many of the source's requests the trace lacks.
        ops: Each row's operation, such as "read" or "PUT", as the log spells it.
        is_memory: Whether the rows are accesses to pages of memory.
        from_cpus: Whether the sites are CPUs, which a table of NUMA nodes may yet group.
    """

    objects: Labels
    times: Array | None = None
    sites: Labels | None = None
    coordinates: Array | None = None
    points: Array | None = None
    placed: Labels | None = None
    columns: dict[str, str] = field(default_factory=dict)
    notes: tuple[str, ...] = ()
    counts: Array | None = None
    period: int | None = None
    unknown: tuple[int, ...] = ()
    warnings: tuple[str, ...] = ()
    date_order: str | None = None
    decimal: str | None = None
    row_period: int | None = None
    left_out: dict[str, float] = field(default_factory=dict)
    ops: Labels | None = None
    is_memory: bool = False
    from_cpus: bool = False

    def __len__(self) -> int:
        return len(self.objects.codes)

    def __repr__(self) -> str:
        return f"Trace({self.requests:,.0f} requests, {len(self.objects.names):,} objects)"

    @property
    def requests(self) -> float:
        """How many requests all the rows stand for."""
        return float(len(self) if self.counts is None else self.counts.sum())

    @property
    def share_left_out(self) -> float:
        """The share, from 0 to 1, of the source's requests that the trace lacks."""
        lacking = sum(self.left_out.values())
        return lacking / (lacking + self.requests) if lacking else 0.0

    def __getitem__(self, rows: slice | Array) -> "Trace":
        """Return some of the rows, by a slice such as `trace[:1000]` or by an (n,) mask."""

        def cut(labels: Labels) -> Labels:
            return Labels(labels.codes[rows], labels.names)

        return replace(
            self,
            objects=cut(self.objects),
            times=None if self.times is None else self.times[rows],
            sites=None if self.sites is None else cut(self.sites),
            coordinates=None if self.coordinates is None else self.coordinates[rows],
            points=None if self.points is None else self.points[rows],
            placed=None if self.placed is None else cut(self.placed),
            counts=None if self.counts is None else self.counts[rows],
            ops=None if self.ops is None else cut(self.ops),
        )

    def to_frame(self) -> pd.DataFrame:
        """Give the log as a table, which `Placer.observe_many` takes.

        Returns:
            A row for each of the log's, with `time` (NaT if the log has none) and `object`, and
            whichever it has of `site`, `lat` and `lon`, `x` and `y`, `op`, `count` and
            `placed`.
        """
        times = np.full(len(self), NO_TIME) if self.times is None else self.times
        frame = pd.DataFrame({"time": pd.DatetimeIndex(times.view("M8[ns]"), tz="UTC")})
        frame["object"] = self.objects.column().astype(str)
        if self.sites is not None:
            frame["site"] = self.sites.column().astype(str)
        if self.coordinates is not None:
            frame["lat"], frame["lon"] = self.coordinates.T
        if self.points is not None:
            frame["x"], frame["y"] = self.points.T
        if self.ops is not None:
            frame["op"] = self.ops.column().astype(str)
        if self.counts is not None:
            frame["count"] = self.counts
        if self.placed is not None:
            frame["placed"] = self.placed.column().astype(str)
        return frame


def one_object(n: int) -> Labels:
    """Label `n` rows of a log that names no objects."""
    return Labels(np.zeros(n, np.int32), [ONLY_OBJECT])


def in_order_of_use(codes: Array, names: list[str]) -> Labels:
    """Number the names as they first appear, so that a log that grows keeps its numbers."""
    used = pd.unique(codes)
    new_codes = np.zeros(len(names), np.int32)
    new_codes[used] = np.arange(len(used))
    return Labels(new_codes[codes], [names[code] for code in used])
