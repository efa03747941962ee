"""Reading what a request costs from each origin at each host, and a list of hosts."""

import re
from collections import Counter
from typing import NamedTuple

import numpy as np

from pagemig.core._arrays import Array
from pagemig.core._errors import InputError, listed
from pagemig.core._limits import MAX_SITES
from pagemig.core._spaces import Sites
from pagemig.readers.formats._cells import Row
from pagemig.readers.formats._delimited import trimmed
from pagemig.readers.formats._load import PathOrFrame
from pagemig.readers.roles._names import is_summary, plain, role_of
from pagemig.readers.sites._grid import NUMERIC, is_cost, numbers, read_grid, without_asides
from pagemig.readers.sites._read_sites import read_sites
from pagemig.readers.sites._site_columns import label_column, length_columns, link_ends
from pagemig.readers.values._free_text import check_list_of_names
from pagemig.readers.values._spelling import site_key

_TITLES = {"host", "site", "name", "region", "node", "zone", "location", "server", "datacenter"}


class ServeTable(NamedTuple):
    origins: list[str]
    hosts: list[str]
    costs: Array  # (origins, hosts)
    notes: tuple[str, ...]


def read_serve(path: PathOrFrame, *, encoding: str | None = None) -> ServeTable:
    """A table with origins down and hosts across, or a row for each origin and host.

    It is used as it is: it need be no metric, and nothing in it is repaired.
    """
    file, rows, notes = read_grid(path, encoding, named_rows=True)
    widths = [sum(map(bool, row)) for _, row in rows]
    widest = max(widths)
    at = next(
        i for i, n in enumerate(widths) if n >= widest - 1 and (n > 1 or not _is_title(rows, i))
    )
    notes += [f"{file.name}: the header is line {rows[at][0]}"] * (at > 0)
    header = trimmed(rows[at][1])
    body = without_asides(header, rows[at + 1 :], notes)
    if body and header[0] and all(len(trimmed(row)) == len(header) + 1 for _, row in body):
        header = ["", *header]  # R writes no corner cell
    if len(header) < 2 or not body:
        raise InputError(
            f"{file} is no serving table (it begins {listed(rows[0][1], 5)}): give the hosts as "
            "the header, and a row for each origin that begins with its name"
        )
    for line, row in body:
        if len(trimmed(row)) > len(header):
            raise InputError(
                f"{file}, line {line}: {len(row)} fields where the header has {len(header)}; "
                "mend it"
            )
    body = [(line, row + [""] * (len(header) - len(row))) for line, row in body]
    ends = link_ends(["to" if plain(name) == "host" else name for name in header])
    if ends is not None:
        origins, hosts, costs = _from_pairs(header, body, ends, file)
    else:
        label, columns = _parts(header, body, notes)
        origins, hosts = [row[label] for _, row in body], [header[i] for i in columns]
        if all(re.fullmatch(r"\d+\.\d+", name) for name in origins):
            raise InputError(f"{file} has costs in its first column: put the origins' names there")
        if {"lat", "lon"} <= {role_of(name) for name in hosts}:
            raise InputError(f"{file} holds coordinates, not costs: give it as data.sites")
        if not all(map(str.isdigit, hosts)) and all(map(NUMERIC.fullmatch, hosts)):
            raise InputError(f"{file} begins with costs: add a header that names the hosts")
        costs = numbers(body, columns, file)
    _check_names(origins, "origin", file)
    _check_names(hosts, "host", file)
    for a, b in np.argwhere(~(costs >= 0))[:1]:
        fault = "is missing" if np.isnan(costs[a, b]) else f"is negative ({costs[a, b]:g})"
        raise InputError(
            f"{file}{'' if ends else f', line {body[a][0]}'}: the cost from {origins[a]!r} at "
            f"{hosts[b]!r} {fault}; give one of 0 or more"
        )
    first = f"{file.name}: the costs from {len(origins):,} origins at {len(hosts):,} hosts"
    return ServeTable(origins, hosts, costs, (first, *notes))


def _parts(header: list[str], body: list[Row], notes: list[str]) -> tuple[int, list[int]]:
    """The column that names the origins, and those of the hosts: not sums and not remarks."""
    cells = [[row[i] for _, row in body] for i in range(len(header))]
    text = [i for i, own in enumerate(cells) if not all(map(is_cost, own))]
    worded = [i for i in text if not any(map(NUMERIC.match, cells[i]))]
    label = (
        len(header) - 1
        if text == [len(header) - 1] and header[0] and _names_origins(header[-1])
        else 0
    )
    others = [i for i in range(len(header)) if i != label]
    if extra := [i for i in others if i in worded or is_summary(header[i])]:
        notes.append(f"{listed(header[i] for i in extra)}: not taken for a host")
    return label, [i for i in others if i not in extra]


def _names_origins(title: str) -> bool:
    return bool(role_of(title)) or plain(title) in ("origin", "source", "from", "name")


def _is_title(rows: list[Row], at: int) -> bool:
    """Whether a row of one cell stands above the header, and is not that of a single host."""
    below = rows[at + 1][1] if at + 1 < len(rows) else []
    return bool(rows[at][1][0] and below) and not NUMERIC.match(trimmed(below)[-1])


def _from_pairs(
    header: list[str], body: list[Row], ends: tuple[int, int], source: object
) -> tuple[list[str], list[str], Array]:
    column = length_columns(header, body, ends, source)[0]
    if not column:
        raise InputError(
            f"{source} pairs origins with hosts but has no costs: add a column of them"
        )
    origins, hosts = (
        {name: i for i, name in enumerate(dict.fromkeys(row[end] for _, row in body))}
        for end in ends
    )
    _check_names(list(origins), "origin", source)
    _check_names(list(hosts), "host", source)
    costs = np.full((len(origins), len(hosts)), np.nan)
    for (line, row), cost in zip(body, numbers(body, column, source).ravel(), strict=True):
        pair = origins[row[ends[0]]], hosts[row[ends[1]]]
        if not np.isnan(costs[pair]):
            raise InputError(f"{source}, line {line}: this pair is listed twice; keep one")
        costs[pair] = cost
    return list(origins), list(hosts), costs


def _check_names(names: list[str], what: str, source: object) -> None:
    if not 0 < len(names) <= MAX_SITES:
        raise InputError(f"{source} has {len(names):,} {what}s: give 1 to {MAX_SITES:,}")
    if "" in names:
        raise InputError(f"{source}: one {what} has no name; give it one")
    uses = Counter(map(site_key, names))
    if twice := [name for name in names if uses[site_key(name)] > 1]:
        raise InputError(f"{source}: the {what} {twice[0]!r} is listed twice; keep one")


def read_hosts(path: PathOrFrame, *, encoding: str | None = None) -> Sites | list[str]:
    """Hosts with their coordinates, or only their names: a line or a column of them."""
    file, rows, _ = read_grid(path, encoding, split_at_spaces=False)
    rows = [(line, trimmed(row)) for line, row in rows if any(row) and row[0][:1] != "#"]
    if any(role_of(cell) == "lat" for _, row in rows[:20] for cell in row):
        return read_sites(path, encoding=encoding)
    header = rows[0][1] if rows else []
    titled = [i for i, cell in enumerate(header) if plain(cell).removesuffix("s") in _TITLES]
    if titled and len(rows) > 1:
        body = [(line, row + [""] * len(header)) for line, row in rows[1:]]
        label = label_column(header, body, titled) or titled[0]
        names = [row[label] for _, row in body]
    elif len(rows) == 1 or all(len(row) == 1 for _, row in rows):
        names = [cell for _, row in rows for cell in row]
    else:
        raise InputError(
            f"{file} is no list of hosts (it begins {listed(header, 5)}): give one name a line, "
            "or columns name, lat and lon"
        )
    check_list_of_names(names, file)
    _check_names(names, "host", file)
    return names
