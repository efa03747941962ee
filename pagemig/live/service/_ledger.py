"""What has happened since the service started, and what it has cost."""

from collections import Counter
from dataclasses import dataclass, field

import numpy as np

from pagemig.core._arrays import Array
from pagemig.core._errors import counted
from pagemig.core._layouts import Layouts, by_host
from pagemig.core._prices import move_costs
from pagemig.live._fleet import Fleet
from pagemig.live._restrictions import UNMANAGED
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
        staying: The account had each object stayed where this run first had it. In a shadow run,
            that of the real positions.
        managed: Under `manage_file`, the (2,) costs of serving and moving the objects that it
            names, in those two accounts.
        is_told: Whether anything has said where an object really is.
        moves: The moves that were made, by their reason.
        periods: How many were decided.
        last_period_end: In nanoseconds since 1970, or None.
        skipped_lines: The lines of the input that could not be used.
    """

    def __init__(self, fleet: Fleet) -> None:
        self._fleet = fleet
        self.actual = Account(*np.zeros((3, len(fleet.sites.hosts))))
        self.staying = Account(*np.zeros((3, len(fleet.sites.hosts))))
        self.managed, self.is_told = np.zeros(2), False
        self._unpaid = 0.0  # the cost of a shadow run's latest moves
        self.moves: Counter[str] = Counter()
        self.periods = self.skipped_lines = 0
        self.last_period_end: int | None = None
        # By row, the host for `staying`, or −1.
        self._homes = fleet.objects.real.copy() if fleet.shadow else np.zeros(0, np.int64)
        self._q: float | None = None
        self._missed_before = np.zeros(2)  # the engine's totals when q was last measured

    def served(
        self, rows: Array, hosts: Array, origins: Array, counts: Array, placed: Array | None = None
    ) -> None:
        """Charge `counts` requests from `origins` for the objects in `rows`, served at `hosts`.

        `placed` has the host that the input gives for each, or −1.
        """
        fleet = self._fleet
        real = (
            fleet.objects.real[rows]
            if placed is None
            else np.where(placed < 0, fleet.objects.real[rows], placed)
        )
        self.is_told |= bool((real >= 0).any())
        homes, is_managed = self._home_of(rows, hosts), self._is_managed(rows)
        if fleet.shadow:
            self._pay_for_moves()
            homes = self._follow(rows, real, is_managed)
        for i, (account, at) in enumerate(((self.actual, hosts), (self.staying, homes))):
            sites, served = fleet.sites, counts
            if isinstance(sites, Layouts):
                served = counts[:, None] * sites.shares[origins, at]
            load = by_host(sites.copies[at], served, len(sites.hosts))
            costs = counts * sites.serve[origins, at]
            account.open_load += load
            account.requests += load
            account.costs["serving"] += float(costs.sum())
            self.managed[i] += costs[is_managed].sum()

    def _is_managed(self, rows: Array) -> Array:
        return ~self._fleet.restrictions.is_held(UNMANAGED, rows)

    def _follow(self, rows: Array, real: Array, is_managed: Array) -> Array:
        """Give the real host of each request, and charge for the moves that the system has made."""
        homes = self._homes[rows]
        for i in np.flatnonzero(np.isin(rows, rows[(real >= 0) & (real != homes)])).tolist():
            row = rows[i]
            if real[i] >= 0 and real[i] != self._homes[row]:
                cost = self._move_cost(row, self._homes[row], real[i])
                self.staying.costs["moving"] += cost
                self.managed[1] += cost * is_managed[i]
                self.actual.costs["moving"] += cost * (not is_managed[i])
                self._homes[row] = real[i]
            homes[i] = self._homes[row]
        return homes

    def _move_cost(self, row: int, source: int, target: int) -> float:
        engine = self._fleet.engine
        return float(
            move_costs(engine.prices, engine.terms["D"][[row]], np.array([source]))[0, target]
        )

    def moved(self, move: Order) -> None:
        """Charge a move. As an evaluation does, a shadow run charges it with the next requests."""
        self._home_of(np.array([move.row]), np.array([move.previous]))
        self._unpaid += self._move_cost(move.row, move.previous, move.host)
        self.moves[move.why] += 1
        if not self._fleet.shadow:
            self._pay_for_moves()

    def _pay_for_moves(self) -> None:
        self.actual.costs["moving"] += self._unpaid
        self.managed[0] += self._unpaid
        self._unpaid = 0.0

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
        fleet = self._fleet
        parts = [f"{self.actual.requests.sum():,.0f} requests"]
        if self.periods:
            parts.append(counted(self.periods, "period"))
        parts += [counted(len(self._fleet.objects), "object"), counted(self.moves.total(), "move")]
        if failures:
            parts.append(counted(failures, "failed move"))
        text = ", ".join(parts)
        if fleet.shadow and not self.is_told:
            return f"{text}; for a comparison, say where the objects are, by locate= or `placed`"
        if fleet.dry_run and self.is_told and not fleet.shadow:
            return f"{text}; a dry run repeats its moves, so for the saving set shadow=true"
        rival = "the real positions" if fleet.shadow else "staying"
        comparisons = [_compared(self.actual.total, self.staying.total, rival)]
        if UNMANAGED in fleet.engine.terms.holds:
            managed = counted(
                int(self._is_managed(fleet.objects.all_rows()).sum()), "managed object"
            )
            comparisons.append(
                f"for the {managed} alone, {_compared(self.managed[0], self.managed[1], rival)}"
            )
        mode = " (a dry run)" * (fleet.dry_run and not fleet.shadow)
        return f"{text}{' in thought' * fleet.shadow}; {'; '.join(comparisons)}{mode}"

    def _home_of(self, rows: Array, hosts: Array) -> Array:
        """Look up the objects' homes. One that has none gets its first entry of `hosts`."""
        if (lacking := len(self._fleet.objects.names) - len(self._homes)) > 0:
            self._homes = np.append(self._homes, np.full(lacking + len(self._homes) // 4, -1))
        if (new := self._homes[rows] < 0).any():
            new_rows, firsts = np.unique(rows[new], return_index=True)
            self._homes[new_rows] = hosts[new][firsts]
        return self._homes[rows]


def _compared(cost: float, other: float, rival: str) -> str:
    change = f" ({cost / other - 1:+.1%})" if other else ""
    return f"cost {cost:,.0f} against {other:,.0f} for {rival}{change}"
