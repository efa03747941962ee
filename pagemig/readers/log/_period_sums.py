"""Summing rows to periods as they stream by, so that memory follows the sums and not the rows."""

import math

import numpy as np
import pandas as pd

from pagemig.core._arrays import Array, kernel

Rows = dict[str, Array]  # by role: nanoseconds, codes of names, degrees and counts
_KEYS = ("time", "object", "site", "op", "placed")
_DENSE = 4  # with at most this many possible keys for each row, a table of all keys beats sorting
_PENDING = 1 << 22  # this many rows may always wait, before all batches are summed together


class PeriodSums:
    """Takes batches of rows, and keeps one row for each period, object, site, op and placement.

    Args:
        period: The periods' length in nanoseconds.

    Attributes:
        size: How many rows were left when all batches were last summed together.
    """

    def __init__(self, period: int) -> None:
        self._period = period
        self._parts: list[Rows] = []
        self._rows_held = 0
        self.size = 0

    def add(self, rows: Rows) -> None:
        part = rows | {"time": rows["time"] // self._period}
        self._parts.append(sum_rows([part], only_dense=True))
        self._rows_held += len(self._parts[-1]["time"])
        if self._rows_held > 3 * self.size + _PENDING:
            self._parts = [sum_rows(self._parts)]
            self._rows_held = self.size = len(self._parts[0]["time"])

    def finish(self, new_codes: dict[str, Array]) -> Rows:
        """Return the sums in time order, with each code c replaced by `new_codes[role][c]`."""
        for part in self._parts:
            for role, codes in new_codes.items():
                part[role] = codes[part[role]]
        rows = sum_rows(self._parts)
        if "placed" in rows:
            rows = sum_rows([rows | {"placed": _usual_placement(rows)}])
        rows["time"] *= self._period
        return rows


def sum_rows(parts: list[Rows], only_dense: bool = False) -> Rows:
    """Sum the counts of the rows that have the same key, and return them in the keys' order.

    A row's key is its values for the roles in `_KEYS`, and a row without a count counts as 1.
    The list `parts` is used up, so that its memory is freed early. With `only_dense`, a single
    part comes back as it is if it has fewer rows than possible keys.
    """
    roles = [role for role in _KEYS if role in parts[0]]
    low = {role: min(int(part[role].min()) for part in parts) for role in roles}
    width = {role: max(int(part[role].max()) for part in parts) - low[role] + 1 for role in roles}
    n = sum(len(part["time"]) for part in parts)
    possible_keys = math.prod(width.values())
    if only_dense and possible_keys > n:
        return parts.pop()
    weighted = any("count" in part for part in parts)
    if possible_keys >= 2**63:  # a key does not fit into one integer
        frame = pd.concat([pd.DataFrame({"count": 1.0} | part) for part in parts])
        sums = frame.groupby(roles, as_index=False)["count"].sum()
        return {role: sums[role].to_numpy(copy=True) for role in sums}

    # Each key is packed into one integer, with a digit in base `width[role]` for each role.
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
    keys, counts = _sum_by_key(keys, weights, possible_keys)
    del weights

    rows = {"count": counts}
    for role in reversed(roles[1:]):
        rows[role] = (keys % width[role]).astype(np.int32) + np.int32(low[role])
        keys //= width[role]
    keys += low["time"]
    return rows | {"time": keys}


@kernel
def _append_digit(keys: Array, codes: Array, low: int, width: int) -> None:
    """Append each row's code to its key, in place, as a last digit in base `width`."""
    for row in range(len(keys)):
        keys[row] = keys[row] * width + (codes[row] - low)


def _sum_by_key(keys: Array, weights: Array | None, possible_keys: int) -> tuple[Array, Array]:
    """Return the different keys in rising order, and the sum of each one's weights or rows."""
    if weights is not None and (keys[1:] > keys[:-1]).all():
        return keys, weights
    if possible_keys <= _DENSE * len(keys):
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
    """Return for each row the site at which its object was for most requests of that period."""
    group = [role for role in ("time", "object") if role in rows]
    frame = pd.DataFrame({role: rows[role] for role in [*group, "placed", "count"]})
    frame["count"] = frame.groupby([*group, "placed"])["count"].transform("sum")
    return rows["placed"][frame.groupby(group)["count"].transform("idxmax").to_numpy()]
