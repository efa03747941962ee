"""The headline against its table, and the interval against the truth."""

import numpy as np
import pandas as pd
import pytest
from helpers import commuters, seeds
from hypothesis import given, settings

import pagemig
from pagemig.report._saving import saving
from pagemig.report._verdict import headline

DOUBT = "No clear answer: moving paid too little before the test part, but on it"
USUAL = {
    "opt": 50,
    "hedge": 100,
    "plan": 100,
    "decay": 100,
    "fixed": 100,
    "stay": 100,
    "best_static": 100,
}


@pytest.mark.parametrize(
    ("recommended", "changes", "words"),
    [
        ("hedge", {"hedge": 60}, "Moving pays on this log: use hedge."),
        (
            "hedge",
            {"hedge": 80, "decay": 60},
            "Moving pays on this log, but on the test part the tuned rule (decay) "
            "costs 25% less than hedge.",
        ),
        (
            "hedge",
            {"hedge": 80, "best_static": 60},
            "Good placement pays on this log, but the best single site in hindsight "
            "costs 25% less than hedge.",
        ),
        (
            "hedge",
            {"hedge": 50.5, "best_static": 50},
            "One move pays on this log: each object has a right place, and hedge finds it.",
        ),
        (
            "hedge",
            {"hedge": 70, "fixed": 70},
            "One move is enough on this log: put each object on its best host, and leave it there.",
        ),
        ("hedge", {}, "No clear answer: hedge paid before the test part, but saves nothing on it."),
        (
            "hedge",
            {"hedge": 70, "fixed": 70, "decay": 60},
            "No clear answer: hedge paid before the test part, but saves nothing on it.",
        ),
        ("stay", {}, "Moving does not pay on this log: leave each object where it is."),
        (
            "stay",
            {"decay": 99, "best_static": 91},
            "Moving does not pay on this log: leave each object where it is.",
        ),
        (
            "stay",
            {"decay": 60, "fixed": 80},
            f"{DOUBT} the tuned rule (decay) costs 25% less than the best fixed placement.",
        ),
        (
            "stay",
            {"fixed": 80},
            f"{DOUBT} one move is enough: the best fixed placement "
            "costs 20% less than never moving.",
        ),
        (
            "stay",
            {"best_static": 80},
            f"{DOUBT} the best single site in hindsight costs 20% less than never moving.",
        ),
    ],
)
def test_each_headline(recommended, changes, words):
    assert headline(recommended, USUAL | changes) == words


def check(words, recommended, costs):
    """Each headline must be true of the costs, and doubt is no answer where they are clear."""
    cheapest = min(cost for name, cost in costs.items() if name not in ("opt", "best_static"))
    simple = min(cost for name, cost in costs.items() if name not in ("opt", "plan"))
    still = min(costs["stay"], costs.get("fixed", costs["stay"]))
    staying_holds = cheapest >= 0.98 * costs["stay"] and costs["best_static"] >= 0.9 * costs["stay"]
    if "does not pay" in words:
        assert recommended == "stay"
        assert staying_holds
    elif " pays " in words:
        assert costs["hedge"] < still
        assert "but" in words or simple >= 0.98 * costs["hedge"]
    elif words.startswith("One move is enough"):
        assert 0.98 * costs["fixed"] <= cheapest <= costs["fixed"] < costs["stay"]
    else:
        assert words.startswith("No clear answer")
        assert not staying_holds if recommended == "stay" else costs["hedge"] >= 0.995 * still


def generated_log(rng):
    """Phases of any length, some noisy, and perhaps a change of habit in the test part."""
    n, k, parts = 2000, rng.integers(2, 5), []
    for size in (1400, 600):
        if not parts or rng.random() < 0.4:
            length, noise = rng.choice([7, 60, 400, 5000]), rng.choice([0, 0.3, 1])
        steps = np.arange(size) + 1400 * len(parts)
        parts.append(
            np.where(rng.random(size) < noise, rng.integers(k, size=size), steps // length % k)
        )
    return pd.DataFrame(
        {"object": rng.integers(rng.integers(1, 3), size=n), "site": np.concatenate(parts)}
    )


@given(seeds)
@settings(max_examples=50)
def test_no_headline_is_contradicted_by_its_table(rng):
    period, model = rng.choice([None, None, 10]), rng.choice(["none", "none", "persistence"])
    result = pagemig.evaluate(
        generated_log(rng), D=rng.choice([2, 20]), period=period, model=str(model), horizon=12
    )
    assert result.recommended in ("stay", "hedge")
    check(
        result.summary["answer"]["headline"], result.recommended, result.rolling["cost"].to_dict()
    )


@given(seeds)
@settings(max_examples=300)
def test_nor_by_any_table_at_all(rng):
    names = ["hedge", "plan", "decay", "timetable", "actual", "stay", "fixed", "best_static"]
    costs = dict(zip(names, rng.choice([0, 1, 1, 1, 1.01, 1.05, 2], len(names)), strict=True)) | {
        "opt": 0
    }
    recommended = rng.choice(["stay", "hedge"])
    check(headline(recommended, costs), recommended, costs)


@pytest.mark.parametrize(("spacing", "advised"), [("1min", True), ("8h", False)])
def test_a_longer_log_is_advised_only_where_the_log_is_short(spacing, advised):
    times = pd.date_range("2015-01-01", periods=3000, freq=spacing)
    log = pd.DataFrame({"time": times, "site": ["a"] * 2200 + ["b"] * 800})
    printed = str(pagemig.evaluate(log, D=4, model="none"))
    assert "No clear answer" in printed
    assert ("longer log" in printed) == advised


def test_the_interval_covers_the_true_saving_where_objects_share_good_and_bad_days():
    rng, covered, widths = np.random.default_rng(0), 0, []
    for _ in range(200):
        old = rng.gamma(8, size=(40, 1)) * rng.gamma(20, size=(40, 9))
        saved = 0.3 + rng.normal(0, 0.03, 9) + rng.normal(0, 0.05, (40, 1))
        low, high = saving(old * (1 - saved + rng.normal(0, 0.05, old.shape)), old)["interval"]
        covered, widths = covered + (low < 0.3 < high), [*widths, high - low]
    assert (covered >= 184, np.mean(widths) < 0.07) == (True, True)


@pytest.mark.parametrize("others", [0, 5])
def test_there_is_no_interval_where_one_object_carries_the_result(others):
    found = saving(*(np.tile([cost] + [others] * 199, (9, 1)).T for cost in (60, 1000)))
    assert (found["interval"], found["why_not"]) == (
        None,
        "it rests on too few objects for a confidence interval",
    )


@pytest.mark.parametrize("period", [None, "10min"])
def test_in_an_audit_everyone_starts_where_the_object_really_was(period):
    log = commuters().assign(home="west")
    result = pagemig.evaluate(
        log, D=4, model="none", period=period, data={"columns": {"placed": "home"}}
    )
    assert set(result.decisions["start"]) == {"west"}
    assert result.rolling.loc["actual"].tolist() == result.rolling.loc["stay"].tolist()
    assert result.rolling["moves"]["actual"] == 0


def test_a_column_that_may_be_a_count_is_named_beside_the_verdict():
    log = commuters().assign(hits_seen=np.arange(3000) % 50 + 1)
    assert "hits_seen" in str(pagemig.evaluate(log, D=4, model="none")).splitlines()[-1]
