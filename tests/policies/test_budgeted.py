"""The bound of `BudgetedRobust`, in every setting, and how it chooses within the bound."""

from itertools import pairwise

import naive
import numpy as np
import pytest
from helpers import random_counts, random_hosts, random_sites, seeds, sticky
from hypothesis import given, settings

from pagemig import InputError, Plane, Sites, price, simulate, solve
from pagemig.policies import (
    BudgetedRobust,
    CoinFlip,
    Decay,
    Follow,
    Robust,
    Stay,
    Westbrook,
    WorkFunction,
    _budgeted,
)
from pagemig.policies._base import serving_positions

PAIR = Sites([[0, 1], [1, 0]])
BUDGETS = [0, 0.5, 2, 10, 100]


def in_chunks(rng, policy, space, requests, D, start):
    cuts = [0, *np.sort(rng.integers(len(requests), size=rng.integers(8))), len(requests)]
    running = policy.start(space, D, start)
    return np.concatenate([serving_positions(running, requests[a:b]) for a, b in pairwise(cuts)])


def totals(space, requests, positions, D, start):
    ends = range(1, len(requests) + 1)
    return np.array([price(space, requests[:n], positions[:n], D, start).cost for n in ends])


def excess(rng, space, requests, predicted, D, start, fallback):
    """After each step, the total less the fallback's and the budget's share of the optimum."""
    budget = rng.choice(BUDGETS)
    ours = in_chunks(rng, BudgetedRobust(predicted, budget, fallback), space, requests, D, start)
    online = simulate(fallback, space, requests, D, start).positions
    optima = np.array([solve(space, requests[: n + 1], D, start).cost for n in range(len(ours))])
    paid, allowed = (totals(space, requests, path, D, start) for path in (ours, online))
    return paid - allowed - budget * optima


def hostile(rng, requests, origins):
    """A ŝ that is right, the farthest origin, unrelated, constant, or right until it has lured."""
    n, farthest = len(requests), origins.distances.argmax(axis=1)[requests]
    lure = rng.integers(n)
    return [
        requests,
        farthest,
        sticky(rng, n, len(origins)),
        np.full(n, rng.integers(len(origins))),
        np.where(np.arange(n) < lure, requests, requests[lure]),
        np.where(rng.random(n) < 0.08, farthest, requests),
    ][rng.integers(6)]


@pytest.mark.parametrize("with_hosts", [False, True])
@given(seeds)
@settings(max_examples=200)
def test_the_budget_holds_after_every_request(with_hosts, rng):
    space = random_hosts(rng, 3, 5) if with_hosts else random_sites(rng, rng.integers(2, 6))
    D, start = rng.choice([1, 2.5, 8]), rng.integers(len(space))
    requests = sticky(rng, rng.integers(1, 50), len(space.origins), rng.choice([0.3, 0.9]))
    fallback = [Westbrook(3), CoinFlip(1), WorkFunction(), Stay(), Decay()][rng.integers(5)]
    predicted = hostile(rng, requests, space.origins)
    assert excess(rng, space, requests, predicted, D, start, fallback).max() <= 1e-9


@given(seeds)
@settings(max_examples=200)
def test_by_periods_the_budget_holds_but_for_one_period(rng):
    space, n = random_hosts(rng, 3, 5, periods=True), rng.integers(1, 40)
    D, start, requests = rng.choice([1, 8, 50]), rng.integers(3), random_counts(rng, n, 5)
    predicted = [requests, requests[:, ::-1] * 30, random_counts(rng, n, 5)][rng.integers(3)].copy()
    one_period = np.maximum.accumulate(np.ptp(requests @ space.serve, axis=1))
    requests[rng.random(n) < 0.1] = np.nan
    fallback = [WorkFunction(), Stay(), Decay(), Follow(predicted[::-1])][rng.integers(4)]
    assert (excess(rng, space, requests, predicted, D, start, fallback) <= one_period + 1e-9).all()


@given(seeds)
@settings(max_examples=40)
def test_the_budget_holds_in_the_plane(rng):
    n, D, start = rng.integers(1, 16), rng.choice([1, 1.3, 4]), rng.normal(size=2)
    requests = start + np.cumsum(rng.normal(size=(n, 2)) * (rng.random((n, 1)) < 0.5), axis=0)
    predicted = [requests, -5 * requests, requests + rng.normal(size=(n, 2))][rng.integers(3)]
    fallback = [Westbrook(2), CoinFlip(), Stay()][rng.integers(3)]
    assert excess(rng, Plane(), requests, predicted, D, start, fallback).max() <= 1e-4


@given(seeds)
@settings(max_examples=60)
def test_the_planes_lower_bound_is_below_the_optimum(rng):
    n, D, start = rng.integers(1, 40), rng.choice([1, 1.3, 4]), rng.normal(size=2)
    requests = start + np.cumsum(rng.normal(rng.choice([0, 3]), size=(n, 2)), axis=0)
    running = BudgetedRobust(requests).start(Plane(), D, start)
    running.step(requests)
    optimum = solve(Plane(), requests, D, start).cost
    assert optimum / 6 <= running.memory["optimum"][0] <= optimum * (1 + 1e-6)


def test_in_the_plane_no_chunking_changes_a_position(monkeypatch):
    rng = np.random.default_rng(0)
    predicted = np.cumsum(rng.normal(size=(300, 2)), axis=0)
    requests, policy = predicted + rng.normal(size=(300, 2)), BudgetedRobust(predicted)
    whole = simulate(policy, Plane(), requests, 3).positions
    monkeypatch.setattr(_budgeted, "_POINTS_AT_ONCE", 7)
    assert np.array_equal(in_chunks(rng, policy, Plane(), requests, 3, None), whole)
    assert len(np.unique(whole, axis=0)) > 20


@given(seeds)
@settings(max_examples=100)
def test_the_kernel_equals_its_twin(rng):
    space, D, budget = random_hosts(rng, 4, 5), rng.choice([2.5, 8, 12]), rng.choice([0.7, 3, 10])
    requests = sticky(rng, 40, 5, 0.9)
    predicted = hostile(rng, requests, space.origins)
    paths = [simulate(p, space, requests, D, 1).positions for p in (Follow(predicted), Westbrook())]
    monotonous = len(set(predicted)) == 1
    rows, move = naive.tables(space, requests, D)
    expected = naive.budgeted(
        rows, move, 1, *paths, requests != predicted, budget, int(D), monotonous
    )
    found = simulate(BudgetedRobust(predicted, budget), space, requests, D, 1).positions
    assert found.tolist() == expected


@pytest.mark.parametrize("budget", [4, 10, 40])
def test_a_right_forecast_of_one_shift_costs_two_over_the_budget_more(budget):
    requests, D = np.ones(400, int), 100
    paid = simulate(BudgetedRobust(requests, budget, Stay()), PAIR, requests, D).cost
    assert paid == pytest.approx(D * (1 + 2 / budget), abs=2)


def test_stray_mismatches_end_the_papers_trust_but_not_this_one():
    requests = np.repeat([0, 1, 0, 1], 100)
    predicted = np.where(np.arange(400) % 25 == 3, 1 - requests, requests)
    budgeted, papers = (
        simulate(kind(predicted), PAIR, requests, 20).cost / 60 for kind in (BudgetedRobust, Robust)
    )
    assert budgeted < 1.1
    assert papers > 1.5


@pytest.mark.parametrize("D", [20, 300])
def test_a_hostile_forecast_costs_about_what_the_fallback_does(D):
    requests = np.repeat([0, 1, 0, 1], 10 * D)
    ours, alone, trusting = (
        simulate(policy, PAIR, requests, D).cost
        for policy in (
            BudgetedRobust(1 - requests, 10, WorkFunction()),
            WorkFunction(),
            Follow(1 - requests),
        )
    )
    assert ours <= 1.05 * alone < trusting / 3


@pytest.mark.parametrize("budget", [-1, np.inf, np.nan])
def test_a_budget_out_of_range_is_refused(budget):
    with pytest.raises(InputError, match="budget must be a finite number of 0 or more"):
        BudgetedRobust([0], budget)
