"""Locating names: whether each is a country, an airport or a cloud region, judged by them all."""

import re
from collections import Counter
from collections.abc import Iterable

import numpy as np

from pagemig.core._arrays import Array
from pagemig.core._errors import InputError, counted, listed
from pagemig.core._globe import great_circle
from pagemig.core._sizes import MAX_SITES
from pagemig.core._spaces import Sites
from pagemig.readers.values._gazetteer import (
    Place,
    airports,
    countries,
    country_key,
    major_airports,
    regions,
)
from pagemig.readers.values._spelling import site_key

SCHEMES = "auto", "countries", "airports", "regions"  # the values of `data.sites` that are no file

_CLOUD_PREFIX = re.compile(r"^(aws|gcp|gce|google|azure|do|digitalocean)[-_:/. ]+")
# What a zone adds to its region: us-east-1a, us-east1-b, eastus-2, use1-az4.
_ZONE_SUFFIX = re.compile(r"(?<=\d)-?[a-f]$|-(az)?\d$")
# An airport in the name of a network's site: FRA56-P3, cache-fra19120-FRA, us-east-1-bos-1a.
_EDGE = re.compile(
    r"([a-z]{3})\d+-[a-z]\d+|cache-.*-([a-z]{3})|[a-z]{2}-[a-z]+-\d-([a-z]{3})-\d[a-z]?"
)
_NUMBERED = re.compile(r"([a-z]{3})-?\d+(?:-\d+)?")  # as is ams1, but also srv1
# What services of geolocation write for Tor, proxies, satellites, and addresses they do not know.
_NOWHERE = re.compile(
    r"t1|xx+|zz+|a1|a2|o1|unk|\W*|\W?(not ?(set|available|found)|n/a|none|null|nan"
    r"|undefined|unknown( \w+)?|others?|private|reserved|tor|anonymous proxy|satellite provider)\W?"
)
_CONTINENTS = re.compile("af|an|as|eu|na|oc|sa")
# The states of the USA whose codes are a country's too. Few logs are led by the second group.
_STATES_OR_BUSY_COUNTRIES = re.compile("ar|ca|co|de|id|il|in|ma|pa")
_STATES_OR_SMALL_COUNTRIES = re.compile("al|az|ga|ky|la|md|me|mn|mo|ms|mt|nc|ne|sc|sd|tn|va")
_OVERWHELMING = 4  # times as many codes that speak for one scheme as for the other
_A_TABLE = "give data.sites a table with name, lat and lon"


def means_nowhere(name: str) -> bool:
    """Tell whether a name is a mark for requests whose origin is not known, such as "(not set)"."""
    return bool(_NOWHERE.fullmatch(site_key(name)))


def _is_major_airport(key: str) -> bool:
    return len(key) == 3 and key in major_airports()  # most logs then never load the airports


class Atlas:
    """Looks names up in the light of one another, since FRA is France or Frankfurt.

    Args:
        names: All names of origins and hosts.
        scheme: One of `SCHEMES`. Any but "auto" settles the codes that have two meanings.
    """

    def __init__(self, names: Iterable[str], scheme: str = "auto") -> None:
        keys = {site_key(str(name)) for name in names if not means_nowhere(str(name))}
        codes = {key for key in keys if len(key) == 3}
        numbered = {match[1] for match in map(_NUMBERED.fullmatch, keys) if match}
        major = set(filter(_is_major_airport, codes))
        for_countries = len(codes & countries().keys() - major)
        for_airports = len(major - countries().keys()) + sum(map(_is_major_airport, numbered))
        for_airports += sum(map(bool, map(_EDGE.fullmatch, keys)))
        twofold = major & countries().keys()

        if scheme == "auto" and for_countries > _OVERWHELMING * for_airports:
            scheme_of_codes = "countries"
        elif scheme == "auto" and for_airports > _OVERWHELMING * for_countries:
            scheme_of_codes = "airports"
        else:
            scheme_of_codes = scheme
        self._prefers_countries = scheme_of_codes == "countries"
        mostly_major = scheme_of_codes == "airports" and len(major) >= 2 * len(codes - major)
        self._takes_airfields = scheme == "airports" or (scheme == "auto" and mostly_major)

        self._doubts: dict[str, str] = {}  # by key, what else it may be and which setting says
        if scheme_of_codes == "auto" and (len(twofold) > 1 or for_countries):
            either = "countries or airports: set data.sites=countries or data.sites=airports"
            self._doubts = dict.fromkeys(twofold, f"{either}, or {_A_TABLE}")
        pairs = {key for key in keys if len(key) == 2}
        if scheme != "countries" and (other := _other_meaning(pairs)):
            either = f"countries or {other}: set data.sites=countries, or {_A_TABLE}"
            self._doubts |= dict.fromkeys(pairs, either)

    def find(self, name: str) -> Place | None:
        """Give the place that `name` stands for, or None if it is unknown or in doubt."""
        key = site_key(name)
        if key in self._doubts or means_nowhere(name):
            return None
        region = _CLOUD_PREFIX.sub("", key).replace("_", "-").replace(" ", "")
        for spelling in (region, _ZONE_SUFFIX.sub("", region)):
            if spelling in regions():
                airport = airports()[regions()[spelling]]
                return airport._replace(kind="cloud region", title=f"near {airport.title}")
        if edge := _EDGE.fullmatch(key):
            return airports().get(edge[edge.lastindex or 0])
        country, numbered = countries().get(country_key(key)), _NUMBERED.fullmatch(key)
        code = numbered[1] if numbered else key
        is_likely = _is_major_airport(code) or (self._takes_airfields and not numbered)
        if is_likely and not (country and self._prefers_countries):
            return airports().get(code, country)
        return country

    def has_doubt(self, name: str) -> bool:
        """Tell whether `name` has two meanings, and nothing settles which."""
        return site_key(name) in self._doubts

    def describe(self, name: str) -> str:
        """Say what a name is taken for, such as "Germany (country)"."""
        place = self.find(name)
        return "not known" if place is None else f"{place.title} ({place.kind})"

    def sites(self, names: Iterable[str]) -> Sites:
        """Make sites of `names`, as `auto_sites` describes."""
        spellings: dict[str, str] = {}
        for name in map(str, names):
            spellings.setdefault(site_key(name), name)
        names = list(spellings.values())
        if not 0 < len(names) <= MAX_SITES:
            raise InputError(f"data.sites=auto takes 1 to {MAX_SITES:,} names, not {len(names):,}")
        if doubtful := [name for name in names if self.has_doubt(name)]:
            raise InputError(f"{listed(doubtful)} may be {self._doubts[site_key(doubtful[0])]}")
        places = {name: place for name in names if (place := self.find(name))}
        if unknown := [name for name in names if name not in places]:
            airfields = [name for name in unknown if site_key(name) in airports()]
            hint = ", set data.sites=airports if small airfields are meant" * bool(airfields)
            raise InputError(
                "data.sites=auto knows no country, large airport or cloud region named "
                f"{listed(unknown)}: correct or remove those rows{hint}, or {_A_TABLE}"
            )
        points = np.array([(place.lat, place.lon) for place in places.values()])
        return Sites(great_circle(points), names, coordinates=points, notes=_notes(places))


def _other_meaning(pairs: set[str]) -> str | None:
    """Name what codes of two letters are at least as likely to be as countries, if anything."""
    if len(pairs) < 2:
        return None
    if all(map(_CONTINENTS.fullmatch, pairs)):
        return "continents"
    small = set(filter(_STATES_OR_SMALL_COUNTRIES.fullmatch, pairs))
    all_states = all(map(_STATES_OR_BUSY_COUNTRIES.fullmatch, pairs - small))
    return "states of the USA" if all_states and (small or len(pairs) > 3) else None


def _notes(places: dict[str, Place]) -> list[str]:
    """Sum up what was found, and point out the names that could have been meant otherwise."""
    kinds = Counter(place.kind for place in places.values())
    summary = ", ".join(counted(n, kind) for kind, n in kinds.items())
    summary = summary.replace("countrys", "countries")
    notes = [f"sites were located by their names ({summary}), great-circle km apart"]
    keys = {name: site_key(name) for name in places}
    all_states = len(keys) > 1 and all(map(_STATES_OR_BUSY_COUNTRIES.fullmatch, keys.values()))
    open_to_doubt = [
        f"{name!r} is {places[name].title}"
        for name, key in keys.items()
        if all_states
        or (key in countries() and _is_major_airport(key))
        or (len(key) == 3 and places[name].kind == "airport" and not _is_major_airport(key))
    ]
    if open_to_doubt:
        notes.append(f"some codes could mean other places; here {'; '.join(open_to_doubt[:8])}")
    return notes


def coordinates_of(names: Iterable[str]) -> Array:
    """Locate countries, airports and cloud regions by their names.

    Args:
        names: n names. Together they decide whether a code such as FRA is a country or an airport.

    Returns:
        (n, 2) latitudes and longitudes in degrees, NaN where a name is unknown or in doubt.

    >>> coordinates_of(["germany", "FRA56-P3", "eu-central-1a", "attic"])[:, 0].round().tolist()
    [51.0, 50.0, 50.0, nan]
    """
    names = list(map(str, names))
    places = map(Atlas(names).find, names)
    points = [(np.nan, np.nan) if place is None else (place.lat, place.lon) for place in places]
    return np.array(points, np.float64).reshape(len(names), 2)


def auto_sites(names: Iterable[str], scheme: str = "auto") -> Sites:
    """Make sites from the names of countries, airports and cloud regions.

    Args:
        names: The sites' names. Of several that differ only in letter case, the first is kept.
        scheme: "countries", "airports" or "regions" settles codes that have two meanings.

    Returns:
        The sites with their coordinates, and great-circle distances in km.

    Raises:
        InputError: A name is unknown or has two meanings, or there are none or too many.
    """
    names = list(names)
    return Atlas(names, scheme).sites(names)
