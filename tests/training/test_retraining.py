"""A forecaster that goes on learning: from the past only, and the same live."""

import numpy as np
import pandas as pd
import pytest
from helpers import commuters, following_the_sun

import pagemig
from pagemig import InputError, Placer

LSTM = {"name": "lstm", "hidden": 16, "epochs": 2, "updates": 40}


def habit_that_turns():
    """One object goes round five sites, and early in the test part begins to go the other way."""
    places = np.arange(4000) // 2 % 5
    places[2900:] = 4 - places[2900:]
    times = pd.date_range("2025-03-03", periods=len(places), freq="min", tz="UTC")
    return pd.DataFrame({"time": times, "object": "a", "site": np.array(list("abcde"))[places]})


@pytest.mark.parametrize("model", [LSTM, "markov"], ids=["lstm", "markov"])
def test_a_changed_future_changes_no_earlier_decision(model):
    log = commuters(1500)
    changed = log.copy()
    changed.loc[1350:, "site"] = "north"
    trained = pagemig.train(log, model=model, D=4)
    one, other = (
        pagemig.evaluate(frame, model=trained, retrain_every="3h") for frame in (log, changed)
    )
    assert one.summary["retrainings"] == 4
    before = one.decisions["time"] < log["time"][1350]
    for policy in ("plan", "hedge"):
        assert one.decisions[policy][before].equals(other.decisions[policy][before])
    assert not one.decisions["plan"].equals(other.decisions["plan"])
    written = one.predictions["episode"] <= 6
    assert one.predictions["predicted"][written].equals(other.predictions["predicted"][written])


def test_it_learns_a_new_habit_within_the_test_part():
    log = habit_that_turns()
    model = pagemig.train(log, model=LSTM | {"updates": 150}, D=1, horizon=8)
    still, learning = (
        pagemig.evaluate(log, model=model, retrain_every=every).summary["upfront"]["q"]
        for every in (None, 200)
    )
    assert learning < 0.95 * still


def test_an_interval_longer_than_the_test_part_changes_nothing():
    model = pagemig.train(commuters(900), model="markov", D=4)
    one, other = (
        pagemig.evaluate(commuters(900), model=model, retrain_every=every) for every in (None, "9d")
    )
    assert one.decisions.equals(other.decisions)


def test_start_from_and_upgrade_give_the_evaluations_decisions():
    log = following_the_sun(20, "ab", shift=0)
    log.loc[log["time"] >= "2025-01-21", "count"] = np.roll(log["count"], 1)[-5 * 24 * 6 :]
    model = pagemig.train(log, model=LSTM, D=500, sites="auto")
    decisions = pagemig.evaluate(log, model=model, sites="auto", retrain_every="3d").decisions
    first = decisions["time"].min()
    middle = first + pd.Timedelta(days=3)

    placer = Placer.load(model, policy="plan")
    placer.warm(pagemig.read_trace(log[log["time"] < first]))
    early = placer.observe_many(log[log["time"].between(first, middle, inclusive="left")])
    placer.upgrade(pagemig.train(log[log["time"] < middle], start_from=model))
    assert not np.array_equal(*(m.forecaster.learned["head"] for m in (model, placer.model)))
    late = placer.observe_many(log[log["time"] >= middle])
    live = pd.concat([early, late]).sort_values(["time", "object"])["site"].tolist()
    assert live[:-2] == decisions.sort_values(["time", "object"])["plan"].tolist()[2:]


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({"retrain_every": "1s"}, "raise retrain_every"),
        ({"retrain_every": "soon"}, "retrain_every"),
    ],
)
def test_a_bad_interval_is_refused(settings, words):
    with pytest.raises(InputError, match=words):
        pagemig.evaluate(commuters(900), model="markov", D=4, **settings)


def test_start_from_refuses_other_settings_and_a_log_with_nothing_new():
    log = commuters(900)
    model = pagemig.train(log, model="markov", D=4)
    with pytest.raises(InputError, match="drop D"):
        pagemig.train(log, start_from=model, D=5)
    with pytest.raises(InputError, match="newer requests"):
        pagemig.train(log, start_from=pagemig.train(log, start_from=model))
