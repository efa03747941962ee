"""Finding a site by its name or by coordinates."""

from numbers import Integral
from typing import Any

import numpy as np

from pagemig.core._arrays import Array
from pagemig.core._errors import InputError, listed
from pagemig.core._globe import nearest, unit_vectors
from pagemig.core._spaces import Sites
from pagemig.readers.values._spelling import site_key


class Locator:
    """Finds sites by coordinates, or by name: exactly, or else in any case that leaves no doubt."""

    def __init__(self, sites: Sites) -> None:
        self._names = sites.names
        self._vectors = None if sites.coordinates is None else unit_vectors(sites.coordinates)
        self._exact = {name: index for index, name in enumerate(sites.names)}
        self._folded: dict[str, int] = {}
        for name, index in self._exact.items():
            self._folded[site_key(name)] = -1 if site_key(name) in self._folded else index

    def index(self, name: str) -> int:
        """The site's index, or -1."""
        found = self._exact.get(name)
        return self._folded.get(site_key(name), -1) if found is None else found

    def locate(self, place: Any) -> tuple[int, Array | None]:
        """The site of a name or of (latitude, longitude), and those as a 1 × 2 array."""
        if isinstance(place, str | Integral):
            if (site := self.index(str(place))) < 0:
                raise InputError(f"{listed([place])} is no site: use one of {listed(self._names)}")
            return site, None
        try:
            lat, lon = map(float, place)
        except (TypeError, ValueError):
            lat = lon = np.nan
        if not (abs(lat) <= 90 and -180 <= lon <= 360):
            raise InputError(
                f"{listed([place])} is no place: give a site's name, or (latitude, longitude)"
            )
        if self._vectors is None:
            raise InputError(f"these sites have no coordinates: name one of {listed(self._names)}")
        coordinates = np.array([[lat, lon]])
        return nearest(unit_vectors(coordinates), self._vectors)[0], coordinates
