"""One contract for every policy, and each kernel against its twin."""

from itertools import pairwise

import naive
import numpy as np
import pytest
from helpers import random_counts, random_forecast, random_hosts, random_sites, seeds, sticky
from hypothesis import given, settings

from pagemig import InputError, Plane, Sites, policies, simulate, solve
from pagemig.core._prices import CLOSED, prices_of, repriced
from pagemig.policies import Forecast
from pagemig.policies._base import serving_positions
from pagemig.policies._randomized import westbrook_expected_cost

N, K = 120, 5
NAMES = [name for name in policies.__all__ if name not in ("Policy", "Forecast")]
ANYWHERE = ["Follow", "Lazy", "Robust", "BudgetedRobust", "Westbrook", "CoinFlip", "Stay"]
BY_PERIODS = [
    "Follow",
    "Lazy",
    "Robust",
    "BudgetedRobust",
    "Stay",
    "Decay",
    "WorkFunction",
    "Plan",
    "Hedge",
    "Timetable",
    "Fixed",
]
SINGLY = [name for name in NAMES if name != "Timetable"]
CASES = [(name, setting) for name in SINGLY for setting in ("paper", "hosts")]
every_policy = pytest.mark.parametrize(
    "case", CASES + [(name, "periods") for name in BY_PERIODS], ids="-".join
)
quick = settings(max_examples=10)


def build(name, predicted):
    kind = getattr(policies, name)
    if name == "Robust":
        return kind(predicted, q=0.3)
    if name == "Hedge":
        return kind(patience=1)
    return kind(predicted) if issubclass(kind, policies.Follow) else kind()


def instance(rng, case):
    """There are K origins. Where the hosts are apart from them, there are three."""
    name, setting = case
    sites = (
        random_sites(rng, K)
        if setting == "paper"
        else random_hosts(rng, 3, K, setting == "periods")
    )
    requests = sticky(rng, N, K)
    predicted = np.where(rng.random(N) < 0.1, rng.integers(K, size=N), requests)
    if setting == "periods":
        requests = random_counts(rng, N, K)
        predicted = requests * rng.uniform(0.5, 1.5, (N, K))
        requests[rng.random(N) < 0.05] = np.nan
    D = float(rng.choice([1, 2.5, 8]))
    return build(name, predicted), sites, requests, D, random_forecast(rng, N, K)


def part(forecast, first, end):
    return Forecast(forecast.probabilities[first:end], forecast.spans)


@every_policy
@given(seeds)
@quick
def test_any_chunking_gives_the_same_positions(case, rng):
    policy, sites, requests, D, forecast = instance(rng, case)
    whole = simulate(policy, sites, requests, D, 2, forecast=forecast).positions
    for cuts in (range(N + 1), [0, *np.sort(rng.integers(N, size=6)), N]):
        running = policy.start(sites, D, 2)
        pieces = [
            serving_positions(running, requests[a:b], part(forecast, a, b))
            for a, b in pairwise(cuts)
        ]
        assert np.concatenate(pieces).tolist() == whole.tolist()


@every_policy
@given(seeds)
@quick
def test_changing_the_future_changes_no_earlier_decision(case, rng):
    policy, sites, requests, D, forecast = instance(rng, case)
    before = simulate(policy, sites, requests, D, forecast=forecast).positions
    requests[60:] = requests[60:, ::-1] if sites.period else (requests[60:] + 1) % K
    forecast.probabilities[60:] = forecast.probabilities[60:, :, ::-1].copy()
    after = simulate(policy, sites, requests, D, forecast=forecast).positions
    same = 61 if sites.period else 60  # a period's position is chosen before it
    assert before[:same].tolist() == after[:same].tolist()


@every_policy
@given(seeds)
@quick
def test_no_policy_beats_the_optimum(case, rng):
    policy, sites, requests, D, forecast = instance(rng, case)
    paid = simulate(policy, sites, requests, D, forecast=forecast)
    assert paid.cost == pytest.approx(
        naive.rows_cost(*naive.tables(sites, requests, D), paid.positions, 0)
    )
    assert paid.cost >= solve(sites, requests, D).cost - 1e-9


@every_policy
@given(seeds)
@quick
def test_a_snapshot_holds_the_whole_state(case, rng):
    policy, sites, requests, D, forecast = instance(rng, case)
    first, second = policy.start(sites, D), policy.start(sites, D)
    first.step(requests[:47], part(forecast, 0, 47))
    second._restore(first._snapshot())
    rest = requests[47:], part(forecast, 47, N)
    assert first.step(*rest).tolist() == second.step(*rest).tolist()


@every_policy
@given(seeds)
@quick
def test_a_hidden_host_is_never_chosen(case, rng):
    policy, sites, requests, D, forecast = instance(rng, case)
    running = policy.start(sites, D, 1)
    running._set_prices(repriced(prices_of(sites, D), D, CLOSED * (np.arange(len(sites)) == 0)))
    running.relocate(1)
    assert 0 not in running.step(requests, forecast)


@pytest.mark.parametrize("name", BY_PERIODS[3:])
def test_an_unknown_period_moves_nothing(name):
    policy, sites, requests, D, forecast = instance(np.random.default_rng(1), (name, "periods"))
    requests[40:70] = np.nan
    positions = simulate(policy, sites, requests, D, forecast=forecast).positions
    assert len(set(positions[40:71])) == 1


class Mine(policies.Decay):
    def decide(self, requests, forecast):
        return requests


@pytest.mark.parametrize(
    ("policy", "periods"),
    [(Mine(), False), (Mine(), True), (policies.Hedge(rule=Mine()), False)]
    + [(build(name, None), True) for name in NAMES if name not in BY_PERIODS],
)
def test_outside_its_setting_a_policy_is_refused(policy, periods):
    with pytest.raises(InputError, match="is written for single requests"):
        policy.start(random_hosts(np.random.default_rng(0), 3, K, periods), 2)


@given(seeds)
@quick
def test_by_periods_the_rules_and_the_plan_equal_their_twins(rng):
    hosts, counts, forecast = (
        random_hosts(rng, 3, K, True),
        random_counts(rng, 45, K),
        random_forecast(rng, 45, K),
    )
    rows, move = naive.tables(hosts, counts, 1.5)

    def positions(policy):
        return simulate(policy, hosts, counts, 1.5, forecast=forecast).positions.tolist()

    assert positions(policies.Decay(3, 5)) == list(naive.late_decay(rows, move, 0, 3, 5))
    assert positions(policies.Timetable(4, 0.7)) == list(
        naive.timetable(rows, move, 0, (6, 18), 4, 0.7)
    )
    planned = [0]
    for counts_ahead in forecast.probabilities[:-1]:
        ahead = forecast.spans[:, None] * counts_ahead @ hosts.serve
        planned.append(naive.first_step(ahead, move, planned[-1]))
    assert positions(policies.Plan()) == planned


@pytest.mark.parametrize("name", NAMES)
def test_in_the_plane_a_policy_works_or_says_why_not(name):
    points = np.random.default_rng(0).normal(size=(40, 2)).cumsum(axis=0)
    if name in ANYWHERE:
        paid = simulate(build(name, points + 0.1), Plane(), points, 2, (0, 0))
        assert paid.cost >= solve(Plane(), points, 2, (0, 0)).cost
    else:
        with pytest.raises(InputError, match="finite set of sites"):
            simulate(build(name, None), Plane(), points, 2)


@pytest.mark.parametrize(
    ("policy", "twin", "arguments"),
    [
        (policies.Decay(6, 20), naive.decay, (6, 20)),
        (policies.Consecutive(3), naive.consecutive, (3,)),
        (policies.MoveToMin(), naive.move_to_min, ()),
        (policies.DynamicLocalMin(), naive.dynamic_local_min, ()),
        (policies.WorkFunction(), naive.work_function, ()),
    ],
)
@given(seeds)
@quick
def test_a_rule_equals_its_twin(policy, twin, arguments, rng):
    sites, requests, D = random_sites(rng, K, "plane"), sticky(rng, N, K, 0.7), rng.uniform(1.1, 7)
    positions = simulate(policy, sites, requests, D).positions
    expected = list(twin(sites.distances, requests, D, 0, *arguments))
    if twin is naive.move_to_min:  # a median can be a tie, so compare what it minimises
        length = int(np.ceil(D))
        for end in range(length, N + 1, length):
            sums = sites.distances[requests[end - length : end]].sum(axis=0)
            assert sums[positions[end - 1]] == pytest.approx(sums[expected[end - 1]])
    else:
        assert positions.tolist() == expected


@pytest.mark.parametrize("over", ["expected", "sharpened", "predicted"])
@given(seeds)
@quick
def test_plan_equals_its_twin(over, rng):
    sites, requests, forecast = (
        random_sites(rng, K, "plane"),
        sticky(rng, N, K),
        random_forecast(rng, N, K),
    )
    paid = simulate(policies.Plan(over, 1.17), sites, requests, 2.3, forecast=forecast)
    twin = naive.plan(sites.distances, requests, 2.3, 0, *forecast, over, 1.17)
    assert paid.positions.tolist() == list(twin)


def test_warming_a_rule_equals_running_it():
    rng = np.random.default_rng(0)
    sites, requests = random_sites(rng, K, "plane"), sticky(rng, 200, K)
    for policy in (policies.Decay(9, 12), policies.Consecutive(4)):
        whole = simulate(policy, sites, requests, 3).positions
        running = policy.start(sites, 3, whole[99])
        running.warm(requests[:100])
        assert running.step(requests[100:]).tolist() == whole[100:].tolist()


@pytest.mark.parametrize("in_plane", [False, True])
def test_westbrooks_mean_meets_its_closed_form(in_plane):
    rng = np.random.default_rng(1)
    space, start = (Plane(), np.zeros(2)) if in_plane else (random_sites(rng, K, "plane"), 0)
    requests = rng.normal(size=(90, 2)).cumsum(axis=0) if in_plane else sticky(rng, 90, K)
    costs = [simulate(policies.Westbrook(seed), space, requests, 5).cost for seed in range(1500)]
    expected = westbrook_expected_cost(space, requests, 5, start)
    assert abs(np.mean(costs) - expected) < 4 * np.std(costs) / np.sqrt(len(costs))
    assert np.mean(np.unique(costs)) == pytest.approx(expected)  # its 15 phases, once each


def test_coin_flip_moves_once_in_2D_requests():
    points = np.random.default_rng(0).normal(size=(40_000, 2))
    assert simulate(policies.CoinFlip(), Plane(), points, 10).moves == pytest.approx(2000, rel=0.08)


class Wild(policies.Policy):
    def decide(self, requests, forecast):
        return requests + 7


@pytest.mark.parametrize(
    ("make", "words"),
    [
        (lambda: policies.Robust([0, 1], q=1), "below 1"),
        (lambda: policies.Lazy([0, 1], eps=0), "above 0"),
        (lambda: policies.Follow([0]), "covers 1 requests"),
        (lambda: policies.Follow([0, 9]), "from 0 to 1"),
        (policies.Plan, "needs a forecast"),
        (Wild, "positions that Wild gives"),
    ],
)
def test_bad_input_is_refused(make, words):
    with pytest.raises(InputError, match=words):
        simulate(make(), Sites(1 - np.eye(2)), [0, 1], 2)
