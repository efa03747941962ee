"""Reading the rules for single objects, and the limits that a list of hosts has in its columns."""

import re
from typing import NamedTuple

import numpy as np

from pagemig.core._arrays import Array
from pagemig.core._errors import InputError, listed
from pagemig.core._limits import ObjectRules, ObjectTable
from pagemig.core._settings import did_you_mean
from pagemig.readers.formats._cells import Row
from pagemig.readers.formats._delimited import padded, trimmed
from pagemig.readers.formats._load import PathOrFrame
from pagemig.readers.roles._names import plain, role_of
from pagemig.readers.sites._grid import parse_cells, read_grid
from pagemig.readers.sites._locator import Locator

_RULE_TITLES = {
    "D": ("d",),
    "size": ("size",),
    "hosts": ("hosts", "host", "allowedhosts", "regions", "region", "sites", "site"),
}
_LINES_ABOVE_A_HEADER = 20


class _Table(NamedTuple):
    source: object  # for messages
    header: list[str]
    body: list[Row]  # as wide as the header


def read_objects(path: PathOrFrame, hosts: Locator, encoding: str | None = None) -> ObjectTable:
    """Read the table of `data.objects`.

    Args:
        path: A file or a DataFrame with the column `object`, and any of `D`, `size` and `hosts`.
            Hosts are separated by `;`, or the object has a row for each. An empty cell means the
            usual value.
        hosts: The hosts that it may name.
        encoding: The encoding of a text file, or None to find it.

    Raises:
        InputError: A column is missing or unknown, a host is unknown, a number is out of its range,
            or two rows of one object contradict each other.
    """
    titles = {title for spellings in _RULE_TITLES.values() for title in spellings}
    table = _table_with(path, titles, encoding)
    if table is None:
        raise InputError("data.objects has no column D, size or hosts: add a header that names one")
    name_column, columns = _object_columns(table)
    names = [row.fields[name_column] for row in table.body]
    if "" in names:
        line = table.body[names.index("")].line
        raise InputError(f"{table.source}, line {line}: the object has no name; give it one")
    distinct = {name: i for i, name in enumerate(dict.fromkeys(names))}
    owners = np.array([distinct[name] for name in names], np.int64)
    rules = ObjectRules.usual(len(distinct), len(hosts.names))
    for title, values, least in (("D", rules.D, 1), ("size", rules.sizes, 0)):
        if title in columns:
            _fill_numbers(values, owners, table, columns[title], least)
    if "hosts" in columns:
        _fill_allowed(rules.allowed, owners, table, columns["hosts"], hosts)
    return ObjectTable(list(distinct), rules)


def read_host_limits(
    path: PathOrFrame, hosts: Locator, encoding: str | None = None
) -> dict[str, Array]:
    """Read the columns `capacity` and `slots` of a list of hosts, as far as it has them.

    Returns:
        By the column's name, a number for each host. An empty cell gives infinity.

    Raises:
        InputError: A limit is negative or no number.
    """
    table = _table_with(path, {"capacity", "slots"}, encoding)
    if table is None:
        return {}
    places = [[hosts.index(row.fields[i]) for row in table.body] for i in range(len(table.header))]
    limited = {plain(t): i for i, t in enumerate(table.header) if plain(t) in ("capacity", "slots")}
    others = [found for i, found in enumerate(places) if i not in limited.values()]
    owners = np.array(max(others, key=lambda found: len(set(found) - {-1}), default=[]), np.int64)
    if len(owners) != len(table.body):
        raise InputError(f"{table.source} has limits, and no names of hosts: add a column name")
    known = table._replace(body=[table.body[i] for i in np.flatnonzero(owners >= 0)])
    limits = {title: np.full(len(hosts.names), np.inf) for title in limited}
    for title, column in limited.items():
        _fill_numbers(limits[title], owners[owners >= 0], known, column, 0)
    return limits


def _table_with(path: PathOrFrame, titles: set[str], encoding: str | None) -> _Table | None:
    """Read the rows below the first line that has one of `titles`, if there is such a line."""
    grid = read_grid(path, encoding, split_at_spaces=False)
    rows = [row for row in grid.rows if any(row.fields)]
    for i, (_, header) in enumerate(rows[:_LINES_ABOVE_A_HEADER]):
        if titles & set(map(plain, header)):
            header, body = trimmed(header), rows[i + 1 :]
            body = [row for row in body if not row.fields[0].startswith("#") or any(row.fields[1:])]
            if plain(header[-1]) in _RULE_TITLES["hosts"]:  # where ";" also separates the columns
                last = len(header) - 1
                body = [Row(n, [*cells[:last], ";".join(cells[last:])]) for n, cells in body]
            for line, cells in body:
                if len(trimmed(cells)) > len(header):
                    raise InputError(
                        f"{grid.file}, line {line}: {len(cells)} fields where the header has "
                        f"{len(header)}; put a list of hosts in quotes"
                    )
            width = len(header)
            return _Table(grid.file, header, [Row(n, padded(cells, width)) for n, cells in body])
    return None


def _object_columns(table: _Table) -> tuple[int, dict[str, int]]:
    """Find the column of the objects' names, and that of each rule."""
    columns: dict[str, int] = {}
    others = []
    for i, title in enumerate(table.header):
        rule = next((rule for rule, names in _RULE_TITLES.items() if plain(title) in names), None)
        if rule in columns:
            raise InputError(f"{table.source} has two columns of {rule}: keep one")
        if rule is not None:
            columns[rule] = i
        elif title and not title.startswith("Unnamed"):  # or else it numbers the rows
            others.append(i)
    named = [i for i in others if plain(table.header[i]) == "object"]
    named = named or [i for i in others if role_of(table.header[i]) == "object"] or others
    if len(named) != 1:
        raise InputError(
            f"{table.source} has the columns {listed(table.header)}: name the one that holds the "
            "objects `object`"
        )
    for title in (table.header[i] for i in others if i not in named):
        # A misspelt rule must not pass for a remark, or a tenant would lose its restriction.
        if hint := did_you_mean(title, ["size", "hosts", "allowed_hosts"]):
            raise InputError(f"{table.source}: the column {title!r} is unknown{hint}; rename it")
    return named[0], columns


def _fill_numbers(values: Array, owners: Array, table: _Table, column: int, least: int) -> None:
    """Write the column's numbers into `values`. Row i of the table is about entry `owners[i]`."""
    numbers, title = parse_cells(table.body, [column], table.source).ravel(), table.header[column]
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
    allowed: Array, owners: Array, table: _Table, column: int, hosts: Locator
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
