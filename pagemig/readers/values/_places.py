"""Coordinates from names alone: countries, airports and cloud regions."""

import csv
import re
import unicodedata
from collections.abc import Iterable
from functools import cache
from importlib.resources import files

import airportsdata
import iso3166
import numpy as np

from pagemig.core._arrays import Array
from pagemig.core._errors import InputError, counted, listed
from pagemig.core._globe import great_circle
from pagemig.core._limits import MAX_SITES
from pagemig.core._spaces import Sites
from pagemig.readers.values._spelling import site_key

_Point = tuple[float, float]
# What people call a country, where ISO 3166 calls it something else.
_EVERYDAY = {
    "AE": "UAE", "BN": "Brunei", "CD": "DR Congo,Congo Kinshasa,Democratic Republic of the Congo",
    "CG": "Congo Brazzaville,Republic of the Congo,Congo Republic", "CI": "Ivory Coast",
    "CV": "Cape Verde", "CZ": "Czech Republic", "GB": "UK,United Kingdom,Great Britain",
    "KP": "North Korea", "KR": "South Korea,Korea", "LA": "Laos", "MK": "Macedonia",
    "MM": "Burma", "MO": "Macau", "PS": "Palestinian Territory,Palestinian Territories",
    "RU": "Russia", "SY": "Syria", "SZ": "Swaziland", "TL": "East Timor", "TR": "Turkey",
    "US": "United States", "VA": "Vatican,Vatican City", "VG": "British Virgin Islands",
    "VI": "US Virgin Islands",
}  # fmt: skip
_SMALL = ("the", "and", "of")
_CLOUD = re.compile(r"^(aws|gcp|gce|google|azure)[-_:/. ]+")
_ZONE = re.compile(r"(?<=\d)-?[a-f]$|-(az)?\d$")  # us-east-1a, us-east1-b, eastus-2, use1-az4
# An airport inside a longer name: FRA56-P3, ams3, cache-fra19120-FRA, us-east-1-bos-1a.
_EDGE = re.compile(
    r"([a-z]{3})-?\d+(?:-[a-z]?\d+)?|cache-.*-([a-z]{3})|[a-z]{2}-[a-z]+-\d-([a-z]{3})-\d[a-z]?"
)


def coordinates_of(names: Iterable[str]) -> Array:
    """(n, 2) latitudes and longitudes, NaN where a name is not recognised.

    >>> coordinates_of(["germany", "FRA56-P3", "eu-central-1a", "attic"])[:, 0].round().tolist()
    [51.0, 50.0, 50.0, nan]
    """
    found = _recognise(names)
    return np.array([point for _, point in found], np.float64).reshape(len(found), 2)


def auto_sites(names: Iterable[str]) -> Sites:
    """The named places, great-circle km apart. Spellings in another letter case are one site."""
    spellings: dict[str, str] = {}
    for name in map(str, names):
        spellings.setdefault(site_key(name), name)
    names = list(spellings.values())
    if not 0 < len(names) <= MAX_SITES:
        raise InputError(f"data.sites=auto takes 1 to {MAX_SITES:,} names, not {len(names):,}")
    found = _recognise(names)
    if unknown := [name for name, (kind, _) in zip(names, found, strict=True) if not kind]:
        raise InputError(
            f"data.sites=auto knows no country, airport or cloud region named {listed(unknown)}: "
            "correct or remove those rows, or give data.sites a table with name, lat and lon"
        )
    kinds = [kind for kind, _ in found]
    parts = [counted(kinds.count(kind), kind) for kind in dict.fromkeys(kinds)]
    what = ", ".join(parts).replace("countrys", "countries")
    notes = [f"sites were located by their names ({what}), great-circle km apart"]
    for name, kind in zip(names, kinds, strict=True):
        if site_key(name) in _airports() and site_key(name) in _countries():
            notes.append(f"codes such as {name!r} name a country and an airport; taken: the {kind}")
            break
    points = np.array([point for _, point in found])
    return Sites(great_circle(points), names, coordinates=points, notes=notes)


def _recognise(names: Iterable[str]) -> list[tuple[str, _Point]]:
    """Each name's kind, or "", and its point."""
    keys = [site_key(str(name)) for name in names]
    # FRA is Frankfurt among airports and France among countries.
    codes = {key for key in keys if len(key) == 3}
    countries, airports = codes & _countries().keys(), codes & _airports().keys()
    for_countries = len(countries - _international()) if countries else 0
    countries_first = for_countries > len(airports - countries) or (
        len(countries) > 1 and airports <= countries
    )
    return [_look_up(key, countries_first) for key in keys]


def _look_up(key: str, countries_first: bool) -> tuple[str, _Point]:
    region = _CLOUD.sub("", key).replace("_", "-").replace(" ", "")
    for name in (region, _ZONE.sub("", region)):
        if name in _regions():
            return "cloud region", _airports()[_regions()[name]]
    country = _countries().get(_letters(key))
    edge = _EDGE.fullmatch(key)
    code = edge[edge.lastindex or 0] if edge else key
    if len(code) == 3 and code in _airports() and not (country and countries_first):
        return "airport", _airports()[code]
    return ("country", country) if country else ("", (np.nan, np.nan))


def _letters(name: str) -> str:
    """A country's name without accents, punctuation and small words."""
    bare = re.sub("[\u0300-\u036f]", "", unicodedata.normalize("NFD", name))
    words = re.findall(r"[^\W_]+", bare)
    return "".join("saint" if w == "st" and words[1:] else w for w in words if w not in _SMALL)


def _table(name: str) -> list[list[str]]:
    text = (files("pagemig.readers.values") / "data" / name).read_text("utf-8")
    return list(csv.reader(text.splitlines()[1:]))


@cache
def _countries() -> dict[str, _Point]:
    points = {code: (float(lat), float(lon)) for code, lat, lon in _table("countries.csv")}
    found = {code.lower(): point for code, point in points.items()}
    short: dict[str, list[_Point]] = {}
    for country in iso3166.countries:
        if point := points.get(country.alpha2):
            found[country.alpha3.lower()] = point
            head, _, tail = country.name.partition(", ")
            short.setdefault(_letters(head.partition("(")[0].lower()), []).append(point)
            everyday = _EVERYDAY.get(country.alpha2, "").split(",")
            for name in (country.name, f"{tail} {head}", *everyday):
                found[_letters(name.lower())] = point
    found.pop("", None)
    return {name: own[0] for name, own in short.items() if len(own) == 1} | found


@cache
def _airports() -> dict[str, _Point]:
    """By IATA code, with those of cities that have several, such as NYC."""
    found: dict[str, _Point] = {}
    for code, city in airportsdata.load_iata_macs().items():
        lat, lon = np.mean([(a["lat"], a["lon"]) for a in city["airports"].values()], axis=0)
        found[code.lower()] = float(lat), float(lon)
    return found | {c.lower(): (a["lat"], a["lon"]) for c, a in airportsdata.load("IATA").items()}


@cache
def _international() -> set[str]:
    airports = airportsdata.load("IATA")
    return {code.lower() for code in airports if "International" in airports[code]["name"]}


@cache
def _regions() -> dict[str, str]:
    """Each cloud region's nearby airport."""
    found = {}
    for cloud, region, airport in _table("regions.csv"):
        found[region] = airport.lower()
        if cloud == "aws":  # zone ids shorten the region: ap-southeast-2 has apse2-az1
            area, *middle, number = region.split("-")
            way = re.sub(r"([nsewcg])(orth|outh|ast|est|entral|ov)", r"\1", "".join(middle))
            found[area + way + number] = airport.lower()
    return found
