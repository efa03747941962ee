"""The paper's two processes in the plane: a predicted path, and the same path with noise."""

import numpy as np

from pagemig.core._arrays import Array


def line(n: int, sigma: float, rng: np.random.Generator) -> tuple[Array, Array]:
    """Draw predicted and actual (n, 2) points. The t-th prediction is (t, 0), for t from 1."""
    return _with_noise(np.column_stack([np.arange(1.0, n + 1), np.zeros(n)]), sigma, rng)


def brownian(n: int, sigma: float, rng: np.random.Generator) -> tuple[Array, Array]:
    """Draw predicted and actual (n, 2) points. The prediction walks from 0 in N(0, 1) steps."""
    return _with_noise(np.cumsum(rng.normal(size=(n, 2)), axis=0), sigma, rng)


def _with_noise(path: Array, sigma: float, rng: np.random.Generator) -> tuple[Array, Array]:
    return path, path + rng.normal(scale=sigma, size=path.shape)


PROCESSES = {"line": line, "brownian": brownian}
