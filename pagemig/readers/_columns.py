"""Telling from their names which columns hold the time, the object and the place."""

import re
from collections.abc import Mapping

from pagemig.core._errors import InputError, listed
from pagemig.readers._values import clean_name

# For each role, names from the surest to the least sure. Two columns in one rank are ambiguous.
_RANKS = {
    "time": [
        "time timestamp datetime basedatetime eventtime eventtimestamp",
        "ts t utc epoch unixtime timeutc timestamputc datetimeutc timelocal timeiso8601 "
        "timegenerated timestampms timestampus timestampns timems epochms createdat loggedat "
        "recordedat occurredat edgestarttimestamp activitydatetime",
        "date day",
    ],
    "object": [
        "object objectid",
        "mmsi individuallocalidentifier icao24",
        "tenant tenantid key objectkey page pageid shard shardid partition partitionid rangeid "
        "user userid customer customerid account accountid device deviceid vehicle vehicleid "
        "vessel vesselid individual individualid animal animalid entity entityid asset assetid "
        "taxiid busid shipid",
        "trackid trajectoryid tripid taglocalidentifier vesselname callsign bucket",
        "id",
    ],
    "site": [
        "site siteid sitename",
        "region regionid regionname node nodeid nodename zone zoneid datacenter datacentre dc pop "
        "colo az availabilityzone location locationid edge station stationid cell cellid numanode "
        "edgecolocode",
        "terminal city country host server",
    ],
    "lat": ["lat latitude", "locationlat latdeg latitudedeg latitudedegrees"],
    "lon": ["lon lng long longitude", "locationlong londeg longitudedeg longitudedegrees"],
    "placed": [],
}
# Failing those, a name may end in one of these words, as in client_region or gps.lat.
_ENDINGS = {
    "time": "time timestamp datetime date at",
    "object": "object tenant mmsi",
    "site": "site region node zone datacenter location station terminal",
    "lat": "lat latitude",
    "lon": "lon lng long longitude",
}
_ROLES = {
    name: (role, rank)
    for role, ranks in _RANKS.items()
    for rank, names in enumerate(ranks)
    for name in names.split()
}
_BY_ENDING = 9
_TIME_LIKE = re.compile(r"\d[-/.]\w+[-/.]\d|\d \w+ \d{4}|\d, \d{4}|^\s*\d{9}")
_CLOCK_ONLY = re.compile(r"\s*\d\d?:\d\d(:[\d.]+)?( ?[apAP][mM])?\s*")


def plain(name: str) -> str:
    """A column's name without case, punctuation or a unit in brackets."""
    return re.sub(r"\(.*\)|\[.*\]|[\W_]", "", name.casefold())


def role_of(name: str) -> tuple[str, int] | None:
    if plain(name) in _ROLES:
        return _ROLES[plain(name)]
    words = re.findall(r"[A-Z]?[a-z]+|[A-Z]+(?![a-z])|\d+", re.sub(r"\(.*\)|\[.*\]", "", name))
    words = [word.lower() for word in words if word.lower() not in ("id", "name", "utc")]
    for role, endings in _ENDINGS.items():
        if words and words[-1] in endings.split():
            return role, _BY_ENDING
    return None


def count_known(fields: list[str], overrides: Mapping[str, str | None]) -> int:
    """How much a row looks like a header."""
    asked = {plain(name) for name in overrides.values() if name}
    names = [field for field in fields if plain(field)]
    return sum(
        plain(name) in asked or (role_of(name) is not None and not re.search(r"\W\d|\d$", name))
        for name in names
    )


def find_columns(
    names: list[str], sample: list[list[str]], overrides: Mapping[str, str | None], source: object
) -> dict[str, int]:
    """Each role's position among `names`. The role "date" goes with a time that has no date."""
    if unknown := set(overrides) - set(_RANKS):
        raise InputError(f"no column plays the role {listed(unknown)}: use {listed(_RANKS)}")
    asked = {role: name for role, name in overrides.items() if name is not None}
    chosen = {
        role: _position(names, name, role, source)
        for role, name in asked.items()
        if name.lower() != "none" or name in names
    }

    def values(i: int) -> list[str]:
        return [row[i] for row in sample if i < len(row) and row[i].strip()]

    ranked: dict[str, list[tuple[int, int]]] = {role: [] for role in _RANKS}
    for i, name in enumerate(names):
        role, rank = role_of(name) or ("", 0)
        if not role or role in asked or i in chosen.values():
            continue
        proof = str.strip if plain(name).endswith(("date", "datetime")) else _TIME_LIKE.search
        if role == "time" and rank == _BY_ENDING and not any(map(proof, values(i))):
            continue  # a duration, such as response_time
        if plain(name) == "id" and len(set(values(i))) == len(values(i)):
            continue  # it numbers the rows
        ranked[role].append((rank, i))

    located = all(role in chosen or ranked[role] for role in ("lat", "lon"))
    named = any(rank < 2 for rank, _ in ranked["site"]) and not {"lat", "lon"} & set(chosen)
    by_name = "site" in chosen or named or not located
    for role in ["time", "object", *(["site"] if by_name else ["lat", "lon"])]:
        best = [i for rank, i in ranked[role] if rank == min(ranked[role])[0]]
        if len(best) > 1:
            raise InputError(
                f"{source}: {listed(names[i] for i in best)} could each be the {role}; choose with "
                f"data.columns.{role}={names[best[0]]}"
            )
        if best:
            chosen[role] = best[0]
    if by_name:
        if "site" not in chosen:
            headless = any(map(_TIME_LIKE.search, names))
            hint = "; if these are values, add a header row" if headless else ""
            raise InputError(
                f"{source}: cannot tell where requests come from; the columns are "
                f"{listed(names, 40)}: set data.columns.site=NAME, or data.columns.lat=NAME and "
                f"data.columns.lon=NAME{hint}"
            )
        chosen = {role: i for role, i in chosen.items() if role not in ("lat", "lon")}
    if "time" in chosen and any(map(_CLOCK_ONLY.fullmatch, values(chosen["time"]))):
        dates = [i for i, name in enumerate(names) if plain(name).endswith(("date", "day"))]
        if len(dates) == 1:
            chosen["date"] = dates[0]
    return chosen


def _position(names: list[str], name: str, role: str, source: object) -> int:
    found = [i for i, other in enumerate(names) if other == clean_name(name)]
    found = found or [i for i, other in enumerate(names) if plain(other) == plain(name)]
    if len(found) != 1:
        raise InputError(
            f"{source} has {'several columns' if found else 'no column'} named {name!r}: set "
            f"data.columns.{role} to one of {listed(names, 40)}"
        )
    return found[0]
