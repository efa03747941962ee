"""Coordinates from names alone: countries, airports and cloud regions."""

import csv
import re
import unicodedata
from collections.abc import Iterable
from functools import cache
from importlib.resources import files
from typing import NamedTuple

import airportsdata
import iso3166
import numpy as np

from pagemig.core._arrays import Array
from pagemig.core._errors import InputError, counted, listed
from pagemig.core._globe import great_circle
from pagemig.core._sizes import MAX_SITES
from pagemig.core._spaces import Sites
from pagemig.readers.values._spelling import site_key

# What people call a country, where ISO 3166 calls it something else.
_EVERYDAY_NAMES = {
    "AE": "UAE", "BN": "Brunei", "CD": "DR Congo,Congo Kinshasa,Democratic Republic of the Congo",
    "CG": "Congo Brazzaville,Republic of the Congo,Congo Republic", "CI": "Ivory Coast",
    "CV": "Cape Verde", "CZ": "Czech Republic", "GB": "UK,United Kingdom,Great Britain",
    "KP": "North Korea", "KR": "South Korea,Korea", "LA": "Laos", "MK": "Macedonia",
    "MM": "Burma", "MO": "Macau", "PS": "Palestinian Territory,Palestinian Territories",
    "RU": "Russia", "SY": "Syria", "SZ": "Swaziland", "TL": "East Timor", "TR": "Turkey",
    "US": "United States", "VA": "Vatican,Vatican City", "VG": "British Virgin Islands",
    "VI": "US Virgin Islands",
}  # fmt: skip
_SMALL_WORDS = ("the", "and", "of")
_CLOUD_PREFIX = re.compile(r"^(aws|gcp|gce|google|azure)[-_:/. ]+")
# What a zone adds to its region: us-east-1a, us-east1-b, eastus-2, use1-az4.
_ZONE_SUFFIX = re.compile(r"(?<=\d)-?[a-f]$|-(az)?\d$")
# An airport inside a longer name: FRA56-P3, ams3, cache-fra19120-FRA, us-east-1-bos-1a.
_EDGE = re.compile(
    r"([a-z]{3})-?\d+(?:-[a-z]?\d+)?|cache-.*-([a-z]{3})|[a-z]{2}-[a-z]+-\d-([a-z]{3})-\d[a-z]?"
)


class _Point(NamedTuple):
    lat: float
    lon: float


class _Place(NamedTuple):
    kind: str  # "country", "airport" or "cloud region", or "" if the name is unknown
    point: _Point


_UNKNOWN = _Place("", _Point(np.nan, np.nan))


def coordinates_of(names: Iterable[str]) -> Array:
    """Locate countries, airports and cloud regions by their names.

    Args:
        names: n names. Together they decide whether a code such as FRA is a country or an airport.

    Returns:
        (n, 2) latitudes and longitudes in degrees, NaN where a name is not recognised.

    >>> coordinates_of(["germany", "FRA56-P3", "eu-central-1a", "attic"])[:, 0].round().tolist()
    [51.0, 50.0, 50.0, nan]
    """
    places = _recognise(names)
    return np.array([place.point for place in places], np.float64).reshape(len(places), 2)


def auto_sites(names: Iterable[str]) -> Sites:
    """Make sites from the names of countries, airports and cloud regions.

    Args:
        names: The sites' names. Of several that differ only in letter case, the first is kept.

    Returns:
        The sites with their coordinates, and great-circle distances in km.

    Raises:
        InputError: A name is not recognised, or there are none or too many.
    """
    spellings: dict[str, str] = {}
    for name in map(str, names):
        spellings.setdefault(site_key(name), name)
    names = list(spellings.values())
    if not 0 < len(names) <= MAX_SITES:
        raise InputError(f"data.sites=auto takes 1 to {MAX_SITES:,} names, not {len(names):,}")
    places = _recognise(names)
    kinds = [place.kind for place in places]
    if unknown := [name for name, kind in zip(names, kinds, strict=True) if not kind]:
        raise InputError(
            f"data.sites=auto knows no country, airport or cloud region named {listed(unknown)}: "
            "correct or remove those rows, or give data.sites a table with name, lat and lon"
        )
    tallies = [counted(kinds.count(kind), kind) for kind in dict.fromkeys(kinds)]
    summary = ", ".join(tallies).replace("countrys", "countries")
    notes = [f"sites were located by their names ({summary}), great-circle km apart"]
    for name, kind in zip(names, kinds, strict=True):
        if site_key(name) in _airports() and site_key(name) in _countries():
            notes.append(f"codes such as {name!r} name a country and an airport; taken: the {kind}")
            break
    points = np.array([place.point for place in places])
    return Sites(great_circle(points), names, coordinates=points, notes=notes)


def _recognise(names: Iterable[str]) -> list[_Place]:
    keys = [site_key(str(name)) for name in names]
    prefer_countries = _codes_are_countries({key for key in keys if len(key) == 3})
    return [_look_up(key, prefer_countries) for key in keys]


def _codes_are_countries(codes: set[str]) -> bool:
    """Tell whether three-letter codes are meant as countries. FRA is France, or Frankfurt."""
    countries, airports = codes & _countries().keys(), codes & _airports().keys()
    if not countries:
        return False
    if len(countries - _international_airports()) > len(airports - countries):
        return True
    return len(countries) > 1 and airports <= countries


def _look_up(key: str, prefer_countries: bool) -> _Place:
    """Find the place that has this `site_key`, trying cloud regions first."""
    region = _CLOUD_PREFIX.sub("", key).replace("_", "-").replace(" ", "")
    for name in (region, _ZONE_SUFFIX.sub("", region)):
        if name in _regions():
            return _Place("cloud region", _airports()[_regions()[name]])
    country = _countries().get(_country_key(key))
    edge = _EDGE.fullmatch(key)
    code = edge[edge.lastindex or 0] if edge else key
    if len(code) == 3 and code in _airports() and not (country and prefer_countries):
        return _Place("airport", _airports()[code])
    return _Place("country", country) if country else _UNKNOWN


def _country_key(name: str) -> str:
    """Remove the accents, spaces, punctuation and small words from a name in lower case."""
    unaccented = re.sub("[\u0300-\u036f]", "", unicodedata.normalize("NFD", name))
    words = re.findall(r"[^\W_]+", unaccented)
    if len(words) > 1:  # alone, ST is the code of São Tomé
        words = ["saint" if word == "st" else word for word in words]
    return "".join(word for word in words if word not in _SMALL_WORDS)


def _bundled_rows(file_name: str) -> list[list[str]]:
    """Read the rows below the header of a CSV file in data/."""
    text = (files("pagemig.readers.values") / "data" / file_name).read_text("utf-8")
    return list(csv.reader(text.splitlines()[1:]))


@cache
def _countries() -> dict[str, _Point]:
    """Map each country's codes, and the `_country_key` of each of its names, to its centre."""
    centres = {
        code: _Point(float(lat), float(lon)) for code, lat, lon in _bundled_rows("countries.csv")
    }
    by_key = {code.lower(): centre for code, centre in centres.items()}
    by_short_name: dict[str, list[_Point]] = {}
    for country in iso3166.countries:
        if centre := centres.get(country.alpha2):
            by_key[country.alpha3.lower()] = centre
            name, _, title = country.name.partition(", ")  # as in "Korea, Republic of"
            short_name = _country_key(name.partition("(")[0].lower())
            by_short_name.setdefault(short_name, []).append(centre)
            everyday_names = _EVERYDAY_NAMES.get(country.alpha2, "").split(",")
            for spelling in (country.name, f"{title} {name}", *everyday_names):
                by_key[_country_key(spelling.lower())] = centre
    by_key.pop("", None)
    unambiguous = {name: points[0] for name, points in by_short_name.items() if len(points) == 1}
    return unambiguous | by_key


@cache
def _airports() -> dict[str, _Point]:
    """Map IATA codes in lower case to points. A city's code, such as NYC, is amid its airports."""
    points: dict[str, _Point] = {}
    for code, city in airportsdata.load_iata_macs().items():
        airports = city["airports"].values()
        lat, lon = np.mean([(airport["lat"], airport["lon"]) for airport in airports], axis=0)
        points[code.lower()] = _Point(float(lat), float(lon))
    for code, airport in airportsdata.load("IATA").items():
        points[code.lower()] = _Point(airport["lat"], airport["lon"])
    return points


@cache
def _international_airports() -> set[str]:
    airports = airportsdata.load("IATA")
    return {code.lower() for code in airports if "International" in airports[code]["name"]}


@cache
def _regions() -> dict[str, str]:
    """Map each cloud region to the code of an airport near it."""
    airports = {}
    for cloud, region, airport in _bundled_rows("regions.csv"):
        airports[region] = airport.lower()
        if cloud == "aws":  # zone ids shorten the region: ap-southeast-2 has apse2-az1
            area, *direction, number = region.split("-")
            initials = re.sub(r"([nsewcg])(orth|outh|ast|est|entral|ov)", r"\1", "".join(direction))
            airports[area + initials + number] = airport.lower()
    return airports
