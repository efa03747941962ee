"""The objects that a placer knows: their names, their rows, and what live use notes about them."""

from collections.abc import Collection, Mapping, Sequence
from itertools import repeat

import numpy as np

from pagemig.core._arrays import Array
from pagemig.core._errors import InputError
from pagemig.core._sizes import MAX_OBJECTS
from pagemig.core._trace import NO_TIME
from pagemig.core.demand._table import RowTable
from pagemig.engine._engine import Engine


class Objects:
    """Gives each object a row in the engine, and a row in these arrays. Times are nanoseconds.

    Attributes:
        rows: Each object's row by its name, in the order in which they came.
        names: By row. A row that is free keeps its last name.
        reached: The latest time that a request gave, or the end of the last closed period.
        active: The time of the last request, or the machine's where that gave none.
        pinned: Whether the position was given, so that warming must not change it.
        real: The host on which it was last said to be, or −1.
        opened: The start of the open period.
        counts: (rows, origins) the requests of the open period so far.
        has_counts: Whether there are any.
        filled: How many, where a period is a number of requests.
        begun: Whether the object has had a period with requests.
        ends_history: Whether the open period ended a history, so that nothing is decided on it.
    """

    reached: Array
    active: Array
    pinned: Array
    real: Array
    opened: Array
    counts: Array
    has_counts: Array
    filled: Array
    begun: Array
    ends_history: Array

    def __init__(self, engine: Engine) -> None:
        self.engine = engine
        (self.placement,) = engine.placements.values()
        self.rows: dict[str, int] = {}
        self.names: list[str] = []
        self._free: list[int] = []
        origins = len(engine.sites.origins) if engine.sites.period else 0
        self._table = RowTable(
            dict.fromkeys(("reached", "active", "opened"), NO_TIME)
            | dict.fromkeys(("pinned", "has_counts", "begun", "ends_history"), False)
            | {"counts": np.zeros(origins), "filled": 0.0, "real": -1}
        )
        self._expose_columns()

    def _expose_columns(self) -> None:
        vars(self).update(self._table.columns)

    def __len__(self) -> int:
        return len(self.rows)

    @property
    def hosts(self) -> Array:
        """By row, where each object is."""
        return self.placement.hosts

    def all_rows(self) -> Array:
        """List the rows that are in use."""
        return np.fromiter(self.rows.values(), np.int64, len(self.rows))

    def find(self, names: Collection[str]) -> Array:
        """Look up the rows of `names`. An unknown object gets −1."""
        return np.fromiter(map(self.rows.get, names, repeat(-1)), np.int64, len(names))

    def check_room(self, new: int) -> None:
        """Refuse so many new objects if they would pass the limit."""
        if new and len(self) + new > MAX_OBJECTS:
            raise InputError(f"over the limit of {MAX_OBJECTS:,} objects: forget the idle ones")

    def first_hosts(self, names: Sequence[str], costs: Array) -> Array:
        """Choose where new objects start, by the (objects, hosts) costs of their first requests."""
        return self.engine.terms.first_hosts(names, costs, self.hosts)

    def add(self, names: Sequence[str], hosts: Array, now: int) -> Array:
        """Take in new objects that are on `hosts`, and return their rows."""
        self.check_room(len(names))
        reused = [self._free.pop() for _ in range(min(len(names), len(self._free)))]
        for row, name in zip(reused, names, strict=False):
            self.names[row] = name
        first_new = len(self.names)
        self.names += names[len(reused) :]
        rows = np.array([*reused, *range(first_new, len(self.names))], np.int64)
        self._table.reset(rows)
        self._expose_columns()
        self.active[rows] = now
        self.engine.start(rows, names, hosts)
        self.rows.update(zip(names, rows.tolist(), strict=True))
        return rows

    def remove(self, name: str) -> bool:
        """Free an object's row, and tell whether it had one."""
        row = self.rows.pop(name, None)
        if row is not None:
            self._free.append(row)
            self.engine.terms.remove(row)
        return row is not None

    def rename(self, name: str, new_name: str) -> None:
        """Give an object another name, and the terms that go with it."""
        row = self.rows[new_name] = self.rows.pop(name)
        self.names[row] = new_name
        self.engine.terms.look_up(np.array([row]), [new_name])

    def start_over(self) -> None:
        """Forget all about the objects but where they are."""
        rows = self.all_rows()
        pinned, real = self.pinned[rows] | self.begun[rows], self.real[rows]
        self._table.reset(rows)
        self.pinned[rows], self.real[rows] = pinned, real
        self.engine.start(rows, list(self.rows), self.hosts[rows])

    def snapshot(self) -> dict[str, Array]:
        """Give the whole state, as arrays with a row for each object in the order of `rows`."""
        rows = self.all_rows()
        return self._table.snapshot(rows) | self.engine.snapshot(rows)

    def restore(self, saved: Mapping[str, Array], names: list[str]) -> None:
        """Take over a snapshot of the objects with these names."""
        self._table.restore(saved, len(names))
        self._expose_columns()
        self.engine.restore(saved, names)
        self.names, self.rows = names, {name: row for row, name in enumerate(names)}
