"""What a column's name says about its role."""

import re
import shlex
from collections.abc import Mapping
from typing import Any, NamedTuple

# For each role, groups of names from the surest to the least sure. A name's rank is its group's
# position. Two columns whose names have the same rank are ambiguous.
NAMES_BY_ROLE = {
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
    "count": [],
    "op": [],
}
# Failing those, a name may end in one of these words, as in client_region or gps.lat.
_ENDINGS = {
    "time": "time timestamp datetime date at",
    "object": "object tenant mmsi bucket",
    "site": "site region node zone datacenter location station terminal country colo pop",
    "lat": "lat latitude",
    "lon": "lon lng long longitude",
}
OF_MEMORY = "address", "cpu"  # these choices become the object and the site
JOINT = "/"  # between the parts of an object's name, and between the names of their columns
RANK_BY_ENDING = 9  # the rank of a name that only ends in a known word
RANK_NESTED = 10  # the rank of a known name inside another, as in labels.shard
TIME_LIKE = re.compile(r"\d[-/.]\w+[-/.]\d|\d \w+ \d{4}|\d, \d{4}|^\s*\d{9}")
_SUMMARY = re.compile(
    r"(grand |overall )?(totals?|sum|mean|average|avg|median|min(imum)?|max(imum)?)"
    r"( (latency|rtt|distance|length))?( ?[(\[].*[)\]])?[.:]?",
    re.IGNORECASE,
)
_FILLERS = {"id", "name", "utc", "code", "iso"}
_BRACKETS = r"\(.*\)|\[.*\]"


class RoleGuess(NamedTuple):
    """The role that a column's name suggests."""

    role: str  # "" if it suggests none
    rank: int  # the lower, the surer


_NO_ROLE = RoleGuess("", 99)
_KNOWN_NAMES = {
    name: RoleGuess(role, rank)
    for role, groups in NAMES_BY_ROLE.items()
    for rank, names in enumerate(groups)
    for name in names.split()
}


def plain(name: str) -> str:
    """Put a column's name in lower case, without spaces, punctuation or a unit in brackets."""
    return re.sub(rf"{_BRACKETS}|[\W_]", "", name.casefold())


def words(name: str, brackets: bool = True) -> list[str]:
    """Split a name in any style into words, with or without those in brackets.

    >>> words("EdgeColoID"), words("cs(Host)"), words("cs(Host)", brackets=False)
    (['edge', 'colo', 'id'], ['cs', 'host'], ['cs'])
    """
    name = name if brackets else re.sub(_BRACKETS, "", name)
    return [word.lower() for word in re.findall(r"[A-Z]?[a-z]+|[A-Z]+(?![a-z])|\d+", name)]


def guess_role(name: str) -> RoleGuess:
    """Guess a column's role from its whole name, or else its last word or its nested field."""
    if plain(name) in _KNOWN_NAMES:
        return _KNOWN_NAMES[plain(name)]
    meaningful = [word for word in words(name, brackets=False) if word not in _FILLERS]
    for role, endings in _ENDINGS.items():
        if meaningful and meaningful[-1] in endings.split():
            return RoleGuess(role, RANK_BY_ENDING)
    for depth in (2, 1):  # as in user.id, and as in labels.shard
        field = plain("".join(name.split(".")[-depth:]))
        role = _KNOWN_NAMES.get(field, _NO_ROLE).role
        # Any nested record may have an id or a time, so those say nothing about the request.
        if role and role != "time" and field != "id":
            return RoleGuess(role, RANK_NESTED)
    return _NO_ROLE


def role_of(name: str) -> str:
    """Return the role that a column's name suggests, or "" if it suggests none."""
    return guess_role(name).role


def is_summary(name: str) -> bool:
    """Tell whether a name, such as "Total" or "Mean", marks a row or column that sums up others."""
    return bool(_SUMMARY.fullmatch(name))


def as_overrides(columns: Mapping[str, Any] | None) -> tuple[dict[str, str], list[str]]:
    """Split `data.columns` into a column's name for each role, and the columns to ignore.

    >>> as_overrides({"object": ["keyspace", "shard"], "ignore": "pod"})
    ({'object': 'keyspace/shard'}, ['pod'])
    """

    def as_list(choice: Any) -> list[str]:
        return list(map(str, choice if isinstance(choice, list | tuple) else [choice]))

    chosen = {role: choice for role, choice in (columns or {}).items() if choice is not None}
    ignored = as_list(chosen.pop("ignore", []))
    return {role: JOINT.join(as_list(choice)) for role, choice in chosen.items()}, ignored


def header_score(fields: list[str], overrides: Mapping[str, str | None]) -> int:
    """Rate how much a row looks like a header.

    The score is the number of fields that suggest a role or that `overrides` names. A row that has
    none of them and holds a time is data, and scores -1.
    """
    asked = {
        plain(part) for name in overrides.values() if name for part in (name, *name.split(JOINT))
    }
    known = 0
    for name in filter(plain, fields):
        numbered = re.search(r"\W\d|\d$", name)  # such as node-1, which is a value
        if plain(name) in asked or (role_of(name) and not numbered):
            known += 1
    if len(fields) > 3 and all(map(TIME_LIKE.search, fields[1:])):
        return max(known, 1)  # a column for each period
    if known == 0 and any(map(TIME_LIKE.search, fields)):
        return -1
    return known


def column_setting(role: str, name: str) -> str:
    """Write the setting that gives a column a role, quoted for a shell."""
    return shlex.quote(f"data.columns.{role}={name}")
