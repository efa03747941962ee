"""Where objects are when the first decision is made on them."""

from collections.abc import Sequence

import numpy as np

from pagemig.core._arrays import Array
from pagemig.core._spaces import Sites
from pagemig.engine._terms import FleetTerms
from pagemig.workload._stretch import Stretch


def starts_of(stretches: Sequence[Stretch], sites: Sites, terms: FleetTerms) -> Array:
    """Give each stretch's start, or the best host that it is allowed if its start is not.

    A start that the log recorded is kept, since the object really is there.
    """
    starts = np.array([stretch.start for stretch in stretches], np.int64)
    allowed = terms.terms_for([stretch.name for stretch in stretches]).allowed
    allowed = terms.within(allowed)
    for i in np.flatnonzero(~allowed[np.arange(len(starts)), starts]).tolist():
        if (stretch := stretches[i]).reference is None:
            first_busy = int(np.argmax(stretch.demand.volumes > 0))
            seen = stretch.demand.cut(0, max(stretch.first, first_busy + 1))
            costs = seen.totals(len(sites.serve)) @ sites.serve
            starts[i] = np.where(allowed[i], costs, np.inf).argmin()
    return starts
