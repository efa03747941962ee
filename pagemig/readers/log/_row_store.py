"""Holding a log's rows, or their sums, until all have been read."""

import numpy as np

from pagemig.core._arrays import Array
from pagemig.core._errors import InputError
from pagemig.core._sizes import MAX_REQUESTS
from pagemig.readers.formats._cells import BATCH_ROWS
from pagemig.readers.log._period_sums import PeriodSums, Rows
from pagemig.readers.values._periods import distinct_times


class RowStore:
    """Keeps the rows as they come, or only their sums if there is a period.

    Attributes:
        count_times: The different times of the rows that have counts, in rising order.
        may_be_periodic: Whether those times are few enough to be periods. Once they are not, no
            more are collected.
    """

    def __init__(self, source: object, period: int | None) -> None:
        self._source = source
        self._sums = None if period is None else PeriodSums(period)
        self._batches: list[Rows] = []  # with a period, only those that `head` needs
        self._size = 0  # the rows in those batches
        self.count_times = np.empty(0, np.int64)
        self.may_be_periodic = True

    def add(self, rows: Rows) -> None:
        if "count" in rows and "time" in rows and self.may_be_periodic:
            self.count_times = np.union1d(self.count_times, distinct_times(rows["time"]))
            self.may_be_periodic = len(self.count_times) <= 4 * BATCH_ROWS
        if self._sums is None or ("count" in rows and self._size < BATCH_ROWS):
            self._batches.append(rows)
            self._size += len(next(iter(rows.values())))
        if self._sums is not None:
            self._sums.add(rows)
        self._check_size(self._size if self._sums is None else self._sums.size)

    def _check_size(self, size: int) -> None:
        if size > MAX_REQUESTS:
            fix = "a longer period" if self._sums else "period= to sum rows that name their sites"
            raise InputError(
                f"{self._source} has more than the limit of {MAX_REQUESTS:,} rows"
                f"{' of sums' if self._sums else ''}: set {fix}, or use fewer days or objects"
            )

    def head(self) -> Rows:
        """Return the first million rows or so of a table of counts, as they came."""
        sizes = np.cumsum([len(rows["count"]) for rows in self._batches])
        batches = self._batches[: np.searchsorted(sizes, BATCH_ROWS) + 1]
        return {role: np.concatenate([rows[role] for rows in batches]) for role in batches[0]}

    def finish(self, new_codes: dict[str, Array], notes: list[str]) -> Rows:
        """Return all rows in time order, with each code c replaced by `new_codes[role][c]`."""
        if self._sums is not None:
            self._batches.clear()
            rows = self._sums.finish(new_codes)
            self._check_size(len(rows["time"]))
            return rows
        rows = {}
        for role in list(self._batches[0]):
            rows[role] = np.concatenate([batch.pop(role) for batch in self._batches])
            if role in new_codes:
                rows[role] = new_codes[role][rows[role]]
        if "time" in rows and np.any(rows["time"][1:] < rows["time"][:-1]):
            order = np.argsort(rows["time"], kind="stable")
            for role in rows:
                rows[role] = rows[role][order]
            notes.append("the rows were not in time order and were sorted")
        return rows
