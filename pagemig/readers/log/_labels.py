"""Columns of names, as codes that hold from one batch to the next."""

from collections.abc import Callable

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from pagemig.core._arrays import Array, kernel
from pagemig.core._errors import InputError, listed
from pagemig.core._sizes import MAX_OBJECTS, MAX_SITES
from pagemig.core._trace import Labels, in_order_of_use
from pagemig.readers.formats._cells import BATCH_ROWS
from pagemig.readers.values._as_text import as_text
from pagemig.readers.values._spelling import clean_name, site_key

_PLACEHOLDERS = {
    "null",
    "none",
    "nan",
    "n/a",
    "#n/a",
    "\\n",
    "-",
    "unknown",
    "total",
    "undefined",
    "nil",
    "<nil>",
    "(null)",
}
_BLANK_OP = "(blank)"  # it is a fault only where reads and writes are priced apart


def is_placeholder(name: str) -> bool:
    """Tell whether a cell, such as NULL, only marks a missing value."""
    return name.lower() in _PLACEHOLDERS


class Spellings:
    """Numbers each different text in a column of names, and at the end merges those of one name.

    Args:
        role: "object", "site", "op" or "placed".
        column: The column's name, for messages.
    """

    def __init__(self, role: str, column: str) -> None:
        self._role, self._column = role, column
        self._limit = MAX_OBJECTS if role in ("object", "op") else MAX_SITES
        self._written = pa.array([], pa.string())
        self._cleaned: list[str] = []
        self._codes = np.empty(0, np.int32)  # each spelling's position, or -1 if it is empty
        self._uses = np.empty(0, np.int64)  # how many rows have each spelling

    def encode(self, column: pa.ChunkedArray) -> Array:
        """Return the (n,) code of each row's spelling, or -1 where the name is empty."""
        if self._role == "op" and column.null_count:
            column = as_text(column)
        if not pa.types.is_dictionary(column.type):
            encodable = pa.types.is_integer(column.type) or column.type == pa.binary(16)
            column = pc.dictionary_encode(column if encodable else as_text(column))
        coded = column.chunk(0) if column.num_chunks == 1 else column.combine_chunks()
        indices = coded.indices
        if indices.null_count or indices.type != pa.int32():
            indices = indices.cast(pa.int32()).fill_null(len(coded.dictionary))
        # Only long batches repay starting the compiler.
        tally, look_up = _KERNELS if len(indices) > BATCH_ROWS // 2 else (np.bincount, np.take)
        uses = tally(indices.to_numpy(), minlength=len(coded.dictionary) + 1)
        used = np.flatnonzero(uses[:-1])
        text = as_text(pa.chunked_array([coded.dictionary.take(used)])).combine_chunks()
        positions = pc.index_in(text, self._written)
        if positions.null_count:
            self._add_spellings(pc.unique(text.filter(positions.is_null())))
            positions = pc.index_in(text, self._written)
        np.add.at(self._uses, positions.to_numpy(), uses[used])
        codes = np.full(len(uses), -1, np.int32)
        codes[used] = self._codes[positions.to_numpy()]
        return look_up(codes, indices.to_numpy())

    def _add_spellings(self, new: pa.Array) -> None:
        self._check_count(len(self._written) + len(new), 2 * self._limit)
        names = [clean_name(name) or _BLANK_OP * (self._role == "op") for name in new.to_pylist()]
        codes = [code if name else -1 for code, name in enumerate(names, len(self._written))]
        self._codes = np.append(self._codes, np.array(codes, np.int32))
        self._uses = np.append(self._uses, np.zeros(len(new), np.int64))
        self._written = pa.concat_arrays([self._written, new])
        self._cleaned += names

    def _check_count(self, count: int, allowed: int) -> None:
        if count > allowed:
            raise InputError(
                f"column {self._column!r} has {count:,} different values or more, over the limit "
                f"of {self._limit:,} {'objects' if self._role == 'object' else 'sites'}: choose "
                f"another with data.columns.{self._role}=NAME"
            )

    def merged(self, notes: list[str]) -> Labels:
        """Return the names in sorted order, and each spelling's code among them.

        Letter case does not count in a site's name, and the commonest spelling is the one kept.
        """
        keys = [name if self._role == "object" else site_key(name) for name in self._cleaned]
        name_by_key: dict[str, str] = {}
        for i in np.argsort(-self._uses, kind="stable").tolist():
            if keys[i]:
                name_by_key.setdefault(keys[i], self._cleaned[i])
        self._check_count(len(name_by_key), self._limit)
        code_by_key = {key: code for code, key in enumerate(sorted(name_by_key))}
        names = [name_by_key[key] for key in code_by_key]
        where, notes = f"in {self._column!r}", [] if self._role == "op" else notes
        if merged := sorted(set(self._cleaned) - {"", *names}):
            notes.append(f"{listed(merged)} {where} joined the same name in another letter case")
        if self._role == "object" and len({name.casefold() for name in names}) < len(names):
            notes.append(f"some objects {where} differ only in letter case, and were kept apart")
        if self._role != "placed" and (placeholders := list(filter(is_placeholder, names))):
            notes.append(
                f"{listed(placeholders)} {where} was taken as a name, not as a missing value"
            )
        return Labels(np.array([code_by_key.get(key, -1) for key in keys], np.int32), names)


@kernel
def _tally(indices: Array, minlength: int) -> Array:
    """Count each index, as np.bincount does but without its copy to 64 bits."""
    uses = np.zeros(minlength, np.int64)
    for index in indices:
        uses[index] += 1
    return uses


@kernel
def _look_up(table: Array, indices: Array) -> Array:
    """Return `table[indices]`, as np.take does but without its copy to 64 bits."""
    found = np.empty(len(indices), np.int32)
    for row in range(len(indices)):
        found[row] = table[indices[row]]
    return found


_KERNELS: tuple[Callable[..., Array], Callable[..., Array]] = _tally, _look_up


def with_gaps_filled(placed: Labels, objects: Array, notes: list[str]) -> Labels:
    """Where a row says NULL or the like for its host, take the object's last that is known."""
    is_gap = np.array(list(map(is_placeholder, placed.names)))
    if not is_gap.any():
        return placed
    marks = listed(np.array(placed.names)[is_gap].tolist())
    known = pd.Series(np.where(is_gap[placed.codes], np.nan, placed.codes))
    filled = known.groupby(objects).ffill().groupby(objects).bfill()
    if filled.isna().any():
        raise InputError(
            f"an object is only ever placed on {marks}, which is no host: fill its host in, or set "
            "data.columns.placed=none"
        )
    notes.append(
        f"{marks} is no host: in {known.isna().sum():,} rows, the object counts as being where it "
        "was last known to be"
    )
    return in_order_of_use(filled.to_numpy(np.int32), placed.names)
