"""The paper's claims, on generated instances."""

import math

import naive
import numpy as np
import pandas as pd
import pytest
from helpers import random_counts, random_hosts, random_sites, seeds, sticky
from hypothesis import given, settings

from pagemig import Plane, Sites, simulate, solve
from pagemig.core.demand._forms import demand_of
from pagemig.policies import Follow, Lazy, MoveToMin, Robust, Stay, WorkFunction
from pagemig.policies._base import serving_positions
from pagemig.policies.paper._mismatch import window_counts
from pagemig.studies._mismatch import _lower_bound
from pagemig.upfront._theorems import check_bounds, eta

PAIR = Sites([[0, 1], [1, 0]])
many = settings(max_examples=300)


def errors(rng, n, window, allowed):
    """As many mismatches as the assumption allows, or a random part of them."""
    wrong, eagerness = np.zeros(n, bool), rng.choice([0.2, 1])
    for t in range(n):
        wrong[t] = rng.random() < eagerness and wrong[max(0, t - window + 1) : t].sum() < allowed
    return wrong


def within_assumption(rng, sites, D, window, allowed):
    k = len(sites)
    requests = sticky(rng, int(rng.integers(1, 8 * D)), k, rng.choice([0.5, 1 - 1 / D]))
    decoy = rng.integers(k)
    spoiled = np.where(requests == decoy, (decoy + 1) % k, decoy)
    pair = requests, np.where(errors(rng, len(requests), window, allowed), spoiled, requests)
    return pair if rng.random() < 0.5 else pair[::-1]


@given(seeds)
@many
def test_follow_on_a_uniform_metric(rng):
    D, sites = int(rng.integers(5, 30)), random_sites(rng, rng.integers(2, 5), "uniform")
    allowed = int(rng.integers(0, math.ceil(D / 4)))
    requests, predicted = within_assumption(rng, sites, D, D, allowed)
    q, best = allowed / D, solve(sites, requests, D).cost
    assert (
        simulate(Follow(predicted), sites, requests, D).cost
        <= (1 + 4 * q) / (1 - 4 * q) * best + 1e-9
    )


@given(seeds)
@many
def test_lazy_on_any_metric(rng):
    D, eps, sites = 20, rng.choice([0.2, 0.5, 1]), random_sites(rng, rng.integers(2, 6))
    window = round(eps * D)
    allowed = int(rng.integers(0, window // 2))
    requests, predicted = within_assumption(rng, sites, D, window, allowed)
    q, best = allowed / window, solve(sites, requests, D).cost
    bound = (1 + eps) * (1 + 2 * q) / (1 - 2 * q)
    assert simulate(Lazy(predicted, eps), sites, requests, D).cost <= bound * best + 1e-9


@given(seeds)
@many
def test_moving_on_a_grid_costs_at_most_one_plus_eps(rng):
    D, eps, sites = rng.uniform(1, 30), rng.uniform(0.05, 1), random_sites(rng, 5)
    requests = sticky(rng, 100, 5, rng.uniform(0.5, 0.98))
    best = solve(sites, requests, D).cost
    assert simulate(Lazy(requests, eps), sites, requests, D).cost <= (1 + eps) * best + 1e-9


@given(seeds)
def test_long_intervals_have_at_most_twice_the_mismatch_rate(rng):
    window = int(rng.integers(2, 20))
    wrong = errors(rng, 100, window, rng.integers(1, window))
    q = window_counts(wrong, window).max() / window
    totals = np.cumsum([0, *wrong])
    assert q * window == pytest.approx(max(wrong[t : t + window].sum() for t in range(100)))
    for length in range(window + 1, 101):
        assert (totals[length:] - totals[:-length]).max() <= 2 * q * length + 1e-9


@given(seeds)
def test_robust_is_follow_delayed_while_the_assumption_holds(rng):
    D, q, sites = 50, 0.04, random_sites(rng, 4)
    requests, predicted = within_assumption(rng, sites, D, D, 2)
    follow = simulate(Follow(predicted), sites, requests, D)
    robust = simulate(Robust(predicted, q), sites, requests, D)
    assert robust.positions.tolist() == ([0] * 12 + follow.positions.tolist())[: len(requests)]
    assert robust.cost <= (1 + 12 / D) * follow.cost + 1e-9


@pytest.mark.parametrize("D", [1, 5, 20, 25, 100])
def test_robust_pays_nothing_when_no_request_follows_the_forecast(D):
    assert simulate(Robust([1] * 300), PAIR, [0] * 300, D, start=0).cost == 0


@given(seeds)
@many
def test_robust_stays_within_one_over_q_on_hostile_forecasts(rng):
    D, q, sites = rng.choice([10, 25, 50]), rng.choice([0.02, 0.04]), random_sites(rng, 4)
    predicted = sticky(rng, 300, 4, 0.99)
    turn = int(rng.choice([rng.integers(300), 6 * q * D + rng.integers(4)]))
    requests = np.append(predicted[:turn], sticky(rng, 300 - turn, 4) * rng.integers(2))
    paid = simulate(Robust(predicted, q, fallback=MoveToMin()), sites, requests, D)
    assert paid.cost <= solve(sites, requests, D).cost / q + 1e-9


def test_robust_falls_back_at_the_first_count_above_q_times_the_window():
    requests, predicted = np.ones(200, int), np.ones(200, int)
    predicted[[10, 40, 60, 70]] = 0  # no 50 requests hold three of them until the last
    running = Robust(predicted, q=0.04, fallback=Stay()).start(PAIR, 50)
    positions = running.step(requests)
    assert running.fell_back_at == 70
    assert positions.tolist() == [0] * 12 + [1] * 58 + [0] * 130


def test_a_tolerance_keeps_the_trust_in_the_plane():
    points = np.column_stack([np.arange(60.0), np.zeros(60)])
    for tolerance, fell_back_at in ((0, 0), (0.2, None)):
        running = Robust(points + 0.1, tolerance=tolerance).start(Plane(), 5)
        running.step(points)
        assert running.fell_back_at == fell_back_at


def test_no_deterministic_algorithm_is_below_one_plus_q():
    table = _lower_bound(20)
    assert table["any"].to_numpy() == pytest.approx(1 + table["q"].to_numpy())


def test_the_check_of_an_evaluation_notices_a_broken_bound():
    episodes = pd.DataFrame({"q_window_D": [0.1, 0.1, 0.3], "q_window_lazy": [0.0, 0.5, 0.5]})
    episodes = episodes.assign(
        opt=10, follow=[23, 24, 99], lazy=[12.1, 99, 99], robust=29, eta=[13, 13, 99]
    )
    checks = check_bounds(episodes.assign(fell_back_at=[None, None, 3]), PAIR, 20, 0.04, 0.2)
    assert checks == {
        "eta": {"episodes": 3, "broken": 1},
        "follow": {"episodes": 2, "broken": 1},
        "lazy": {"episodes": 1, "broken": 1},
        "robust": {"episodes": 2, "broken": 1},
    }


def test_lazy_moves_only_on_its_grid():
    requests = np.repeat([0, 1, 0], [13, 40, 47])
    follow, lazy = (
        simulate(p, PAIR, requests, 10).positions for p in (Follow(requests), Lazy(requests, 1))
    )
    assert (np.flatnonzero(np.diff(follow)) + 1).tolist() == [13, 53]
    assert (np.flatnonzero(np.diff(lazy)) + 1).tolist() == [10, 50]


@given(seeds)
@many
def test_follow_is_within_eta_of_the_optimum_on_any_hosts(rng):
    periods, D, n = rng.random() < 0.5, rng.uniform(1, 9), rng.integers(1, 30)
    hosts = (
        random_hosts(rng, 3, 4, periods) if periods or rng.random() < 0.5 else random_sites(rng, 4)
    )
    requests, other = ((random_counts if periods else sticky)(rng, n, 4) for _ in range(2))
    predicted = np.where(rng.random(n) < rng.random(), other.T, requests.T).T
    (true, _), (forecast, _) = (naive.tables(hosts, steps, D) for steps in (requests, predicted))
    bound = eta(hosts, demand_of(hosts, requests), demand_of(hosts, predicted))
    assert bound == pytest.approx(sum(max(row) - min(row) for row in true - forecast))
    assert (
        simulate(Follow(predicted), hosts, requests, D).cost
        <= solve(hosts, requests, D).cost + bound + 1e-9
    )


@given(seeds)
@settings(max_examples=40)
def test_the_work_function_is_2k_minus_1_competitive_against_a_cruel_adversary(rng):
    k, D = rng.integers(2, 5), rng.uniform(1, 4)
    hosts, requests = random_hosts(rng, k, 6), []
    hosts.serve[:k] = np.eye(k) * rng.uniform(0.2, 2)  # origin x is dear at host x alone
    running = WorkFunction().start(hosts, D)
    for _ in range(400):
        requests.append(running.position if rng.random() < 0.98 else rng.integers(6))
        running.step(np.array(requests[-1:]))
    paid, longest = (
        simulate(WorkFunction(), hosts, requests, D),
        D * hosts.diameter + hosts.overhead,
    )
    assert paid.cost <= (2 * k - 1) * solve(hosts, requests, D).cost + 2 * k * longest


def test_by_periods_a_mismatch_is_what_no_order_can_avoid():
    hosts = random_hosts(np.random.default_rng(0), 2, 3, periods=True)
    real = np.array([[6, 3, 1], [6, 3, 1], [6, 3, 1], [0, 0, 0.0]])
    forecast = np.array([[60, 30, 10], [2, 2, 1], [0, 0, 0], [1, 1, 1.0]])
    assert demand_of(hosts, real).mismatches(hosts, forecast) == pytest.approx([0, 2, 10, 0])


def test_by_periods_robust_rounds_to_whole_periods_and_falls_back_after_the_bad_one():
    hosts = random_hosts(np.random.default_rng(0), 2, 2, periods=True)
    hosts.serve[:] = 1 - np.eye(2)
    predicted = np.tile([0.0, 10], (60, 1))
    counts = predicted.copy()
    counts[[20, 40, 41]] = 7, 3  # seven mismatches are within 10% of 100 requests, fourteen are not
    running = Robust(predicted, q=0.1, fallback=Stay()).start(hosts, 100)
    assert serving_positions(running, counts).tolist() == [0] * 6 + [1] * 36 + [0] * 18
    assert running.fell_back_at == 41
