"""Replicated objects. Each layout of their copies counts as one host, so no policy need change."""

import math
from collections.abc import Sequence
from functools import cached_property
from itertools import combinations
from typing import NamedTuple

import numpy as np

from pagemig.core._arrays import Array, kernel
from pagemig.core._errors import InputError, check_at_least, check_within, counted, listed
from pagemig.core._sizes import MAX_REPLICAS, MAX_SITES
from pagemig.core._spaces import Hosts, Period, Sites

SEPARATOR = ";"  # between the hosts in a layout's name
_READS = "r rd read reads get head options select load fetch find query lookup list range"
_WRITES = (
    "w wr write writes put post patch delete del update insert upsert replace set store create "
    "remove append"
)


class Replication(NamedTuple):
    """How an object is replicated. `conf/common.yaml` explains the settings of these names."""

    replicas: int = 1
    reads: str = "nearest"
    handover: float | None = None  # None is the object's D
    write_share: float | None = None  # None if each request says whether it is a write
    read_ops: Sequence[str] = ()  # spellings beside the usual ones
    write_ops: Sequence[str] = ()

    def check(self) -> None:
        """Raise InputError for the first setting that is out of its range."""
        check_within("replicas", self.replicas, 1, MAX_REPLICAS)
        if self.reads not in ("nearest", "leader"):
            raise InputError(f"reads={self.reads} is unknown: use nearest or leader")
        check_at_least("handover", self.handover or 0, 0)
        check_within("write_share", self.write_share or 0, 0, 1)
        if both := _keys(self.read_ops) & _keys(self.write_ops):
            raise InputError(
                f"{listed(sorted(both))} is in both data.read_ops and data.write_ops: keep one"
            )

    def are_writes(self, ops: Sequence[object]) -> Array:
        """Tell for each operation whether it writes. Raise InputError for an unknown one."""
        known = usual_ops() | dict.fromkeys(_keys(self.read_ops), False)
        known |= dict.fromkeys(_keys(self.write_ops), True)
        if unknown := [op for op in ops if _key(op) not in known]:
            raise InputError(
                f"it is not known whether {listed(unknown)} reads or writes: train with it in "
                "data.read_ops=[…] or data.write_ops=[…], or leave it out with data.where"
            )
        return np.array([known[_key(op)] for op in ops], bool)


def usual_ops() -> dict[str, bool]:
    """Give the usual spellings of an operation in lower case, each with whether it writes."""
    return dict.fromkeys(_READS.split(), False) | dict.fromkeys(_WRITES.split(), True)


def _key(op: object) -> str:
    return str(op).strip().casefold()


def _keys(ops: Sequence[str]) -> set[str]:
    return set(map(_key, ops))


class Layouts(Hosts):
    """All ways to put a leader and its followers on different hosts. Positions index these.

    Without a `write_share`, the origins are doubled: first each one's reads, and then its writes.

    Args:
        hosts: The space that an object with one copy would have.
        replication: With two replicas or more.

    Raises:
        InputError: There are too few hosts for the copies, or too many layouts.
    """

    is_uniform = False

    def __init__(self, hosts: Sites, replication: Replication) -> None:
        _check_size(hosts, replication.replicas)
        self._hosts, self.replication = hosts, replication
        self._copies = all_layouts(len(hosts), replication.replicas)
        self.names = layout_names(hosts.names, self._copies)
        self.coordinates, self.notes = None, hosts.notes
        self.overhead, self.period = hosts.overhead, hosts.period

        n, leaders = replication.replicas, self._copies[:, 0]
        sets = _matchings(hosts.distances, self._copies[::n].copy())
        self.distances = sets.repeat(n, axis=0).repeat(n, axis=1)
        if replication.handover is None:
            self.distances += hosts.distances[np.ix_(leaders, leaders)]

        by_copy = hosts.serve[:, self._copies]
        self._readers = by_copy.argmin(axis=2) * (replication.reads == "nearest")
        self.read_costs = np.take_along_axis(by_copy, self._readers[..., None], 2)[..., 0]
        to_followers = np.sort(hosts.distances[leaders[:, None], self._copies[:, 1:]], axis=1)
        self.write_costs = by_copy[..., 0] + to_followers[:, n // 2 - 1]
        self._serve = self._by_origin(self.read_costs, self.write_costs)
        self._origins = _doubled(hosts.origins) if self.tells_writes else hosts.origins

    def __repr__(self) -> str:
        return f"Layouts({self.replication.replicas} copies on {self._hosts})"

    @property
    def hosts(self) -> Sites:
        return self._hosts

    @property
    def copies(self) -> Array:
        return self._copies

    @property
    def tells_writes(self) -> bool:
        """Whether each request must say if it is a read or a write."""
        return self.replication.write_share is None

    @cached_property
    def nearest(self) -> Array:
        """For each origin, the layout that its nearest host leads with the quickest quorum."""
        is_led = self._hosts.nearest[:, None] == self._copies[:, 0]
        best = np.where(is_led, self.write_costs, np.inf).argmin(axis=1)
        return np.tile(best, 1 + self.tells_writes)

    @cached_property
    def surcharges(self) -> Array:
        if not self.replication.handover:
            return super().surcharges
        leaders = self._copies[:, 0]
        handovers = self.replication.handover * self._hosts.distances[np.ix_(leaders, leaders)]
        return handovers + super().surcharges if self.overhead else handovers

    @cached_property
    def shares(self) -> Array:
        """(origins, layouts, copies) the share of an origin's requests that each copy serves."""
        each = np.eye(self.replication.replicas)
        return self._by_origin(each[self._readers], each[0 * self._readers])

    def origins_of(self, sites: Array, ops: Sequence[object], codes: Array) -> Array:
        """Give the origins of requests that come from `sites`, with the operations `ops[codes]`."""
        used = np.flatnonzero(np.bincount(codes, minlength=len(ops)))
        writes = np.zeros(len(ops), np.int64)
        writes[used] = self.replication.are_writes([ops[code] for code in used.tolist()])
        return sites + len(self._hosts.origins) * writes[codes]

    def _by_origin(self, of_reads: Array, of_writes: Array) -> Array:
        if (share := self.replication.write_share) is None:
            return np.concatenate([of_reads, of_writes])
        return np.ascontiguousarray((1 - share) * of_reads + share * of_writes)


def tells_writes(space: object) -> bool:
    """Tell whether requests in this space must say if they are reads or writes."""
    return isinstance(space, Layouts) and space.tells_writes


def replicated_like(model: Sites, hosts: Sites) -> Sites:
    """Give objects on `hosts` the copies that they have in the space `model`."""
    return Layouts(hosts, model.replication) if isinstance(model, Layouts) else hosts


def with_period(sites: Sites, period: Period | None) -> Sites:
    """Make the same space with another period."""
    hosts = sites.hosts
    return replicated_like(sites, Hosts(hosts, hosts.origins, hosts.serve, hosts.overhead, period))


def all_layouts(hosts: int, replicas: int) -> Array:
    """List each layout's hosts, the leader first. Layouts on the same hosts follow one another.

    >>> all_layouts(3, 2).tolist()
    [[0, 1], [1, 0], [0, 2], [2, 0], [1, 2], [2, 1]]
    """
    sets = combinations(range(hosts), replicas)
    return np.array([(s[i], *s[:i], *s[i + 1 :]) for s in sets for i in range(replicas)])


def layout_names(hosts: Sequence[str], layouts: Array) -> list[str]:
    """Write each layout as leader;follower;follower."""
    return [SEPARATOR.join(hosts[host] for host in layout) for layout in layouts.tolist()]


def by_host(copies: Array, amounts: Array, hosts: int) -> Array:
    """Sum up by host what some objects have, each on its row of `copies`.

    `amounts` has an entry for each object, which counts for each of its copies, or for each copy.
    """
    if amounts.size < copies.size:
        amounts = amounts.repeat(copies.shape[1])
    return np.bincount(copies.ravel(), amounts.ravel(), hosts)


def are_new(before: Array, after: Array) -> Array:
    """Tell for each of the copies `after` a move whether its host had none `before`."""
    return np.asarray((after[..., :, None] != before[..., None, :]).all(axis=-1))


def _check_size(hosts: Sites, replicas: int) -> None:
    if replicas > len(hosts):
        raise InputError(
            f"{replicas} copies do not fit on {counted(len(hosts), 'host')}: lower replicas=, or "
            "add to data.hosts"
        )
    if (layouts := replicas * math.comb(len(hosts), replicas)) > MAX_SITES:
        most = max(k for k in range(len(hosts)) if replicas * math.comb(k, replicas) <= MAX_SITES)
        raise InputError(
            f"{replicas} copies on {len(hosts):,} hosts have {layouts:,} layouts, over the limit "
            f"of {MAX_SITES:,}: name at most {most} hosts with data.hosts"
        )
    if split := [name for name in hosts.names if SEPARATOR in name]:
        raise InputError(f"{SEPARATOR} parts the hosts of a layout: rename {listed(split)}")


def _doubled(origins: Sites) -> Sites:
    twice = np.tile(np.arange(len(origins)), 2)
    return Sites(
        origins.distances[np.ix_(twice, twice)],
        [f"{name} ({op})" for op in ("read", "write") for name in origins.names],
        coordinates=None if origins.coordinates is None else origins.coordinates[twice],
        notes=origins.notes,
    )


@kernel
def _matchings(distances: Array, sets: Array) -> Array:
    """Find for each two sets of hosts the least distance that turns the one into the other."""
    n = sets.shape[1]
    found, least = np.zeros((len(sets), len(sets))), np.zeros(1 << n)
    for a in range(len(sets)):
        for b in range(a):
            # least[taken] sends the first copies of a to those of b whose bits are set in `taken`.
            for taken in range(1, 1 << n):
                last, least[taken] = -1, np.inf
                for j in range(n):
                    last += taken >> j & 1
                for j in range(n):
                    if taken >> j & 1:
                        way = least[taken ^ 1 << j] + distances[sets[a, last], sets[b, j]]
                        least[taken] = min(least[taken], way)
            found[a, b] = found[b, a] = least[-1]
    return found
