"""State as arrays, with a row for each object."""

import copy
from collections.abc import Callable, Mapping

import numpy as np
from numpy.typing import ArrayLike

from pagemig.core._arrays import Array


class RowTable:
    """Named arrays whose first axis is the objects. `blank` is the state of a new object."""

    def __init__(self, blank: Mapping[str, ArrayLike]) -> None:
        self._blank = {name: np.array(value) for name, value in blank.items()}
        self.columns = {name: value[None][:0].copy() for name, value in self._blank.items()}
        self._capacity = 0

    def __getitem__(self, name: str) -> Array:
        return self.columns[name]

    def reset(self, rows: Array) -> None:
        """Make these rows blank. The table grows if it must, so keep no column across this call."""
        needed = int(rows.max(initial=-1)) + 1
        if needed > self._capacity:
            self._grow(max(needed, self._capacity * 5 // 4 + 16))
        for name, column in self.columns.items():
            column[rows] = self._blank[name]

    def _grow(self, capacity: int) -> None:
        for name, old in self.columns.items():
            self.columns[name] = np.zeros((capacity, *old.shape[1:]), old.dtype)
            self.columns[name][: len(old)] = old
        self._capacity = capacity

    def snapshot(self, rows: Array) -> dict[str, Array]:
        """Give these rows of every column. Where no copy is needed, they are views."""
        in_order = np.array_equal(rows, np.arange(len(rows)))
        chosen = slice(len(rows)) if in_order else rows
        return {name: column[chosen] for name, column in self.columns.items()}

    def restore(self, saved: Mapping[str, Array], count: int) -> None:
        """Replace the table by a snapshot of `count` rows, whose arrays it takes over."""
        for name, blank in self._blank.items():
            if saved[name].shape != (count, *blank.shape):
                raise ValueError(f"{name} has the shape {saved[name].shape}")
            self.columns[name] = np.require(saved[name], blank.dtype, ["C", "W"])
        self._capacity = count

    def copy(self) -> "RowTable":
        """Copy the arrays of all objects."""
        return copy.deepcopy(self)


class RowDicts:
    """As `RowTable`, but each object has arrays of its own, which `make_blank` gives at first."""

    def __init__(self, make_blank: Callable[[], dict[str, Array]]) -> None:
        self._make_blank = make_blank
        self.by_row: dict[int, dict[str, Array]] = {}

    def reset(self, rows: Array) -> None:
        """Make these rows blank."""
        self.by_row |= {row: self._make_blank() for row in rows.tolist()}

    def snapshot(self, rows: Array) -> dict[str, Array]:
        """Give these rows' arrays as columns."""
        return stacked([self.by_row[row] for row in rows.tolist()])

    def restore(self, saved: Mapping[str, Array], count: int) -> None:
        """Take over a snapshot of `count` rows."""
        self.reset(np.arange(count))
        for row, state in self.by_row.items():
            for name, value in state.items():
                value[...] = saved[name][row]

    def copy(self) -> "RowDicts":
        """Copy the arrays of all objects."""
        twin = RowDicts(self._make_blank)
        twin.by_row = copy.deepcopy(self.by_row)
        return twin


def as_one_row(state: Mapping[str, Array]) -> dict[str, Array]:
    """View one object's arrays as columns with a single row."""
    return {name: value[None] for name, value in state.items()}


def row_of(columns: Mapping[str, Array], row: int) -> dict[str, Array]:
    """View one object's arrays among the columns of all."""
    return {name: column[row] for name, column in columns.items()}


def stacked(states: list[dict[str, Array]]) -> dict[str, Array]:
    """Turn each object's arrays into columns with a row for each object."""
    names = states[0] if states else ()
    return {name: np.stack([state[name] for state in states]) for name in names}
