"""Wrong clocks, drains, cooldowns, upgrades, unseen origins and batches, for single requests."""

from dataclasses import replace
from functools import cache

import numpy as np
import pandas as pd
import pytest
from helpers import commuters

import pagemig
from pagemig import InputError, Placer, Sites, read_trace
from pagemig.policies import Consecutive, Decay

NOW = 1_760_000_000
# Basel is next door to Zurich, and Perth is far from both.
CITIES = Sites([[0, 4, 90], [4, 0, 91], [90, 91, 0]], ["zurich", "basel", "perth"])


def phases(*sites):
    names = np.array(sites)[np.arange(2400) // 150 % len(sites)]
    return pd.DataFrame({"time": NOW - 10**6 + 60 * np.arange(2400), "site": names})


@cache
def model():
    return pagemig.train(phases("zurich", "perth"), model="none", D=20, sites=CITIES)


def moves(decisions):
    return [decision.site for decision in decisions if decision.moved]


def test_traffic_that_is_split_evenly_costs_little_more_than_staying():
    sites = np.random.default_rng(1).choice(["zurich", "perth"], 2000)
    got = Placer.load(model()).observe_many(pd.DataFrame({"site": sites}))
    assert 20 * got["moved"].sum() + (got["site"] != sites).sum() < 2 * 1000


def test_requests_from_a_slow_clock_count_within_the_lateness(tmp_path):
    Placer.load(model(), lateness=60).save(tmp_path / "state")
    placer = Placer.restore(tmp_path / "state")
    for i in range(500):
        last = placer.observe(*(("perth", NOW + i / 10 - 2) if i % 5 else ("zurich", NOW + i / 10)))
    assert last.site == "perth"
    with pytest.raises(InputError, match="lateness=70"):
        placer.observe("perth", NOW - 20)
    strict = Placer.load(model())
    strict.observe("zurich", NOW)
    with pytest.raises(InputError, match=r"runs backwards.*lateness=2"):
        strict.observe("perth", NOW - 2)


@pytest.mark.parametrize(
    ("earlier", "wrong"),
    [(0, "2099-01-01"), (1, "2099-01-01"), (30, "2099-01-01"), (30, NOW + 3700)],
)
def test_one_wrong_time_neither_blocks_its_object_nor_starts_an_endless_cooldown(earlier, wrong):
    placer = Placer.load(replace(model(), cooldown=10**9), policy=Consecutive(1))
    for i in range(earlier):
        placer.observe("zurich", NOW + i)
    placer.observe("basel", wrong)
    assert moves(placer.observe("perth", NOW + 40 + i) for i in range(5)) == ["perth"]


@pytest.mark.parametrize("wrong", ["2099-01-01", NOW + 3700])
def test_one_wrong_time_makes_no_object_idle_but_a_real_pause_does(wrong):
    placer = Placer.load(model())
    for i in range(30):
        placer.observe("zurich", NOW + i, i % 3)
    placer.observe("zurich", wrong, 0)
    assert placer.forget_idle(600) == []
    for i in range(10):
        placer.observe("zurich", NOW + 10**6 + i, 1)
    assert "2" in placer.forget_idle(600)


def test_lines_that_are_sent_again_after_a_pause_are_still_refused():
    placer = Placer.load(model())
    for time in [*range(NOW, NOW + 30), NOW + 10**6]:
        placer.observe("zurich", time)
    for time in (NOW + 5, NOW + 10**6 - 1):
        with pytest.raises(InputError, match="runs backwards"):
            placer.observe("zurich", time)


@pytest.mark.parametrize("policy", ["hedge", Decay(), "work_function", "consecutive", "westbrook"])
def test_requests_from_a_drained_host_draw_the_object_next_door(policy, tmp_path):
    placer = Placer.load(model(), policy=policy)
    placer.relocate("perth")
    placer.drain("zurich")
    placer.save(tmp_path / "state")
    placer = Placer.restore(tmp_path / "state", policy=policy)
    assert moves(placer.observe("zurich") for _ in range(300)) == ["basel"]
    placer.undrain("zurich")
    assert moves(placer.observe("zurich") for _ in range(300)) == ["zurich"]


def test_objects_leave_a_drained_host_for_the_best_one_left_in_spite_of_the_cooldown():
    placer = Placer.load(replace(model(), cooldown=10**15), policy="decay")
    placer.relocate("perth", "local")
    assert moves(placer.observe("zurich", NOW + i, "local") for i in range(200)) == ["zurich"]
    placer.relocate("zurich", "torn")
    for i, site in enumerate(["zurich", "perth", "perth"] * 90):
        placer.observe(site, NOW + i, "torn", placed="zurich")
    placer.drain("zurich")
    assert placer.observe("zurich", NOW + 300, "local") == ("basel", True, "zurich", "local")
    assert placer.evacuate() == [("perth", True, "zurich", "torn")]
    assert placer.observe("zurich", object="new") == ("basel", False, "basel", "new")
    placer.drain("basel")
    with pytest.raises(InputError, match="every host"):
        placer.drain("perth")
    assert placer.drained == ["zurich", "basel"]


def test_hosts_and_a_cooldown_give_the_replays_decisions():
    trace = read_trace(commuters(1500))
    settings = {"D": 2, "cooldown": "90min", "data": {"hosts": ["north", "east", "west"]}}
    result = pagemig.evaluate(trace, model="markov", **settings)
    placer = Placer.load(result.model)
    placer.warm(trace[:1050])
    got = placer.observe_many(trace[1050:].to_frame())
    assert got["site"].tolist() == result.decisions["hedge"].tolist()
    gaps = got[got["moved"]].groupby("object")["time"].diff().dropna()
    assert gaps.min() >= pd.Timedelta("90min")


def test_a_retrained_model_takes_over_by_the_hosts_names():
    placer = Placer.load(model(), lateness=5)
    placer.observe("perth", NOW, "a")
    placer.relocate("basel", "b")
    placer.drain("zurich")
    newer = pagemig.train(phases("perth", "zurich", "lagos"), model="markov", D=5)
    with pytest.raises(InputError, match="'basel', which the new model lacks"):
        placer.upgrade(newer)
    assert placer.model is model()
    placer.relocate("perth", "b")
    placer.upgrade(newer)
    assert (placer.positions, placer.drained) == ({"a": "perth", "b": "perth"}, ["zurich"])
    with pytest.raises(InputError, match="runs backwards"):
        placer.observe("lagos", NOW - 6, "a")
    assert moves(placer.observe("lagos", NOW - 4, "a") for _ in range(99)) == ["lagos"]


@pytest.mark.parametrize("settings", [{"sites": "auto"}, {}])
def test_an_unseen_origin_counts_as_the_nearest_where_it_can_be_located(settings):
    trained = pagemig.train(phases("us-east-1", "eu-west-1"), model="none", D=5, **settings)
    placer = Placer.load(trained)
    assert placer.observe("Canada", object="a").site == "us-east-1"
    assert moves(placer.observe("eu-central-1", object="a") for _ in range(99)) == ["eu-west-1"]
    placer.warm(read_trace(pd.DataFrame({"object": "b", "site": ["us-east-1", "FRA"]})))
    assert placer.positions["b"] == "eu-west-1"
    with pytest.raises(InputError, match="'the attic' is no site"):
        placer.observe("the attic")
    with pytest.raises(InputError, match="is no site"):
        placer.relocate("eu-central-1")


@pytest.mark.parametrize(("log", "every"), [("log", 1), ("tracks", 3)])
def test_a_frame_is_decided_as_its_rows_are_one_by_one(trained, tmp_path, log, every):
    frame = read_trace(trained / f"{log}.csv").to_frame()[:500]
    frame.loc[::7, "time"] -= pd.Timedelta(minutes=8)
    frame.loc[200, "time"] = pd.Timestamp("2099-01-01", tz="UTC")
    folder = trained / f"models/{log}-lstm-D4"
    single, placer = (Placer.load(folder, replan_every=every, lateness=600) for _ in range(2))
    frame["placed"] = np.where(frame.index % 90 == 50, placer.sites.names[0], None)
    expected = [
        single.observe(
            row.site if log == "log" else (row.lat, row.lon),
            row.time,
            row.object,
            placed=None if pd.isna(row.placed) else row.placed,
        )
        for row in frame.itertuples()
    ]
    got = pd.concat([placer.observe_many(frame[a:b]) for a, b in [(0, 0), (0, 131), (131, 500)]])
    assert list(got[list(pagemig.Decision._fields)].itertuples(index=False)) == expected
    assert got.index.tolist() == frame.index.tolist()
    for name, fed in {"single": single, "many": placer}.items():
        fed.save(tmp_path / name)
    assert (tmp_path / "single").read_bytes() == (tmp_path / "many").read_bytes()


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"time": [NOW + 9, NOW + 1]}, "row 1: time runs backwards"),
        ({"time": [NOW + 9, None]}, "row 1 has no time"),
        ({"site": ["perth", "mars"]}, "'mars' is no site"),
        ({"object": ["a", None]}, "row 1 has no object"),
        ({"count": [1, 2]}, "needs a model by periods"),
    ],
)
def test_one_bad_row_refuses_the_frame_and_changes_nothing(change, words, tmp_path):
    placer = Placer.load(model())
    placer.save(tmp_path / "before")
    frame = pd.DataFrame({"time": [NOW, NOW + 1], "site": "perth", "object": "a"} | change)
    with pytest.raises(InputError, match=words):
        placer.observe_many(frame)
    placer.save(tmp_path / "after")
    assert (tmp_path / "after").read_bytes() == (tmp_path / "before").read_bytes()
