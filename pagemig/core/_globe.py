"""Geometry on the globe. Coordinates are (latitude, longitude) in degrees, distances in km."""

import numpy as np

from pagemig.core._arrays import Array, kernel

EARTH_RADIUS_KM = 6371.0088


@kernel
def unit_vectors(coordinates: Array) -> Array:
    """Turn (n, 2) coordinates into (n, 3) points on the unit sphere, which has no seam at 180°."""
    vectors = np.empty((len(coordinates), 3))
    for i in range(len(coordinates)):
        lat, lon = np.radians(coordinates[i, 0]), np.radians(coordinates[i, 1])
        vectors[i, 0] = np.cos(lat) * np.cos(lon)
        vectors[i, 1] = np.cos(lat) * np.sin(lon)
        vectors[i, 2] = np.sin(lat)
    return vectors


def to_coordinates(vectors: Array) -> Array:
    """Find the (n, 2) coordinates that (n, 3) vectors of any length point at."""
    x, y, z = vectors.T
    return np.degrees(np.column_stack([np.arctan2(z, np.hypot(x, y)), np.arctan2(y, x)]))


def great_circle(coordinates: Array, others: Array | None = None) -> Array:
    """Measure the km from each of (k, 2) coordinates to each of them, or to each of `others`."""
    starts, vectors = (
        unit_vectors(np.ascontiguousarray(places, dtype=np.float64))
        for places in (coordinates, coordinates if others is None else others)
    )
    # This form is exact for near and for opposite points alike.
    rows = [
        np.arctan2(np.linalg.norm(vectors - v, axis=1), np.linalg.norm(vectors + v, axis=1))
        for v in starts
    ]
    return 2 * EARTH_RADIUS_KM * np.array(rows)


@kernel
def nearest(vectors: Array, sites: Array) -> Array:
    """Find, for each of (n, 3) unit vectors, the index of the closest of (k, 3) others."""
    found = np.zeros(len(vectors), np.int64)
    for i in range(len(vectors)):
        best = np.inf
        for v in range(len(sites)):
            gap = 0.0
            for axis in range(3):
                gap += (vectors[i, axis] - sites[v, axis]) ** 2
            if gap < best:
                best, found[i] = gap, v
    return found
