import numpy as np
import pandas as pd
import pytest
from helpers import commuters

from pagemig.policies.paper._mismatch import window_counts
from pagemig.upfront._corruption import PATTERNS, error_mask


def test_the_paper_study_meets_the_reference_costs(cli):
    grid = "Ds=[2]", "at_Ds=[2]", "sigmas=[0.5]", "at_sigmas=[5]", "instances=2", "runs=30"
    folder = cli(
        "evaluate", "experiment=paper", *(f"experiment.{setting}" for setting in grid)
    ).folder
    table = pd.read_csv(folder / "paper.csv").set_index(["data", "sigma"])
    costs = table[["opt", "opt_dp", "follow", "westbrook"]]
    assert costs.loc["line", 0.5].tolist() == pytest.approx([2269, 2325, 2624, 4607], rel=0.03)
    assert costs.loc["brownian", 5].tolist() == pytest.approx([6379, 6411, 7181, 10721], rel=0.05)
    assert {path.stem for path in folder.glob("*.png")} == {"line", "brownian", "brownian_path"}


def test_the_mismatch_study_draws_bounds_only_where_they_apply(cli):
    small = "data.n=6000", "model=markov", "experiment.rates=[0,0.04,0.3]", "experiment.episodes=6"
    outcome = cli("evaluate", "experiment=mismatch", *small)
    assert "broken at 0" in outcome.out
    table = pd.read_csv(outcome.folder / "mismatch.csv")
    assert (table.loc[table["rate"] == 0, "follow"] == 1).all()
    applies = (table["metric"] == "uniform") & (table["q_window"] < 0.25)
    assert table["follow_bound"].notna().tolist() == applies.tolist()
    by_errors = table[table["rate"] == 0.3].groupby("errors")["follow"].mean()
    assert by_errors["worst"] > by_errors["random"] > 1
    trade = pd.read_csv(outcome.folder / "robust_tradeoff.csv")
    assert trade["perfect"].is_monotonic_increasing
    assert trade["hostile"].iloc[0] > 2 * trade["hostile"].iloc[-1]


@pytest.mark.parametrize("pattern", PATTERNS)
def test_each_pattern_has_its_rate_and_its_spread(pattern):
    wrong = error_mask(1000, 0.08, pattern, np.random.default_rng(0))
    assert wrong.sum() == 80
    assert (
        window_counts(wrong, 25).max()
        in {"even": [2], "random": range(3, 12), "burst": [25]}[pattern]
    )


@pytest.mark.usefixtures("undrawn")
def test_the_benchmark_agrees_with_evaluate(cli):
    commuters().to_csv("mine.csv", index=False)
    chosen = "folder=.", "bundled=[]", "Ds=[4]", "models=[markov,persistence]"
    mine = "+experiment.outside={mine.csv:null}"
    outcome = cli(
        "evaluate", "experiment=benchmark", mine, *(f"experiment.{setting}" for setting in chosen)
    )
    row = pd.read_csv(outcome.folder / "benchmark.csv").iloc[0]
    alone = cli("evaluate", "data.path=mine.csv", "D=4", "model=markov").results["rolling"][
        "policies"
    ]
    assert (row["hedge"], row["decay"]) == pytest.approx(
        (alone["hedge"]["ratio"], alone["decay"]["ratio"])
    )
    assert "| mine | 4 |" in outcome.out
