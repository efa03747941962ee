"""Decisions, one at a time as users get them and in bulk as the fleet makes them."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from pagemig.core._arrays import Array
from pagemig.core.demand._batch import Batch


class Decision(NamedTuple):
    """Where an object should be.

    Attributes:
        site: The host that is to serve this request. After a period, it serves the next one.
        moved: Whether the object must be moved there first.
        previous: The host that the object was on.
        object: The object's name.
    """

    site: str
    moved: bool
    previous: str
    object: str


class Decisions(NamedTuple):
    """Many decisions, as arrays with an entry for each."""

    rows: Array  # the object's
    times: Array  # nanoseconds: when the decision takes effect
    previous: Array  # host indices
    hosts: Array

    @classmethod
    def along(cls, batch: Batch, times: Array, before: Array, hosts: Array) -> "Decisions":
        """Describe the way of each object from its host `before` the batch through `hosts`."""
        previous = np.empty_like(hosts)
        previous[1:] = hosts[:-1]
        previous[batch.offsets[:-1]] = before
        return cls(batch.owners, times, previous, hosts)

    @classmethod
    def joined(cls, parts: Sequence["Decisions"]) -> "Decisions":
        """Put `parts` one after another."""
        nothing = cls(*np.empty((len(cls._fields), 0), np.int64))
        return cls(*map(np.concatenate, zip(nothing, *parts, strict=True)))

    def take(self, chosen: Array) -> "Decisions":
        """Select or reorder the decisions."""
        return Decisions(*(column[chosen] for column in self))

    def named(self, objects: Sequence[str], hosts: Sequence[str]) -> list[Decision]:
        """Spell the decisions out with the names of the objects and the hosts."""
        ways = zip(self.rows.tolist(), self.previous.tolist(), self.hosts.tolist(), strict=True)
        return [
            Decision(hosts[after], after != before, hosts[before], objects[row])
            for row, before, after in ways
        ]
