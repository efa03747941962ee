"""What is chosen before the test part."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from helpers import commuters, hourly, random_counts, random_hosts, seeds, sticky
from hypothesis import given, settings

import pagemig
from pagemig.model._model import Model, pack
from pagemig.policies import Robust
from pagemig.training import _rules, _tuning, _upfront_tuning
from pagemig.training._task import task_of
from pagemig.training._trial import Trial
from pagemig.training._validation import block_costs, total_costs
from pagemig.upfront._episodes import Episode


def phases(n, length, sites=("oslo", "lima", "pune")):
    return pd.DataFrame({"site": np.array(sites)[np.arange(n) // length % len(sites)]})


@pytest.mark.parametrize(
    ("log", "column"), [(commuters(), "site"), (hourly(), "requests")], ids=["requests", "periods"]
)
def test_nothing_is_chosen_on_the_test_part(log, column):
    changed, first = log.copy(), len(log) * 7 // 10
    changed.loc[first:, column] = np.random.default_rng(0).permutation(log[column][first:])
    earlier = log.copy()
    earlier.loc[first - 200 :, column] = changed[column][::-1].to_numpy()[: len(log) - first + 200]
    same, again, other = (
        pack(pagemig.train(variant, D=4, model="seasonal"))[0]
        for variant in (log, changed, earlier)
    )
    assert same["tuning"] == again["tuning"] != other["tuning"]
    assert same["sha256"] == again["sha256"]


def test_trained_on_clean_phases_the_hedge_does_not_thrash_on_even_traffic():
    model = pagemig.train(phases(3000, 130, ("oslo", "lima")), model="none")
    even = np.random.default_rng(0).integers(2, size=2000)
    hedge, decay = (
        pagemig.simulate(model.policy(n), model.space, even, 20).cost for n in ("hedge", "decay")
    )
    assert model.tuning.recommended == "hedge"
    assert hedge < 1500 < 10_000 < decay


def test_of_equal_rules_the_hedge_takes_the_most_cautious():
    tuning = pagemig.train(phases(2000, 2000), model="none").tuning  # where all rules tie
    assert tuning.cautious[1] / tuning.cautious[0] ** 0.5 < tuning.horizon / tuning.memory**0.5


def test_a_validation_part_inside_one_phase_does_not_decide_alone():
    result = pagemig.evaluate(phases(4000, 700), model="none")
    assert result.model.tuning.validation["stay"] == 0
    assert result.recommended == "hedge"


@pytest.mark.parametrize("busy", [0, 1, 38])
def test_a_sample_does_not_miss_the_one_busy_tenant(busy, monkeypatch):
    for module, name in (
        (_rules, "_STEPS"),
        (_tuning, "_FOR_THE_PLAN"),
        (_tuning, "_FOR_A_WINDOW"),
    ):
        monkeypatch.setattr(module, name, 10_000)
    rng = np.random.default_rng(0)
    tenant = np.append(
        np.arange(40), np.where(rng.random(80_000) < 0.4, busy, rng.integers(40, size=80_000))
    )
    region = tenant % 4
    region[tenant == busy] = np.arange((tenant == busy).sum()) // 500 % 4
    result = pagemig.evaluate(pd.DataFrame({"tenant": tenant, "region": region}), model="none")
    costs = result.rolling["cost"]
    assert costs[result.recommended] <= 1.01 * costs["decay"] < costs["stay"] / 10
    assert result.summary["answer"]["savings"]["stay"]["interval"] is None


@given(seeds)
@settings(max_examples=30)
def test_the_trial_of_many_episodes_equals_robust(rng):
    periods = rng.random() < 0.5
    hosts, draw = random_hosts(rng, 3, 4, periods), random_counts if periods else sticky
    model, cases = Model(hosts, 8.0, 30, None), []
    for _ in range(5):
        requests = draw(rng, 30, 4)
        predicted = np.where(rng.random(30) < 0.1, draw(rng, 30, 4).T, requests.T).T
        cases.append(Episode(0, rng.integers(3), requests, predicted))
    q, eps, tolerance = (
        rng.choice([0.04, 0.3]),
        rng.choice([1, 0.5]),
        0 if periods else rng.choice([0, 0.5]),
    )
    paid = [
        pagemig.simulate(
            Robust(e.predicted, q, eps, model.policy("decay"), tolerance),
            hosts,
            e.requests,
            8,
            e.start,
        ).cost
        for e in cases
    ]
    assert Trial(model, cases, np.ones(5)).run(q, eps, tolerance, "decay")[0] == pytest.approx(
        sum(paid)
    )


class Scrambled(pagemig.forecast.Forecaster):
    def __init__(self, inner):
        self.inner = inner

    def new_state(self):
        return self.inner.new_state()

    def advance(self, state, requests, at, steps):
        return np.roll(self.inner.advance(state, requests, at, steps), 2, axis=2)


def test_robust_tuned_beats_robust_and_survives_a_scrambled_forecast():
    log = commuters(6000)
    model = pagemig.train(
        log, D=4, model={"name": "gru", "hidden": 16, "epochs": 2, "updates": 100}
    )
    good = pagemig.evaluate(log, model=model)
    assert good.upfront["cost"]["robust_tuned"] < min(good.upfront["cost"][["robust", "stay"]])
    assert "The paper's proof does not cover that." in " ".join(good.summary["details"]["upfront"])
    bad = pagemig.evaluate(log, model=replace(model, forecaster=Scrambled(model.forecaster)))
    assert bad.episodes["tuned_fell_back_at"].notna().mean() > 0.8
    assert bad.upfront["cost"]["robust_tuned"] <= 1.15 * bad.upfront["cost"]["tuned_fallback"]


def test_a_forecast_that_would_do_harm_is_not_written():
    log = phases(
        20_000, 450, ("oslo", "oslo", "oslo", "oslo", "lima")
    )  # the table always says oslo
    result = pagemig.evaluate(log, D=10, model="seasonal")
    assert (
        result.upfront["cost"]["follow"]
        <= result.upfront["cost"]["stay"]
        < result.upfront["cost"]["follow_expected"]
    )
    assert "ŝ repeats the last request" in str(result)


def test_a_sampled_stretch_counts_by_its_weight():
    workload = task_of(commuters(300), {}).workload()
    model, rule = Model(workload.space, 4.0, 16, None), pagemig.policies.Decay()
    plain, heavy = (
        [stretch._replace(weight=weight) for stretch in workload.test] for weight in (1, 3)
    )
    light_blocks, heavy_blocks = (
        block_costs(model, {"rule": rule}, sample, "")["rule"] for sample in (plain, heavy)
    )
    assert heavy_blocks.sum() == 3 * light_blocks.sum() > 0
    assert total_costs(model, [rule], heavy, "")[0] == 3 * total_costs(model, [rule], plain, "")[0]


def test_where_no_move_ever_paid_stay_is_recommended():
    assert pagemig.train(phases(2000, 2000), model="persistence").tuning.recommended == "stay"


def test_the_timetable_is_the_hedges_rule_only_where_it_beats_decay():
    shuffled = hourly()
    shifts = np.repeat(np.random.default_rng(0).integers(3, size=16), 30 * 6)
    shuffled["requests"] = np.where(np.arange(len(shuffled)) % 3 == shifts, 100, 20)
    rules = [pagemig.train(log, model="none").tuning.rule for log in (hourly(), shuffled)]
    assert rules == ["timetable", "decay"]


def test_an_untrusted_plan_must_earn_more_to_lead():
    data = {"name": "sun", "days": 25, "bursts_per_day": 0}
    trusted, doubted = (
        pagemig.train(data=data, model=name).tuning for name in ("seasonal", "persistence")
    )
    assert (trusted.trust, doubted.trust) == (True, False)
    assert doubted.threshold == 2 * trusted.threshold


def test_robust_tuned_does_not_buy_a_lower_cost_with_blind_trust():
    """Here the errors are harmless, so the cheapest settings never fall back."""
    rng, line = (
        np.random.default_rng(0),
        pagemig.Sites(np.abs(np.arange(8.0) - np.arange(8)[:, None])),
    )
    cases = []
    for site in rng.integers(8, size=60):
        requests = np.where(rng.random(40) < 0.5, rng.integers(8, size=40), site)
        cases.append(Episode(0, rng.integers(8), requests, np.full(40, site)))
    model = Model(line, 8.0, 40, None)
    chosen = _upfront_tuning.tune_robust(model, cases, np.ones(60))
    wrong = [e._replace(predicted=np.full(40, rng.integers(8))) for e in cases]
    spoiled = Trial(model, wrong, np.ones(60))
    cost, alert = spoiled.run(*chosen)
    assert alert > 0.7
    assert cost <= 1.15 * spoiled.alone[chosen.fallback]
