"""What has happened since the service started, and what it has cost."""

from collections import Counter
from dataclasses import dataclass, field

import numpy as np

from pagemig.core._arrays import Array
from pagemig.core._errors import counted
from pagemig.core._prices import move_costs
from pagemig.live._fleet import Fleet
from pagemig.live.service.moves._orders import Order

_REQUESTS_FOR_Q = 500  # the fewest over which q is measured anew


@dataclass
class Account:
    """The load and the cost of one way to place the objects. Costs are in the model's unit."""

    open_load: Array  # (hosts,) the requests of the open period so far
    last_load: Array  # (hosts,) those of the last period
    requests: Array  # (hosts,) all that were served
    costs: dict[str, float] = field(
        default_factory=lambda: dict.fromkeys(("serving", "moving", "overload"), 0.0)
    )

    @property
    def total(self) -> float:
        """The sum of all kinds of cost."""
        return sum(self.costs.values())


class Ledger:
    """Charges each request where it was really served, and where it would have been without moves.

    Attributes:
        actual: The account of what was done. In a dry run, of what would have been done.
        staying: The account had each object stayed where this run first had it.
        moves: The moves that were made, by their reason.
        periods: How many were decided.
        last_period_end: In nanoseconds since 1970, or None.
        skipped_lines: The lines of the input that could not be used.
    """

    def __init__(self, fleet: Fleet) -> None:
        self._fleet = fleet
        self.actual = Account(*np.zeros((3, len(fleet.sites))))
        self.staying = Account(*np.zeros((3, len(fleet.sites))))
        self.moves: Counter[str] = Counter()
        self.periods = self.skipped_lines = 0
        self.last_period_end: int | None = None
        self._homes = np.zeros(0, np.int64)  # by row, the host for `staying`, or −1
        self._q: float | None = None
        self._missed_before = np.zeros(2)  # the engine's totals when q was last measured

    def served(self, rows: Array, hosts: Array, origins: Array, counts: Array) -> None:
        """Charge `counts` requests from `origins` for the objects in `rows`, served at `hosts`."""
        serve = self._fleet.sites.serve
        for account, at in ((self.actual, hosts), (self.staying, self._home_of(rows, hosts))):
            load = np.bincount(at, counts, serve.shape[1])
            account.open_load += load
            account.requests += load
            account.costs["serving"] += float(counts @ serve[origins, at])

    def moved(self, move: Order) -> None:
        """Charge a move that was made."""
        self._home_of(np.array([move.row]), np.array([move.previous]))
        engine = self._fleet.engine
        ways = move_costs(engine.prices, engine.terms["D"][[move.row]], np.array([move.previous]))
        self.actual.costs["moving"] += float(ways[0, move.host])
        self.moves[move.why] += 1

    def end_period(self, end: int) -> None:
        """Close the period that ends at `end`, in nanoseconds since 1970."""
        self.periods, self.last_period_end = self.periods + 1, end
        limits = self._fleet.engine.terms.limits
        for account in (self.actual, self.staying):
            account.costs["overload"] += limits.overload * limits.excess(account.open_load).sum()
            account.last_load, account.open_load = account.open_load, 0 * account.open_load

    def recent_q(self) -> float | None:
        """Give the share of the latest requests that the forecast missed, or None without any."""
        missed = self._fleet.engine.missed
        mismatches, requests = missed - self._missed_before
        if requests >= _REQUESTS_FOR_Q:
            self._missed_before = missed.copy()
        if requests >= _REQUESTS_FOR_Q or (requests and not self._missed_before.any()):
            self._q = float(mismatches / requests)
        return self._q

    def forget_unused_rows(self) -> None:
        """Call this after objects were forgotten, since others will get their rows."""
        unused = ~np.isin(np.arange(len(self._homes)), self._fleet.objects.all_rows())
        self._homes[unused] = -1

    def summary(self, failures: int) -> str:
        """Sum up the run so far in one line, with so many failed moves."""
        actual, staying = self.actual.total, self.staying.total
        parts = [f"{self.actual.requests.sum():,.0f} requests"]
        if self.periods:
            parts.append(counted(self.periods, "period"))
        parts += [counted(len(self._fleet.objects), "object"), counted(self.moves.total(), "move")]
        if failures:
            parts.append(counted(failures, "failed move"))
        text = f"{', '.join(parts)}; cost {actual:,.0f} against {staying:,.0f} for staying"
        return text + (f" ({actual / staying - 1:+.1%})" if staying else "")

    def _home_of(self, rows: Array, hosts: Array) -> Array:
        """Look up the objects' homes. One that has none gets its first entry of `hosts`."""
        if (lacking := len(self._fleet.objects.names) - len(self._homes)) > 0:
            self._homes = np.append(self._homes, np.full(lacking + len(self._homes) // 4, -1))
        if (new := self._homes[rows] < 0).any():
            new_rows, firsts = np.unique(rows[new], return_index=True)
            self._homes[new_rows] = hosts[new][firsts]
        return self._homes[rows]
