"""Finding a site by its name or by coordinates."""

from numbers import Real
from typing import Any

import numpy as np

from pagemig.core._arrays import Array
from pagemig.core._errors import InputError, listed
from pagemig.core._globe import nearest, unit_vectors
from pagemig.core._layouts import SEPARATOR, Layouts
from pagemig.core._spaces import Sites
from pagemig.readers.values._as_text import name_of
from pagemig.readers.values._spelling import site_key


class Locator:
    """Finds a site's index by its name or by coordinates.

    A name matches exactly, or else in any letter case if only one site does so. A layout's
    followers may come in any order.

    Args:
        sites: The k sites to choose among.

    Attributes:
        names: The sites' names.
        vectors: (k, 3) unit vectors from the Earth's centre, or None without coordinates.
    """

    def __init__(self, sites: Sites) -> None:
        self.names = sites.names
        self.vectors = None if sites.coordinates is None else unit_vectors(sites.coordinates)
        self._by_name = {name: index for index, name in enumerate(sites.names)}
        self._key = _layout_key if isinstance(sites, Layouts) else site_key
        self._by_key: dict[str, int] = {}
        for name, index in self._by_name.items():
            key = self._key(name)
            self._by_key[key] = -1 if key in self._by_key else index

    def index(self, name: str) -> int:
        """Return the index of the site with this name, or -1 if there is none."""
        index = self._by_name.get(name)
        return self._by_key.get(self._key(name), -1) if index is None else index

    def find(self, value: object) -> int:
        """Do as `index` for a value of any type, which is named as it would be in a log."""
        return (
            self._by_name[text]
            if (text := str(value)) in self._by_name
            else self.index(name_of(value))
        )

    def locate(self, place: Any) -> tuple[int, Array | None]:
        """Find the site that has a name, or that is nearest to a point.

        Args:
            place: A site's name, or (latitude, longitude) in degrees.

        Returns:
            The site's index, and the point as a (1, 2) array or None for a name.

        Raises:
            InputError: The name is unknown, the point is impossible, or a point was given and the
                sites have no coordinates.
        """
        if isinstance(place, str | Real):
            if (site := self.find(place)) < 0:
                kind = "layout" if self._key is _layout_key else "site"
                raise InputError(f"{listed([place])} is no {kind}: use one of {listed(self.names)}")
            return site, None
        try:
            lat, lon = map(float, place)
        except (TypeError, ValueError):
            lat = lon = np.nan
        if not (abs(lat) <= 90 and -180 <= lon <= 360):
            raise InputError(
                f"{listed([place])} is no place: give a site's name, or (latitude, longitude)"
            )
        if self.vectors is None:
            raise InputError(f"these sites have no coordinates: name one of {listed(self.names)}")
        coordinates = np.array([[lat, lon]])
        return nearest(unit_vectors(coordinates), self.vectors)[0], coordinates


def _layout_key(name: str) -> str:
    leader, *followers = map(site_key, name.split(SEPARATOR))
    return SEPARATOR.join([leader, *sorted(followers)])
