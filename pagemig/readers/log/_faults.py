"""The rows of a log that cannot be used: how many requests they hold, and what to advise."""

from dataclasses import dataclass

from pagemig.core._errors import InputError, counted

_FEW = 0.01  # the share of unreadable rows up to which they pass for accidents


@dataclass
class Faults:
    """A tally of a log's rows.

    Attributes:
        first: The place and the reason of the first bad row.
        bad_rows: How many rows have a fault of any kind.
        unreadable_rows: Those in which a value is there, and is in no known form.
        unreadable_counts: Those in which that value is the count, and has digits.
        uncounted_rows: Those whose requests are not known: the count or the row is unreadable.
        bad_requests: The requests of the other bad rows.
        unlisted_requests: The requests that the log counts in a total, and has no row for.
    """

    first: str | None = None
    good_rows: int = 0
    good_requests: float = 0.0
    bad_rows: int = 0
    unreadable_rows: int = 0
    unreadable_counts: int = 0
    uncounted_rows: int = 0
    bad_requests: float = 0.0
    unlisted_requests: float = 0.0

    @property
    def requests_lost(self) -> float:
        """The requests of all bad rows. One whose count is not known counts as an average row."""
        return self.bad_requests + self.uncounted_rows * self.good_requests / self.good_rows

    def check(self, source: object, skip_bad_rows: bool) -> None:
        """Refuse a log without a usable row, or with bad rows that are not to be skipped.

        Skipping is advised only where it cannot take out one kind of row, such as all the peaks.
        """
        if not self.bad_rows and not self.good_rows:
            raise InputError(f"{source} has a header but no requests: export it again")
        if not self.good_rows:
            raise InputError(f"{self.first}; no row is usable, so check data.columns.*")
        if not self.bad_rows or skip_bad_rows:
            return
        if self.unreadable_counts:
            counts = counted(self.unreadable_counts, "count")
            raise InputError(
                f"{self.first}; export plain numbers, since {counts} in an unknown form may hold "
                "any share of the requests"
            )
        if self.unreadable_rows > max(1, _FEW * self.good_rows):
            raise InputError(
                f"{self.first}; correct it: {self.unreadable_rows:,} of "
                f"{self.good_rows + self.bad_rows:,} rows cannot be read, too many to leave out"
            )
        raise InputError(
            f"{self.first}; correct it, or skip {self.bad_rows:,} such ({self._in_requests()}) "
            "with data.skip_bad_rows=true"
        )

    def note(self) -> str:
        """Say what was skipped."""
        rows = counted(self.bad_rows, "bad row")
        return f"skipped {rows} ({self._in_requests()}); the first is {self.first}"

    def _in_requests(self) -> str:
        lost = self.requests_lost
        share = lost / (lost + self.good_requests) if lost else 0.0
        about = "about " if self.uncounted_rows else ""
        return f"{about}{counted(round(lost), 'request')}, {100 * share:.2g}% of all"
