"""Replicated objects, against a twin of the cost model that shares no code with the product."""

import json
import subprocess
from functools import cache
from itertools import combinations, pairwise, permutations, product
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from helpers import pagemig_command

import pagemig
from pagemig import InputError, Placer, Sites
from pagemig.core._layouts import Layouts, Replication
from pagemig.core._prices import CLOSED, prices_of
from pagemig.policies._shortlist import plan_among_few

POINTS = {"a": (0, 0), "b": (3, 1), "c": (9, 2), "d": (4, 8), "e": (12, 9)}
NAMES = list(POINTS)
START = pd.Timestamp("2025-01-06", tz="UTC")


def far(one, other):
    return float(np.hypot(*np.subtract(POINTS[one], POINTS[other])))


SITES = Sites([[far(a, b) for b in NAMES] for a in NAMES], NAMES)


def server(layout, origin, op, reads="nearest"):
    hosts = layout.split(";")
    return min(hosts, key=lambda h: far(origin, h)) if (op, reads) == ("R", "nearest") else hosts[0]


@cache
def serving(layout, origin, op, reads="nearest"):
    leader, *followers = layout.split(";")
    quorum = sorted(far(leader, follower) for follower in followers)[(len(followers) + 1) // 2 - 1]
    return far(origin, server(layout, origin, op, reads)) + quorum * (op == "W")


@cache
def moving(old, new, D, handover=None, overhead=0):
    old, new = old.split(";"), new.split(";")
    copying = min(sum(map(far, old, order)) for order in permutations(new))
    leading = (D if handover is None else handover) * far(old[0], new[0])
    return D * copying + leading + overhead * (old != new)


def traffic(objects=4, hours=96, first=0, seed=0):
    """Each object's busy host changes every six hours."""
    rng, rows = np.random.default_rng(seed), []
    for hour, i, site, op in product(range(first, first + hours), range(objects), NAMES, "RW"):
        is_busy = NAMES[(hour // 6 % 4 + i) % 5] == site
        count = rng.poisson((60 if is_busy else 3) * (0.4 if op == "W" else 1))
        rows.append((START + pd.Timedelta(hours=hour), f"o{i}", site, op, count))
    return pd.DataFrame(rows, columns=["time", "object", "site", "op", "count"])


def evaluated(log=None, **settings):
    usual = {"sites": SITES, "replicas": 3, "D": 4, "model": "none", "season": "1d"}
    return pagemig.evaluate(traffic() if log is None else log, **usual | settings)


@pytest.fixture(scope="module")
def model():
    return pagemig.train(traffic(), sites=SITES, replicas=3, D=4, handover=1, model="seasonal")


@pytest.mark.parametrize(
    "asked", [Replication(2), Replication(3, "leader", 0.0), Replication(4, handover=1.5)]
)
def test_the_optimum_equals_brute_force(asked):
    space, rng = Layouts(SITES, asked), np.random.default_rng(1)
    sets = combinations(NAMES, asked.replicas)
    assert len(set(space.names)) == sum(map(len, sets))
    requests = rng.integers(0, 10, 3)
    costs = [
        sum(moving(a, b, 1.5, asked.handover) for a, b in pairwise([space.names[7], *path]))
        + sum(
            serving(layout, NAMES[r % 5], "RW"[r // 5], asked.reads)
            for layout, r in zip(path, requests, strict=True)
        )
        for path in product(space.names, repeat=3)
    ]
    assert pagemig.solve(space, requests, 1.5, 7).cost == pytest.approx(min(costs))
    d = prices_of(space, 1.5).d
    assert (d[:, None] <= d[:, :, None] + d[None] + 1e-9).all()


@pytest.mark.parametrize(
    "settings",
    [
        {"model": "seasonal"},
        {"handover": 1, "move_overhead": 5, "reads": "leader", "own": {"o1": 9}},
        {"handover": 0, "capacity": 110, "overload": 7, "slots": 3, "max_moves": 2},
    ],
)
def test_a_twin_prices_every_policy_alike(settings):
    log, settings = traffic(), dict(settings)
    own, reads = settings.pop("own", {}), settings.get("reads", "nearest")
    if own:
        table = {"object": list(own), "D": list(own.values()), "hosts": "a;c;e"}
        settings["data"] = {"objects": pd.DataFrame(table)}
    result = evaluated(log, **settings)
    served = log.merge(result.decisions, on=["object", "time"])
    for name, paid in result.summary["rolling"]["policies"].items():
        cells = list(zip(served[name], served["site"], served["op"], strict=True))
        total = served["count"] @ np.array([serving(*cell, reads) for cell in cells])
        loads = served.groupby(["time", [server(*cell, reads) for cell in cells]])["count"].sum()
        total += 7 * (loads - settings.get("capacity", np.inf)).clip(lower=0).sum()
        handovers = copies = 0
        for object_name, steps in result.decisions.groupby("object"):
            for old, new in pairwise([steps["start"].iloc[0], *steps[name]]):
                terms = settings.get("handover"), settings.get("move_overhead", 0)
                total += moving(old, new, own.get(object_name, 4), *terms)
                handovers += old[0] != new[0]
                copies += len(set(new) - set(old))
                assert object_name not in own or set(new) == set("a;c;e")
        assert paid["cost"] == pytest.approx(total), name
        assert (paid["handovers"], paid["new_copies"]) == (handovers, copies)
        assert paid["ratio"] >= 1 - 1e-9
    assert result.rolling["cost"]["hedge"] < result.rolling["cost"]["fixed"]


def test_a_share_of_writes_costs_what_such_a_column_does():
    reads = traffic().query("op == 'R'")
    both = pd.concat([reads.assign(count=reads["count"] * 3, op="get"), reads.assign(op="PUT")])
    summed = reads.assign(count=reads["count"] * 4).drop(columns="op")
    wide = reads.assign(reads=reads["count"] * 3).rename(columns={"count": "writes"})
    results = (
        evaluated(both),
        evaluated(summed, write_share=0.25),
        evaluated(wide.drop(columns="op")),
    )
    first, *others = (result.summary["rolling"]["policies"]["opt"] for result in results)
    for other in others:
        assert (other["cost"], other["p95"]) == pytest.approx((first["cost"], first["p95"]))


def test_one_copy_sums_reads_and_writes_and_says_so():
    with_ops, summed = (
        evaluated(log, replicas=1, handover=2, reads="leader")
        for log in (traffic(), traffic().drop(columns="op"))
    )
    pd.testing.assert_frame_equal(with_ops.decisions, summed.decisions)
    assert any("replicas=" in note for note in with_ops.summary["notes"])
    assert "assumed to have one copy" in str(summed)


def test_the_report_has_three_steps_and_real_hosts(tmp_path):
    result = evaluated(handover=1, model="seasonal")
    result.save(tmp_path)
    steps, costs = result.summary["replicas"], result.rolling["cost"]
    test = traffic().merge(result.decisions, on=["object", "time"])
    each = [
        serving(steps["one_layout"], *cell) for cell in zip(test["site"], test["op"], strict=True)
    ]
    assert steps["costs"]["one_layout"] == pytest.approx(test["count"] @ np.array(each))
    assert steps["savings"]["moving"] == pytest.approx(1 - costs["hedge"] / costs["fixed"])
    assert "Three steps" in (tmp_path / "report.html").read_text()
    assert list(result.summary["hosts"]["by_host"]) == NAMES
    assert list(pd.read_csv(tmp_path / "distances.csv")["site"]) == NAMES


def test_single_requests_run_with_copies(tmp_path):
    rng = np.random.default_rng(0)
    sites, ops = np.repeat(rng.choice(NAMES, 40), 30), rng.choice(["select", "update"], 1200)
    result = evaluated(pd.DataFrame({"site": sites, "op": ops}), model="markov")
    result.save(tmp_path)
    assert 1 <= result.rolling["ratio"]["hedge"] < result.rolling["ratio"]["stay"]
    decision = Placer.load(result.model).observe("c", op="update")
    assert decision.site.startswith("c;")


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({"replicas": 6}, "do not fit on 5 hosts"),
        ({"reads": "any"}, "nearest or leader"),
        ({"write_share": 2}, "write_share"),
        ({"log": traffic().drop(columns="op")}, "write_share="),
        ({"log": traffic().replace({"R": "scan"})}, "'scan' reads or writes"),
        ({"slots": 2}, "slots cannot be met"),
        ({"data": {"objects": pd.DataFrame({"object": ["o1"], "hosts": "a;b"})}}, "fewer hosts"),
        ({"sites": Sites(1 - np.eye(30), [*NAMES, *range(25)])}, "at most 21 hosts"),
    ],
)
def test_what_cannot_work_is_refused(settings, words):
    with pytest.raises(InputError, match=words):
        evaluated(**settings)


def test_further_spellings_can_be_named():
    renamed = evaluated(traffic().replace({"R": "Scan"}), data={"read_ops": ["scan"]})
    pd.testing.assert_frame_equal(renamed.rolling, evaluated().rolling)


@pytest.mark.parametrize("late", [False, True])
def test_a_plan_among_few_costs_no_less_than_the_full_one_and_no_more_than_staying(late):
    rng = np.random.default_rng(0)
    prices = prices_of(Layouts(SITES, Replication(3, handover=1.0, write_share=0.3)), 2.0)
    prices = prices._replace(late=late, closed=CLOSED * (np.arange(30) % 7 == 1))
    counts = rng.dirichlet(np.full(5, 0.2), 4).repeat(3, axis=0) * 9
    costs, lengths, ahead = counts @ prices.serve, np.ones(12), np.empty(30)
    plan_among_few(prices, costs, lengths, 0, 12, ahead)
    exact = np.zeros(30)
    for row in costs[: 0 if late else None : -1]:
        exact = (exact + row + prices.closed + 2 * prices.d).min(axis=1)
    exact += late * costs[0]
    assert (exact - 1e-6 <= ahead).all()
    assert (ahead <= costs.sum(axis=0) + prices.closed + 1e-6).all()
    assert ahead.mean() < 1.1 * exact.mean()


def test_live_decisions_equal_the_replays_and_survive_a_restart(model, tmp_path):
    log = traffic()
    decisions = pagemig.evaluate(log, model=model).decisions
    is_past, placer = log["time"] < decisions["time"].min(), Placer.load(model)
    placer.warm(pagemig.read_trace(log[is_past]))
    placer.save(tmp_path / "state")
    made = Placer.restore(tmp_path / "state").observe_many(log[~is_past])
    made["time"] += pd.Timedelta("1h")
    both = made.merge(decisions, on=["object", "time"])
    assert both["moved"].any()
    assert list(both["site"]) == list(both["hedge"])
    assert set(placer.plan("12h")["site"]) <= set(model.space.names)


def test_a_position_may_name_its_followers_in_any_order(model):
    placer = Placer.load(model)
    decision = placer.observe_counts({("a", "get"): 1}, START, "x", placed="C; e;a")
    assert decision.previous == "c;a;e"
    for wrong in ("c", "c;a;a", "c;a;b;d"):
        with pytest.raises(InputError, match="no layout"):
            placer.relocate(wrong, "x")
    with pytest.raises(InputError, match="tells reads from writes"):
        placer.observe_counts({"a": 1}, object="x")


def test_a_leader_leaves_a_drained_host_on_which_a_copy_must_stay(model):
    placer = Placer.load(model)
    placer.restrict(["a", "b", "c"], "x")
    placer.relocate("a;b;c", "x")
    placer.relocate("a;b;c", "y")
    placer.drain("a")
    assert len(placer.evacuate()) == 2
    assert placer.positions["x"] in ("b;a;c", "c;a;b")
    assert "a" not in placer.positions["y"]


@pytest.mark.parametrize("seed", range(6))
def test_no_hard_limit_is_broken(model, seed):
    rng, objects = np.random.default_rng(seed), 7
    sizes = rng.integers(1, 3, objects) if seed % 2 else np.ones(objects, int)
    hosts = ["a;b;c;d" if i < 2 else "" for i in range(objects)]
    table = pd.DataFrame(
        {"object": [f"o{i}" for i in range(objects)], "size": sizes, "hosts": hosts}
    )
    slots, most = int(np.ceil(3 * sizes.sum() / 4)) + seed % 2, int(rng.integers(2, 5))
    policy = ("hedge", "timetable", "decay")[seed % 3]
    limits = {"slots": slots, "max_moves": most, "objects": table, "capacity": 200}
    placer = Placer.load(model, policy=policy, **limits)
    placer.warm(pagemig.read_trace(traffic(objects, 48, seed=seed)))
    placer.observe_many(traffic(objects, 1, 48))
    drained, moves = NAMES[rng.integers(5)], 0

    def used(positions):
        return {h: sum(sizes[int(o[1])] for o, at in positions.items() if h in at) for h in NAMES}

    for hour in range(49, 80):
        if hour == 60:
            placer.drain(drained)
        before = placer.positions
        placer.observe_many(traffic(objects, 1, hour, seed))
        after = placer.positions
        moved = [name for name in after if after[name] != before[name]]
        moves += len(moved)
        assert len(moved) <= most
        assert max(used(after).values()) <= slots
        assert all(len(set(layout.split(";"))) == 3 for layout in after.values())
        assert "e" not in after["o0"] + after["o1"]
        assert hour < 60 or used(after)[drained] <= used(before)[drained]
        turns = placer._fleet.restrictions.turn
        for name in sorted(moved, key=lambda name: turns(placer._fleet.objects.rows[name])):
            assert max(used(before | {name: before[name] + after[name]}).values()) <= slots
            before[name] = after[name]
    assert used(placer.positions)[drained] == 0
    assert moves > 10


def test_the_commands_speak_of_layouts_and_real_hosts(model, cli):
    model.save("model")
    traffic(2).to_csv("history.csv", index=False)
    lines = traffic(2, 30, first=96).to_csv(index=False)
    command = pagemig_command(
        *("place", "model_path=model", "warm=history.csv", "state=state"),
        'on_move=sh -c "echo $0 $1 >> moves" {leader} {site}',
    )
    done = subprocess.run(command, input=lines, capture_output=True, text=True, check=True)
    moves = [json.loads(line)["site"] for line in done.stdout.splitlines()]
    assert Path("moves").read_text().splitlines() == [f"{site[0]} {site}" for site in moves] != []
    at = Placer.restore("state").positions
    assert f"{at['o1']} " in cli("status", "state=state").out
    explained = json.loads(cli("explain", "state=state", "object=o1", "json=true").out)
    assert explained["hosts"][0]["host"] == explained["site"] == at["o1"]
    assert len(explained["hosts"]) <= 10


def test_recorded_layouts_are_priced_and_survive_an_upgrade_to_more_hosts():
    log = traffic().assign(holder="c;b;a")
    result = evaluated(log, data={"columns": {"placed": "holder"}, "hosts": list("abcd")})
    assert set(result.decisions["actual"]) == {"c;a;b"}
    assert result.summary["replicas"]["costs"]["before"] == result.rolling["cost"]["stay"]
    placer = Placer.load(result.model)
    placer.observe("a", START, "x", op="W", placed="d;a;b")
    placer.drain("c")
    placer.upgrade(evaluated().model)
    assert (placer.positions, placer.drained) == ({"x": "d;a;b"}, ["c"])
