"""Live use by periods, held against the replay."""

from dataclasses import replace
from functools import cache

import numpy as np
import pandas as pd
import pytest
from helpers import HOUR, commuters, hourly

import pagemig
from pagemig import InputError, Placer, read_trace
from pagemig.replay._outcome import roll
from pagemig.workload._workload import prepare

SMALL = {"name": "lstm", "hidden": 8, "epochs": 1, "updates": 10}
POLICIES = ["hedge", "plan", "decay", "timetable", "work_function", "stay"]
SERVE = pd.DataFrame(
    [[9, 2, 7], [3, 8, 2], [1, 7, 9]], ["asia", "europe", "america"], ["west", "east", "middle"]
)
START = pd.Timestamp("2024-03-04", tz="UTC")


def hour(n):
    return START + pd.Timedelta(hours=n)


@cache
def table():
    """Object b pauses in the test part, and c first appears there."""
    frame = hourly(10, ("a", "b", "c"))
    pause = (frame["tenant"] == "b") & frame["time"].between(hour(190), hour(197))
    return read_trace(frame[~pause & ((frame["tenant"] != "c") | (frame["time"] >= hour(180)))])


@cache
def model():
    return pagemig.train(table(), D=150, model=SMALL, data={"serve": SERVE})


def replayed(model, trace, policy):
    """Each object's host in each of its test steps, and when the test part begins."""
    workload = prepare(trace, model.space)
    paths = {}
    for stretch in workload.test:
        path = roll(model, {policy: model.policy(policy)}, [stretch]).positions
        paths[stretch.name] = [model.space.names[host] for host in path[policy]]
    return paths, workload


def before(trace, time):
    return trace[: np.searchsorted(trace.times, time.value)]


def periods_of(frame):
    for (time, name), rows in frame.groupby(["time", "object"]):
        yield dict(zip(rows["site"], rows["count"], strict=True)), time, name


@pytest.mark.parametrize("cooldown", [0, 11 * HOUR])
@pytest.mark.parametrize("policy", POLICIES)
def test_each_period_gives_the_replays_next_row_across_a_restore(policy, cooldown, tmp_path):
    cooled, unknown = replace(model(), cooldown=cooldown), [hour(205), hour(206)] * (not cooldown)
    trace = replace(table(), unknown=tuple(time.value for time in unknown))
    expected, _ = replayed(cooled, trace, policy)
    placer, frame = Placer.load(cooled, policy=policy), trace.to_frame()
    placer.warm(trace[:301])  # in the middle of a period
    placer.warm(before(trace, hour(168))[301:])
    assert placer.positions == {name: expected[name][0] for name in "ab"}
    for counts, time, name in periods_of(frame[frame["time"].between(hour(168), hour(238))]):
        if (time, name) == (hour(200), "b"):
            placer.save(tmp_path / "state")
            placer = Placer.restore(tmp_path / "state")
        was = placer.positions.get(name, expected[name][0])
        decision = placer.observe_counts(None if time in unknown else counts, time, name)
        site = expected[name][(time - hour(239)) // pd.Timedelta(hours=1)]
        assert decision == (site, site != was, was, name)
    assert policy == "stay" or len(set(expected["a"])) > 1


def test_a_frame_of_counts_is_decided_as_its_periods_are_one_by_one():
    frame, single = table().to_frame(), Placer.load(model())
    expected = [single.observe_counts(*period) for period in periods_of(frame)]
    placer, cut = Placer.load(model()), frame["time"] < hour(100)
    got = pd.concat([placer.observe_many(frame[cut]), placer.observe_many(frame[~cut])])
    assert list(got[list(pagemig.Decision._fields)].itertuples(index=False)) == expected
    assert got["time"].tolist() == [time for _, time, _ in periods_of(frame)]
    with pytest.raises(InputError, match="send each period once"):
        placer.observe_many(frame[-3:])


@pytest.mark.parametrize("period", ["30min", 5])
def test_single_requests_are_summed_as_the_replay_sums_them(period, tmp_path):
    trace = read_trace(commuters(1500))
    trained = pagemig.train(trace, D=2, period=period, model="seasonal", cooldown="100min")
    expected, workload = replayed(trained, trace, "hedge")
    frame, test = trace.to_frame(), workload.steps.to_frame()[workload.test_start :]
    is_test = frame["time"] >= frame["object"].map(test.groupby("object")["time"].min())
    placer = Placer.load(trained)
    placer.warm(read_trace(frame[~is_test]))
    first = placer.observe_many(frame[is_test][:200])
    placer.save(tmp_path / "state")
    placer = Placer.restore(tmp_path / "state")
    rest = [
        placer.observe(site, time, name).site for time, name, site in frame[is_test].values[200:]
    ]
    test["wanted"] = [expected[name].pop(0) for name in test["object"]]
    wanted = pd.merge_asof(frame[is_test], test, on="time", by="object")["wanted"].tolist()
    assert first["site"].tolist() + rest == wanted
    assert len(set(wanted)) > 2


def test_advance_decides_once_for_each_period_that_has_ended():
    by_requests, by_counts = (Placer.load(model(), policy="decay") for _ in range(2))
    for placer in (by_requests, by_counts):
        placer.relocate("west", "a")
    for second in range(200):
        assert not by_requests.observe("asia", hour(0) + pd.Timedelta(seconds=second), "a").moved
    assert by_requests.advance(hour(1) - pd.Timedelta(1)) == []
    counts = [{"asia": 200}, {}, {}]
    expected = [by_counts.observe_counts(row, hour(n), "a") for n, row in enumerate(counts)]
    assert by_requests.advance(hour(3)) == expected
    assert expected[0] == ("east", True, "west", "a")
    assert by_requests.advance(hour(3)) == []
    with pytest.raises(InputError, match="lateness="):
        by_requests.observe("asia", hour(0) + pd.Timedelta(seconds=200), "a")


def test_an_unknown_period_moves_nothing_even_when_a_cooldown_ends():
    placer = Placer.load(replace(model(), cooldown=3 * HOUR), policy="decay")
    placer.relocate("west")
    counts = [{"asia": 10**4}, {"america": 10**6}, None, None, None, {"america": 10**6}]
    sites = [placer.observe_counts(row, hour(n)).site for n, row in enumerate(counts)]
    assert sites == ["east"] * 5 + ["west"]


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ({"time": hour(5)}, "send each period once"),
        ({"time": "2099-01-01"}, "over ten years"),
        ({"time": "2099-01-01", "object": "new"}, "over ten years"),
        ({"counts": {"asia": -1}}, "0 or more"),
        ({"counts": {"asia": float("nan")}}, "0 or more"),
        ({"counts": {"asia": "7"}}, "0 or more"),
        ({"counts": [1, 2, 3]}, "must be a dict"),
        ({"counts": {"asia": 1, "mars": 1}}, "'mars' is no site"),
        ({"placed": "asia"}, "'asia' is no site"),
    ],
)
def test_a_refused_period_changes_nothing(arguments, words, tmp_path):
    placer = Placer.load(model())
    placer.observe_counts({"asia": 5}, hour(5))
    placer.save(tmp_path / "before")
    with pytest.raises(InputError, match=words):
        placer.observe_counts(**{"counts": {"europe": 1}, "time": hour(6)} | arguments)
    placer.save(tmp_path / "after")
    assert (tmp_path / "after").read_bytes() == (tmp_path / "before").read_bytes()


def test_a_request_dated_next_month_does_not_block_its_object():
    placer = Placer.load(model(), policy="decay")
    placer.relocate("west")
    for second in range(20):
        placer.observe("america", hour(0) + pd.Timedelta(seconds=second))
    placer.observe("america", hour(700))
    for second in range(500):
        placer.observe("asia", hour(0) + pd.Timedelta(seconds=20 + second))
    assert [decision.site for decision in placer.advance(hour(1))] == ["east"]


def test_advancing_to_a_wrong_century_costs_no_object_its_timetable():
    frame = table().to_frame()
    steady, placer = (Placer.load(model(), policy="timetable") for _ in range(2))
    for either in (steady, placer):
        either.observe_many(frame[frame["time"] < hour(100)])
    assert placer.advance("2099-01-01") == []
    for either in (steady, placer):
        either.observe("asia", hour(100), "a")
    assert placer.advance(hour(130)) == [d for d in steady.advance(hour(130)) if d.object == "a"]


@pytest.mark.parametrize("policy", POLICIES)
def test_no_policy_returns_to_a_drained_host(policy):
    placer, frame = Placer.load(model(), policy=policy), table().to_frame()
    placer.warm(before(table(), hour(168)))
    placer.drain(drained := placer.positions["a"])
    decisions = placer.observe_many(frame[frame["time"] >= hour(168)])
    assert decisions.iloc[0][["moved", "previous"]].tolist() == [True, drained]
    assert drained not in set(decisions["site"])


@pytest.mark.parametrize("history", [None, 150, 168])
def test_an_upgrade_keeps_the_positions_and_the_timetable(history):
    frame, cut = table().to_frame(), hour(168)
    steady, placer = (Placer.load(model(), policy="timetable") for _ in range(2))
    for either in (steady, placer):
        either.observe_many(frame[frame["time"] < cut])
    newer = replace(model(), forecaster=None)
    placer.upgrade(newer, history=history and before(table(), hour(history)))
    assert (placer.model, placer.positions) == (newer, steady.positions)
    with pytest.raises(InputError, match="send each period once"):
        placer.observe_counts({}, hour(167), "a")
    later = frame[frame["time"] >= cut]
    pd.testing.assert_frame_equal(placer.observe_many(later), steady.observe_many(later))
