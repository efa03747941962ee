"""The countries, airports and cloud regions that are known by name."""

import csv
import re
import unicodedata
from functools import cache
from importlib.resources import files
from typing import Any, NamedTuple

import airportsdata
import iso3166
import numpy as np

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


class Place(NamedTuple):
    """What a name stands for."""

    kind: str  # "country", "airport" or "cloud region"
    title: str  # such as "Germany" or "Frankfurt am Main, DE"
    lat: float
    lon: float


def country_key(name: str) -> str:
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
def countries() -> dict[str, Place]:
    """Map each country's codes, and the `country_key` of each of its names, to its centre."""
    titles = {country.alpha2: country.name for country in iso3166.countries}
    by_key = {
        code.lower(): Place("country", titles.get(code, code), float(lat), float(lon))
        for code, lat, lon in _bundled_rows("countries.csv")
    }
    by_short_name: dict[str, list[Place]] = {}
    for country in iso3166.countries:
        if place := by_key.get(country.alpha2.lower()):
            by_key[country.alpha3.lower()] = place
            name, _, title = country.name.partition(", ")  # as in "Korea, Republic of"
            short_name = country_key(name.partition("(")[0].lower())
            by_short_name.setdefault(short_name, []).append(place)
            everyday_names = _EVERYDAY_NAMES.get(country.alpha2, "").split(",")
            for spelling in (country.name, f"{title} {name}", *everyday_names):
                by_key[country_key(spelling.lower())] = place
    by_key.pop("", None)
    unambiguous = {name: places[0] for name, places in by_short_name.items() if len(places) == 1}
    return unambiguous | by_key


@cache
def _airports_and_cities() -> tuple[dict[str, Any], dict[str, Any]]:
    """Load the airports, and the cities with several, by IATA code. That takes half a second."""
    return airportsdata.load("IATA"), airportsdata.load_iata_macs()


@cache
def airports() -> dict[str, Place]:
    """Map IATA codes in lower case to places. A city's code, such as NYC, is amid its airports."""
    places: dict[str, Place] = {}
    named, cities = _airports_and_cities()
    for code, city in cities.items():
        members = city["airports"].values()
        lat, lon = np.mean([(airport["lat"], airport["lon"]) for airport in members], axis=0)
        title = f"{city['name']}, {city['country']}"
        places[code.lower()] = Place("airport", title, float(lat), float(lon))
    for code, airport in named.items():
        title = f"{airport['city'] or airport['name']}, {airport['country']}"
        places[code.lower()] = Place("airport", title, airport["lat"], airport["lon"])
    return places


@cache
def major_airports() -> set[str]:
    """List, in lower case, the codes after which a network may well name a site."""
    named, cities = _airports_and_cities()
    codes = {code for code, airport in named.items() if "International" in airport["name"]}
    for code, city in cities.items():
        codes |= {code, *city["airports"]}
    codes |= {code for (code,) in _bundled_rows("hubs.csv")}
    codes |= {airport for _, _, airport in _bundled_rows("regions.csv")}
    return {code.lower() for code in codes}


@cache
def regions() -> dict[str, str]:
    """Map each cloud region to the code, in lower case, of an airport near it."""
    codes = {}
    for cloud, region, code in _bundled_rows("regions.csv"):
        codes[region] = code.lower()
        if cloud == "aws":  # zone ids shorten the region: ap-southeast-2 has apse2-az1
            area, *direction, number = region.split("-")
            initials = re.sub(r"([nsewcg])(orth|outh|ast|est|entral|ov)", r"\1", "".join(direction))
            codes[area + initials + number] = codes[region]
    return codes
