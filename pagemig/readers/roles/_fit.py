"""How well one column fits the role of the time, the site, a coordinate or the object."""

import re
from typing import NamedTuple

from pagemig.readers.roles._evidence import Column
from pagemig.readers.roles._names import RANK_BY_ENDING, RANK_NESTED, TIME_LIKE

# Words that tell which end of a request a column describes.
CLIENT_WORDS = {"client", "origin", "source", "src", "from", "viewer", "user", "caller", "remote"}
SERVER_WORDS = {"leader", "placed", "primary", "served", "serving", "target", "dest", "destination"}
_WEB_SITE_WORDS = {"host", "hostname", "vhost", "domain", "authority", "zone", "server"}
ASKED_FOR = {"authority", "vhost", "domain", "sni", "upstream", "url", "uri", "path"}
_ABOUT_A_REQUEST = re.compile(
    r"status|code|result|outcome|error|flags?|cache|method|verb|op|operation|type|kind|protocol|"
    r"scheme|tls|version|level|agent|browser|os|platform|refer+er|route|handler|endpoint|session|"
    r"request|trace|ip|addr|address|instance|pod|container|job|replica|metric|field|measurement|unit"
)
COUNTER_WORDS = {"id", "seq", "offset", "bytes", "key", "total", "count"}
_DAY_RANK = 2  # the rank of the names "date" and "day"


class Fit(NamedTuple):
    """A column's claim to a role. Fits compare as tuples, and the least wins."""

    tier: int  # the kind of evidence
    tie_breaks: tuple[int, ...] = ()  # these decide within a tier, and False beats True


class SiteTier:
    """The kinds of evidence that a column holds the site, from the strongest to the weakest."""

    KNOWN_SITES = 0  # its values are in the site table
    NAMED_SITE = 1  # it is called "site"
    USUAL_NAME_AND_PLACES = 2  # it has a name such as "region", and holds places
    USUAL_NAME = 3
    KNOWN_SITES_OF_SERVER = 4  # its values are in the table, but it is called "leader_region"
    WEAK_NAME_AND_PLACES = 5  # it has a name such as "city", and holds places
    PLACES = 6
    WEAK_NAME = 7


class _TimeTier:
    """The kinds of evidence for the time that come after a known name with fitting values."""

    NAME_ENDING = RANK_BY_ENDING  # it has a name such as "request_time"
    DATES_WITH_TIMES = 10
    ORDERED_TIMES = 11  # such as epoch numbers that rise
    NAME_ALONE = 12  # it is called "time", but its values have no known form
    NAMED_DAYS = 13  # it is called "date", and has no times of day
    DATES = 14
    DAY_NAME_ALONE = 15
    NUMBERS = 16  # such as 2025031110 or 45719.5, or epoch numbers under "per hour"


class _ObjectTier:
    """The kinds of evidence for the object that come after any name for one."""

    WEB_SITE = RANK_NESTED + 1
    PATH = RANK_NESTED + 2


def fit_as_time(column: Column) -> Fit | None:
    """Rate the column as the time, or return None if it cannot be that."""
    not_start = not column.words & {"start", "begin", "from"}  # a start beats an end
    parses = column.times is not None and not column.holds_coded_dates
    finer_than_days = parses and (column.numeric or any(":" in value for value in column.distinct))

    if column.role == "time" and column.rank < RANK_BY_ENDING:
        plausible = parses or column.holds_times_of_day or not column.values
        if column.rank == _DAY_RANK and not finer_than_days:
            tier = _TimeTier.NAMED_DAYS if plausible else _TimeTier.DAY_NAME_ALONE
        else:
            tier = column.rank if plausible else _TimeTier.NAME_ALONE
        return Fit(tier, (not_start,))
    if column.role == "time":
        if column.plain_name.endswith(("date", "datetime")):
            plausible = bool(column.values)
        else:  # it may be a duration, such as response_time
            plausible = any(map(TIME_LIKE.search, column.distinct))
        if plausible:
            return Fit(_TimeTier.NAME_ENDING, (not parses, not_start))
        is_coded = column.holds_coded_dates and column.times is not None
        return Fit(_TimeTier.NUMBERS, (False, not_start)) if is_coded else None

    if column.holds_dates and (finer_than_days or column.in_time_order):
        tier = _TimeTier.DATES_WITH_TIMES if finer_than_days and column.varies else _TimeTier.DATES
        return Fit(tier, (not column.in_time_order, not_start))
    has_other_role = column.role and column.plain_name != "bucket"  # a bucket may be one of time
    if column.times is None or has_other_role or column.words & COUNTER_WORDS:
        return None
    if parses and column.in_time_order:
        return Fit(_TimeTier.ORDERED_TIMES, (not_start,))
    if column.numeric and column.varies and (column.holds_coded_dates or column.named_like_a_time):
        return Fit(_TimeTier.NUMBERS, (not column.named_like_a_time, not_start))
    return None


def _fit_by_name(column: Column, role: str) -> Fit | None:
    return Fit(column.rank) if column.role == role else None


def fit_as_lat(column: Column) -> Fit | None:
    """Rate the column as the latitude, by its name alone."""
    return _fit_by_name(column, "lat")


def fit_as_lon(column: Column) -> Fit | None:
    """Rate the column as the longitude, by its name alone."""
    return _fit_by_name(column, "lon")


def fit_as_site(column: Column) -> Fit | None:
    """Rate the column as the site that requests come from, or return None if it cannot be that."""
    named = column.role == "site"
    # The client's side (-1) beats no side (0), which beats the server's side (1).
    side = int(bool(column.words & SERVER_WORDS)) - int(bool(column.words & CLIENT_WORDS))
    of_server = side > 0
    constant = not column.varies
    if column.holds_dates or (not named and (column.role or of_server)):
        return None
    if column.holds_known_sites and (named or not column.numeric):
        tier = SiteTier.KNOWN_SITES_OF_SERVER if of_server else SiteTier.KNOWN_SITES
        return Fit(tier, (constant, column.rank, side))
    if not named:
        if column.varies and column.surely_holds_places:
            return Fit(SiteTier.PLACES, (side,))
        return None
    if column.holds_domains and column.words & {"host", "zone", "server"}:
        return None  # it names the web site that was asked for
    if column.rank == 0:
        return Fit(SiteTier.NAMED_SITE, (constant,))
    if column.rank == 1:
        tier = SiteTier.USUAL_NAME_AND_PLACES if column.holds_places else SiteTier.USUAL_NAME
        return Fit(tier, (constant,))
    if column.holds_places and not of_server:
        return Fit(SiteTier.WEAK_NAME_AND_PLACES, (constant, column.rank, side))
    return Fit(SiteTier.WEAK_NAME, (constant, column.rank, side))


def describes_the_request(column: Column) -> bool:
    """Tell whether a column says what was asked for or how it went, and not by whom or of what."""
    by_name = column.words & ASKED_FOR or any(map(_ABOUT_A_REQUEST.fullmatch, column.words))
    return bool(by_name or column.holds_domains or column.holds_urls)


def fit_as_object(column: Column) -> Fit | None:
    """Rate the column as the object, or return None if it cannot be that."""
    if column.holds_dates:
        return None
    groups_rows = column.varies and column.repeats
    if column.role == "object":
        if column.plain_name == "id" and not column.repeats:
            return None  # it numbers the rows
        ends_in_bucket = column.rank == RANK_BY_ENDING and "bucket" in column.words
        if column.rank == RANK_NESTED or ends_in_bucket:  # such a name is too weak alone
            return Fit(column.rank, (column.position,)) if groups_rows else None
        return Fit(column.rank, (not column.varies,))

    # Failing a name, the object is what was asked for: a web site, or else a path on it.
    if not groups_rows or column.words & {"referer", "referrer", "remote"}:
        return None
    if column.words & _WEB_SITE_WORDS and column.holds_domains:
        return Fit(_ObjectTier.WEB_SITE, (-len(column.distinct), column.position))
    repeats_often = 2 * len(column.distinct) <= len(column.values)
    if column.words & {"url", "uri", "path"} and column.holds_urls and repeats_often:
        return Fit(_ObjectTier.PATH, (len(column.distinct), column.position))
    return None
