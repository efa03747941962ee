"""Reading what a request costs from each origin at each host, and a list of hosts."""

from typing import NamedTuple

import numpy as np

from pagemig.core._arrays import Array
from pagemig.core._errors import InputError
from pagemig.core._spaces import Sites
from pagemig.readers._grid import Given, numbers, read_grid
from pagemig.readers._names import role_of
from pagemig.readers._read_sites import read_sites


class ServeTable(NamedTuple):
    origins: list[str]
    hosts: list[str]
    costs: Array  # (origins, hosts)
    notes: tuple[str, ...]


def read_serve(path: Given, *, encoding: str | None = None) -> ServeTable:
    """A table with origins down and hosts across. It is used as it is, and need be no metric."""
    source, rows, notes = read_grid(path, encoding)
    hosts, body = rows[0][1][1:], rows[1:]
    costs = numbers(body, list(range(1, len(hosts) + 1)), source)
    for a, b in np.argwhere(~(costs >= 0))[:1]:
        raise InputError(f"{source}, line {body[a][0]}: give a cost of 0 or more at {hosts[b]!r}")
    return ServeTable([row[0] for _, row in body], hosts, costs, tuple(notes))


def read_hosts(path: Given, *, encoding: str | None = None) -> Sites | list[str]:
    """Hosts with their coordinates, or only their names."""
    rows = read_grid(path, encoding, split=False).rows
    if any(len(row) > 1 for _, row in rows):
        return read_sites(path, encoding=encoding)
    return [row[0] for _, row in rows[bool(role_of(rows[0][1][0])) :]]
