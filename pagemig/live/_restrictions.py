"""Where a placer's objects may go, why they moved, and which limits cannot be met."""

import logging
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from pagemig.core._arrays import Array
from pagemig.core._errors import InputError, listed
from pagemig.engine._placement import REASONS
from pagemig.live._objects import Objects
from pagemig.workload._limits import check_enough_hosts

_LOG = logging.getLogger("pagemig")
# Two of the reasons for which a service keeps objects still.
UNMANAGED, PAUSED = "manage_file does not name it", "all moves are paused"


class MoveReason(NamedTuple):
    """What lay behind an object's latest move."""

    why: str  # one of `REASONS`
    expected_saving: float | None  # beyond the move's own cost; None if the move was forced


class Restrictions:
    """Changes and reads what the engine knows of each object's hosts."""

    def __init__(self, objects: Objects) -> None:
        self._objects, self._terms = objects, objects.engine.terms
        self._warned: set[str] = set()

    def restrict(self, name: str, hosts: Sequence[int] | None) -> None:
        """Allow an object only the hosts with these indices, or with None every host."""
        if hosts is not None and len(hosts) == 0:
            raise InputError("an object needs at least one host: name one, or pass None to free it")
        terms, everywhere = self._terms, np.arange(len(self._terms.drained))
        allowed = np.isin(everywhere, everywhere if hosts is None else hosts)
        check_enough_hosts([name], allowed[None], self._objects.engine.sites)
        terms.restrictions[name] = allowed
        if hosts is None and terms.limits.objects.terms_for([name]).allowed.all():
            del terms.restrictions[name]
        self.look_up([name])
        if not (terms.terms_for([name]).allowed & ~terms.drained).any():
            _LOG.warning("every host that %s may use is drained, so it stays", listed([name]))

    def look_up(self, names: Iterable[str]) -> None:
        """Apply a change of the restrictions or the holds to these objects, if they are known."""
        known = [name for name in names if name in self._objects.rows]
        self._terms.look_up(self._objects.find(known), known)

    def is_held(self, reason: str, rows: Array) -> Array:
        """Tell for each object whether it is kept still for this reason."""
        held, test = self._terms["held"][rows].copy(), self._terms.holds.get(reason)
        names = map(self._objects.names.__getitem__, rows[held].tolist())
        held[held] = False if test is None else np.fromiter(map(test, names), bool)
        return np.asarray(held)

    def may_move(self, row: int, host: int) -> bool:
        """Tell whether `host` is open to the object, and nothing holds it.

        A layout with a copy on a closed host is open only as the best of a stranded object's.
        """
        terms, rows, at = self._terms, np.array([row]), self._objects.hosts[[row]]
        if terms["held"][row] or not len(terms.astray(rows, np.array([host]))):
            return not terms["held"][row]
        return bool(host != at[0] and not terms.move_prices(rows, at).closed[0, host])

    def explain(self, row: int) -> MoveReason:
        """Tell why the object made its latest move."""
        placement = self._objects.placement
        saving = float(placement.savings[row])
        return MoveReason(REASONS[placement.reasons[row]], None if np.isnan(saving) else saving)

    def turn(self, row: int) -> int:
        """Tell the place of the object's latest move in an order in which all find room."""
        return int(self._objects.placement.turns[row]) if self._terms.limits.has_slots else 0

    def warn_of_unmet_limits(self) -> None:
        """Log each kind of limit that is broken now, once for as long as that lasts."""
        terms, objects, unmet = self._terms, self._objects, {}
        lacks_hosts = np.count_nonzero(~terms.drained) < terms.copies.shape[1]
        if not (terms.limits or terms.restrictions or self._warned or lacks_hosts):
            return
        rows = objects.all_rows()
        if len(stranded := rows[terms.stranded(rows)]):
            names = listed((objects.names[row] for row in stranded), 3)
            lack = f"every host that {names} may use is drained"
            if terms.copies.shape[1] > 1:
                lack = f"too few hosts are open for the copies of {names}, so some of those stay"
            unmet["hosts"] = f"{lack}: undrain one, or allow more"
        if terms.limits.max_moves == 0 and len(
            leaving := rows[terms.leaving(rows, objects.hosts[rows])]
        ):
            names = listed((objects.names[row] for row in leaving), 3)
            unmet["moves"] = (
                f"{names} cannot leave a drained or forbidden host under max_moves=0: raise it"
            )
        too_full = terms.overfull(rows, objects.hosts[rows])
        if too_full.any():
            names = listed(np.array(objects.engine.sites.hosts.names)[too_full], 3)
            unmet["slots"] = (
                f"the objects on {names} take more than the slots there: they leave as far as room "
                "and max_moves allow"
            )
        for kind in unmet.keys() - self._warned:
            _LOG.warning(unmet[kind])
        self._warned = set(unmet)
