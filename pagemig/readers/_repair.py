"""Making a metric out of measured distances, and saying what that changed."""

import numpy as np
from scipy.sparse import csgraph

from pagemig.core._arrays import Array
from pagemig.core._errors import InputError, counted, listed


def repair(
    measured: Array, names: list[str], source: object, links: bool
) -> tuple[Array, list[str]]:
    """A metric from k × k `measured`, NaN where nothing is known, and notes on the changes.

    For a list of `links`, gaps are expected and not worth a note.
    """
    d, notes = measured.copy(), []
    for a, b in np.argwhere(d < 0)[:1]:
        raise InputError(
            f"{source}: the distance from {names[a]!r} to {names[b]!r} is negative ({d[a, b]:g}); "
            "correct it, or leave it blank if it is unknown"
        )
    own = np.diag(d).copy()
    if (own > 0).any():
        notes.append(
            f"the diagonal was set to 0 at {counted((own > 0).sum(), 'site')} "
            f"(the largest was {np.nanmax(own):g})"
        )
    if np.isnan(own).any() and not links:
        notes.append(f"{counted(np.isnan(own).sum(), 'blank')} on the diagonal became 0")
    np.fill_diagonal(d, 0)

    pairs = np.triu(np.ones(d.shape, bool), 1)
    for half in (pairs, pairs.T):
        if half.any() and (d[half] == 0).all() and (d.T[half] > 0).any():
            d[half] = np.nan
            notes.append("one triangle of the table is all 0 and was taken as blank")
    one_way = np.isnan(d) & ~np.isnan(d.T)
    if one_way.any() and not links:
        notes.append(f"{counted(one_way.sum(), 'gap')} took the value of the other direction")
    d = np.where(one_way, d.T, d)
    uneven = np.abs(d - d.T)[pairs]
    if (uneven > 0).any():
        notes.append(
            f"{counted((uneven > 0).sum(), 'pair')} differed by direction, by up to "
            f"{np.nanmax(uneven):.4g}, and took the average"
        )
    d = (d + d.T) / 2

    graph = csgraph.csgraph_from_dense(np.where(np.isnan(d), np.inf, d), null_value=np.inf)
    shortest = csgraph.shortest_path(graph)
    shortest = np.minimum(shortest, shortest.T)
    if np.isinf(shortest).any():
        hub = int(np.isfinite(shortest).sum(axis=1).argmax())
        cut_off = [names[v] for v in np.flatnonzero(np.isinf(shortest[hub]))]
        raise InputError(
            f"{source}: there is no path from {names[hub]!r} to {listed(cut_off)}; "
            "add a distance that joins them"
        )
    if (gaps := np.isnan(d[pairs]).sum()) and not links:
        notes.append(f"{counted(gaps, 'pair')} had no distance and took that of the shortest path")
    detours = pairs & (shortest < d * (1 - 1e-9))
    if detours.any():
        saving = 1 - shortest[detours] / d[detours]
        notes.append(
            f"{detours.sum():,} of {pairs.sum():,} pairs broke the triangle inequality and took "
            f"the shorter detour: {saving.mean():.1%} less on average, {saving.max():.1%} at most"
        )
    for a, b in np.argwhere(pairs & (shortest == 0))[:1]:
        notes.append(f"some sites are 0 apart, such as {names[a]!r} and {names[b]!r}")
    return shortest, notes
