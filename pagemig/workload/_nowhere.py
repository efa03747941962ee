"""Leaving out the requests whose origin is no place, where sites are looked up by name."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from pagemig.core._errors import InputError, counted, listed
from pagemig.core._trace import Trace, in_order_of_use
from pagemig.readers.values._places import means_nowhere

_MOST_MARKED = 0.1  # the share of requests that may come from "(not set)" and the like
_MOST_UNKNOWN = 0.01  # and from other names, which may be real places


def without_nowhere(trace: Trace, is_place: Callable[[str], bool], any_share: bool) -> Trace:
    """Drop the rows from names that are no place, and record how many requests they held.

    Unknown names with more than a small share are kept, to be refused when they are looked up.

    Args:
        trace: As it was read.
        is_place: Tells whether a name can be located.
        any_share: Whether marks such as "(not set)" are dropped however many requests they hold.

    Raises:
        InputError: Such marks hold over a tenth of the requests, and `any_share` is false.
    """
    if trace.sites is None or not trace.requests:
        return trace
    codes, names = trace.sites
    shares = np.bincount(codes, trace.counts, len(names)) / trace.requests
    unknown = ~np.array([is_place(name) for name in names])
    marked = unknown & np.array([means_nowhere(name) for name in names])
    dropped = unknown if shares[unknown & ~marked].sum() <= _MOST_UNKNOWN else marked
    if not dropped.any() or shares[~unknown].sum() == 0 or (unknown != dropped).any():
        return trace
    which, share = listed(np.array(names)[dropped].tolist()), float(shares[dropped].sum())
    if shares[marked].sum() > _MOST_MARKED and not any_share:
        raise InputError(
            f"{share:.0%} of the requests come from {which}, which is no known place: give "
            "data.sites a table that locates them, or leave them out with data.skip_bad_rows=true"
        )
    kept, lost = trace[~dropped[codes]], share * trace.requests
    assert kept.sites is not None
    note = (
        f"left out {counted(round(lost), 'request')} ({100 * share:.2g}% of all) from {which}, "
        "which is no known place"
    )
    return replace(
        kept,
        sites=in_order_of_use(*kept.sites),
        objects=in_order_of_use(*kept.objects),
        notes=(*trace.notes, note),
        left_out=trace.left_out | {"origins that are no known place": lost},
    )
