"""Generated traces: over sites, and the paper's two processes in the plane."""

import numpy as np

from pagemig.core._arrays import Array
from pagemig.core._durations import HOUR
from pagemig.core._globe import great_circle
from pagemig.core._spaces import Sites
from pagemig.core._trace import Labels, Trace, one_object

# name: latitude, longitude, share of the users
_REGIONS = {
    "oregon": (45.8, -119.7, 1.0),
    "virginia": (38.9, -77.4, 1.3),
    "sao-paulo": (-23.5, -46.6, 0.5),
    "ireland": (53.3, -6.3, 0.8),
    "frankfurt": (50.1, 8.7, 1.1),
    "mumbai": (19.1, 72.9, 0.8),
    "tokyo": (35.7, 139.7, 1.1),
    "sydney": (-33.9, 151.2, 0.5),
}
_FIRST_MONDAY = np.datetime64("2024-01-01", "ns").astype(np.int64)
_SLOT_HOURS = 1 / 12


def shifts(
    n: int, lengths: list[int], stray: float, rng: np.random.Generator
) -> tuple[Trace, Sites]:
    """Make a rota: site i sends `lengths[i]` requests in turn, and a share `stray` go astray."""
    k = len(lengths)
    codes = np.resize(np.repeat(np.arange(k), lengths), n)
    codes = np.where(rng.random(n) < stray, (codes + rng.integers(1, k, n)) % k, codes)
    names = [f"site-{index}" for index in range(k)]
    return Trace(one_object(n), sites=Labels(codes, names)), Sites(1 - np.eye(k), names)


def sun(
    days: int, per_day: float, objects: int, bursts_per_day: float, rng: np.random.Generator
) -> tuple[Trace, Sites]:
    """Draw Poisson arrivals from eight regions, each busiest on its weekday afternoons.

    `per_day` is an object's mean rate without bursts. A burst raises one region's rate by three
    times the mean of all regions together, for an hour on average.
    """
    hours = np.arange(round(days * 24 / _SLOT_HOURS)) * _SLOT_HOURS
    rate = _daylight(hours, 0.02)
    mean = per_day * _SLOT_HOURS / 24
    rate *= mean / rate.sum(axis=1).mean()

    columns = []
    for number in range(objects):
        object_rate = rate.copy()
        for first in rng.integers(len(hours), size=rng.poisson(bursts_per_day * days)):
            end = first + 1 + int(rng.exponential(1 / _SLOT_HOURS))
            object_rate[first:end, rng.integers(len(_REGIONS))] += 3 * mean
        slot, site = np.divmod(
            np.repeat(np.arange(object_rate.size), rng.poisson(object_rate).ravel()), len(_REGIONS)
        )
        milliseconds = (slot + rng.random(len(slot))) * _SLOT_HOURS * 3.6e6
        columns.append([milliseconds.astype(np.int64), site, np.full(len(slot), number)])
    times, site, owner = np.hstack(columns)
    order = np.argsort(times, kind="stable")
    trace = Trace(
        Labels(owner[order].astype(np.int32), [f"tenant-{i}" for i in range(objects)]),
        _FIRST_MONDAY + times[order] * 1_000_000,
        Labels(site[order].astype(np.int32), list(_REGIONS)),
    )
    return trace, _regions()


def regions(
    days: int, per_hour: float, objects: int, rng: np.random.Generator
) -> tuple[Trace, Sites]:
    """Draw hourly counts from the same regions. `per_hour` is about an object's mean.

    Each object has its own mix of regions, and each region's demand wanders around its daily
    pattern, by some 15% over half a day.
    """
    shape = 24 * days, objects, len(_REGIONS)
    rate = _daylight(np.arange(24 * days) + 0.5, 0.15)[:, None] * rng.lognormal(0, 0.4, shape[1:])
    rate *= per_hour / rate.sum(axis=2).mean(axis=0)[:, None]
    drift = rng.normal(0, 0.15, shape)
    for hour in range(1, len(drift)):
        drift[hour] = 0.95 * drift[hour - 1] + np.sqrt(1 - 0.95**2) * drift[hour]
    hours, owners, sites = np.indices(shape, np.int32).reshape(3, -1)
    trace = Trace(
        Labels(owners, [f"tenant-{i}" for i in range(objects)]),
        _FIRST_MONDAY + hours.astype(np.int64) * HOUR,
        Labels(sites, list(_REGIONS)),
        notes=("these counts are generated",),
        counts=rng.poisson(rate * np.exp(drift)).ravel().astype(float),
        period=HOUR,
    )
    return trace, _regions()


def _daylight(hours: Array, night: float) -> Array:
    """Give each region's demand at these hours: most in its early afternoon, and on weekdays."""
    _, lon, users = np.array(list(_REGIONS.values())).T
    local = hours[:, None] + lon / 15
    daily = night + np.exp(4 * (np.cos((local - 14) * np.pi / 12) - 1))
    return users * daily * np.where(local // 24 % 7 >= 5, 0.4, 1.0)


def _regions() -> Sites:
    coordinates = np.array(list(_REGIONS.values()))[:, :2]
    return Sites(great_circle(coordinates), _REGIONS, coordinates=coordinates)


def line(n: int, sigma: float, rng: np.random.Generator) -> tuple[Array, Array]:
    """Draw predicted and actual (n, 2) points. The t-th prediction is (t, 0), for t from 1."""
    return _with_noise(np.column_stack([np.arange(1.0, n + 1), np.zeros(n)]), sigma, rng)


def brownian(n: int, sigma: float, rng: np.random.Generator) -> tuple[Array, Array]:
    """Draw predicted and actual (n, 2) points. The prediction walks from 0 in N(0, 1) steps."""
    return _with_noise(np.cumsum(rng.normal(size=(n, 2)), axis=0), sigma, rng)


def _with_noise(path: Array, sigma: float, rng: np.random.Generator) -> tuple[Array, Array]:
    return path, path + rng.normal(scale=sigma, size=path.shape)


PROCESSES = {"line": line, "brownian": brownian}
