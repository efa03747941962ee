"""What a model is told about one object after each of its requests.

Features are numbers about the object as a whole. Cues have a number for each site (in the plane,
for each axis), and the network learns how much each cue counts. That is what lets it forecast a
site that it never saw in training.
"""

from typing import Any, NamedTuple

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
# The fields of a state's array "last".
_LAST = np.dtype(
    [
        ("seen", np.int64),  # the requests so far
        ("site", np.int64),  # of the latest request
        ("run", np.int64),  # how many requests in a row came from that site
        ("time", np.int64),  # of the latest request
        ("dominant", np.int64),  # the site that dominates the last few requests
        ("dominant_run", np.int64),  # for how many requests it has done so
    ]
)
# The rows of a state's "shares" follow `_MEMORIES`, and one more fades over D requests.
_LAST_FEW, _OVER_D = 0, len(_MEMORIES)
_MEAN_WAIT = len(_TRAILS)  # the row of "trails" that holds the mean log gap
# Features begin with the position; then each trail has a direction and a size.
_AXES = 3
_PER_TRAIL = _AXES + 1
_HEADING = _AXES + _PER_TRAIL  # where the direction against the second trail begins
_OF_RUNS, _OF_WAITS = 4, 2  # the features that follow those; then two for each cycle
# Cues: the latest site, a share for each memory, the successors, and three of geometry.
_HERE, _FIRST_SHARE = 0, 1
_NEAR, _FAR, _AHEAD, _CUES = range(len(_MEMORIES) + 2, len(_MEMORIES) + 6)
_NO_TIMES = np.empty(0, np.int64)


class _Scales(NamedTuple):
    """What the features are measured against. It is the same for all objects."""

    distances: Array  # (k, k)
    anchors: Array  # (k, 3): each site's position
    waves: Array  # (_WAVES, 4): the direction and the phase of each random wave over positions
    periods: Array  # the cycles of the clock, in nanoseconds
    spacing: float  # between neighbouring sites, in the units of the positions
    per_spacing: float  # 1 over that in the units of `distances`; 0 where requests have positions
    gap: float  # the typical nanoseconds between an object's requests; 0 without times
    horizon: float
    D: float


class _Memory(NamedTuple):
    """One object's state."""

    last: Array  # the fields of `_LAST`
    trails: Array  # a fading mean of the position for each of `_TRAILS`, and `_MEAN_WAIT`
    shares: Array  # each site's fading share, for each of `_MEMORIES` and `_OVER_D`
    successors: Array  # (k, k): how often the object was at a site within about D of another


class _Steps(NamedTuple):
    """One object's next n requests."""

    sites: Array
    points: Array  # (n, 3) positions
    times: Array  # empty without times


class SiteFeatures(RequestFeatures):
    """Describes an object among sites by its position, velocity, clock and history."""

    cues = _CUES
    gives_chances = True

    def __init__(self, sites: Sites, D: float, horizon: int, learned: dict[str, Array]) -> None:
        self.outputs = len(sites)
        self._centre, self._radius = learned["frame"][:_AXES], learned["frame"][_AXES]
        self._on_globe = bool(learned["on_globe"])
        self._scales = _Scales(
            distances=sites.distances,
            anchors=learned["anchors"],
            waves=learned["waves"],
            periods=learned["periods"],
            spacing=sites.spacing * float(learned["per_distance"]),
            per_spacing=0.0 if self._on_globe else 1 / sites.spacing,
            gap=float(learned["gap"]),
            horizon=float(horizon),
            D=float(D),
        )
        self.dense = _AXES + _PER_TRAIL * len(_TRAILS) + _OF_RUNS + _OF_WAITS
        self.dense += 2 * len(learned["periods"])
        self._first_by_site = self.dense + _WAVES
        self.width = self._first_by_site + (len(_MEMORIES) + 1) * len(sites)

    @staticmethod
    def learn(sites: Sites, train: list[Stretch], rng: np.random.Generator) -> dict[str, Array]:
        """Measure the geometry and the clock of a log, as arrays for the constructor."""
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

    def share_columns(self, memory: float) -> Array:
        """Find the features that hold each site's share of about the last `memory` requests."""
        return (
            self._first_by_site + _MEMORIES.index(memory) * self.outputs + np.arange(self.outputs)
        )

    def new_state(self) -> State:
        k = self.outputs
        return {
            "last": np.zeros(1, _LAST).view(np.int64),
            "trails": np.zeros((len(_TRAILS) + 1, 3)),
            "shares": np.zeros((len(_MEMORIES) + 1, k), np.float32),
            "successors": np.zeros((k, k) if k <= _SUCCESSOR_SITES else (0, 0), np.float32),
        }

    def describe_one(self, state: State, requests: Requests, at: Array) -> tuple[Array, Array]:
        if self._on_globe and requests.coordinates is not None:
            points = (unit_vectors(requests.coordinates) - self._centre) / self._radius
        else:
            points = self._scales.anchors[requests.places]
        times = requests.times if self._scales.gap > 0 else None
        memory = _Memory(state["last"], state["trails"], state["shares"], state["successors"])
        steps = _Steps(requests.places, points, _NO_TIMES if times is None else times)
        return _describe(self._scales, memory, steps, at, self.width)


def _embedding(sites: Sites) -> Array:
    """Find three coordinates for each site that keep the distances as well as they can."""
    squares = np.square(sites.distances)
    gram = squares.mean(axis=0) + squares.mean(axis=1)[:, None] - squares.mean() - squares
    values, vectors = np.linalg.eigh(gram / 2)
    top = vectors[:, -3:] * np.sqrt(values[-3:].clip(0))
    return np.pad(top, [(0, 0), (0, 3 - top.shape[1])])


def _clock(train: list[Stretch]) -> tuple[float, list[int]]:
    """Find the typical gap between requests, and the cycles that the log is long enough to show."""
    times = [s.requests.times for s in train if s.requests.times is not None]
    gaps = np.concatenate([_NO_TIMES, *map(np.diff, times)])
    if not (gaps > 0).any():
        return 0.0, []
    length = int(max(life[-1] for life in times)) - int(min(life[0] for life in times))
    periods = [HOUR // 2, HOUR] * (length > 3 * HOUR)
    periods += [DAY // 3, DAY // 2, DAY] * (length > 2 * DAY)
    periods += [7 * DAY // 2, 7 * DAY] * (length > 20 * DAY)
    return float(np.median(gaps[gaps > 0])), periods


@kernel
def _describe(
    scales: _Scales, memory: _Memory, steps: _Steps, at: Array, width: int
) -> tuple[Array, Array]:
    """Take `steps` into `memory`, and give the features of all and the cues of those at `at`."""
    last, shares, waves = memory.last.view(_LAST)[0], memory.shares, scales.waves
    k, asked = len(scales.distances), 0
    features = np.zeros((len(steps.sites), width), np.float32)
    cues = np.zeros((len(at), _CUES, k), np.float32)
    following = np.zeros(k, np.float32)  # the successors of the latest site, as shares
    for t in range(len(steps.sites)):
        x, site, point = features[t], steps.sites[t], steps.points[t]
        last.run = last.run + 1 if site == last.site else 1
        last.seen, last.site = last.seen + 1, site
        _count(site, last.seen, scales.D, shares, memory.successors, following)
        # A stray request ends a run, but does not change which site dominates the last few.
        if shares[_LAST_FEW, site] > shares[_LAST_FEW, last.dominant]:
            last.dominant, last.dominant_run = site, 1
        else:
            last.dominant_run += 1
        i = _motion(point, memory.trails, last.seen, scales.spacing, x)
        for run in (last.run, last.dominant_run):
            x[i], x[i + 1] = np.log(run) / 3, 3 * min(run / scales.horizon, 1.5) - 1.5
            i += 2
        if len(steps.times):
            _timing(steps.times[t], last, memory.trails[_MEAN_WAIT], scales, x[i:])
        i += _OF_WAITS + 2 * len(scales.periods)
        for w in range(len(waves)):
            phase = waves[w, 0] * point[0] + waves[w, 1] * point[1] + waves[w, 2] * point[2]
            x[i + w] = np.sin(np.float32(phase + waves[w, _AXES]))
        i += len(waves)
        x[i + site] = 1
        for m in range(1, len(_MEMORIES) + 1):
            source = shares[m] if m < len(_MEMORIES) else following
            target = x[i + m * k : i + (m + 1) * k]
            for v in range(k):
                target[v] = np.sqrt(source[v]) if source[v] > 1e-4 else 0
        if asked < len(at) and at[asked] == t:
            cue = cues[asked]
            cue[_HERE, site] = 3
            for m in range(len(_MEMORIES) + 1):
                source = shares[m] if m < len(_MEMORIES) else following
                for v in range(k):
                    if source[v] > 1e-4:
                        cue[_FIRST_SHARE + m, v] = np.log(source[v] * np.float32(300) + 1) / 2
            _nearness(site, point, x[_HEADING : _HEADING + _AXES], scales, cue)
            asked += 1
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
def _timing(time: int, last: Any, mean: Array, scales: _Scales, x: Array) -> None:
    """Write the wait for this request, the usual wait of late, and the phase of each cycle."""
    gap, periods = scales.gap, scales.periods
    wait = max(0.0, float(time - last.time)) if last.seen > 1 else gap
    last.time = time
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
def _nearness(site: int, point: Array, heading: Array, scales: _Scales, cues: Array) -> None:
    """Write how far each site is, on two scales, and how squarely it lies ahead."""
    anchors, spacing, per_spacing = scales.anchors, scales.spacing, scales.per_spacing
    for v in range(len(anchors)):
        size, ahead = 0.0, 0.0
        for axis in range(_AXES):
            offset = anchors[v, axis] - point[axis]
            size += offset * offset
            ahead += offset * heading[axis]
        size = np.sqrt(size)
        far = scales.distances[site, v] * per_spacing if per_spacing else size / spacing
        cues[_NEAR, v] = -np.log(np.float32(1 + far))
        cues[_FAR, v] = -min(far * spacing, 6.0)
        cues[_AHEAD, v] = ahead / (size + 0.2 * spacing)
