"""Time `solve` beside the Viterbi kernels of hmmlearn and librosa, on one thread.

The peers are timed on their bare kernels, with their inputs built beforehand. `solve` is timed
whole: checking its input, finding the path and pricing it. All take turns for four runs, and a
ratio compares the best run of each.
"""

import argparse
import pickle
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import NamedTuple

import numpy as np
from hmmlearn import _hmmc
from librosa.sequence import _viterbi
from threadpoolctl import threadpool_limits

from benchmarks._common import real_traces, square_sites, sticky_requests, table
from pagemig import Sites, price, solve
from pagemig.core._arrays import Array

_KINDS = ("mixed", "sticky", "independent", "uniform", "real")
_LENGTHS = {8: 200_000, 32: 50_000, 256: 3_000, 1024: 400}
_DS = (2, 20, 200)
_STAY = 0.9
_RUNS = 4
# This runs in an older checkout. It answers each problem on its input with a time and a path.
_WORKER = """
import pickle, sys, time
from pagemig import Sites, solve

while sys.stdin.buffer.peek(1):
    distances, requests, D = pickle.load(sys.stdin.buffer)
    sites = Sites(distances)
    solve(sites, requests[:2], D, 0)  # compiles, and builds the tables that are kept with the sites
    begun = time.process_time()
    path = solve(sites, requests, D, 0).positions
    pickle.dump((time.process_time() - begun, path), sys.stdout.buffer)
    sys.stdout.buffer.flush()
"""


class Run(NamedTuple):
    """The processor time that one solver took, and the path that it found."""

    seconds: float
    path: Array


Solver = Callable[[Sites, Array, float], Run]


def run_solve(sites: Sites, requests: Array, D: float) -> Run:
    solve(sites, requests[:2], D, 0)  # compiles, and builds the tables that are kept with the sites
    begun = time.process_time()
    path = solve(sites, requests, D, 0).positions
    return Run(time.process_time() - begun, path)


def run_hmmlearn(sites: Sites, requests: Array, D: float) -> Run:
    log_emissions, log_transitions = as_hidden_markov_model(sites, requests, D)
    transitions = np.exp(log_transitions)
    begun = time.process_time()
    _, path = _hmmc.viterbi(transitions[0], transitions, log_emissions)
    return Run(time.process_time() - begun, path)


def run_librosa(sites: Sites, requests: Array, D: float) -> Run:
    log_emissions, log_transitions = as_hidden_markov_model(sites, requests, D)
    _viterbi(log_emissions[:2], log_transitions, log_transitions[0])  # compiles
    begun = time.process_time()
    path, _ = _viterbi(log_emissions, log_transitions, log_transitions[0])
    return Run(time.process_time() - begun, path)


def as_hidden_markov_model(sites: Sites, requests: Array, D: float) -> tuple[Array, Array]:
    """Turn the costs into log weights: (n, k) for emissions and (k, k) for transitions."""
    # Scaling changes no path, and keeps hmmlearn's weights from underflowing.
    d = sites.distances * min(1.0, 500 / (D * sites.diameter))
    return -d[requests], -D * d


@contextmanager
def solver_at(commit: str) -> Iterator[Solver]:
    """Unpack pagemig as it was at `commit`, and run its `solve` in a process of its own."""
    root = Path(__file__).parents[1]
    archive = subprocess.run(["git", "archive", commit, "pagemig"], cwd=root, capture_output=True)
    if archive.returncode:
        raise SystemExit(f"cannot check out {commit}: {archive.stderr.decode().strip()}")
    with tempfile.TemporaryDirectory() as folder:
        subprocess.run(["tar", "-x", "-C", folder], input=archive.stdout, check=True)
        command, pipe = [sys.executable, "-c", _WORKER], subprocess.PIPE
        with subprocess.Popen(command, cwd=folder, stdin=pipe, stdout=pipe) as worker:

            def run(sites: Sites, requests: Array, D: float) -> Run:
                assert worker.stdin is not None
                assert worker.stdout is not None
                pickle.dump((sites.distances, requests, D), worker.stdin)
                worker.stdin.flush()
                return Run(*pickle.load(worker.stdout))

            yield run


def speedups(sites: Sites, requests: Array, D: float, older: list[Solver]) -> list[float]:
    """Divide the faster peer's time, then each older solver's, by ours. All costs must agree."""
    optimum = solve(sites, requests, D, 0).cost

    def seconds(solver: Solver) -> float:
        run = solver(sites, requests, D)
        cost = price(sites, requests, run.path, D, 0).cost
        if not np.isclose(cost, optimum, rtol=1e-9, atol=0):
            raise SystemExit(f"the costs differ: {optimum} here, {cost} by another solver")
        return run.seconds

    solvers = [run_solve, run_hmmlearn, run_librosa, *older]
    times = [[seconds(solver) for solver in solvers] for _ in range(_RUNS)]
    ours, hmmlearn, librosa, *older_times = np.min(times, axis=0)
    return [theirs / ours for theirs in (min(hmmlearn, librosa), *older_times)]


def problems(kind: str, folder: Path | None) -> Iterator[tuple[str, Sites, Array]]:
    """Make the label, the sites and the requests of each row for one kind of traffic."""
    if kind == "real":
        for name, workload in real_traces(folder).items():
            requests = np.concatenate([stretch.places for stretch in workload.test])
            yield name, workload.space, requests
        return
    for k, n in _LENGTHS.items():
        rng = np.random.default_rng(k)
        sites = Sites(1 - np.eye(k)) if kind == "uniform" else square_sites(k, rng)
        requests = sticky_requests(n, k, _STAY if kind == "sticky" else 0, rng)
        if kind == "mixed":  # 70% from a site that changes every 100 requests
            busy = np.repeat(rng.integers(k, size=n // 100), 100)
            requests = np.where(rng.random(n) < 0.7, busy, requests)
        yield "independent, uniform" if kind == "uniform" else kind, sites, requests


def rows(kinds: list[str], folder: Path | None, older: list[Solver]) -> Iterator[list[str]]:
    for kind in kinds:
        for label, sites, requests in problems(kind, folder):
            ratios = [speedups(sites, requests, D, older) for D in _DS]
            cells = [" / ".join(f"{ratio:,.1f}×" for ratio in cell) for cell in ratios]
            yield [label, f"{len(sites):,}", *cells]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--folder", type=Path, help="the outside traces (docs/results.md)")
    parser.add_argument("--commit", nargs="+", default=[], help="older revisions to time as well")
    parser.add_argument("--only", nargs="+", default=_KINDS, choices=_KINDS, help="which traffic")
    arguments = parser.parse_args()
    if arguments.folder is not None and not arguments.folder.is_dir():
        parser.error(f"{arguments.folder} is no folder")

    with threadpool_limits(1), ExitStack() as stack:
        older = [stack.enter_context(solver_at(commit)) for commit in arguments.commit]
        title = " / over ".join(["Speed of solve over the faster peer", *arguments.commit])
        header = ["requests", "sites", *(f"D = {D}" for D in _DS)]
        table(title, header, rows(arguments.only, arguments.folder, older))


if __name__ == "__main__":
    main()
