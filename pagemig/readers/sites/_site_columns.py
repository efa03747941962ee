"""Which columns of a site table hold the names, a link's ends and its length."""

import re
from typing import NamedTuple

from pagemig.core._errors import InputError, listed
from pagemig.readers.formats._cells import Row
from pagemig.readers.formats._delimited import trimmed
from pagemig.readers.roles._evidence import Column
from pagemig.readers.roles._names import guess_role, plain

_PLACE = "(site|node|region|location|city|host|server|dc|zone)?(id|name)?"
_SOURCE = rf"(source|src|from|origin|client|sending){_PLACE}|{_PLACE}([a1]|from|src)|u"
_TARGET = rf"(target|dst|dest|destination|to|receiving){_PLACE}|{_PLACE}([b2]|to|dst)|v"
_LENGTH = r".*(distance|dist|length|latency|rtt|ping|delay|weight|cost|km|miles).*|ms"
_MEAN_WORDS = {"avg", "average", "mean"}
_MEDIAN_WORDS = {"median", "50"}
_SPREAD_WORDS = {"max", "mdev", "stddev", "std", "jitter", "loss", "90", "95", "99", "count"}
# The ranks of columns that may name the sites, after "site" (0) and names such as "region" (1).
_NAME_RANKS = {"name": 2, "code": 3, "iata": 3, "id": 4}
_REGION_RANK, _TOWN_RANK, _UNKNOWN_RANK = 1, 5, 6


class LinkEnds(NamedTuple):
    """The positions of the columns that name a link's two sites."""

    source: int
    target: int


class LengthColumn(NamedTuple):
    """The column that holds the links' lengths."""

    position: int | None  # None if the table has no lengths
    measured: bool  # whether the rows are measurements, as a time or an average suggests


def name_column(
    header: list[str], body: list[Row], columns: list[int], axes: tuple[int, ...] = ()
) -> int | None:
    """Choose among `columns` the one likeliest to hold the names that a log would use.

    `axes` are the positions of the coordinates, if the table has them.
    """

    def doubt(column: int) -> tuple[bool, int]:
        """Return whether the column is a last resort, and the rank of its name."""
        role, rank = guess_role(header[column])
        if role != "site" or rank > _REGION_RANK:
            field = plain(header[column].rpartition(".")[2])
            rank = _NAME_RANKS.get(field, _TOWN_RANK if role == "site" else _UNKNOWN_RANK)
        # Many sites may share a region or a town, which then is not their name.
        names = {fields[column] for _, fields in body}
        places = {tuple(fields[i] for i in (column, *axes)) for _, fields in body}
        is_area = rank in (_REGION_RANK, _TOWN_RANK) and (len(names) < len(places) or "" in names)
        return is_area or rank == _UNKNOWN_RANK, rank

    return min(columns, key=doubt, default=None)


def link_ends(header: list[str]) -> LinkEnds | None:
    """Find the source's and the target's column, or return None unless there is one of each."""
    names = [plain(name) for name in header]
    sources = [i for i, name in enumerate(names) if re.fullmatch(_SOURCE, name)]
    targets = [i for i, name in enumerate(names) if re.fullmatch(_TARGET, name)]
    if targets and not sources:  # region beside regionTo
        sources = [i for i, name in enumerate(names) if name and re.fullmatch(_PLACE, name)]
    return LinkEnds(sources[0], targets[0]) if len(sources) == len(targets) == 1 else None


def length_column(
    header: list[str], body: list[Row], ends: LinkEnds, source: object
) -> LengthColumn:
    """Find the column of lengths: a mean, or else a median, or else any that may be a length."""
    sample = [row.fields for row in body[:200]]
    columns = [Column(i, name, sample) for i, name in enumerate(trimmed(header)) if i not in ends]
    untimed = [column for column in columns if column.times is None or _names_length(column)]
    central = [column for column in untimed if not column.words & _SPREAD_WORDS]
    means = [column for column in central if column.words & _MEAN_WORDS]
    medians = [column for column in central if column.words & _MEDIAN_WORDS]

    # Each test narrows the choice, unless it would leave nothing.
    found = means or medians or untimed
    found = [column for column in found if _names_length(column)] or found
    found = [column for column in found if column.numeric and column in central] or found
    if len(found) > 1:
        raise InputError(
            f"{source}: {listed(column.name for column in found)} could each be a link's length; "
            "keep one, and name it distance"
        )
    measured = bool(means or medians) or len(untimed) < len(columns)
    return LengthColumn(found[0].position if found else None, measured)


def _names_length(column: Column) -> bool:
    return bool(re.fullmatch(_LENGTH, column.plain_name))
