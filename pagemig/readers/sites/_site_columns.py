"""Which columns of a site table hold the names, a link's ends and its length."""

import re

from pagemig.core._errors import InputError, listed
from pagemig.readers.formats._cells import Row
from pagemig.readers.formats._delimited import trimmed
from pagemig.readers.roles._evidence import Column
from pagemig.readers.roles._names import guess_role, plain

_PLACE = "(site|node|region|location|city|host|server|dc|zone)?(id|name)?"
_ENDS = [
    rf"(source|src|from|origin|client|sending){_PLACE}|{_PLACE}([a1]|from|src)|u",
    rf"(target|dst|dest|destination|to|receiving){_PLACE}|{_PLACE}([b2]|to|dst)|v",
]
_LENGTH = r".*(distance|dist|length|latency|rtt|ping|delay|weight|cost|km|miles).*|ms"
_TYPICAL = [{"avg", "average", "mean"}, {"median", "50"}]
_SPREAD = {"max", "mdev", "stddev", "std", "jitter", "loss", "90", "95", "99", "count"}


def label_column(
    header: list[str], body: list[Row], columns: list[int], axes: tuple[int, ...] = ()
) -> int | None:
    """The one among `columns` that is likeliest to hold the names that a log would use."""

    def doubt(i: int) -> tuple[bool, int]:
        role, rank = guess_role(header[i])
        if role != "site" or rank > 1:
            usual = {"name": 2, "code": 3, "iata": 3, "id": 4}
            rank = usual.get(plain(header[i].rpartition(".")[2]), 5 if role == "site" else 6)
        # Many sites may share a region or a town. One name for two places is a mistake, though.
        names = {row[i] for _, row in body}
        shared = len(names) < len({(row[i], *(row[a] for a in axes)) for _, row in body})
        return (rank in (1, 5) and (shared or "" in names)) or rank == 6, rank

    return min(columns, key=doubt, default=None)


def link_ends(header: list[str]) -> tuple[int, int] | None:
    a, b = ([i for i, n in enumerate(header) if re.fullmatch(end, plain(n))] for end in _ENDS)
    if b and not a:  # region beside regionTo
        a = [i for i, n in enumerate(header) if plain(n) and re.fullmatch(_PLACE, plain(n))]
    return (a[0], b[0]) if len(a) == len(b) == 1 else None


def length_columns(
    header: list[str], body: list[Row], ends: tuple[int, int], source: object
) -> tuple[list[int], bool]:
    """The column of lengths, if there is one, and whether the rows are samples, as pings are."""
    sample = [row for _, row in body[:200]]
    columns = [Column(i, name, sample, frozenset()) for i, name in enumerate(trimmed(header))]
    columns = [column for column in columns if column.position not in ends]
    others = [c for c in columns if c.times is None or re.fullmatch(_LENGTH, c.plain_name)]
    typical = [[c for c in others if c.words & own and not c.words & _SPREAD] for own in _TYPICAL]
    found = next(filter(None, typical), others)
    found = [c for c in found if re.fullmatch(_LENGTH, c.plain_name)] or found
    found = [c for c in found if c.numeric and not c.words & _SPREAD] or found
    if len(found) > 1:
        raise InputError(
            f"{source}: {listed(c.name for c in found)} could each be a link's length; keep one, "
            "and name it distance"
        )
    return [column.position for column in found], any(typical) or len(others) < len(columns)
