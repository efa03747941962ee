"""What a column's name says about its role."""

import re
import shlex
from collections.abc import Mapping

# For each role, names from the surest to the least sure. Two columns in one rank are ambiguous.
RANKS = {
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
}
# Failing those, a name may end in one of these words, as in client_region or gps.lat.
_ENDINGS = {
    "time": "time timestamp datetime date at",
    "object": "object tenant mmsi bucket",
    "site": "site region node zone datacenter location station terminal country colo pop",
    "lat": "lat latitude",
    "lon": "lon lng long longitude",
}
_ROLES = {
    name: (role, rank)
    for role, ranks in RANKS.items()
    for rank, names in enumerate(ranks)
    for name in names.split()
}
BY_ENDING = 9
TIME_LIKE = re.compile(r"\d[-/.]\w+[-/.]\d|\d \w+ \d{4}|\d, \d{4}|^\s*\d{9}")
_SUMMARY = re.compile(
    r"(grand |overall )?(totals?|sum|mean|average|avg|median|min(imum)?|max(imum)?)"
    r"( (latency|rtt|distance|length))?( ?[(\[].*[)\]])?[.:]?",
    re.IGNORECASE,
)
_FILLERS = {"id", "name", "utc", "code", "iso"}
_BRACKETS = r"\(.*\)|\[.*\]"


def plain(name: str) -> str:
    """A column's name without case, punctuation or a unit in brackets."""
    return re.sub(rf"{_BRACKETS}|[\W_]", "", name.casefold())


def words(name: str, brackets: bool = True) -> list[str]:
    """The words of a name in any style.

    >>> words("EdgeColoID"), words("cs(Host)"), words("cs(Host)", brackets=False)
    (['edge', 'colo', 'id'], ['cs', 'host'], ['cs'])
    """
    name = name if brackets else re.sub(_BRACKETS, "", name)
    return [word.lower() for word in re.findall(r"[A-Z]?[a-z]+|[A-Z]+(?![a-z])|\d+", name)]


def role_of(name: str) -> tuple[str, int] | None:
    """The role that a name suggests, and its rank: the lower, the surer."""
    if plain(name) in _ROLES:
        return _ROLES[plain(name)]
    last = [word for word in words(name, brackets=False) if word not in _FILLERS][-1:]
    for role, endings in _ENDINGS.items():
        if last and last[0] in endings.split():
            return role, BY_ENDING
    # A nested field, such as labels.shard or user.id. Any record may have an id or a time.
    for depth in (2, 1):
        inner = plain("".join(name.split(".")[-depth:]))
        if inner in _ROLES and inner != "id" and _ROLES[inner][0] != "time":
            return _ROLES[inner][0], BY_ENDING + 1
    return None


def is_summary(name: str) -> bool:
    """Whether it is what a spreadsheet calls a row or column of sums."""
    return bool(_SUMMARY.fullmatch(name))


def count_known(fields: list[str], overrides: Mapping[str, str | None]) -> int:
    """How much a row looks like a header: its known names, or -1 if it has none and a time."""
    asked = {plain(name) for name in overrides.values() if name}
    known = sum(
        plain(name) in asked or (role_of(name) is not None and not re.search(r"\W\d|\d$", name))
        for name in fields
        if plain(name)
    )
    if len(fields) > 3 and all(map(TIME_LIKE.search, fields[1:])):
        return max(known, 1)  # a column for each period
    return known or -any(map(TIME_LIKE.search, fields))


def setting(role: str, name: str) -> str:
    """The setting that gives a column a role, as a shell takes it."""
    return shlex.quote(f"data.columns.{role}={name}")
