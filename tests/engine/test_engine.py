"""Replay and live use take the same step, however the work is cut up and shared out."""

from dataclasses import replace
from functools import cache
from itertools import pairwise

import numpy as np
import pandas as pd
import pytest
from helpers import HOUR, commuters, hourly, tracks

import pagemig
from pagemig import InputError, Placer, policies, read_trace
from pagemig.core.demand._batch import Batch
from pagemig.engine import _engine
from pagemig.live import _fleet
from pagemig.policies._fleet import StepBatch
from pagemig.replay._rolling import Replay
from pagemig.workload._workload import prepare

SMALL = {"name": "lstm", "hidden": 8, "epochs": 1, "updates": 10}
TWO_HOSTS = {"data": {"hosts": ["north", "south"]}, "move_overhead": 1}
SETTINGS = {
    "paper": (commuters(900), {"D": 3}),
    "coordinates": (tracks(900), {"D": 3, "data": {"clusters": 6}}),
    "hosts": (commuters(900), {"D": 3, **TWO_HOSTS}),
    "periods": (hourly(6, list("abcde")), {"D": 150}),
    "summed": (commuters(900), {"D": 3, "period": "20min"}),
    "blocks": (commuters(900), {"D": 2, "period": 4, **TWO_HOSTS}),
}


@cache
def trained(setting):
    log, settings = SETTINGS[setting]
    trace = read_trace(log)
    return trace, pagemig.train(trace, model=SMALL, **settings)


def replayed(model, trace, policy, together=False):
    """Give the host that served each step of the test part, with the step's time and object."""
    workload = prepare(trace, model.space)
    replay = Replay(model.beside(workload.demand), {"only": policy}, workload.test)
    hosts = replay.run(in_time_order=together)["only"].hosts
    steps = workload.steps.to_frame().iloc[np.concatenate([s.rows for s in workload.test])]
    return steps[["time", "object"]].assign(host=np.array(model.space.names)[hosts])


def placed_live(model, trace, policy, first_times, chunks, rng):
    """Warm a placer on all before `first_times`, and feed it the rest in random chunks."""
    frame, placer = trace.to_frame(), Placer.load(model, policy=policy)
    is_test = frame["time"] >= frame["object"].map(first_times).astype(first_times.dtype)
    placer.warm(read_trace(frame[~is_test]))
    test = frame[is_test]
    new_time = np.flatnonzero(test["time"].diff() != pd.Timedelta(0))[1:]
    cuts = [0, *np.sort(rng.choice(new_time, chunks - 1, replace=False)), len(test)]
    return pd.concat([placer.observe_many(test[a:b]) for a, b in pairwise(cuts)])


def check_live_equals_replay(model, trace, policy, chunks):
    expected = replayed(model, trace, policy).astype({"object": str})
    first_times = expected.groupby("object")["time"].min()
    live = placed_live(model, trace, policy, first_times, chunks, np.random.default_rng(chunks))
    # The decision on a period's counts names the host of the next period.
    served = live["site" if trace.counts is None else "previous"].tolist()
    live = live.astype({"object": str})
    wanted = pd.merge_asof(live, expected.sort_values("time"), on="time", by="object")["host"]
    assert served == wanted.tolist()
    return set(served)


@pytest.mark.parametrize(("chunks", "threads"), [(1, 1), (1, 3), (7, 2), (40, 1)])
@pytest.mark.parametrize("cooldown", [0, 2 * HOUR])
@pytest.mark.parametrize("setting", SETTINGS)
def test_live_use_equals_the_replay(setting, cooldown, chunks, threads, monkeypatch):
    trace, model = trained(setting)
    model = replace(model, cooldown=cooldown)
    monkeypatch.setattr(_fleet, "cores", lambda: threads)
    monkeypatch.setattr(_engine, "_STEPS_FOR_A_THREAD", 2)
    for name in ("hedge", "plan", "work_function"):
        hosts = check_live_equals_replay(model, trace, model.policy(name), chunks)
    assert len(hosts) > 1


@pytest.mark.parametrize("setting", ["periods", "summed"])
def test_period_by_period_the_replay_gives_the_same_hosts(setting):
    trace, model = trained(setting)
    for policy in model.policies().values():
        apart, together = (replayed(model, trace, policy, each) for each in (False, True))
        pd.testing.assert_frame_equal(apart, together)


@pytest.mark.parametrize("setting", ["paper", "periods"])
def test_the_engine_decides_as_a_policy_does_on_each_object_alone(setting):
    trace, model = trained(setting)
    for name, policy in model.policies().items():
        if policy.needs_forecast or name in ("westbrook", "coin_flip"):
            continue
        stretches, alone = prepare(trace, model.space).test, []
        for stretch in stretches:
            running = policy.start(model.space, model.D, stretch.start)
            running.warm(stretch.history)
            alone += policies._base.serving_positions(running, stretch.places).tolist()
        assert Replay(model, {name: policy}, stretches).run()[name].hosts.tolist() == alone


@pytest.mark.parametrize("name", ["plan", "decay", "timetable", "work_function", "hedge"])
def test_a_policys_scores_explain_its_choice(name):
    trace, model = trained("periods")
    replay = Replay(model, {name: model.policy(name)}, prepare(trace, model.space).test)
    engine, prices, moves = replay.engine, replay.engine.prices, 0
    for period in range(20):
        batch: Batch = replay.batch.select(replay.batch.offsets[:-1] + period)
        table, steps = batch.demand.costs(model.space.serve)
        terms, by_span = (
            engine.terms.move_prices(batch.rows, replay.starts),
            engine._forecast(batch),
        )
        step_batch = StepBatch(batch, prices._replace(serve=table), steps, terms, by_span)
        choice = engine.placements[name].policy.step(step_batch)
        totals = choice.scores + prices.D * prices.d[choice.before]
        assert totals[np.arange(len(totals)), choice.positions] == pytest.approx(totals.min(axis=1))
        moves += (choice.positions != choice.before).sum()
    assert moves > 0


class Busiest(policies.Policy):
    """Go to the host that would have served the last period best."""

    works_by_periods = True

    def reset(self):
        self.memory["periods"] = np.zeros(1)

    def decide(self, requests, forecast):
        self.memory["periods"] += len(requests)
        return (requests @ self.space.serve).argmin(axis=1)


class Nearest(policies.Policy):
    works_with_hosts = True

    def decide(self, requests, forecast):
        return self.space.serve[requests].argmin(axis=1)


class SameAgain(pagemig.forecast.Forecaster):
    works_by_periods = True

    def advance(self, state, requests, at, steps):
        latest = np.nan_to_num(requests.places[at]).astype(np.float32)
        return np.repeat(latest[:, None], len(steps), axis=1)


@pytest.mark.parametrize(
    ("setting", "policy"),
    [("periods", Busiest()), ("periods", policies.Hedge(rule=Busiest())), ("hosts", Nearest())],
)
def test_a_users_policy_runs_where_it_says_that_it_can(setting, policy):
    trace, model = trained(setting)
    assert len(check_live_equals_replay(model, trace, policy, chunks=5)) > 1


def test_a_policy_for_hosts_is_still_refused_by_periods():
    with pytest.raises(InputError, match="works_by_periods = True"):
        Placer.load(trained("periods")[1], policy=Nearest())


def test_a_users_forecaster_of_counts_places_as_its_built_in_twin():
    mine, built_in = (
        pagemig.evaluate(hourly(6), D=150, model=model) for model in (SameAgain(), "persistence")
    )
    pd.testing.assert_frame_equal(mine.decisions, built_in.decisions)
    assert mine.rolling["moves"]["plan"] > 0


def test_the_name_of_a_policys_module_decides_nothing():
    class Disguised(policies.Decay):
        __module__ = policies.Decay.__module__

        def decide(self, requests, forecast):
            return requests

    with pytest.raises(InputError, match="is written for single requests"):
        Placer.load(trained("periods")[1], policy=Disguised())
