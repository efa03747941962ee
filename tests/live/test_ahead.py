"""The plan is what then happens, and looking at it changes nothing."""

from functools import cache

import numpy as np
import pandas as pd
import pytest
from helpers import FRANKFURT, TOKYO, commuters, following_the_sun

import pagemig
from pagemig import InputError, Placer, read_trace

LOG = following_the_sun(23, "abcd")
LOG["count"] = np.where(LOG["count"] > 1000, 2400, 200) * LOG["object"].map(
    {"a": 1, "b": 2, "c": 3, "d": 4}
)
START = LOG["time"].max() - pd.Timedelta("23h")
COLUMNS = ["time", "object", "from", "site"]


@cache
def trained(model):
    return pagemig.train(LOG, D=2000, model=model, sites="auto")


def warmed(model, **settings):
    placer = Placer.load(trained(model), **settings)
    placer.warm(read_trace(LOG[LOG["time"] < START - pd.Timedelta("5h")]))
    placer.observe_many(LOG[LOG["time"].between(START - pd.Timedelta("5h"), START, "left")])
    return placer


def moves_of(placer, log):
    made = placer.observe_many(log).query("moved").rename(columns={"previous": "from"})
    return sorted(made.assign(time=made["time"] + pd.Timedelta("1h"))[COLUMNS].values.tolist())


@pytest.mark.parametrize("limits", [{}, {"max_moves": 2}, {"slots": 3}, {"slots": 9}], ids=str)
@pytest.mark.parametrize(
    ("model", "policy"), [("none", "hedge"), ("seasonal", "plan"), ("seasonal", "hedge")]
)
def test_on_repeating_traffic_the_plan_is_what_happens(model, policy, limits, tmp_path):
    placer = warmed(model, policy=policy, **limits)
    placer.save(tmp_path / "before")
    plan = placer.plan("24h")
    placer.save(tmp_path / "after")
    assert (tmp_path / "before").read_bytes() == (tmp_path / "after").read_bytes()
    assert sorted(plan[COLUMNS].values.tolist()) == moves_of(placer, LOG[LOG["time"] >= START])
    assert len(plan) >= 8


def test_a_plan_can_begin_at_the_end_of_a_history():
    model = pagemig.train(
        LOG, D=2000, model={"name": "lstm", "hidden": 8, "epochs": 2}, sites="auto"
    )
    placer = Placer.load(model, policy="plan")
    placer.warm(read_trace(LOG[LOG["time"] < START]))
    plan = placer.plan("24h")
    assert sorted(plan[COLUMNS].values.tolist()) == moves_of(placer, LOG[LOG["time"] >= START])
    assert (len(plan) >= 8, (plan["expected_saving"] > 0).all()) == (True, True)


def test_a_policy_that_cannot_see_ahead_says_so_and_gives_the_moves_that_are_due():
    placer = warmed("none", policy="decay")
    placer.relocate(TOKYO, "a")
    placer.restrict(FRANKFURT, "a")
    plan = placer.plan()
    assert plan[COLUMNS].values.tolist() == [[START, "a", TOKYO, FRANKFURT]]
    assert "decay cannot see ahead" in plan.attrs["summary"][1]
    assert placer.positions["a"] == TOKYO
    single = Placer.load(pagemig.train(commuters(600), D=4, model="markov"))
    assert (len(plan := single.plan()), "no periods" in plan.attrs["summary"][1]) == (0, True)


@pytest.mark.parametrize("ahead", ["soon", -1, "9999d"])
def test_a_bad_span_is_refused(ahead):
    with pytest.raises(InputError, match="ahead="):
        Placer.load(trained("none")).plan(ahead)
