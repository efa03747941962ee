"""What a model is told about one object after each of its requests.

Features are numbers about the object as a whole. Cues have a number for each site (in the plane,
for each axis), and the network learns how much each cue counts. That is what lets it forecast a
site that it never saw in training.
"""

from typing import NamedTuple

import numpy as np

from pagemig.core._arrays import Array, inline_kernel, kernel
from pagemig.core._durations import DAY, HOUR
from pagemig.core._globe import unit_vectors
from pagemig.core._spaces import Sites
from pagemig.core.demand._demand import Requests
from pagemig.forecast._base import State
from pagemig.forecast.features._base import RequestFeatures
from pagemig.workload._stretch import Stretch

_TRAILS = (1.0, 4.0, 16.0, 64.0)  # velocities are taken against averages of these many requests
_MEMORIES = (4.0, 16.0, 64.0, 1024.0)  # and the sites are counted over these many
_WAVES = 32
_SUCCESSOR_SITES = 128  # above this, a k × k table for each object is too large
# The slots of a state's "last": requests seen, the latest site, the length of its run, its time,
# the site that dominates the last few requests, and the length of that one's run.
_SEEN, _SITE, _RUN, _TIME, _DOMINANT, _DOMINANT_RUN = range(6)
# The rows of its "shares" follow `_MEMORIES`, and one more fades over D requests.
_LAST_FEW, _OVER_D = 0, len(_MEMORIES)
_MEAN_WAIT = len(_TRAILS)  # the row of "trails" that holds the mean log gap
# Features begin with the position; then each trail has a direction and a size.
_AXES = 3
_PER_TRAIL = _AXES + 1
_HEADING = _AXES + _PER_TRAIL  # where the direction against the second trail begins
# Cues: the latest site, a share for each memory, the successors, and three of geometry.
_HERE, _FIRST_SHARE = 0, 1
_NEAR, _FAR, _AHEAD, _CUES = range(len(_MEMORIES) + 2, len(_MEMORIES) + 6)
_NO_TIMES = np.empty(0, np.int64)


class _Scales(NamedTuple):
    spacing: float  # between neighbouring sites, in the units of the positions
    gap: float  # the typical nanoseconds between an object's requests; 0 without times
    horizon: float
    D: float


class SiteFeatures(RequestFeatures):
    """Position, velocity, clock and history at several scales."""

    cues = _CUES
    gives_chances = True

    def __init__(self, sites: Sites, D: float, horizon: int, learned: dict[str, Array]) -> None:
        self._d, self.outputs = sites.distances, len(sites)
        self._anchors, self._frame = learned["anchors"], learned["frame"]
        self._waves, self._periods = learned["waves"], learned["periods"]
        self._on_globe = bool(learned["on_globe"])
        spacing = sites.spacing * float(learned["per_distance"])
        self._scales = _Scales(spacing, float(learned["gap"]), float(horizon), float(D))
        self._per_spacing = 1 / sites.spacing
        self.dense = _AXES + _PER_TRAIL * len(_TRAILS) + 6 + 2 * len(self._periods)
        self.first_by_site = self.dense + _WAVES
        self.width = self.first_by_site + (len(_MEMORIES) + 1) * len(sites)

    @staticmethod
    def learn(sites: Sites, train: list[Stretch], rng: np.random.Generator) -> dict[str, Array]:
        """The geometry and the clock of a log, as arrays for the constructor."""
        anchors = (
            _embedding(sites) if sites.coordinates is None else unit_vectors(sites.coordinates)
        )
        centre = anchors.mean(axis=0)
        radius = float(np.sqrt(np.square(anchors - centre).sum(axis=1).mean())) or 1.0
        anchors = (anchors - centre) / radius
        reach = np.linalg.norm(anchors - anchors[0], axis=1).sum()
        directions = rng.normal(size=(_WAVES, 3)) * np.exp(rng.uniform(0, np.log(9), (_WAVES, 1)))
        gap, periods = _clock(train)
        has_coordinates = train[0].requests.coordinates is not None
        return {
            "anchors": anchors,
            "frame": np.append(centre, radius),
            "per_distance": np.array(reach / sites.distances[0].sum() if reach > 1e-9 else 1.0),
            "on_globe": np.array(has_coordinates and sites.coordinates is not None),
            "waves": np.column_stack([directions, rng.uniform(0, 2 * np.pi, _WAVES)]),
            "gap": np.array(gap),
            "periods": np.array(periods, np.int64),
        }

    def new_state(self) -> State:
        k = self.outputs
        return {
            "last": np.zeros(6, np.int64),
            "trails": np.zeros((len(_TRAILS) + 1, 3)),
            "shares": np.zeros((len(_MEMORIES) + 1, k), np.float32),
            "successors": np.zeros((k, k) if k <= _SUCCESSOR_SITES else (0, 0), np.float32),
        }

    def describe_one(self, state: State, requests: Requests, at: Array) -> tuple[Array, Array]:
        if self._on_globe and requests.coordinates is not None:
            points = (unit_vectors(requests.coordinates) - self._frame[:3]) / self._frame[3]
        else:
            points = self._anchors[requests.places]
        times = requests.times if self._scales.gap > 0 else None
        return _describe(
            (self._d, self._anchors, self._waves, self._periods),
            (*self._scales, 0.0 if self._on_globe else self._per_spacing),
            (state["last"], state["trails"], state["shares"], state["successors"]),
            (requests.places, points, _NO_TIMES if times is None else times),
            at,
            self.width,
        )


def _embedding(sites: Sites) -> Array:
    """Three coordinates for each site that keep the distances as well as they can."""
    squares = np.square(sites.distances)
    gram = squares.mean(axis=0) + squares.mean(axis=1)[:, None] - squares.mean() - squares
    values, vectors = np.linalg.eigh(gram / 2)
    top = vectors[:, -3:] * np.sqrt(values[-3:].clip(0))
    return np.pad(top, [(0, 0), (0, 3 - top.shape[1])])


def _clock(train: list[Stretch]) -> tuple[float, list[int]]:
    """The typical gap between requests, and the cycles that the log is long enough to show."""
    times = [s.requests.times for s in train if s.requests.times is not None]
    gaps = np.concatenate([_NO_TIMES, *map(np.diff, times)])
    if not (gaps > 0).any():
        return 0.0, []
    length = int(max(own[-1] for own in times)) - int(min(own[0] for own in times))
    periods = [HOUR // 2, HOUR] * (length > 3 * HOUR)
    periods += [DAY // 3, DAY // 2, DAY] * (length > 2 * DAY)
    periods += [7 * DAY // 2, 7 * DAY] * (length > 20 * DAY)
    return float(np.median(gaps[gaps > 0])), periods


@kernel
def _describe(
    geometry: tuple[Array, Array, Array, Array],
    scales: tuple[float, float, float, float, float],
    state: tuple[Array, Array, Array, Array],
    requests: tuple[Array, Array, Array],
    at: Array,
    width: int,
) -> tuple[Array, Array]:
    d, anchors, waves, periods = geometry
    spacing, gap, horizon, D, per_spacing = scales
    last, trails, shares, successors = state
    places, points, times = requests
    k, row = len(d), 0
    features = np.zeros((len(places), width), np.float32)
    cues = np.zeros((len(at), _CUES, k), np.float32)
    following = np.zeros(k, np.float32)
    for t in range(len(places)):
        x, site, point = features[t], places[t], points[t]
        last[_RUN] = last[_RUN] + 1 if site == last[_SITE] else 1
        last[_SEEN], last[_SITE] = last[_SEEN] + 1, site
        _count(site, last[_SEEN], D, shares, successors, following)
        # A stray request ends a run, but does not change which site dominates the last few.
        dominant = (
            site
            if shares[_LAST_FEW, site] > shares[_LAST_FEW, last[_DOMINANT]]
            else last[_DOMINANT]
        )
        last[_DOMINANT], last[_DOMINANT_RUN] = (
            dominant,
            last[_DOMINANT_RUN] + 1 if dominant == last[_DOMINANT] else 1,
        )
        i = _motion(point, trails, last[_SEEN], spacing, x)
        for run in (last[_RUN], last[_DOMINANT_RUN]):
            x[i], x[i + 1] = np.log(run) / 3, 3 * min(run / horizon, 1.5) - 1.5
            i += 2
        if len(times):
            _timing(times[t], last, trails[_MEAN_WAIT], gap, periods, x[i:])
        i += 2 + 2 * len(periods)
        for w in range(len(waves)):
            phase = waves[w, 0] * point[0] + waves[w, 1] * point[1] + waves[w, 2] * point[2]
            x[i + w] = np.sin(np.float32(phase + waves[w, 3]))
        i += len(waves)
        x[i + site] = 1
        for m in range(1, len(_MEMORIES) + 1):
            source = shares[m] if m < len(_MEMORIES) else following
            target = x[i + m * k : i + (m + 1) * k]
            for v in range(k):
                target[v] = np.sqrt(source[v]) if source[v] > 1e-4 else 0
        if row < len(at) and at[row] == t:
            cues[row, _HERE, site] = 3
            for m in range(len(_MEMORIES) + 1):
                source = shares[m] if m < len(_MEMORIES) else following
                for v in range(k):
                    if source[v] > 1e-4:
                        cues[row, _FIRST_SHARE + m, v] = np.log(source[v] * np.float32(300) + 1) / 2
            heading = x[_HEADING : _HEADING + _AXES]
            _nearness(point, heading, anchors, d[site], spacing, per_spacing, cues[row])
            row += 1
    return features, cues


@inline_kernel
def _motion(point: Array, trails: Array, seen: int, spacing: float, x: Array) -> int:
    """Write the position, and the direction and size of its lead over each trail."""
    for axis in range(_AXES):
        x[axis] = point[axis]
    for m in range(len(_TRAILS)):
        i, size = _AXES + _PER_TRAIL * m, 0.0
        for axis in range(_AXES):
            lead = point[axis] - trails[m, axis] if seen > 1 else 0.0
            trails[m, axis] = point[axis] - lead * (1 - 1 / _TRAILS[m])
            x[i + axis] = lead if abs(lead) > 1e-9 else 0.0
            size += lead * lead
        size = np.sqrt(size)
        for axis in range(_AXES):
            x[i + axis] /= size + 0.05 * spacing
        x[i + _AXES] = np.log1p(size / (0.05 * spacing) + 1e-9) / 3
    return _AXES + _PER_TRAIL * len(_TRAILS)


@inline_kernel
def _timing(time: int, last: Array, mean: Array, gap: float, periods: Array, x: Array) -> None:
    """Write the wait for this request, the usual wait of late, and the phase of each cycle."""
    wait = max(0.0, float(time - last[_TIME])) if last[_SEEN] > 1 else gap
    last[_TIME] = time
    log_wait = np.float32(min(np.log(wait / gap + 0.05) / 2, 4.0))
    mean[0] += (log_wait - mean[0] + 1e-9) / 16
    x[0], x[1] = log_wait, mean[0]
    for p in range(len(periods)):
        angle = np.float32(2 * np.pi * (time % periods[p]) / periods[p])
        x[2 + 2 * p], x[3 + 2 * p] = np.sin(angle), np.cos(angle)


@inline_kernel
def _count(
    site: int, seen: int, D: float, shares: Array, successors: Array, following: Array
) -> None:
    """Update each site's fading share, and where this object went within about D of being here."""
    total = 0.0
    for v in range(len(successors)):
        successors[v, site] += shares[_OVER_D, v]
        total += successors[site, v]
    for v in range(len(successors)):
        following[v] = successors[site, v] / (total + 1)
        if total > 4096:  # habits change, and float32 must still feel one request
            successors[site, v] = successors[site, v] / 2 + 1e-12
    for m in range(len(shares)):
        rate = 1 / min(_MEMORIES[m] if m < len(_MEMORIES) else D, seen)
        keep = np.float32(1 - rate)
        for v in range(shares.shape[1]):
            shares[m, v] = max(shares[m, v] * keep, np.float32(1e-12))  # never subnormal
        shares[m, site] += rate


@inline_kernel
def _nearness(
    point: Array,
    heading: Array,
    anchors: Array,
    distances: Array,
    spacing: float,
    per_spacing: float,
    cues: Array,
) -> None:
    """Write how far each site is, on two scales, and how squarely it lies ahead."""
    for v in range(len(anchors)):
        size, ahead = 0.0, 0.0
        for axis in range(_AXES):
            offset = anchors[v, axis] - point[axis]
            size += offset * offset
            ahead += offset * heading[axis]
        size = np.sqrt(size)
        far = distances[v] * per_spacing if per_spacing else size / spacing
        cues[_NEAR, v] = -np.log(np.float32(1 + far))
        cues[_FAR, v] = -min(far * spacing, 6.0)
        cues[_AHEAD, v] = ahead / (size + 0.2 * spacing)
