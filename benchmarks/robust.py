"""`follow` and both Robusts on harbor, from a perfect ŝ to a hostile one. Means of three seeds."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

import pagemig
from benchmarks._common import folder_argument, table

_POLICIES = ["follow", "robust", "robust_budget", "westbrook"]
_SEEDS = 0, 1, 2


def forecasts(result: pagemig.Result, seed: int) -> Iterator[tuple[str, pd.DataFrame]]:
    """Give tables for `predictions=`, each with its label."""
    steps, sites, rng = result.predictions, result.model.space, np.random.default_rng(seed)
    assert steps is not None
    k, names = len(sites), np.array(sites.names)
    true, written = (steps[c].map(sites.names.index).to_numpy() for c in ("request", "predicted"))
    others, draws = (true + rng.integers(1, k, len(true))) % k, rng.random(len(true))
    episodes = steps.groupby(["object", "episode"]).ngroup().to_numpy()
    shuffles = np.array([rng.permutation(k) for _ in range(episodes.max() + 1)])
    for label, predicted in {
        "Perfect": true,
        "4% wrong at random": np.where(draws < 0.04, others, true),
        "20% wrong at random": np.where(draws < 0.2, others, true),
        "The LSTM's": written,
        "The LSTM's, with the sites scrambled": shuffles[episodes, written],
        "Always the farthest site": sites.distances.argmax(axis=1)[true],
    }.items():
        yield label, steps.assign(predicted=names[predicted])


def main() -> None:
    folder_argument(__doc__)
    ratios: dict[str, list[pd.Series]] = {}
    for seed in _SEEDS:
        result = pagemig.evaluate(seed=seed)
        for label, predictions in forecasts(result, seed):
            given = pagemig.evaluate(model=result.model, seed=seed, predictions=predictions)
            ratios.setdefault(label, []).append(given.upfront["ratio"][_POLICIES])
    table(
        "Cost over the optimum",
        ["ŝ", *(f"`{name}`" for name in _POLICIES)],
        ([label, *map("{:.3f}".format, np.mean(rows, axis=0))] for label, rows in ratios.items()),
    )


if __name__ == "__main__":
    main()
