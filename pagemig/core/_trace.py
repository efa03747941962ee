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
        return pd.Categorical.from_codes(self.codes, pd.Index(self.names, dtype=str))


@dataclass(frozen=True, eq=False, repr=False)
class Trace:
    """n rows in time order, each from a named site, from coordinates or from a point.

    A row is one request, or `counts` of them.
    """

    objects: Labels
    times: Array | None = None  # (n,) int64 nanoseconds since 1970, UTC
    sites: Labels | None = None
    coordinates: Array | None = None  # (n, 2) float64 latitude and longitude, in degrees
    points: Array | None = None  # (n, 2) float64, in the plane
    placed: Labels | None = None  # the site that each request was really served from
    columns: dict[str, str] = field(default_factory=dict)  # role -> the file's column
    notes: tuple[str, ...] = ()  # what was assumed, repaired or skipped while reading
    counts: Array | None = None  # (n,) float64: the requests that each row stands for
    period: int | None = None  # nanoseconds, where each row's time is the start of a period
    unknown: tuple[int, ...] = ()  # the starts of the periods about which nothing is known
    warnings: tuple[str, ...] = ()  # doubts about the reading that belong beside a verdict
    date_order: str | None = None  # "dayfirst", "monthfirst" or "excel", if dates were read so
    decimal: str | None = None  # the counts' decimal mark, if one was given or found
    row_period: int | None = None  # nanoseconds that a row of the table covered, before any sums
    left_out: dict[str, float] = field(default_factory=dict)  # why -> the requests that it lacks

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
        )

    def to_frame(self) -> pd.DataFrame:
        """Time (missing if the log has none), object, site or lat and lon, and any count."""
        times = np.full(len(self), NO_TIME) if self.times is None else self.times
        frame = pd.DataFrame({"time": pd.DatetimeIndex(times.view("M8[ns]"), tz="UTC")})
        frame["object"] = self.objects.column().astype(str)
        if self.sites is not None:
            frame["site"] = self.sites.column().astype(str)
        if self.coordinates is not None:
            frame["lat"], frame["lon"] = self.coordinates.T
        if self.points is not None:
            frame["x"], frame["y"] = self.points.T
        if self.counts is not None:
            frame["count"] = self.counts
        if self.placed is not None:
            frame["placed"] = self.placed.column().astype(str)
        return frame


def one_object(n: int) -> Labels:
    return Labels(np.zeros(n, np.int32), [ONLY_OBJECT])
