"""Making a metric out of measured distances, and saying what that changed."""

from typing import NamedTuple

import numpy as np

from pagemig.core._arrays import Array
from pagemig.core._errors import InputError, counted, listed

_MAX_SHRINK = 0.5  # a distance that loses more than this share to a detour is implausible


class Repaired(NamedTuple):
    """A metric over the sites that were kept."""

    distances: Array  # (k, k)
    names: list[str]
    notes: list[str]  # what was changed


def repair(measured: Array, names: list[str], source: object, from_links: bool) -> Repaired:
    """Make a metric out of measured distances.

    Args:
        measured: (k, k) distances from each row's site to each column's, NaN where unknown.
        names: The k sites.
        source: What error messages call the table.
        from_links: Whether the table lists links, so that gaps are expected and get no note.

    Raises:
        InputError: A distance is negative, all are 0, some sites have no path between them, or
            the repair would change too much.
    """
    distances = measured.copy()
    notes: list[str] = []
    _check_not_negative(distances, names, source)
    _zero_diagonal(distances, from_links, notes)
    _blank_zero_triangle(distances, notes)
    # In a sparse network, a link of length 0 and a long way round are both as they should be.
    dense = not from_links or _is_dense(distances)
    if dense:
        _blank_false_zeros(distances, names, notes)
        distances, names = _drop_unmeasured_sites(distances, names, notes)
    distances = _symmetrise(distances, from_links, notes)

    shortest = _shortest_paths(distances, names, source)
    gaps = np.isnan(distances[_pairs(distances)]).sum()
    if gaps and not from_links:
        notes.append(f"{counted(gaps, 'pair')} had no distance and took that of the shortest path")
    if len(distances) > 1 and not shortest.any():
        raise InputError(f"{source}: every distance is 0, so no move could matter; measure again")
    if dense:
        _check_little_changed(distances, shortest, names, source)
    notes += _describe_shortest_paths(distances, shortest, names)
    return Repaired(shortest, names, notes)


def _pairs(distances: Array) -> Array:
    """Return the mask above the diagonal, which holds each pair of sites once."""
    return ~np.tri(len(distances), dtype=bool)


def _is_dense(distances: Array) -> bool:
    """Tell whether there are over three sites, and most pairs have a distance in some direction."""
    known = np.isfinite(np.fmin(distances, distances.T))
    return len(distances) > 3 and bool(known[_pairs(distances)].mean() > 0.6)


def _check_not_negative(distances: Array, names: list[str], source: object) -> None:
    negative = np.argwhere(distances < 0)
    if len(negative):
        a, b = negative[0]
        raise InputError(
            f"{source}: the distance from {names[a]!r} to {names[b]!r} is negative "
            f"({distances[a, b]:g}); correct it, or leave it blank if it is unknown"
        )


def _zero_diagonal(distances: Array, from_links: bool, notes: list[str]) -> None:
    """Set each site's distance from itself to 0, in place."""
    diagonal = np.diag(distances)
    if (diagonal > 0).any():
        notes.append(
            f"the diagonal was set to 0 at {counted((diagonal > 0).sum(), 'site')} "
            f"(the largest was {np.nanmax(diagonal):g})"
        )
    if np.isnan(diagonal).any() and not from_links:
        notes.append(f"{counted(np.isnan(diagonal).sum(), 'blank')} on the diagonal became 0")
    np.fill_diagonal(distances, 0)


def _blank_zero_triangle(distances: Array, notes: list[str]) -> None:
    """Set a triangle of zeros to NaN, in place, if the other triangle has the distances."""
    upper = _pairs(distances)
    for triangle in (upper, upper.T):
        if (distances[triangle] == 0).all() and (distances.T[triangle] > 0).any():
            distances[triangle] = np.nan
            notes.append("one triangle of the table is all 0 and was taken as blank")


def _blank_false_zeros(distances: Array, names: list[str], notes: list[str]) -> None:
    """Set to NaN, in place, the zeros that a tool wrote for what it did not measure.

    Two sites that are truly 0 apart are so in both directions, and are about equally far from
    every other site.
    """
    zeros = (distances == 0) & ~np.eye(len(distances), dtype=bool)
    if not zeros.any() or not (distances > 0).any():
        return
    longer = np.fmax(distances, distances.T)  # of the two directions
    typical = np.median(distances[distances > 0])
    contradicted = zeros & (longer > 0.1 * typical)
    for site in np.flatnonzero(zeros.any(axis=1)):
        twins = np.flatnonzero(zeros[site])
        slack = 0.25 * np.fmax(longer[site], longer[twins]) + 0.1 * typical
        contradicted[site, twins] |= (np.abs(longer[twins] - longer[site]) > slack).any(axis=1)
    if contradicted.any():
        a, b = np.argwhere(contradicted)[0]
        notes.append(
            f"{counted(contradicted.sum(), 'zero')} that the other distances contradict, such as "
            f"from {names[a]!r} to {names[b]!r}, counted as not measured"
        )
        distances[contradicted] = np.nan


def _drop_unmeasured_sites(
    distances: Array, names: list[str], notes: list[str]
) -> tuple[Array, list[str]]:
    """Leave out the sites that have no distance to any other, unless that is all of them."""
    measured = np.isfinite(np.fmin(distances, distances.T)).sum(axis=1) > 1
    if measured.all() or not measured.any():
        return distances, names
    dropped = [names[site] for site in np.flatnonzero(~measured)]
    notes.append(f"{listed(dropped)}: left out, since no distance to it was measured")
    kept = np.flatnonzero(measured)
    return distances[np.ix_(kept, kept)], [names[site] for site in kept]


def _symmetrise(distances: Array, from_links: bool, notes: list[str]) -> Array:
    """Average the two directions of each pair. If only one is known, it stands for both."""
    one_way = np.isnan(distances) & ~np.isnan(distances.T)
    if one_way.any() and not from_links:
        notes.append(f"{counted(one_way.sum(), 'gap')} took the value of the other direction")
    distances = np.where(one_way, distances.T, distances)
    differences = np.abs(distances - distances.T)[_pairs(distances)]
    if (differences > 0).any():
        notes.append(
            f"{counted((differences > 0).sum(), 'pair')} differed by direction, by up to "
            f"{np.nanmax(differences):.4g}, and took the average"
        )
    return (distances + distances.T) / 2


def _shortest_paths(distances: Array, names: list[str], source: object) -> Array:
    """Return the (k, k) lengths of the shortest paths, and refuse sites that none reaches."""
    from scipy.sparse import csgraph  # scipy is slow to import

    edges = np.where(np.isnan(distances), np.inf, distances)
    shortest = csgraph.shortest_path(csgraph.csgraph_from_dense(edges, null_value=np.inf))
    shortest = np.minimum(shortest, shortest.T)  # the directions may differ by rounding
    if np.isinf(shortest).any():
        hub = int(np.isfinite(shortest).sum(axis=1).argmax())
        cut_off = [names[site] for site in np.flatnonzero(np.isinf(shortest[hub]))]
        raise InputError(
            f"{source}: there is no path from {names[hub]!r} to {listed(cut_off)}; "
            "add a distance that joins them"
        )
    return shortest


def _check_little_changed(
    distances: Array, shortest: Array, names: list[str], source: object
) -> None:
    """Refuse a table in which detours would more than halve over a third of the distances."""
    known = _pairs(distances) & np.isfinite(distances)
    shrunk = known & (shortest < distances * (1 - _MAX_SHRINK))
    # Among three sites, only a third of the pairs can shrink. There the total decides.
    collapsed = len(distances) == 3 and shortest[known].sum() < 0.1 * distances[known].sum()
    if 3 * shrunk.sum() <= known.sum() and not collapsed:
        return
    a, b = np.unravel_index(np.where(shrunk, distances - shortest, 0).argmax(), distances.shape)
    # Of the sites on the worst pair's detour, name the one that is nearest to all others.
    through = shortest[a] + shortest[b] + 1e-6 * shortest.mean(axis=1)
    through[[a, b]] = np.inf
    raise InputError(
        f"{source}: detours would more than halve {shrunk.sum():,} of {known.sum():,} distances, "
        f"such as {distances[a, b]:g} from {names[a]!r} to {names[b]!r}, which is "
        f"{shortest[a, b]:g} through {names[through.argmin()]!r}; correct or remove that site, and "
        "leave what was not measured blank"
    )


def _describe_shortest_paths(distances: Array, shortest: Array, names: list[str]) -> list[str]:
    """Write notes on the distances that a detour shortened, and on sites that are 0 apart."""
    notes = []
    pairs = _pairs(distances)
    detours = pairs & (shortest < distances * (1 - 1e-9))
    if detours.any():
        saving = 1 - shortest[detours] / distances[detours]
        notes.append(
            f"{detours.sum():,} of {pairs.sum():,} pairs broke the triangle inequality and took "
            f"the shorter detour: {saving.mean():.1%} less on average, {saving.max():.1%} at most"
        )
    coincident = np.argwhere(pairs & (shortest == 0))
    if len(coincident):
        a, b = coincident[0]
        notes.append(f"some sites are 0 apart, such as {names[a]!r} and {names[b]!r}")
    return notes
