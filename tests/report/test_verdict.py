"""The headline against its table, and the interval against the truth."""

import numpy as np
import pandas as pd
import pytest
from helpers import commuters, seeds
from hypothesis import given, settings

import pagemig
from pagemig.core._schedule import Paid
from pagemig.replay._results import Rolling
from pagemig.report._savings import saving
from pagemig.report._verdict import headline


def check(words, recommended, costs):
    cheapest = min(cost for name, cost in costs.items() if name not in ("opt", "best_static"))
    simple = min(cost for name, cost in costs.items() if name not in ("opt", "plan"))
    if "does not pay" in words:
        assert recommended == "stay"
        assert cheapest >= 0.98 * costs["stay"]
        assert costs["best_static"] >= 0.9 * costs["stay"]
    elif " pays " in words:
        assert costs["hedge"] < costs["stay"]
        assert "but" in words or simple >= 0.98 * costs["hedge"]
    else:
        assert words.startswith("No clear answer")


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
    names = ["hedge", "plan", "decay", "timetable", "actual", "stay", "best_static"]
    costs = dict(zip(names, rng.choice([0, 1, 1, 1, 1.01, 1.05, 2], len(names)), strict=True)) | {
        "opt": 0
    }
    recommended = rng.choice(["stay", "hedge"])
    check(headline(recommended, costs), recommended, costs)


def rolling(new, old):
    costs = np.column_stack([new, old])
    paid = Paid(np.zeros(costs.shape), costs, np.zeros(costs.shape))
    return Rolling(["new", "old"], paid, np.arange(len(new)), {}, None, None, None, 0)


def test_the_interval_covers_the_true_saving():
    rng, covered = np.random.default_rng(0), 0
    for _ in range(30):
        low, high = saving(rolling(*rng.gamma(8, size=(2, 40)) * [[0.7], [1]]), "new", "old")[
            "interval"
        ]
        covered += low < 0.3 < high < low + 0.35
    assert covered >= 25


@pytest.mark.parametrize("others", [0, 5])
def test_there_is_no_interval_where_one_object_carries_the_result(others):
    found = saving(rolling([60] + [others] * 199, [1000] + [others] * 199), "new", "old")
    assert (found["interval"], found["why_not"]) == (None, "a few objects carry it")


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
