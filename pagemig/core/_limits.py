"""What a placement must respect: limits on the hosts, and terms for single objects."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import repeat
from typing import Any, NamedTuple

import numpy as np

from pagemig.core._arrays import Array
from pagemig.core._durations import format_duration
from pagemig.core._errors import counted
from pagemig.core._layouts import by_host
from pagemig.core.system._archive import with_prefix

UNBORN = 1 << 40  # the idle periods of an object that has never had a request


class ObjectTerms(NamedTuple):
    """What holds for each of some objects."""

    D: Array  # (objects,) NaN where the model's D holds
    sizes: Array  # (objects,) the slots that each takes
    allowed: Array  # (objects, hosts) whether it may be there

    @classmethod
    def usual(cls, objects: int, hosts: int) -> "ObjectTerms":
        """Make the terms of objects about which nothing was said."""
        return cls(np.full(objects, np.nan), np.ones(objects), np.ones((objects, hosts), bool))


@dataclass(frozen=True, eq=False)
class ObjectTable:
    """The setting `data.objects`: terms by the name of their object."""

    names: list[str]
    terms: ObjectTerms

    @cached_property
    def _row_by_name(self) -> dict[str, int]:
        return {name: row for row, name in enumerate(self.names)}

    def terms_for(self, names: Sequence[str]) -> ObjectTerms:
        """Look up the terms of `names`. An object that the table lacks gets the usual ones."""
        found = ObjectTerms.usual(len(names), self.terms.allowed.shape[1])
        if self.names:
            rows = np.fromiter(map(self._row_by_name.get, names, repeat(-1)), np.int64, len(names))
            for column, listed in zip(found, self.terms, strict=True):
                column[rows >= 0] = listed[rows[rows >= 0]]
        return found


@dataclass(frozen=True, eq=False)
class Limits:
    """The limits that a model was tuned under, or that a placer keeps to.

    Attributes:
        capacity: (hosts,) the requests that each serves in a period; infinite for no limit.
        overload: What each request above a host's capacity costs more.
        slots: (hosts,) the most that the sizes of a host's objects may add up to, or infinity.
        max_moves: The most moves in one period over all objects, or None.
        objects: Each object's own D, size and allowed hosts.
        forget_after: The nanoseconds without a request after which an object takes no slot.
    """

    capacity: Array
    overload: float
    slots: Array
    max_moves: int | None
    objects: ObjectTable
    forget_after: int | None = None

    @classmethod
    def none(cls, serve: Array) -> "Limits":
        """Make the limits that limit nothing, for an (origins, hosts) table of serving costs."""
        hosts = serve.shape[1]
        capacity, slots = np.full((2, hosts), np.inf)
        nobody = ObjectTable([], ObjectTerms.usual(0, hosts))
        return cls(capacity, float(serve.max()), slots, None, nobody)

    @cached_property
    def has_capacity(self) -> bool:
        """Whether any host has a capacity."""
        return bool(np.isfinite(self.capacity).any())

    @cached_property
    def has_slots(self) -> bool:
        """Whether any host has a limit on its slots."""
        return bool(np.isfinite(self.slots).any())

    @property
    def shared(self) -> bool:
        """Whether the objects compete for something, so that none can be placed alone."""
        return self.has_capacity or self.has_slots or self.max_moves is not None

    def idle_periods(self, period: int) -> int:
        """Count the periods of this length without requests, after which a slot is free."""
        if self.forget_after is None or not self.has_slots:
            return UNBORN
        return max(1, -(-self.forget_after // period))

    def __bool__(self) -> bool:
        return self.shared or bool(self.objects.names)

    def described(self) -> str:
        """Sum the limits up in a phrase, such as "slots=20, max_moves=5"."""
        parts = []
        for name, limits in (("capacity", self.capacity), ("slots", self.slots)):
            if len(finite := limits[np.isfinite(limits)]):
                ends = sorted({finite.min(), finite.max()})
                span = " to ".join(f"{end:,.10g}" for end in ends)
                some = "" if len(finite) == len(limits) else f" on {counted(len(finite), 'host')}"
                parts.append(f"{name}={span}{some}")
        if self.has_capacity:
            parts.append(f"overload={self.overload:,.6g}")
        if self.max_moves is not None:
            parts.append(f"max_moves={self.max_moves}")
        if self.has_slots and self.forget_after is not None:
            parts.append(f"forget_after={format_duration(self.forget_after)}")
        if self.objects.names:
            parts.append(f"rules for {counted(len(self.objects.names), 'object')}")
        return ", ".join(parts)

    def excess(self, loads: Array) -> Array:
        """Count the requests above capacity, for loads whose last axis is the hosts."""
        return np.maximum(loads - self.capacity, 0)

    def above_capacity(self, periods: Array, copies: Array, served: Array) -> Array:
        """Share out the requests above capacity among the steps that cause them.

        Args:
            periods: (steps,) each one's period, numbered from 0.
            copies: (steps, copies) the hosts that served it.
            served: (steps, copies) the requests that each of those served.
        """
        hosts = len(self.capacity)
        cells = periods[:, None] * hosts + copies
        loads = by_host(cells, served, (periods.max() + 1) * hosts).reshape(-1, hosts)
        shares = (self.excess(loads) / np.where(loads > 0, loads, 1)).ravel()
        return np.asarray((served * shares[cells]).sum(axis=1))

    def without_shared(self) -> "Limits":
        """Keep only the terms for single objects."""
        capacity, slots = np.full((2, len(self.slots)), np.inf)
        return Limits(capacity, self.overload, slots, None, self.objects)

    def on_hosts(self, sources: Array) -> "Limits":
        """Carry the limits over to other hosts. `sources` has each one's old index, or -1."""
        capacity, slots = (np.append(old, np.inf)[sources] for old in (self.capacity, self.slots))
        terms = self.objects.terms._replace(allowed=allowed_on(self.objects.terms.allowed, sources))
        objects = ObjectTable(self.objects.names, terms)
        return replace(self, capacity=capacity, slots=slots, objects=objects)

    def same_as(self, other: "Limits") -> bool:
        """Tell whether two sets of limits on the same hosts say the same."""
        (header, arrays), (other_header, other_arrays) = self.packed(), other.packed()
        return header == other_header and all(
            np.array_equal(array, other_arrays[name], equal_nan=True)
            for name, array in arrays.items()
        )

    def packed(self) -> tuple[dict[str, Any], dict[str, Array]]:
        """Take the limits apart into plain values and arrays, for a model or a state file."""
        header = {
            "overload": self.overload,
            "max_moves": self.max_moves,
            "objects": self.objects.names,
            "forget_after": self.forget_after,
        }
        arrays = {"capacity": self.capacity, "slots": self.slots, **self.objects.terms._asdict()}
        return header, {f"limits.{name}": array for name, array in arrays.items()}

    @classmethod
    def unpacked(cls, header: dict[str, Any], arrays: dict[str, Array], hosts: int) -> "Limits":
        """Put together what `packed` gave. Arrays of a wrong shape raise `ValueError`."""
        saved, names = with_prefix(arrays, "limits."), header["objects"]
        terms = ObjectTerms(
            saved["D"].reshape(len(names)),
            saved["sizes"].reshape(len(names)),
            saved["allowed"].reshape(len(names), hosts),
        )
        capacity, slots = saved["capacity"].reshape(hosts), saved["slots"].reshape(hosts)
        table = ObjectTable(names, terms)
        return cls(
            capacity,
            header["overload"],
            slots,
            header["max_moves"],
            table,
            header.get("forget_after"),
        )


def allowed_on(allowed: Array, sources: Array) -> Array:
    """Carry masks of hosts over as `Limits.on_hosts` does. Only a free object gets a new host."""
    return np.concatenate([allowed, allowed.all(axis=-1, keepdims=True)], axis=-1)[..., sources]
