"""The true optimum in the plane, as a second-order cone program."""

import clarabel
import numpy as np
from scipy import sparse

from pagemig.core._arrays import Array
from pagemig.core._errors import InputError

# As shares of a typical step: a shorter move is the solver's noise, and a longer one is real.
_NEVER_REAL, _ALWAYS_REAL = 1e-6, 1e-3


def continuous_path(points: Array, D: float, start: Array) -> Array:
    """Find the (n, 2) positions that serve (n, 2) `points` most cheaply from `start`."""
    n = len(points)
    # The solver's tolerances are absolute, so it works around the start and at the scale of a step.
    scale = np.abs(np.diff(np.vstack([start, points]), axis=0)).sum() / max(n, 1)
    if scale == 0:
        return points.copy()
    targets = (points - start) / scale

    # Variables: the 2n coordinates, then the n lengths of moves and the n serving distances.
    # Cone i is (length i, the two coordinates of the vector that it bounds).
    steps = sparse.kron(sparse.eye(n) - sparse.eye(n, k=-1), sparse.eye(2))
    vectors = sparse.vstack([steps, sparse.eye(2 * n)])
    rows = sparse.bmat([[None, sparse.eye(2 * n)], [vectors, None]], format="csr")
    cone = np.arange(2 * n)
    order = np.column_stack([cone, 2 * n + 2 * cone, 2 * n + 2 * cone + 1]).ravel()
    offsets = np.concatenate([np.zeros(4 * n), -targets.ravel()])
    weights = np.concatenate([np.zeros(2 * n), np.full(n, D), np.ones(n)])

    settings = clarabel.DefaultSettings()
    settings.verbose = False
    solution = clarabel.DefaultSolver(
        sparse.csc_matrix((4 * n, 4 * n)),
        weights,
        sparse.csc_matrix(-rows[order]),
        offsets[order],
        [clarabel.SecondOrderConeT(3)] * (2 * n),
        settings,
    ).solve()
    if solution.status not in (clarabel.SolverStatus.Solved, clarabel.SolverStatus.AlmostSolved):
        raise InputError(
            f"the cone solver stopped with status {solution.status}: "
            "check the points for extreme values, or use fewer of them"
        )
    path = np.asarray(solution.x[: 2 * n]).reshape(n, 2)
    # The object moves only where the requests pull at it with the full force D. The solver leaves
    # both a move's length and the force to spare a little above 0; the smaller one is really 0.
    pull = np.linalg.norm(np.reshape(solution.z, (2 * n, 3))[:n, 1:], axis=1)
    here = np.zeros(2)
    least_moves = np.clip(10 * (1 - pull / D), _NEVER_REAL, _ALWAYS_REAL)
    for position, least_move in zip(path, least_moves, strict=True):
        if np.abs(position - here).max() < least_move:
            position[:] = here
        here = position
    return start + scale * path
