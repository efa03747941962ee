"""A placer gets over what happens to real traffic: clock changes, false counts and new regions."""

from functools import cache

import numpy as np
import pandas as pd
import pytest
from helpers import REGIONS, TOKYO, VIRGINIA, following_the_sun

import pagemig
from pagemig import Placer, read_trace

SYDNEY = "ap-southeast-2"
MODELS = {"none": "none", "seasonal": "seasonal", "lstm": {"name": "lstm", "epochs": 3}}
HISTORY = following_the_sun(56)  # up to the 3rd of March


@cache
def trained(model):
    hosts = {"hosts": [*REGIONS, SYDNEY]}
    return pagemig.train(HISTORY, D=500, model=MODELS[model], sites="auto", data=hosts)


def warmed(model, policy="hedge"):
    placer = Placer.load(trained(model), policy=policy)
    placer.warm(read_trace(HISTORY))
    return placer


def served(placer, log):
    """Add to each row of `log` the host that served it."""
    decided = placer.observe_many(log).astype({"object": str, "previous": str})
    return log.merge(decided[["time", "object", "previous"]].rename(columns={"previous": "host"}))


def remote_share(rows):
    return rows["count"][rows["site"] != rows["host"]].sum() / rows["count"].sum()


CASES = [("none", "hedge"), ("seasonal", "plan"), ("lstm", "plan"), ("lstm", "hedge")]


@pytest.mark.parametrize("shift", [1, -1])
@pytest.mark.parametrize(("model", "policy"), CASES)
def test_a_change_of_the_clock_is_learned_within_a_week(model, policy, shift):
    after = following_the_sun(14, start="2025-03-03", seed=1, shift=shift)
    rows = served(warmed(model, policy), after)
    assert remote_share(rows[rows["time"] >= "2025-03-10"]) < 0.15  # the least possible is 0.143


@pytest.mark.parametrize("hour", ["03:00", "07:00", "16:00"])
@pytest.mark.parametrize(("model", "policy"), CASES)
def test_one_false_count_adds_few_moves(model, policy, hour):
    after = following_the_sun(28, start="2025-03-03", seed=1)
    after.loc[(after["time"] == f"2025-03-04 {hour}Z") & (after["site"] == VIRGINIA), "count"] *= (
        2500
    )
    rows = served(warmed(model, policy), after)
    hosts = rows.drop_duplicates("time")["host"]
    assert (hosts != hosts.shift()).sum() <= 90  # three a day make 84
    assert remote_share(rows[rows["time"] >= "2025-03-07"]) < 0.15


@pytest.mark.parametrize("model", MODELS)
def test_a_surge_that_lasts_is_followed(model):
    after = following_the_sun(7, start="2025-03-03", seed=1)
    after.loc[after["site"] == TOKYO, "count"] *= 500
    rows = served(warmed(model), after)
    assert set(rows["host"][rows["time"] >= "2025-03-04"]) == {TOKYO}


@pytest.mark.parametrize("model", MODELS)
def test_a_host_that_never_sent_anything_serves_its_own_requests(model):
    placer = warmed(model)
    placer.relocate(SYDNEY, object="a")
    times = pd.date_range("2025-03-03", periods=168, freq="h", tz="UTC")
    sites = [placer.observe_counts({SYDNEY: 9000}, when, "a").site for when in times]
    assert sites.count(SYDNEY) > 160


def sparse_fleet(days, start, seed):
    """Make 40 objects that follow the sun with a few requests an hour, so that each is noisy."""
    log = following_the_sun(days, [f"o{i}" for i in range(40)], start, sizes=np.full(40, 1e-3))
    log["count"] = np.random.default_rng(seed).poisson(log["count"] + 0.2)
    return log[log["count"] > 0]


@cache
def fleet_model():
    log = sparse_fleet(14, "2025-01-06", 0)
    return pagemig.train(log, D=5, model={"name": "lstm", "epochs": 4}, sites="auto")


@pytest.mark.parametrize(("with_the_others", "most"), [(True, 1.02), (False, 1.05)])
def test_an_object_with_one_day_of_history_borrows_from_the_fleet(with_the_others, most):
    log = sparse_fleet(10, "2025-01-20", 1)
    log = log if with_the_others else log[log["object"] < "o2"]
    past, rest = log[log["time"] < "2025-01-27"], log[log["time"] >= "2025-01-27"]

    def share_after(history):
        placer = Placer.load(fleet_model(), policy="plan")
        placer.warm(read_trace(history))
        return remote_share(served(placer, rest).query("object < 'o2'"))

    one_day = past[(past["object"] >= "o2") | (past["time"] >= "2025-01-26")]
    assert share_after(one_day) < most * share_after(past)


def test_the_network_is_shown_the_clock_of_a_cycle_only_if_training_holds_eight():
    encoder = trained("lstm").forecaster.learned["encoder"]  # of 33 days
    waves_of_the_day, waves_of_the_week = encoder[0:4], encoder[5:9]
    assert waves_of_the_day.all()
    assert not waves_of_the_week.any()
