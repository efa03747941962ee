"""Making a metric out of measured distances, and saying what that changed."""

import numpy as np
from scipy.sparse import csgraph

from pagemig.core._arrays import Array
from pagemig.core._errors import InputError, counted, listed

_MUCH = 0.5  # a distance that loses more than this share to a detour was no measurement of it


def repair(
    measured: Array, names: list[str], source: object, links: bool
) -> tuple[Array, list[str], list[str]]:
    """A metric from k × k `measured`, NaN where nothing is known, its sites, and what changed.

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
    # In a sparse network, a link of length 0 and a long way round are both as they should be.
    dense = not links or (len(d) > 3 and np.isfinite(np.fmin(d, d.T)[pairs]).mean() > 0.6)
    if dense:
        _blank_false_zeros(d, names, notes)
        known = np.isfinite(np.fmin(d, d.T)).sum(axis=1) > 1
        if not known.all() and known.any():
            lost = [name for name, kept in zip(names, known, strict=True) if not kept]
            notes.append(f"{listed(lost)}: left out, since no distance to it was measured")
            names = [name for name, kept in zip(names, known, strict=True) if kept]
            d, pairs = d[np.ix_(known, known)], pairs[np.ix_(known, known)]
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
    if len(d) > 1 and not shortest.any():
        raise InputError(f"{source}: every distance is 0, so no move could matter; measure again")
    if dense:
        _check_little_changed(d, shortest, pairs, names, source)
    detours = pairs & (shortest < d * (1 - 1e-9))
    if detours.any():
        saving = 1 - shortest[detours] / d[detours]
        notes.append(
            f"{detours.sum():,} of {pairs.sum():,} pairs broke the triangle inequality and took "
            f"the shorter detour: {saving.mean():.1%} less on average, {saving.max():.1%} at most"
        )
    for a, b in np.argwhere(pairs & (shortest == 0))[:1]:
        notes.append(f"some sites are 0 apart, such as {names[a]!r} and {names[b]!r}")
    return shortest, names, notes


def _blank_false_zeros(d: Array, names: list[str], notes: list[str]) -> None:
    """Tools write 0 for what they did not measure. Sites truly 0 apart see all others alike."""
    zeros = (d == 0) & ~np.eye(len(d), dtype=bool)
    if not zeros.any() or not (d > 0).any():
        return
    either, typical = np.fmax(d, d.T), np.median(d[d > 0])
    false = zeros & (either > 0.1 * typical)
    for a in np.flatnonzero(zeros.any(axis=1)):
        others = np.flatnonzero(zeros[a])
        slack = 0.25 * np.fmax(either[a], either[others]) + 0.1 * typical
        false[a, others] |= (np.abs(either[others] - either[a]) > slack).any(axis=1)
    if false.any():
        a, b = np.argwhere(false)[0]
        notes.append(
            f"{counted(false.sum(), 'zero')} that the other distances contradict, such as from "
            f"{names[a]!r} to {names[b]!r}, counted as not measured"
        )
        d[false] = np.nan


def _check_little_changed(
    d: Array, shortest: Array, pairs: Array, names: list[str], source: object
) -> None:
    known = pairs & np.isfinite(d)
    shrunk = known & (shortest < d * (1 - _MUCH))
    # One long pair among three sites is already a third, and then counts if little else is left.
    collapsed = len(d) == 3 and shortest[known].sum() < 0.1 * d[known].sum()
    if 3 * shrunk.sum() <= known.sum() and not collapsed:
        return
    a, b = np.unravel_index(np.where(shrunk, d - shortest, 0).argmax(), d.shape)
    through = shortest[a] + shortest[b] + 1e-6 * shortest.mean(axis=1)
    through[[a, b]] = np.inf
    raise InputError(
        f"{source}: detours would more than halve {shrunk.sum():,} of {known.sum():,} distances, "
        f"such as {d[a, b]:g} from {names[a]!r} to {names[b]!r}, which is {shortest[a, b]:g} "
        f"through {names[through.argmin()]!r}; correct or remove that site, and leave what was "
        "not measured blank"
    )
