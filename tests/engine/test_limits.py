"""Evaluating a fleet under limits: they hold, the bound is one, and planning for them pays."""

from dataclasses import replace
from functools import cache

import numpy as np
import pandas as pd
import pytest
from helpers import FRANKFURT, REGIONS, TOKYO, VIRGINIA, following_the_sun
from scipy.optimize import Bounds, LinearConstraint, milp

import pagemig
from pagemig import InputError, read_trace
from pagemig.engine._engine import Engine
from pagemig.forecast import Seasonal
from pagemig.replay._outcome import outcome_of
from pagemig.replay._rolling import Replay
from pagemig.training._task import task_of
from pagemig.workload._limits import AskedLimits
from pagemig.workload._workload import prepare

SHARDS = [f"shard-{i}" for i in range(12)]
LOG = following_the_sun(10, SHARDS, sizes=np.geomspace(0.2, 2, 12))
PLACED = {"placed": "placed"}
USUAL = {"D": 500, "model": "none", "sites": "auto"}


@cache
def unlimited():
    return pagemig.train(LOG, **USUAL | {"model": "seasonal"})


def limited(model, **limits):
    return replace(
        model, limits=AskedLimits(**limits).laid_over(model.limits_in_force, model.space)
    )


def replay_of(model, policies, log=LOG):
    workload = prepare(read_trace(log, columns=PLACED if "placed" in log else {}), model.space)
    return Replay(model, policies, workload.side_by_side(workload.test_start, len(workload.steps)))


def costs_of(replay):
    return {name: replay.charge(hosts).cost.sum() for name, (hosts, _) in replay.run().items()}


@pytest.fixture(scope="module")
def under_all_limits():
    objects = pd.DataFrame(
        {"object": SHARDS[:3], "size": [2, 1, None], "hosts": [None, f"{TOKYO};{VIRGINIA}", TOKYO]}
    )
    limits = {"slots": 7, "max_moves": 3, "capacity": 20_000, "data": {"objects": objects}}
    return pagemig.evaluate(LOG, **USUAL, **limits)


def test_every_schedule_keeps_the_hard_limits(under_all_limits):
    rows = under_all_limits.decisions
    sizes = np.where(rows["object"] == SHARDS[0], 2, 1)
    for name in under_all_limits.rolling.index:
        hosts = rows[name].astype(str)
        assert pd.Series(sizes).groupby([rows["time"], hosts]).sum().max() <= 7
        path = rows.assign(host=hosts).pivot(index="time", columns="object", values="host")
        assert (path != path.shift())[1:].sum(axis=1).max() <= 3
        assert set(path[SHARDS[2]]) == {TOKYO}
        assert FRANKFURT not in set(path[SHARDS[1]])


def test_ratios_are_over_the_bound_and_costs_include_the_overload(under_all_limits):
    summary, sites = under_all_limits.summary["rolling"], under_all_limits.model.space
    figures, bound = summary["policies"], summary["lower_bound"]
    assert bound <= figures["opt"]["cost"] <= figures["hedge"]["cost"] < figures["fixed"]["cost"]
    assert figures["hedge"]["ratio"] == pytest.approx(figures["hedge"]["cost"] / bound)
    assert figures["stay"]["moves"] == 0
    rows = under_all_limits.decisions.astype({"object": str, "stay": str})
    served = LOG.merge(rows[["time", "object", "stay"]])
    distances = pd.DataFrame(sites.distances, sites.names, sites.names).stack()
    serving = (
        served["count"] @ distances[list(zip(served["site"], served["stay"], strict=True))].values
    )
    above = (served.groupby(["time", "stay"])["count"].sum() - 20_000).clip(lower=0).sum()
    assert figures["stay"]["cost"] == pytest.approx(serving + sites.serve.max() * above)


def exact_cost(replay, all_at_once=False):
    """Solve the replay's whole problem as an integer program over each object's steps.

    With `all_at_once`, the moves must also fit while each takes a slot on both hosts.
    """
    limits, k, n = replay.limits, len(replay.prices.d), len(replay.starts)
    serve, volumes = (
        replay.prices.serve.reshape(n, -1, k),
        replay.batch.demand.volumes.reshape(n, -1),
    )
    periods, terms = serve.shape[1], replay.engine.terms
    ways = np.arange(n * periods * k * k).reshape(n, periods, k, k)  # from one host to another
    excess = ways.size + np.arange(periods * k).reshape(periods, k)
    moving = terms["D"][:n, None, None, None] * replay.model.space.distances
    costs = np.append(moving + serve[:, :, None], np.full(excess.size, limits.overload))
    rows = []

    def require(least, most, *weighted):
        row = np.zeros(len(costs))
        for variables, weights in weighted:
            row[variables] = weights
        rows.append((row, least, most))

    for t, x in np.ndindex(periods, k):
        for i in range(n):
            there = float(t == 0 and replay.starts[i] == x)
            require(there, there, (ways[i, t, x], 1), (ways[i, t - 1, :, x], -float(t > 0)))
            require(0, float(terms["allowed"][i, x]), (ways[i, t, :, x], 1))
        arrivals = ways[:, t, :, x]
        require(0, limits.slots[x], (arrivals, terms["size"][:n, None]))
        if all_at_once:
            sizes = terms["size"][:n, None]
            require(0, limits.slots[x], (arrivals, sizes), (ways[:, t, x], sizes))
        require(-np.inf, limits.capacity[x], (arrivals, volumes[:, t, None]), (excess[t, x], -1))
        require(0, limits.max_moves, (ways[:, t], 1 - np.eye(k)))
    constraints = LinearConstraint(*map(np.array, zip(*rows, strict=True)))
    whole, exactly = np.arange(len(costs)) < ways.size, {"mip_rel_gap": 1e-9}
    return milp(
        costs, constraints=constraints, integrality=whole, bounds=Bounds(0), options=exactly
    ).fun


@pytest.mark.parametrize("seed", range(6))
def test_the_exact_optimum_lies_between_the_bound_and_opt(seed):
    rng, log = np.random.default_rng(seed), following_the_sun(1, "abcd")
    log["count"] = rng.gamma(0.6, 900, len(log)).round() + 1
    objects = pd.DataFrame({"object": ["a", "b"], "D": [90, 800], "size": [2, 1]})
    objects["hosts"] = [None, f"{TOKYO};{VIRGINIA}"]
    limits = {"slots": rng.integers(2, 4), "max_moves": rng.integers(1, 3), "objects": objects}
    model = limited(unlimited(), capacity=rng.uniform(2000, 4000), **limits)
    replay = replay_of(model, {"decay": model.policy("decay")}, log)
    rolled, exact = outcome_of(replay), exact_cost(replay)
    assert 0.7 * exact <= rolled.bound.cost <= exact * (1 + 1e-9)
    assert exact * (1 - 1e-9) <= rolled.paid.cost[:, 0].sum() <= 1.15 * exact_cost(replay, True)


def test_limits_too_wide_to_bind_cost_what_none_do():
    log = LOG.assign(placed=VIRGINIA)
    names = "hedge", "plan", "timetable", "decay", "work_function", "stay"
    policies = {name: unlimited().policy(name) for name in names}
    wide = limited(unlimited(), capacity=1e7, slots=100, max_moves=100)
    free = costs_of(replay_of(unlimited(), policies, log))
    assert costs_of(replay_of(wide, policies, log)) == pytest.approx(free, rel=0.005)


def test_with_slots_for_a_third_more_the_hedge_is_close_to_the_bound():
    tenants = [f"tenant-{i}" for i in range(36)]
    log = following_the_sun(21, tenants, sizes=np.random.default_rng(0).lognormal(0, 1, 36))
    model = limited(unlimited(), slots=16)
    rolled = outcome_of(replay_of(model, {"hedge": model.policy("hedge")}, log))
    assert rolled.paid.cost[:, 1].sum() <= 1.02 * rolled.bound.cost


class Scrambled(Seasonal):
    def _advance_rows(self, states, batch, at, steps):
        return np.roll(super()._advance_rows(states, batch, at, steps), 1, axis=2)


def test_a_scrambled_forecast_that_is_trusted_costs_little_more_than_the_best_rule():
    scrambled = Scrambled().bind(unlimited().space, 500, 24)
    scrambled.learned = unlimited().forecaster.learned
    scrambled.prepare()
    tuning = replace(unlimited().tuning, trust=True)
    model = limited(
        replace(unlimited(), forecaster=scrambled, tuning=tuning), slots=8, capacity=3e4
    )
    log = following_the_sun(28, SHARDS, sizes=np.geomspace(0.2, 2, 12))
    costs = costs_of(replay_of(model, model.policies(), log))
    best_rule = min(costs[name] for name in ("timetable", "decay", "fixed"))
    assert costs["hedge"] <= 1.03 * best_rule
    assert costs["plan"] > 1.3 * best_rule


def test_the_room_below_a_capacity_is_the_cheapest_before_the_test_part():
    noisy = LOG.assign(count=LOG["count"] * np.random.default_rng(0).lognormal(0, 1, len(LOG)))
    model = pagemig.train(noisy.round({"count": 0}), **USUAL, capacity=40_000)
    workload = prepare(read_trace(noisy.round({"count": 0})), model.space)
    tunings = {d: replace(model.tuning, doubts={"timetable": d}) for d in (0.25, 0.5, 1.0, 2.0)}
    tables = {str(doubt): tuning.timetable(model.horizon) for doubt, tuning in tunings.items()}
    costs = costs_of(Replay(model, tables, workload.side_by_side(84 * 12, workload.test_start)))
    assert len(set(costs.values())) == len(costs)
    assert min(costs, key=costs.get) == str(model.tuning.doubts["timetable"])


def test_the_room_below_a_capacity_does_not_change_for_a_slim_saving():
    hosts = ["virginia", "frankfurt", "mumbai", "tokyo"]
    data = {"name": "regions", "objects": 48, "days": 10, "train_share": 0.8, "hosts": hosts}
    workload = task_of(None, {"data": data}).workload()
    capacity = 0.4 * workload.demand.volumes.sum() / 240
    model = pagemig.train(data=data, model="none", horizon=24, slots=16, capacity=capacity)
    tunings = {d: replace(model.tuning, doubts={"timetable": d}) for d in (0.5, 1.0)}
    tables = {str(doubt): tuning.timetable(model.horizon) for doubt, tuning in tunings.items()}
    costs = costs_of(Replay(model, tables, workload.side_by_side(108 * 48, workload.test_start)))
    assert 0.995 < costs["0.5"] / costs["1.0"] < 1
    assert model.tuning.doubts["timetable"] == 1


def test_each_object_goes_by_its_own_D_and_hosts():
    objects = pd.DataFrame({"object": ["huge", "eu"], "D": [5e6, None], "hosts": [None, FRANKFURT]})
    log = following_the_sun(10, ["small", "huge", "eu"])
    result = pagemig.evaluate(log, **USUAL, move_overhead=10, data={"objects": objects})
    for name in ("opt", "hedge", "timetable", "decay"):
        used = result.decisions.groupby("object", observed=True)[name].agg(set)
        assert (used["small"], len(used["huge"]), used["eu"]) == (set(REGIONS), 1, {FRANKFURT})
    episodes = result.episodes.groupby("object", observed=True)[["opt", "stay"]].sum()
    assert episodes["opt"][["huge", "eu"]].tolist() == episodes["stay"][["huge", "eu"]].tolist()
    assert episodes["opt"]["small"] < 0.5 * episodes["stay"]["small"]


def test_an_objects_D_keeps_its_fraction_beside_a_models_whole_D():
    objects = pd.DataFrame({"object": ["odd"], "D": [2.5]})
    model = limited(replace(unlimited(), D=500), objects=objects)
    engine = Engine(model, {"decay": model.policy("decay")})
    engine.start(np.arange(2), ["odd", "usual"], np.zeros(2, np.int64))
    assert engine.terms["D"][:2].tolist() == [2.5, 500]


def test_fixed_moves_once_to_the_best_host_of_the_history_if_that_repays_the_move():
    log = following_the_sun(10, ["small", "huge"]).assign(placed=TOKYO)
    log.loc[log["site"] == VIRGINIA, "count"] *= 3
    objects = pd.DataFrame({"object": ["huge"], "D": [1e7]})
    result = pagemig.evaluate(log, **USUAL, data={"objects": objects, "columns": PLACED})
    used = result.decisions.groupby("object", observed=True)["fixed"].agg(set)
    assert used.to_dict() == {"small": {VIRGINIA}, "huge": {TOKYO}}
    assert result.rolling["moves"]["fixed"] == 1


def test_limits_are_saved_with_the_model_and_others_retune_it(under_all_limits, tmp_path):
    under_all_limits.model.save(tmp_path)
    model = pagemig.Model.load(tmp_path)
    assert model.limits.same_as(under_all_limits.model.limits)
    result = pagemig.evaluate(LOG, model=model, sites="auto", capacity="none", slots={TOKYO: 3})
    assert result.model.limits.slots.tolist() == [3, 7, 7]
    assert (result.model.limits.has_capacity, result.model.limits.max_moves) == (False, 3)


def test_the_table_of_hosts_may_hold_the_limits():
    hosts = pd.DataFrame({"region": REGIONS, "Capacity": [9e3, None, 5e3], "slots": [4, 5, 6]})
    limits = pagemig.train(LOG, **USUAL, slots={VIRGINIA: 9}, data={"hosts": hosts}).limits
    assert (limits.capacity.tolist(), limits.slots.tolist()) == ([9e3, np.inf, 5e3], [4, 5, 9])


def table(**columns):
    return {"data": {"objects": pd.DataFrame({"object": SHARDS[:2], **columns})}}


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({"slots": 3}, "slots cannot be met: 12 objects of size 12 .* 9 slots"),
        ({"slots": {TOKYO: 1}} | table(hosts=TOKYO), "2 objects .* must fit on 'ap-northeast-1'"),
        ({"slots": 8} | table(size=[9, 1]), "room for 'shard-0', of size 9"),
        ({"slots": {"mars": 3}}, "'mars', which is no host"),
        ({"capacity": -1}, "capacity must be a number of 0 or more"),
        ({"capacity": "lots"}, "capacity must be a number"),
        ({"max_moves": 2.5}, "whole number"),
        ({"overload": float("inf")}, "finite price"),
        (table(size=[1, -2]), "line 3: size -2 must be 0 or more"),
        (table(D=[np.inf, 3]), "line 2: D must be finite"),
        (table(D=[0.5, 3]), "line 2: D 0.5 must be 1 or more"),
        (table(hosts=["eu-centrl-1", None]), "did you mean eu-central-1"),
        (table(object=["shard-0", "shard-0"], size=[1, 2]), "differs"),
        (table(object=["shard-0", "nobody"], size=1), "'nobody', which the log lacks"),
        (table(size=1, hots=TOKYO), "'hots' is unknown"),
        (table(weight=1), "no column D, size or hosts"),
        ({"data": {"hosts": pd.DataFrame({"tenant": ["a"], "region": [TOKYO]})}}, "data.objects"),
        ({"slots": 9, "period": 5000}, "period= as a time"),
    ],
)
def test_bad_limits_get_one_line(settings, words):
    with pytest.raises(InputError, match=words) as refusal:
        pagemig.train(LOG, **USUAL, **settings)
    assert "\n" not in str(refusal.value)


@pytest.mark.parametrize("settings", [{"slots": 9}, {"capacity": 9}, {"max_moves": 1}, table(D=5)])
def test_single_requests_refuse_limits(settings):
    with pytest.raises(InputError, match="period=1h"):
        pagemig.train(LOG.drop(columns="count"), **USUAL, **settings)
