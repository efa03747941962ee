"""Where a placer's objects may go, why they moved, and which limits cannot be met."""

import logging
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from pagemig.core._errors import InputError, listed
from pagemig.engine._placement import REASONS
from pagemig.engine.limits._settle import overfull
from pagemig.live._objects import Objects

_LOG = logging.getLogger("pagemig")


class Explanation(NamedTuple):
    """What lay behind an object's latest move."""

    why: str  # one of `REASONS`
    expected_saving: float | None  # beyond the move's own cost; None if the move was forced


class Rules:
    """Changes and reads what the engine knows of each object's hosts."""

    def __init__(self, objects: Objects) -> None:
        self._objects, self._terms = objects, objects.engine.terms
        self._warned: set[str] = set()

    def restrict(self, name: str, hosts: Sequence[int] | None) -> None:
        """Allow an object only the hosts with these indices, or with None every host."""
        if hosts is not None and len(hosts) == 0:
            raise InputError("an object needs at least one host: name one, or pass None to free it")
        terms, everywhere = self._terms, np.arange(len(self._terms.drained))
        terms.restrictions[name] = np.isin(everywhere, everywhere if hosts is None else hosts)
        if hosts is None and terms.limits.objects.rules_for([name]).allowed.all():
            del terms.restrictions[name]
        if (row := self._objects.rows.get(name)) is not None:
            terms.look_up(np.array([row]), [name])
        if not (terms.rules_for([name]).allowed & ~terms.drained).any():
            _LOG.warning("every host that %s may use is drained, so it stays", listed([name]))

    def may_move(self, row: int, host: int) -> bool:
        """Tell whether `host` is allowed to the object, and is not drained."""
        return bool(self._terms["allowed"][row, host] and not self._terms.drained[host])

    def explain(self, row: int) -> Explanation:
        """Tell why the object made its latest move."""
        placement = self._objects.placement
        saving = float(placement.savings[row])
        return Explanation(REASONS[placement.reasons[row]], None if np.isnan(saving) else saving)

    def warn_of_unmet_limits(self) -> None:
        """Log each kind of limit that is broken now, once for as long as that lasts."""
        terms, objects, unmet = self._terms, self._objects, {}
        if not (terms.limits or terms.restrictions or self._warned):
            return
        rows = objects.all_rows()
        if len(stranded := rows[terms.stranded(rows)]):
            names = listed((objects.names[row] for row in stranded), 3)
            unmet["hosts"] = (
                f"every host that {names} may use is drained: undrain one, or allow more"
            )
        too_full = overfull(objects.hosts[rows], terms["size"][rows], terms.limits.slots)
        if too_full.any():
            names = listed(np.array(objects.engine.sites.names)[too_full], 3)
            unmet["slots"] = (
                f"the objects on {names} take more than the slots there: they leave as far as room "
                "and max_moves allow"
            )
        for kind in unmet.keys() - self._warned:
            _LOG.warning(unmet[kind])
        self._warned = set(unmet)
