"""Reading what a request costs from each origin at each host, and a list of hosts."""

import re
from collections import Counter
from typing import NamedTuple

import numpy as np

from pagemig.core._arrays import Array
from pagemig.core._errors import InputError, listed
from pagemig.core._sizes import MAX_SITES
from pagemig.core._spaces import Sites
from pagemig.readers.formats._cells import Row
from pagemig.readers.formats._delimited import padded, trimmed
from pagemig.readers.formats._load import Input, PathOrFrame
from pagemig.readers.roles._names import is_summary, plain, role_of
from pagemig.readers.sites._grid import (
    NUMERIC,
    Grid,
    drop_units_and_totals,
    is_number_or_gap,
    parse_cells,
    read_grid,
)
from pagemig.readers.sites._read_sites import read_sites
from pagemig.readers.sites._site_columns import LinkEnds, length_column, link_ends, name_column
from pagemig.readers.values._free_text import check_list_of_names
from pagemig.readers.values._spelling import site_key

_HOST_TITLES = {
    "host",
    "site",
    "name",
    "region",
    "node",
    "zone",
    "location",
    "server",
    "datacenter",
}
_OBJECT_TITLES = (
    "(object|tenant|shard|customer|account|bucket|partition|stream|package)s?(id|name)?"
)


class ServeTable(NamedTuple):
    """What one request costs, by where it comes from and where it is served."""

    origins: list[str]
    hosts: list[str]
    costs: Array  # (origins, hosts), in the table's unit
    notes: tuple[str, ...]  # what was assumed while reading


def read_serve(path: PathOrFrame, *, encoding: str | None = None) -> ServeTable:
    """Read a table of serving costs. It need not be a metric, and nothing in it is repaired.

    Args:
        path: A file or a DataFrame, with origins down and hosts across, or with a row for each
            pair of an origin and a host.
        encoding: The encoding of a text file, or None to find it.

    Returns:
        The names, and the (origins, hosts) costs in the table's unit.

    Raises:
        InputError: The table cannot be read, a name is missing or repeated, or a cost is missing
            or negative.
    """
    file, rows, notes = read_grid(path, encoding, named_rows=True)
    header, body = _header_and_body(rows, file, notes)
    ends = link_ends(["to" if plain(name) == "host" else name for name in header])
    if ends is None:
        origins, hosts, costs = _from_matrix(header, body, file, notes)
    else:
        origins, hosts, costs = _from_pairs(header, body, ends, file)
    keys = [np.array(list(map(site_key, names))) for names in (origins, hosts)]
    if (is_free := np.isnan(costs) & (keys[0][:, None] == keys[1])).any():
        costs[is_free] = 0
        notes.append("a request at its own site has no cost in the table, and counts as free")
    faults = np.argwhere(np.isnan(costs) | (costs < 0))
    if len(faults):
        origin, host = faults[0]
        cost = costs[origin, host]
        fault = "is missing" if np.isnan(cost) else f"is negative ({cost:g})"
        where = f"{file}, line {body[origin].line}" if ends is None else str(file)
        raise InputError(
            f"{where}: the cost from {origins[origin]!r} at {hosts[host]!r} {fault}; give one of 0 "
            "or more"
        )
    summary = f"{file.name}: the costs from {len(origins):,} origins at {len(hosts):,} hosts"
    return ServeTable(origins, hosts, costs, (summary, *notes))


def _header_and_body(rows: list[Row], file: Input, notes: list[str]) -> tuple[list[str], list[Row]]:
    """Find the header below any titles, and pad the rows under it to its width."""
    widths = [sum(map(bool, row.fields)) for row in rows]
    widest = max(widths)
    header_index = next(
        i
        for i, width in enumerate(widths)
        if width >= widest - 1 and (width > 1 or not _is_title(rows, i))
    )
    if header_index > 0:
        notes.append(f"{file.name}: the header is line {rows[header_index].line}")
    header = trimmed(rows[header_index].fields)
    body = drop_units_and_totals(header, rows[header_index + 1 :], notes)
    if body and header[0] and all(len(trimmed(row.fields)) == len(header) + 1 for row in body):
        header = ["", *header]  # R writes no corner cell
    if len(header) < 2 or not body:
        raise InputError(
            f"{file} is no serving table (it begins {listed(rows[0].fields, 5)}): give the hosts "
            "as the header, and a row for each origin that begins with its name"
        )
    for line, fields in body:
        if len(trimmed(fields)) > len(header):
            raise InputError(
                f"{file}, line {line}: {len(fields)} fields where the header has {len(header)}; "
                "mend it"
            )
    return header, [Row(line, padded(fields, len(header))) for line, fields in body]


def _is_title(rows: list[Row], index: int) -> bool:
    """Tell whether a row of one cell is a title, and not a header that names a single host."""
    below = rows[index + 1].fields if index + 1 < len(rows) else []
    return bool(rows[index].fields[0] and below) and not NUMERIC.match(trimmed(below)[-1])


def _from_matrix(
    header: list[str], body: list[Row], source: object, notes: list[str]
) -> tuple[list[str], list[str], Array]:
    """Return the origins, hosts and costs of a table with a column for each host."""
    label, columns = _origin_and_host_columns(header, body, notes)
    origins = [row.fields[label] for row in body]
    hosts = [header[i] for i in columns]
    if all(re.fullmatch(r"\d+\.\d+", name) for name in origins):
        raise InputError(f"{source} has costs in its first column: put the origins' names there")
    if {"lat", "lon"} <= set(map(role_of, hosts)):
        raise InputError(f"{source} holds coordinates, not costs: give it as data.sites")
    if not all(map(str.isdigit, hosts)) and all(map(NUMERIC.fullmatch, hosts)):
        raise InputError(f"{source} begins with costs: add a header that names the hosts")
    costs = parse_cells(body, columns, source)
    _check_names(origins, "origin", source)
    _check_names(hosts, "host", source)
    return origins, hosts, costs


def _origin_and_host_columns(
    header: list[str], body: list[Row], notes: list[str]
) -> tuple[int, list[int]]:
    """Find the column that names the origins, and the others that are not totals or remarks."""
    columns = [[row.fields[i] for row in body] for i in range(len(header))]
    with_words = [i for i, cells in enumerate(columns) if not all(map(is_number_or_gap, cells))]
    only_words = [i for i in with_words if not any(map(NUMERIC.match, columns[i]))]
    last = len(header) - 1
    names_come_last = with_words == [last] and header[0] and _names_origins(header[last])
    label = last if names_come_last else 0
    others = [i for i in range(len(header)) if i != label]
    if dropped := [i for i in others if i in only_words or is_summary(header[i])]:
        notes.append(f"{listed(header[i] for i in dropped)}: not taken for a host")
    return label, [i for i in others if i not in dropped]


def _names_origins(title: str) -> bool:
    return bool(role_of(title)) or plain(title) in ("origin", "source", "from", "name")


def _from_pairs(
    header: list[str], body: list[Row], ends: LinkEnds, source: object
) -> tuple[list[str], list[str], Array]:
    """Return the origins, hosts and costs of a table with a row for each pair."""
    cost_column = length_column(header, body, ends, source).position
    if cost_column is None:
        raise InputError(
            f"{source} pairs origins with hosts but has no costs: add a column of them"
        )
    origins = list(dict.fromkeys(row.fields[ends.source] for row in body))
    hosts = list(dict.fromkeys(row.fields[ends.target] for row in body))
    _check_names(origins, "origin", source)
    _check_names(hosts, "host", source)
    origin_index = {name: i for i, name in enumerate(origins)}
    host_index = {name: i for i, name in enumerate(hosts)}
    costs = np.full((len(origins), len(hosts)), np.nan)
    values = parse_cells(body, [cost_column], source).ravel()
    for (line, fields), cost in zip(body, values, strict=True):
        pair = origin_index[fields[ends.source]], host_index[fields[ends.target]]
        if not np.isnan(costs[pair]):
            raise InputError(f"{source}, line {line}: this pair is listed twice; keep one")
        costs[pair] = cost
    return origins, hosts, costs


def _check_names(names: list[str], kind: str, source: object) -> None:
    """Refuse too few or too many names, and empty or repeated ones."""
    if not 0 < len(names) <= MAX_SITES:
        raise InputError(f"{source} has {len(names):,} {kind}s: give 1 to {MAX_SITES:,}")
    if "" in names:
        raise InputError(f"{source}: one {kind} has no name; give it one")
    uses = Counter(map(site_key, names))
    if repeated := [name for name in names if uses[site_key(name)] > 1]:
        raise InputError(f"{source}: the {kind} {repeated[0]!r} is listed twice; keep one")


def host_rows(grid: Grid, notes: list[str]) -> list[Row]:
    """Give the rows of a list of hosts, without comments, titles above the header, and totals."""
    rows = [
        Row(line, trimmed(fields))
        for line, fields in grid.rows
        if any(fields) and not fields[0].startswith("#")
    ]
    for i, (_, header) in enumerate(rows[:20]):
        if len(header) > 1 and any(map(_is_host_title, header)):
            return [rows[i], *drop_units_and_totals(header, rows[i + 1 :], notes)]
    return rows


def _is_host_title(cell: str) -> bool:
    return plain(cell).removesuffix("s") in _HOST_TITLES


def read_hosts(path: PathOrFrame, *, encoding: str | None = None) -> Sites | list[str]:
    """Read a list of hosts.

    Args:
        path: A file or a DataFrame, with one line or one column of names, or with a name, a
            latitude and a longitude for each host. Lines that begin with # are comments.
        encoding: The encoding of a text file, or None to find it.

    Returns:
        `Sites`, great-circle km apart, if there are coordinates. Otherwise only the names.

    Raises:
        InputError: The file cannot be read or is no such list, or a name is missing or repeated.
    """
    grid = read_grid(path, encoding, split_at_spaces=False)
    rows = host_rows(grid, [])
    for title in rows[0].fields if len(rows) > 1 else ():
        if re.fullmatch(_OBJECT_TITLES, plain(title)):
            raise InputError(
                f"{grid.file} has a column {title!r}, and data.hosts only lists the hosts: give "
                "each object's own hosts as data.objects, with the columns object and hosts"
            )
    if any(role_of(cell) == "lat" for row in rows[:20] for cell in row.fields):
        return read_sites(path, encoding=encoding)
    header = rows[0].fields if rows else []
    titled = [i for i, cell in enumerate(header) if _is_host_title(cell)]
    if titled and len(rows) > 1:
        body = [Row(line, padded(fields, len(header))) for line, fields in rows[1:]]
        label = name_column(header, body, titled) or titled[0]
        names = [row.fields[label] for row in body]
    elif len(rows) == 1 or all(len(row.fields) == 1 for row in rows):
        names = [cell for row in rows for cell in row.fields]
    else:
        raise InputError(
            f"{grid.file} is no list of hosts (it begins {listed(header, 5)}): give one name a "
            "line, or columns name, lat and lon"
        )
    check_list_of_names(names, grid.file)
    _check_names(names, "host", grid.file)
    return names
