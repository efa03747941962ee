"""Summing rows to periods as they stream by, so that memory follows the sums and not the rows."""

import math

import numpy as np
import pandas as pd

from pagemig.core._arrays import Array, kernel

Rows = dict[str, Array]  # by role: nanoseconds, codes of names, degrees and counts
_KEYS = ("time", "object", "site", "placed")
_DENSE = 4  # a table of every key is quicker than sorting while it has at most this many a row
_PENDING = 1 << 22


class Folder:
    """Takes batches of rows, and keeps one row for each period, object, site and placement."""

    def __init__(self, period: int) -> None:
        self._period = period
        self._parts: list[Rows] = []
        self._held = 0
        self.size = 0  # the rows that the last full sum left

    def add(self, rows: Rows) -> None:
        part = rows | {"time": rows["time"] // self._period}
        self._parts.append(sum_rows([part], only_dense=True))
        self._held += len(self._parts[-1]["time"])
        if self._held > 3 * self.size + _PENDING:
            self._parts = [sum_rows(self._parts)]
            self._held = self.size = len(self._parts[0]["time"])

    def finish(self, codes: dict[str, Array]) -> Rows:
        """The sums in time order, after each name's code has become its entry in `codes`."""
        for part in self._parts:
            for role, new in codes.items():
                part[role] = new[part[role]]
        rows = sum_rows(self._parts)
        if "placed" in rows:
            rows = sum_rows([rows | {"placed": _usual_placement(rows)}])
        rows["time"] *= self._period
        return rows


def sum_rows(parts: list[Rows], only_dense: bool = False) -> Rows:
    """One row for each different key, in the keys' order. Empties `parts`, to free them early."""
    roles = [role for role in _KEYS if role in parts[0]]
    low = {role: min(int(part[role].min()) for part in parts) for role in roles}
    width = {role: max(int(part[role].max()) for part in parts) - low[role] + 1 for role in roles}
    n, cells = sum(len(part["time"]) for part in parts), math.prod(width.values())
    if only_dense and cells > n:
        return parts.pop()
    weighted = any("count" in part for part in parts)
    if cells >= 2**63:
        frame = pd.concat([pd.DataFrame({"count": 1.0} | part) for part in parts])
        sums = frame.groupby(roles, as_index=False)["count"].sum()
        return {role: sums[role].to_numpy(copy=True) for role in sums}
    keys, weights = np.empty(n, np.int64), np.empty(n) if weighted else None
    while parts:
        part = parts.pop()
        start = n - len(part["time"])
        key = keys[start:n]
        np.subtract(part["time"], low["time"], out=key)
        for role in roles[1:]:
            _append_digit(key, part[role], low[role], width[role])
        if weights is not None:
            weights[start:n] = part.get("count", 1.0)
        n = start
    del part, key
    keys, counts = _sum_by_key(keys, weights, cells)
    del weights
    rows = {"count": counts}
    for role in roles[:0:-1]:
        rows[role] = (keys % width[role]).astype(np.int32) + np.int32(low[role])
        keys //= width[role]
    keys += low["time"]
    return rows | {"time": keys}


@kernel
def _append_digit(keys: Array, codes: Array, low: int, width: int) -> None:
    for row in range(len(keys)):
        keys[row] = keys[row] * width + (codes[row] - low)


def _sum_by_key(keys: Array, weights: Array | None, cells: int) -> tuple[Array, Array]:
    if weights is not None and (keys[1:] > keys[:-1]).all():
        return keys, weights
    if cells <= _DENSE * len(keys):
        sums = np.bincount(keys, weights)
        seen = sums > 0
        if weights is not None:  # a row of no requests still shows its period and its site
            seen[keys] = True
        return np.flatnonzero(seen), sums[seen].astype(np.float64, copy=False)
    if weights is None:
        keys.sort()
    else:
        order = np.argsort(keys)
        keys, weights = keys[order], weights[order]
    starts = np.flatnonzero(np.append(True, keys[1:] != keys[:-1]))
    if weights is None:
        return keys[starts], np.diff(starts, append=len(keys)).astype(np.float64)
    return keys[starts], np.add.reduceat(weights, starts)


def _usual_placement(rows: Rows) -> Array:
    """For each row, where its object was for most requests of its period."""
    stretch = [role for role in ("time", "object") if role in rows]
    frame = pd.DataFrame({role: rows[role] for role in [*stretch, "placed", "count"]})
    frame["count"] = frame.groupby([*stretch, "placed"])["count"].transform("sum")
    return rows["placed"][frame.groupby(stretch)["count"].transform("idxmax").to_numpy()]
