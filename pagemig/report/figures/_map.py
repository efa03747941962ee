"""A map of the sites, the hosts and the objects' tracks."""

import numpy as np

from pagemig.core._arrays import Array
from pagemig.core._globe import to_coordinates, unit_vectors
from pagemig.report._evaluation import Evaluation
from pagemig.report.figures._canvas import COLOURS, Picture, canvas, short

_MOST_TRACKS = 50
_MOST_POINTS = 4000  # in a track


def site_map(evaluation: Evaluation) -> Picture:
    """Draw the test part. The hosts and the origins must have coordinates."""
    workload, hosts = evaluation.workload, evaluation.model.space.hosts
    _, middle_lon = to_coordinates(unit_vectors(hosts.coordinates).sum(axis=0)[None])[0]

    def unwrapped(coordinates: Array) -> tuple[Array, Array]:
        """Count longitudes around the sites, so that the 180th meridian tears nothing."""
        latitudes, longitudes = coordinates.T
        return (longitudes - middle_lon + 180) % 360 - 180 + middle_lon, latitudes

    origins = hosts.origins
    counts = (
        workload.test_demand.totals(len(workload.space.origins))
        .reshape(-1, len(origins))
        .sum(axis=0)
    )
    longest = sorted(workload.test, key=lambda stretch: -len(stretch.rows))
    with canvas(size=(7, 5.5)) as ((axis,),):
        for stretch in longest[:_MOST_TRACKS]:
            if (track := stretch.part.cut(0, _MOST_POINTS).to_requests().coordinates) is not None:
                axis.plot(*unwrapped(track), lw=0.6, alpha=0.5)
        sizes = (3 if len(origins) > 100 else 10) + 200 * counts / (counts.max() or 1)
        axis.scatter(
            *unwrapped(origins.coordinates), sizes, "none", edgecolors="black", lw=0.7, zorder=3
        )
        x, y = unwrapped(hosts.coordinates)
        if hosts.names != origins.names:
            axis.scatter(x, y, 45, COLOURS["chosen"], marker="s", zorder=4, label="host")
            axis.legend()
        served = np.bincount(hosts.nearest, counts, len(hosts))
        backing = {"fc": "white", "alpha": 0.7, "lw": 0, "pad": 0.5}
        style = {"textcoords": "offset points", "fontsize": 7, "bbox": backing, "zorder": 5}
        for host in _spread_out(hosts.distances, np.argsort(-served)[:200]):
            axis.annotate(short(hosts.names[host]), (x[host], y[host]), (7, 3), **style)
        axis.set_aspect(1 / max(0.2, np.cos(np.radians(np.mean(y)))), "datalim")
        axis.xaxis.set_major_formatter(lambda lon, _: f"{(lon + 180) % 360 - 180:.5g}")
        axis.yaxis.set_major_formatter(lambda lat, _: f"{lat:.5g}" if abs(lat) <= 90 else "")
        axis.set(xlabel="longitude", ylabel="latitude")
    return axis.figure


def _spread_out(distances: Array, candidates: Array) -> list[int]:
    """Keep the first of `candidates` that lie far enough apart for their labels not to overlap."""
    kept: list[int] = []
    for site in candidates:
        if (distances[site, kept] > distances.max() / 12).all():
            kept.append(site)
    return kept
