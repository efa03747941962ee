"""Reading the terms for single objects, and the limits that a list of hosts has in its columns."""

import re
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from pagemig.core._arrays import Array
from pagemig.core._errors import InputError, listed
from pagemig.core._limits import ObjectTable, ObjectTerms
from pagemig.core._settings import did_you_mean
from pagemig.readers.formats._cells import Row
from pagemig.readers.formats._delimited import padded, trimmed
from pagemig.readers.formats._load import PathOrFrame
from pagemig.readers.roles._names import plain, role_of
from pagemig.readers.sites._grid import Grid, parse_cells, read_grid
from pagemig.readers.sites._locator import Locator
from pagemig.readers.sites._read_serve import host_rows
from pagemig.readers.sites._unused_columns import HOSTS, OBJECTS, check_unused

_TERM_TITLES = {
    "D": ("d",),
    "size": ("size",),
    "hosts": ("hosts", "host", "allowedhosts", "regions", "region", "sites", "site"),
}
_LINES_ABOVE_A_HEADER = 20
_TOTAL = re.compile(r"(grand |overall )?(totals?|sum):?", re.IGNORECASE)


class _TextTable(NamedTuple):
    source: object  # for messages
    header: list[str]
    body: list[Row]  # as wide as the header


def read_objects(
    path: PathOrFrame,
    hosts: Locator,
    encoding: str | None = None,
    ignored: Sequence[str] = (),
    notes: list[str] | None = None,
) -> ObjectTable:
    """Read the table of `data.objects`.

    Args:
        path: A file or a DataFrame with the column `object`, and any of `D`, `size` and `hosts`.
            Hosts are separated by `;`, or the object has a row for each. An empty cell means the
            usual value.
        hosts: The hosts that it may name.
        encoding: The encoding of a text file, or None to find it.
        ignored: Columns that are known to be no limit.
        notes: Is told of the columns and rows that are not used.

    Raises:
        InputError: A column is missing or unknown, a host is unknown, a number is out of its range,
            or two rows of one object contradict each other.
    """
    titles = {title for spellings in _TERM_TITLES.values() for title in spellings}
    table = _table_with(read_grid(path, encoding, split_at_spaces=False), titles)
    if table is None:
        raise InputError("data.objects has no column D, size or hosts: add a header that names one")
    name_column, columns = _object_columns(table)
    notes = [] if notes is None else notes
    unused = [i for i in range(len(table.header)) if i not in (name_column, *columns.values())]
    naming_hosts = [table.header[i] for i in unused if _names_hosts(table.body, i, hosts)]
    notes += check_unused(
        OBJECTS, table.source, [table.header[i] for i in unused], ignored, naming_hosts
    )
    while table.body and _TOTAL.fullmatch((last := table.body[-1].fields)[name_column]):
        if "hosts" in columns and last[columns["hosts"]]:
            break
        notes.append(f"{table.source}: the row {last[name_column]!r} was not taken for an object")
        table.body.pop()
    names = [row.fields[name_column] for row in table.body]
    if "" in names:
        line = table.body[names.index("")].line
        raise InputError(f"{table.source}, line {line}: the object has no name; give it one")
    distinct = {name: i for i, name in enumerate(dict.fromkeys(names))}
    owners = np.array([distinct[name] for name in names], np.int64)
    terms = ObjectTerms.usual(len(distinct), len(hosts.names))
    numeric = {columns[title]: title for title in ("D", "size") if title in columns}
    for column, numbers in _numbers(table, list(numeric), are_whole=False).items():
        values, least = (terms.D, 1) if numeric[column] == "D" else (terms.sizes, 0)
        _fill_numbers(values, owners, table, column, numbers, least)
    if "hosts" in columns:
        _fill_allowed(terms.allowed, owners, table, columns["hosts"], hosts)
    return ObjectTable(list(distinct), terms)


def read_host_limits(
    path: PathOrFrame,
    hosts: Locator,
    encoding: str | None = None,
    ignored: Sequence[str] = (),
    notes: list[str] | None = None,
) -> dict[str, Array]:
    """Read the columns `capacity` and `slots` of a list of hosts, as far as it has them.

    The arguments are as for `read_objects`.

    Returns:
        By the column's name, a number for each host. An empty cell gives infinity.

    Raises:
        InputError: A limit is negative or no number, or an unknown column may be one.
    """
    grid = read_grid(path, encoding, split_at_spaces=False)
    notes = [] if notes is None else notes
    rows = host_rows(grid, notes)
    header = next((row.fields for row in rows if len(row.fields) > 1), [])
    titles = (
        {"capacity", "slots"}
        if _table_with(grid, {"capacity", "slots"})
        else set(map(plain, header))
    )
    if (table := _table_with(grid, titles)) is None or not table.body:
        return {}
    places = [[hosts.index(row.fields[i]) for row in table.body] for i in range(len(table.header))]
    limited = {plain(t): i for i, t in enumerate(table.header) if plain(t) in ("capacity", "slots")}
    others = [found for i, found in enumerate(places) if i not in limited.values()]
    naming = max(others, key=lambda found: len(set(found) - {-1}), default=[])
    unused = [
        title
        for title, found in zip(table.header, places, strict=True)
        if found is not naming
        and plain(title) not in limited
        and role_of(title) not in ("lat", "lon")
    ]
    notes += check_unused(HOSTS, table.source, unused, ignored)
    if len(owners := np.array(naming, np.int64)) != len(table.body):
        raise InputError(f"{table.source} has limits, and no names of hosts: add a column name")
    known = table._replace(body=[table.body[i] for i in np.flatnonzero(owners >= 0)])
    limits = {title: np.full(len(hosts.names), np.inf) for title in limited}
    numbers = _numbers(known, list(limited.values()), are_whole=True)
    for title, column in limited.items():
        _fill_numbers(limits[title], owners[owners >= 0], known, column, numbers[column], 0)
    return limits


def _table_with(grid: Grid, titles: set[str]) -> _TextTable | None:
    """Read the rows below the first line that has one of `titles`, if there is such a line."""
    rows = [row for row in grid.rows if any(row.fields)]
    for i, (_, header) in enumerate(rows[:_LINES_ABOVE_A_HEADER]):
        if titles & set(map(plain, header)):
            header, body = trimmed(header), rows[i + 1 :]
            body = [row for row in body if not row.fields[0].startswith("#") or any(row.fields[1:])]
            if plain(header[-1]) in _TERM_TITLES["hosts"]:  # where ";" also separates the columns
                last = len(header) - 1
                body = [Row(n, [*cells[:last], ";".join(cells[last:])]) for n, cells in body]
            for line, cells in body:
                if len(trimmed(cells)) > len(header):
                    raise InputError(
                        f"{grid.file}, line {line}: {len(cells)} fields where the header has "
                        f"{len(header)}; put a list of hosts in quotes"
                    )
            width = len(header)
            return _TextTable(
                grid.file, header, [Row(n, padded(cells, width)) for n, cells in body]
            )
    return None


def _object_columns(table: _TextTable) -> tuple[int, dict[str, int]]:
    """Find the column of the objects' names, and that of each term."""
    columns: dict[str, int] = {}
    others = []
    for i, title in enumerate(table.header):
        term = next((term for term, names in _TERM_TITLES.items() if plain(title) in names), None)
        if term in columns:
            raise InputError(f"{table.source} has two columns of {term}: keep one")
        if term is not None:
            columns[term] = i
        elif title and not title.startswith("Unnamed"):  # or else it numbers the rows
            others.append(i)
    named = [i for i in others if plain(table.header[i]) == "object"]
    named = named or [i for i in others if role_of(table.header[i]) == "object"] or others
    if len(named) != 1:
        raise InputError(
            f"{table.source} has the columns {listed(table.header)}: name the one that holds the "
            "objects `object`"
        )
    return named[0], columns


def _names_hosts(body: list[Row], column: int, hosts: Locator) -> bool:
    """Tell whether most filled cells of a column begin with a host's name that is no number."""
    cells = [re.split("[;,|]", row.fields[column])[0].strip("[('\" ])") for row in body[:1000]]
    named = [hosts.index(cell) >= 0 and not cell.isdigit() for cell in cells if cell]
    return 2 * sum(named) > len(named)


def _numbers(table: _TextTable, columns: list[int], are_whole: bool) -> dict[int, Array]:
    """Parse the columns together, since a table has one decimal mark.

    A point as in 1.200 is refused if nothing shows that it marks decimals, and the numbers
    `are_whole` as a rule or it stands beside plain whole ones.
    """
    if not (table.body and columns):
        return {column: np.empty(0) for column in columns}
    numbers = dict(zip(columns, parse_cells(table.body, columns, table.source).T, strict=True))
    cells = {column: [row.fields[column] for row in table.body] for column in columns}
    is_settled = any(re.search(r"\.(\d\d?|\d{4,})$|^0\.", c) for of in cells.values() for c in of)
    for column in () if is_settled else columns:
        form = r"[1-9]\d{0,2}\.\d\d" + (r"\d" if are_whole else "0")
        if are_whole or any(map(str.isdigit, cells[column])):
            for row, cell, number in zip(table.body, cells[column], numbers[column], strict=True):
                if re.fullmatch(form, cell) and number < 1000:
                    raise InputError(
                        f"{table.source}, line {row.line}: the point in {cell!r} may mark decimals "
                        "or thousands; write the number without a thousands mark or a last 0"
                    )
    return numbers


def _fill_numbers(
    values: Array, owners: Array, table: _TextTable, column: int, numbers: Array, least: int
) -> None:
    """Write the column's numbers into `values`. Row i of the table is about entry `owners[i]`."""
    title = table.header[column]
    for line, fields in table.body if title.lower() in ("d", "size") else ():
        if fields[column].lower() == "inf":  # in a site table, that marks a gap
            raise InputError(f"{table.source}, line {line}: {title} must be finite; correct it")
    given = ~np.isnan(numbers)
    values[owners[given]] = numbers[given]
    for faulty, fault in (
        (numbers < least, f"must be {least} or more"),
        (
            given & (numbers != values[owners]),
            "differs from that on a later line for the same name",
        ),
    ):
        if faulty.any():
            i = faulty.argmax()
            raise InputError(
                f"{table.source}, line {table.body[i].line}: {title} {numbers[i]:g} {fault}; "
                "correct it"
            )


def _fill_allowed(
    allowed: Array, owners: Array, table: _TextTable, column: int, hosts: Locator
) -> None:
    """Allow each object only the hosts that its rows name, if they name any."""
    named, meanings = np.zeros_like(allowed), dict[str, list[int]]()
    for owner, (line, cells) in zip(owners.tolist(), table.body, strict=True):
        if (cell := cells[column]) not in meanings:
            meanings[cell] = _hosts_in(cell, hosts, f"{table.source}, line {line}")
        named[owner, meanings[cell]] = True
    restricted = named.any(axis=1)
    allowed[restricted] = named[restricted]


def _hosts_in(cell: str, hosts: Locator, where: str) -> list[int]:
    """Look up the hosts of one cell. A list in a DataFrame or in JSON arrives with brackets."""
    if hosts.index(cell) >= 0:
        return [hosts.index(cell)]
    listing = re.fullmatch(r"[\[({](.*)[\])}]", cell)
    parts = re.split(r"""[;,]|(?<=['"]) +""", listing[1]) if listing else cell.split(";")
    names = [name for part in parts if (name := part.strip(" '\""))]
    for name in names:
        if hosts.index(name) < 0:
            raise InputError(
                f"{where}: {listed([name])} is no host{did_you_mean(name, hosts.names)}; use "
                f"any of {listed(hosts.names)}, separated by ;"
            )
    return [hosts.index(name) for name in names]
