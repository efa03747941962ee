"""`solve` beside the Viterbi kernels of hmmlearn and librosa, on one thread.

The peers are timed on their bare kernels, with their inputs built beforehand. `solve` is timed
whole: checking its input, finding the path and pricing it.
"""

from collections.abc import Iterator
from functools import partial

import numpy as np
from hmmlearn import _hmmc
from librosa.sequence import _viterbi
from threadpoolctl import threadpool_limits

from benchmarks._common import (
    fastest,
    folder_argument,
    real_traces,
    square_sites,
    sticky_requests,
    table,
)
from pagemig import Sites, price, solve
from pagemig.core._arrays import Array

_LENGTHS = {8: 200_000, 32: 50_000, 256: 3_000, 1024: 400}
_DS = (2, 20, 200)
_STAY = 0.9


def speedup(sites: Sites, requests: Array, D: float) -> float:
    """The faster peer's time over that of `solve`, once all three costs agree."""
    # Scaling changes no path, and keeps hmmlearn's weights from underflowing.
    d = sites.distances * min(1.0, 500 / (D * sites.diameter))
    emitted, moved = -d[requests], -D * d
    peers = [
        (partial(_hmmc.viterbi, np.exp(moved[0]), np.exp(moved), emitted), 1),
        (partial(_viterbi, emitted, moved, moved[0]), 0),
    ]
    own, best = fastest(partial(solve, sites, requests, D, 0))
    times = []
    for peer, path_at in peers:
        seconds, result = fastest(peer)
        cost = price(sites, requests, result[path_at], D, 0).cost
        if not np.isclose(cost, best.cost, rtol=1e-9, atol=0):
            raise SystemExit(f"the costs differ: {best.cost} here, {cost} by a peer")
        times.append(seconds)
    return min(times) / own


def generated() -> Iterator[list[str]]:
    for label in ("mixed", "sticky", "independent", "independent, uniform"):
        for k, n in _LENGTHS.items():
            rng = np.random.default_rng(k)
            sites = Sites(1 - np.eye(k)) if "uniform" in label else square_sites(k, rng)
            requests = sticky_requests(n, k, _STAY * (label == "sticky"), rng)
            if label == "mixed":  # 70% from a site that changes every 100 requests
                busy = np.repeat(rng.integers(k, size=n // 100), 100)
                requests = np.where(rng.random(n) < 0.7, busy, requests)
            yield [label, f"{k:,}", *(f"{speedup(sites, requests, D):,.1f}×" for D in _DS)]


def main() -> None:
    traces = real_traces(folder_argument(__doc__))

    def rows() -> Iterator[list[str]]:
        yield from generated()
        for name, own in traces.items():
            requests = np.concatenate([stretch.places for stretch in own.test])
            ratios = (f"{speedup(own.space, requests, D):,.1f}×" for D in _DS)
            yield [name, str(len(own.space)), *ratios]

    with threadpool_limits(1):
        header = ["requests", "sites", *(f"D = {D}" for D in _DS)]
        table("Speed of solve over the faster peer", header, rows())


if __name__ == "__main__":
    main()
